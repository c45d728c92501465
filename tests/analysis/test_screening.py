"""Screening reads most samples only on the back end. It must find what a plain reading finds."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import stand_in

from oxbatch import Flag
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.conditions import kernel_conditions
from oxbatch.analysis.inputs import checked
from oxbatch.analysis.screening.faults import screen
from oxbatch.analysis.screening.joining import join
from oxbatch.analysis.screening.preparing import prepare
from oxbatch.analysis.screening.survey import optical_kind
from oxbatch.backends.choice import resolve
from oxbatch.kernels.backend import NUMPY

rng = np.random.default_rng


def pulsing(seconds, rate_hz, seed=0):
    """Whole counts of infrared and red."""
    phase = 2 * np.pi * 1.1 * np.arange(round(seconds * rate_hz)) / rate_hz
    pulse = sum(np.sin(k * phase) / k**1.5 for k in range(1, 5))
    light = [[5e4], [3e4]] * np.exp(-np.outer((0.01, 0.006), pulse))
    return np.round(light + rng(seed).normal(0, 3, light.shape))


def screened(backend, signals, rate_hz, wavelengths_nm=(940, 660)):
    """Each signal as a block of one batch, and those that have runs, joined."""
    mended = []
    for signal in signals:
        samples, sensor = checked(signal, rate_hz, wavelengths_nm, None)
        (block,) = cut(samples.shape[1], rate_hz, 1800)
        mended.append(prepare(block, samples, sensor).optical)
    with kernel_conditions():
        batch = screen(backend, mended, optical_kind(sensor))
        live = any(each.runs.size for each in batch.blocks)
        return batch.blocks, join(backend, batch) if live else None


def test_steps_are_cut_out_and_the_level_is_held_through_a_gap(backend):
    light = pulsing(40, 62.5)
    change = np.diff(-np.log(light))
    light[0, 500:] *= 1.05
    light[:, 1900:] *= 0.5
    light[1, 1000:1100] = np.nan
    for step in (499, 1899):
        change[:, step] = (change[:, step - 1] + change[:, step + 1]) / 2
    change[:, 999:1100] = change[:, 1898:1907] = 0

    (found,), joined = screened(backend, [light], 62.5)
    np.testing.assert_allclose(
        found.steps, [[499, 1899], -np.log([1.05, 0.5]), -np.log([1, 0.5])], atol=0.003
    )
    assert found.broken.T.tolist() == [[1000, 1100], [1899, 1907]]
    assert found.fault[[1050, 1900]].tolist() == [Flag.GAP, Flag.SETTLING]
    padded = np.pad(change, ((0, 0), (501, 500))).cumsum(axis=1)
    np.testing.assert_allclose(backend.download(joined.level), padded, atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_every_corner_that_a_plain_search_finds_is_in_a_step(seed):
    light, draw = pulsing(120, 100, seed), rng(seed)
    for sample in draw.choice(np.arange(100, 11_900, 20), 12, replace=False):
        light[draw.integers(2), sample:] *= 1 + draw.normal(0, 0.05)
    jerk = np.pad(np.abs(np.diff(np.log(light), 2)).max(axis=0), 1).reshape(-1, 50)
    usual = np.sort(sliding_window_view(np.pad(jerk.max(axis=1), 8), 17))[:, -3]
    corners = (jerk > 5 * usual[:, None]).ravel()
    expected = np.flatnonzero(corners[1:] & corners[:-1])

    (found,), _ = screened(resolve("numba"), [light], 100)
    assert len(expected) > 5 and found.steps[0].tolist() == expected.tolist()


def test_a_lamp_is_measured_on_every_back_end_though_samples_drop_out(backend):
    time_s = np.arange(4000) / 100
    room = [[2000], [2400]] + 40 * np.sin(np.pi * 1.37 * time_s) ** 2
    room = np.round(room + rng(1).normal(0, 0.5, room.shape))
    room[:, ::700] = 0
    (lamp, finger), _ = screened(backend, [room, pulsing(40, 100)], 100)
    np.testing.assert_allclose(lamp.survey.flicker_hz, [1.37] * 3, atol=0.002)
    assert np.isnan(finger.survey.flicker_hz).tolist() == [True] * 3


def mangled(seed, rate_hz):
    draw = rng(seed)
    light = pulsing((0.05, 0.3, 3, 11, 19, 19)[seed % 6] + 2 / rate_hz, rate_hz, seed)
    for _ in range(seed % 4):
        start = draw.choice([0, draw.integers(light.shape[1])])
        stop = start + round(draw.choice([0.01, 1, 6, 99]) * rate_hz) + 1
        part = light[draw.choice([slice(1), slice(1, 2), slice(2)]), start:stop]
        repeated = part[:, np.arange(part.shape[1]) % 13]
        noise = draw.normal(0, 1e9, part.shape)
        part[:] = (np.nan, np.inf, 0, 777, -part, 3 * part, repeated, noise)[draw.integers(8)]
    return light


@pytest.mark.exact
@pytest.mark.parametrize(
    ("rate_hz", "wavelengths_nm"), [(100, (940, 660)), (29.97, (520, 530)), (5, (940, 660))]
)
def test_mangled_blocks_read_nothing_of_their_neighbours(rate_hz, wavelengths_nm):
    """NumPy checks every index, and the compiled loops must decide as it does."""
    signals, compiled = [mangled(seed, rate_hz) for seed in range(48)], resolve("numba")
    together, joined = screened(compiled, signals, rate_hz, wavelengths_nm)
    plain, reference = screened(NUMPY, signals, rate_hz, wavelengths_nm)
    assert np.isfinite(joined.level).all() and len(joined.offsets_s) > 10
    np.testing.assert_allclose(joined.level, reference.level, atol=1e-4)
    parts = iter(np.split(joined.level, np.array(joined.offsets_s[1:]) // 2 * 125, axis=1))
    for signal, ours, theirs in zip(signals, together, plain, strict=True):
        (alone,), own = screened(compiled, [signal], rate_hz, wavelengths_nm)
        for name in ("fault", "clipped", "moved", "steps", "order", "channel_fault"):
            np.testing.assert_array_equal(getattr(ours, name), getattr(alone, name), name)
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
        if own:
            np.testing.assert_array_equal(next(parts), own.level)


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.float32])
def test_the_stored_type_changes_nothing_and_the_signal_is_left_as_it_was(dtype):
    light = (pulsing(30, 100) + 15_500) % 2**16
    light[:, 700:703] = 0
    stored = light.astype(dtype)
    stored.flags.writeable = False
    (ours, theirs), joined = screened(resolve("numba"), [stored, light], 100)
    np.testing.assert_array_equal(*np.split(joined.level, 2, axis=1))
    assert not ours.fault.any() and not theirs.fault.any() and np.ptp(joined.level) < 0.03


def test_the_clearer_of_two_green_channels_leads_though_it_has_a_step():
    light = pulsing(30, 100)
    light[0] += rng(2).normal(0, 30, light.shape[1])
    light[1, 1500:] *= 40
    (found,), _ = screened(resolve("numba"), [light], 100, (520, 530))
    assert found.order == [1, 0]


def test_a_card_screens_and_resamples_any_batch_in_a_few_launches_and_copies(device):
    def counted(signals):
        stand_in.counts.clear()
        screened(device, signals, 100)
        return dict(stand_in.counts)

    counted([pulsing(20, 100)])  # Constants go to the card once, and stay.
    one, many = counted([pulsing(20, 100)]), counted([mangled(seed, 100) for seed in range(12)])
    assert one == many and (one["uploads"], one["downloads"], one["waits"]) == (2, 1, 1)
    assert one["launches"] <= 20
