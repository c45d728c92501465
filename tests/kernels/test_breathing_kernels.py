"""Breathing's kernels, on beats whose features are given."""

import numpy as np
import pytest
from scipy import signal
from support import stand_in

from oxbatch.kernels.backend import NUMPY
from oxbatch.kernels.beats.outline import Beats
from oxbatch.kernels.breathing import Features, track_breathing
from oxbatch.kernels.breathing.series import BASELINE, HEIGHT, modulations
from oxbatch.kernels.breathing.spectra import Spectra
from oxbatch.kernels.breathing.windows import Windows
from oxbatch.kernels.timeline import PERIOD, RATE_HZ, Timeline

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BPM, BREATHS = 75, 13
BROKEN = ((8.3, 50.1), (51, 54), (55.5, 81), (83, 150))


def inputs(backend, spans_s, idle_s=0, mangle=lambda values: values):
    """Breathing sways the baseline by 0.1 and the heights by 0.2, but for 25 s from 110 s."""
    seconds, draw = idle_s + 160, np.random.default_rng(0).normal
    shift = idle_s // 2 * PERIOD

    def breath(sample):
        time_s = sample / RATE_HZ
        return np.sin(2 * np.pi * BREATHS / 60 * time_s) * (np.abs(time_s - 122.5) > 12.5)

    sample = np.arange(80 * PERIOD)
    level = np.sin(2 * np.pi * BPM / 60 * sample / RATE_HZ) / 2 + 0.1 * breath(sample)
    runs = (np.array(spans_s).reshape(-1, 2).T * RATE_HZ).astype(np.int32)
    upstroke = np.arange(0.25, len(sample), 60 * RATE_HZ / BPM)
    run, beat = np.nonzero((upstroke >= runs[0, :, None]) & (upstroke < runs[1, :, None]))
    upstroke = upstroke[beat]
    rows = np.c_[[60 / BPM, 1, 0, 0.4, 0.3]] + draw(0, 0.002, (5, len(beat)))
    rows[1] += 0.2 * breath(upstroke)

    def floats(values):
        return backend.upload(mangle(values).astype(np.float32))

    following = np.searchsorted(upstroke + shift, np.arange(seconds) * 125 // 2).astype(np.int32)
    position, run = backend.upload(upstroke + shift), backend.upload(run.astype(np.int32))
    return (
        Timeline(backend, seconds, backend.upload(runs + shift)),
        floats(np.pad(level, (shift, 0))),
        Beats(position, position, position, position, run, position, backend.upload(following)),
        Features(*map(floats, rows)),
        floats(np.full(seconds, float(BPM))),
        backend.upload(np.ones(seconds, dtype=bool)),
        RATE_HZ,
    )


def tracked(backend, *arguments, **options):
    found = track_breathing(*inputs(backend, *arguments, **options))
    return {name: backend.download(values) for name, values in vars(found).items()}


def test_spectra_give_each_rows_depth_and_equal_scipys(backend):
    timeline, level, beats, features, pulse_bpm, _, rate_hz = inputs(backend, [(8, 100)])
    series = modulations(Windows.of(timeline), level, beats, features, pulse_bpm, rate_hz)
    power = backend.download(Spectra.of(series).power)[:, 4]
    # A mean over one beat, and straight lines between beats, each take their known share.
    kept = np.sinc(BREATHS / BPM)
    assert np.sqrt(power[BASELINE, BREATHS]) == pytest.approx(0.1 * kept, rel=0.05)
    assert np.sqrt(power[HEIGHT, BREATHS]) == pytest.approx(0.2 * kept**2, rel=0.05)
    assert np.sqrt(power[BASELINE, BPM]) < 1e-3

    change = backend.download(series.change)[:, 4 * 28 : 4 * 60]
    taper = signal.windows.hann(257)[1::2]
    change = change - np.average(change, axis=1, weights=taper)[:, None]
    rate, expected = signal.periodogram(change, 240, taper, 240, False, scaling="spectrum")
    expected = 2 * expected[:, 3:119] / (2 * np.sin(np.pi * rate[3:119] / 240)) ** 2
    np.testing.assert_allclose(power[:, 3:119], expected, rtol=1e-3, atol=1e-9)


def test_each_lasting_run_has_its_rate_its_breaths_and_its_pause(backend):
    found = tracked(backend, BROKEN)
    shown, stopped = (np.flatnonzero(found[name]) for name in ("shown", "stopped"))
    assert {*range(9, 51), *range(56, 81), *range(83, 106)} <= set(shown)
    assert not found["shown"][51:56].any()
    np.testing.assert_allclose(found["rate"][shown[shown < 81]], BREATHS, atol=0.3)
    np.testing.assert_allclose(stopped[[0, -1]], (110, 135), atol=3)
    cycles = found["position"][found["run"] == 0] / RATE_HZ * BREATHS / 60
    np.testing.assert_allclose(cycles, np.arange(2, 11) + 0.25, atol=0.06)


@pytest.mark.exact
def test_values_do_not_depend_on_the_place_in_the_batch(backend):
    first, later = tracked(backend, BROKEN), tracked(backend, BROKEN, idle_s=1006)
    later["position"] -= 503 * PERIOD
    tolerance = 1e-2 if backend.xp.__name__ == "cupy" else 0  # Its FFT goes by the batch's shape.
    for name, values in first.items():
        own = later[name][len(later[name]) - len(values) :]
        np.testing.assert_allclose(own, values, rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize(
    ("spans_s", "value"),
    [((), 0), ((8, 11), 1), ((0, 160), np.nan), ((0, 160), np.inf), ((0, 160), 0)],
    ids=str,
)
def test_no_input_reads_out_of_bounds_or_gives_a_rate_from_nothing(spans_s, value):
    """Only NumPy checks indices."""
    found = tracked(NUMPY, spans_s, mangle=lambda values: np.full(values.shape, value))
    assert not found["shown"].any() and not found["stopped"].any()


def test_breathing_takes_at_most_45_launches_and_one_wait(device):
    arguments = inputs(device, BROKEN)
    assert len(arguments[0].sitting)  # The timeline's own arrays are shared with the estimator.
    before = stand_in.counts.copy()
    track_breathing(*arguments)
    spent = stand_in.counts - before
    assert 30 < spent["launches"] <= 45 and spent["waits"] == 1
