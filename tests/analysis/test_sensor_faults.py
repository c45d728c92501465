"""No number from a faulty sensor, and no good number lost to a fault."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import data, rhythms
from support.patients import patient
from support.rhythms import TIME

import oxbatch
from oxbatch import Flag
from oxbatch.simulator import Scenario, matching_curve, simulate


def analyze(light, rate_hz=100, **options):
    """The trend, with its warnings as one text in ``warned``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trend = oxbatch.analyze(light, rate_hz, wavelengths_nm=(660, 940), **options)
    return trend.assign_attrs(warned=" ".join(str(each.message) for each in caught))


def has(trend, flag):
    return trend["flags"].to_numpy() & flag.value != 0


@pytest.fixture(params=["made up", "smartcare 2"])
def light(request):
    """Whole counts, less in the red."""
    if request.param != "made up":
        request.getfixturevalue("public")
    draw = np.random.default_rng(5)
    times = rhythms.onsets(lambda *_: 0.8 * draw.lognormal(0, 0.02))
    return np.round(rhythms.light(times, source=request.param) * [[0.8], [1.25]])


@pytest.fixture
def clean(light):
    trend = analyze(light)
    assert trend["spo2"].notnull().all() and not trend.warned
    return trend


def assert_right(trend, clean, shown=0.0):
    """Whatever is shown is near the value without the fault."""
    assert (abs(trend["spo2"] - clean["spo2"]) > 3).mean() <= 0.02
    assert (abs(trend["pulse_rate"] - clean["pulse_rate"]) > 8).mean() <= 0.03
    assert trend["spo2"].notnull().mean() >= shown


LAMPS = {
    "filament": lambda phase: np.sin(np.pi * phase) ** 2,
    "rectified": lambda phase: np.abs(np.sin(np.pi * phase)),
    "capacitor": lambda phase: np.exp(-2 * (phase % 1)) - np.exp(-12 * (phase % 1)),
}


@pytest.mark.parametrize("lamp", LAMPS)
@pytest.mark.parametrize("hertz", [0.7, 1.2, 2.6])
@pytest.mark.parametrize("off_s", [0, 70])
def test_a_probe_off_under_a_lamp_gives_nothing(light, lamp, hertz, off_s):
    room = [[2000], [2400]] + 40 * LAMPS[lamp](hertz * TIME)
    room += np.random.default_rng(1).standard_normal(room.shape)
    trend = analyze(np.where(off_s <= TIME, room, light))
    for name in ("spo2", "pulse_rate", "respiration_rate"):
        assert trend[name][off_s + 2 :].isnull().all(), name
    assert not (trend["beat_time"] > off_s + 2).any()
    assert trend["spo2"][: max(off_s - 2, 0)].notnull().all()


@pytest.mark.parametrize("hertz", [0.8, 1.5, 2.1])
@pytest.mark.parametrize("size", [0.3, 1, 3, 10])
def test_flicker_on_a_finger_is_not_the_pulse(light, clean, hertz, size):
    flicker = size * 3 * light[1].std() * LAMPS["rectified"](hertz * TIME)
    assert_right(analyze(light + flicker), clean)


def test_a_pulse_with_equal_counts_in_both_channels_is_no_flicker(light, clean):
    light[0] *= light[1].mean() / light[0].mean() / float(clean["ratio"].median())
    assert_right(analyze(light), clean, shown=0.98)


@pytest.mark.parametrize("samples", [8, 32, 100, 256])
@pytest.mark.parametrize("start", [5000, 5020, 5040])
def test_a_repeated_buffer_is_no_pulse(light, clean, samples, start):
    light[:, start : start + 5000] = np.tile(light[:, start : start + samples], 700)[:, :5000]
    trend = analyze(light)
    assert trend["pulse_rate"][54:100].isnull().all() and has(trend, Flag.NOT_A_PULSE)[54:100].all()
    assert "repeated buffer" in trend.warned
    assert_right(trend, clean, shown=0.62)


def test_a_made_up_wave_that_repeats_exactly_is_measured():
    beat = rhythms.light(np.arange(0.3, 149, 0.8), breath=(15, 0), noise=0)[:, 800:880]
    for wave in (beat, beat.round()):
        np.testing.assert_allclose(analyze(np.tile(wave, 100))["spo2"], 96, atol=0.5)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1, -20000), (0.7, 5000), (0.3, 0)])
def test_one_channel_stored_twice_gives_a_pulse_and_no_saturation(light, clean, gain, offset):
    light[0] = np.round(gain * light[1] + offset)
    trend = analyze(light)
    assert trend["spo2"].isnull().all() and "stored twice" in trend.warned
    np.testing.assert_allclose(trend["pulse_rate"], clean["pulse_rate"], atol=2)


@pytest.mark.parametrize("noise", [0, 1, 10])
@pytest.mark.parametrize("percent", [20, 50])
@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("top", [True, False])
def test_clipping_under_noise(light, clean, noise, percent, row, top):
    rail = np.percentile(light[row], 100 - percent if top else percent)
    light[row] = (np.minimum if top else np.maximum)(light[row], rail)
    light += np.random.default_rng(2).integers(-noise, noise + 1, light.shape)
    trend = analyze(light)
    assert (abs(trend["spo2"] - clean["spo2"]) > 3).mean() <= 0.02


@pytest.mark.parametrize("bits", [12, 16, 18])
@pytest.mark.parametrize("signed", [False, True])
def test_wrap_around_is_undone_also_where_it_lands_on_zero(light, clean, bits, signed):
    light = np.round(light * 2**bits / light[1].mean())
    unwrapped = analyze(light)
    light[1, np.abs(light[1] - 2**bits).argsort()[:40]] = 2**bits
    stored = (light + 2**bits) % 2 ** (bits + 1) - 2**bits if signed else light % 2**bits
    assert_right(analyze(stored), unwrapped, shown=0.95)


@pytest.mark.parametrize("lasting", [1, 37, 5000])
def test_junk_that_changes_in_the_high_bits_is_removed(light, clean, lasting):
    junk = np.random.default_rng(3).integers(0, 16, (2, len(TIME) // lasting + 1))
    trend = analyze(light + 2**18 * junk.repeat(lasting, axis=1)[:, : len(TIME)])
    assert_right(trend, clean, shown=0.98)
    np.testing.assert_allclose(trend["perfusion_index"], clean["perfusion_index"], rtol=0.01)


@pytest.mark.parametrize("sensor", [1, 2])
def test_turkus_steady_junk_is_named_and_its_own_bits_are_measured(public, sensor):
    table = pd.read_csv(data.DATA / "turku/ecg_ppg_clean.csv")
    stored = table[[f"ppg_{sensor}_red", f"ppg_{sensor}_ir"]].dropna().to_numpy().T
    trend, masked = analyze(stored), analyze(stored % 2**18)
    assert trend["spo2"].isnull().all() and "bits above" in trend.warned
    assert trend["pulse_rate"].notnull().mean() > 0.9
    assert masked["spo2"].notnull().all() and not masked.warned


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("share", [-0.4, -0.2, 0.3])
def test_a_ratio_that_steps_with_the_light_is_an_offset_and_a_step_in_gain_is_not(
    light, clean, row, share
):
    gained = light.copy()
    gained[row, 7000:] *= 1 + share
    light[row, 7000:] += share * light[row].mean()
    trend = analyze(light)
    assert trend["spo2"].isnull().all() and "offset" in trend.warned
    assert trend["pulse_rate"].notnull().mean() > 0.97
    assert_right(analyze(gained), clean, shown=0.97)


def test_a_step_in_gain_during_a_fast_fall_is_no_offset():
    spo2 = np.interp(TIME, (60, 80), (97, 77))
    light = rhythms.light(rhythms.onsets(lambda *_: 0.8), spo2=spo2)
    light[0, 7000:] *= 1.5
    trend = analyze(light)
    assert (abs(trend["spo2"] - spo2[::100]) < 1.5).mean() > 0.97 and not trend.warned


@pytest.mark.parametrize("name", ["finger_12-06-03", "finger_12-12-17"])
def test_as7058s_offset_is_named(public, name):
    table = pd.read_csv(data.DATA / f"as7058/{name}.csv")
    trend = analyze(table[["PPG1_SUB2", "PPG1_SUB3"]].dropna().to_numpy().T)
    assert trend["spo2"].isnull().all() and "offset" in trend.warned
    assert trend["pulse_rate"].notnull().mean() > 0.85


@pytest.mark.parametrize("span_s", [(0, 50), (100, 150), (40, 70)])
@pytest.mark.parametrize("red_gain", [1, 1.25 / 0.8], ids=["unequal light", "equal light"])
def test_channels_that_change_places_are_named(light, clean, span_s, red_gain):
    light[0] *= red_gain
    swapped = (span_s[0] <= TIME) & (span_s[1] > TIME)
    trend = analyze(np.where(swapped, light[::-1], light))
    assert "change places" in trend.warned
    assert_right(trend, clean, shown=0.6)


@pytest.mark.parametrize(
    "fault",
    [
        lambda good: -good,
        lambda good: 0 * good - 32768,
        lambda good: np.random.default_rng(4).normal(0, 1e5, good.shape),
        lambda good: np.random.default_rng(4).normal(0, 1e9, good.shape),
        lambda good: good * 0 + 2**24 - 1,
        lambda good: good - good.mean(axis=1, keepdims=True),
    ],
    ids=["negated", "a code", "noise", "huge noise", "full scale", "no DC"],
)
def test_ten_bad_seconds_cost_little_more_than_themselves(light, clean, fault):
    light[:, 7000:8000] = fault(light[:, 7000:8000])
    assert_right(analyze(light), clean, shown=0.88)


@pytest.mark.parametrize("seed", range(12))
def test_tapping_of_any_skew_leaves_raw_light_raw(seed):
    trend = analyze(patient(seed, 120, tapping=(3, 6, 10)[seed % 3])[0], 62.5)
    assert not has(trend, Flag.NOT_RAW_LIGHT).any()


@pytest.mark.parametrize("hertz", [1.6, 2.3, 3.1])
def test_a_sawtooth_of_tapping_leaves_raw_light_raw(light, clean, hertz):
    phase = 2 * np.pi * hertz * TIME + np.sin(TIME / 3)
    taps = (np.sin(phase) + 0.5 * np.sin(2 * phase)) * 4 * np.log(light[1]).std()
    trend = analyze(light * np.exp(np.outer([1.3, 1], taps)))
    assert not has(trend, Flag.NOT_RAW_LIGHT).any()
    assert_right(trend, clean)


@pytest.mark.parametrize(
    ("fault", "flag", "during"),
    [
        (
            {"flicker": 0.0005, "flicker_hz": 2, "probe_off": ((60, 120),)},
            Flag.NO_PULSE,
            slice(62, 119),
        ),
        ({"stale": ((60, 120),)}, Flag.NOT_A_PULSE, slice(61, 120)),
        ({"copied": ((60, 120),)}, Flag.NO_RED_INFRARED, slice(61, 120)),
        ({"swapped": ((60, 120),)}, Flag.SWAPPED, slice(61, 120)),
        ({"negative": ((60, 70),)}, Flag.PROBE_OFF, slice(61, 70)),
        ({"offset_steps": ((60, -0.3),)}, Flag.OFFSET, slice(None)),
        ({"rail": 1.0, "noise": 1e-5}, Flag.CLIPPING, slice(None)),
        ({"wrap_bits": 16, "light_counts": 65536}, None, None),
        ({"junk_from_bit": 19}, None, None),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_the_simulators_faults_are_flagged_or_undone(fault, flag, during):
    made = simulate(Scenario(duration_s=180, **fault), seed=6)
    trend = analyze(made.signal, 62.5, calibration=matching_curve())
    assert not (abs(trend["spo2"] - 96) > 2).any()
    if flag:
        assert has(trend, flag)[during].all() and trend["spo2"][during].isnull().all()
    kept = np.delete(trend["spo2"].notnull().to_numpy(), during or [])
    assert not len(kept) or kept.mean() > 0.85


@pytest.mark.parametrize("seed", range(10))
def test_no_simulated_pulse_is_taken_for_flicker_when_its_counts_are_equal(seed):
    scenario = Scenario(duration_s=120, pulse_rate=45 + 12 * seed, second_peak=seed % 3 * 0.3)
    light = simulate(scenario, seed=seed).signal
    light[0] *= np.diff(light[1]).std() / np.diff(light[0]).std()
    assert analyze(light, 62.5)["spo2"].notnull().all()


@pytest.mark.parametrize("rate_hz", [25, 100])
@pytest.mark.parametrize("noise", [0, 3e-5])
def test_a_flat_diastole_is_no_clipping_and_a_smooth_pair_no_copy(rate_hz, noise):
    phase = np.arange(60 * rate_hz) / rate_hz * 73 / 60 % 1
    beats = np.exp(-(((phase - 0.2) / 0.09) ** 2)) + 0.4 * np.exp(-(((phase - 0.42) / 0.12) ** 2))
    light = [[8e4], [1.2e5]] * np.exp(-np.outer([0.012, 0.02], beats))
    light *= 1 + noise * np.random.default_rng(0).standard_normal(light.shape)
    trend = analyze(light.round(), rate_hz)
    assert (abs(trend["spo2"] - 95) < 1).mean() > 0.95 and not trend.warned


@pytest.mark.parametrize("per_minute", [19, 24, 40])
def test_breathing_with_equal_counts_in_both_channels_is_no_flicker(per_minute):
    scenario = Scenario(duration_s=240, respiration_rate=per_minute, pulse_rate=96, spo2=95)
    light = simulate(scenario, seed=7).signal
    slow = [np.diff(np.convolve(row, np.ones(39), "valid")).std() for row in light]
    light[0] *= slow[1] / slow[0]
    trend = analyze(light, 62.5)
    assert trend["spo2"].notnull().all() and trend["respiration_rate"].notnull().mean() > 0.9


@pytest.mark.parametrize("hertz", [20, 21, 30, 45])
def test_flicker_far_above_the_pulse_costs_nothing(light, clean, hertz):
    """120 Hz recorded at 100 Hz is 20."""
    flicker = 0.002 * light.mean() * np.sin(2 * np.pi * hertz * TIME)
    assert_right(analyze(light + np.round(flicker)), clean, shown=0.95)


@pytest.mark.parametrize("seconds", [3, 10, 60])
def test_a_channel_that_is_copied_for_a_while_costs_only_that_while(light, clean, seconds):
    copied = (TIME >= 60) & (60 + seconds > TIME)
    light[0, copied] = light[1, copied]
    trend = analyze(light)
    assert not has(trend, Flag.OFFSET).any()
    assert_right(trend, clean, shown=1 - (seconds + 15) / TIME[-1])


def test_a_steep_fall_through_a_ratio_of_one_is_no_swap():
    scenario = Scenario(duration_s=180, rate_hz=100, spo2=98, swing=45, swing_period_s=60)
    trend = analyze(simulate(scenario, seed=1).signal, methods="ratio")
    assert trend["ratio"].max() > 1.5 and not has(trend, Flag.SWAPPED).any()
    assert trend["spo2_ratio"].notnull().mean() > 0.95


@pytest.mark.parametrize("venous", [3, 6])
def test_motion_that_hides_the_ratio_is_no_swap(venous):
    for seed in range(24):
        trend = analyze(patient(seed, 60, venous=venous)[0], 62.5)
        assert not has(trend, Flag.SWAPPED).any() and "change places" not in trend.warned, seed
