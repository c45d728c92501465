"""Accuracy and honesty of spo2 and pulse_rate, on a patient model apart from the simulator."""

import numpy as np
import pytest
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import Flag
from oxbatch.simulator import Scenario, matching_curve, simulate

pytestmark = pytest.mark.filterwarnings("ignore:Red and infrared may be swapped")


def analyze(light, rate_hz=62.5, **options):
    trend = oxbatch.analyze(light, rate_hz, wavelengths_nm=(660, 940), **options)
    for name in ("spo2_below", "spo2_above"):  # These are set only in place of a missing SpO2.
        bounded = trend.isel(time=trend[name].notnull())
        assert has(bounded, Flag.RATIO_OUT_OF_RANGE).all() and bounded["spo2"].isnull().all()
    for name in trend.drop_vars(["spo2_below", "spo2_above"]).data_vars:
        if trend[name].dims == ("time",):
            assert (trend["flags"][trend[name].isnull()] != 0).all(), (
                f"{name} has a NaN with no reason"
            )
    assert (trend["quality"][trend["spo2"].isnull()] == 0).all()
    return trend


def has(trend, flag):
    return (trend["flags"].to_numpy() & flag.value) != 0


def errors(seeds=range(100, 106), methods=(), **case):
    found = {}
    for seed in seeds:
        draw = np.random.default_rng(seed).uniform
        options = {
            "spo2": draw(70 + case.get("dip", 0), 100),
            "bpm": draw(55, 115),
            "edge": 4,
        } | case
        light, spo2, rate = patient(seed, **options)
        trend = analyze(light, options.get("rate_hz", 62.5), methods=methods)
        for name in ("spo2", *(f"spo2_{method}" for method in methods)):
            found.setdefault(name, []).append(trend[name] - spo2)
        found.setdefault("pulse", []).append(trend["pulse_rate"] - rate)
        found.setdefault("quality", []).append(trend["quality"])
    return {name: np.concatenate(parts) for name, parts in found.items()}


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        ({}, 0.5),
        ({"perfusion": 0.1}, 1.0),
        ({"dip": 8}, 1.0),
        ({"tapping": 3}, 1.0),
        ({"venous": 3}, 1.5),
        ({"venous": 6}, 2.0),
        ({"venous": 3, "coupling": 1.5}, 2.0),
        ({"venous": 3, "dip": 8}, 2.0),
        ({"bpm": 30}, 1.0),
        ({"bpm": 220}, 1.0),
        ({"jitter": 0.2}, 1.0),
        ({"second_peak": 0.85}, 1.0),
        ({"rate_hz": 25}, 1.0),
        ({"rate_hz": 29.97}, 1.0),
    ],
    ids=str,
)
def test_accuracy(case, limit):
    found = errors(**case)
    (spo2, spo2_kept), (pulse, pulse_kept) = arms(found["spo2"]), arms(found["pulse"])
    assert spo2 <= limit and spo2_kept >= 0.95
    assert pulse <= 3 and pulse_kept >= 0.95


def test_every_published_method_is_accurate_at_rest():
    for name, error in errors(methods=("ratio", "dst", "sct", "ica", "envelope")).items():
        if name.startswith("spo2"):
            assert arms(error)[0] <= 1 and arms(error)[1] >= 0.95, name


def test_under_tapping_the_motion_methods_beat_the_plain_ratio_threefold():
    found = errors(methods=("ratio", "dst", "sct", "ica"), tapping=3)
    plain = np.nanmedian(np.abs(found["spo2_ratio"]))
    assert plain > 10
    for method in ("dst", "sct", "ica"):
        assert np.nanmedian(np.abs(found[f"spo2_{method}"])) < plain / 3, method


def test_quality_ranks_the_errors():
    cases = [
        errors(range(110, 114), dip=8, **case)
        for case in ({}, {"venous": 3}, {"venous": 6, "edge": 2})
    ]
    error, quality = (
        np.concatenate([case[name] for case in cases]) for name in ("spo2", "quality")
    )
    thirds = [arms(part)[0] for part in np.array_split(error[np.argsort(-quality)], 3)]
    assert thirds[0] < thirds[1] / 1.5 < thirds[2] / 2.25


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"venous": 3},
        {"venous": 6, "edge": "brick"},
        {"venous": 3, "coupling": 1.5},
        {"tapping": 3},
    ],
    ids=str,
)
def test_no_pulse_gives_no_number(case):
    trends = [analyze(patient(seed, pulse=0, **case)[0]) for seed in range(120, 124)]
    assert np.mean([trend["spo2"].notnull() for trend in trends]) <= 0.01
    assert np.mean([has(trend, Flag.NO_PULSE) for trend in trends]) >= 0.98


@pytest.mark.parametrize("bpm", [45, 77.3, 100])
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_plain_sine_gives_the_analytic_answer(bpm, noise):
    wave = 0.005 * np.sin(2 * np.pi * bpm / 60 * np.arange(2000) / 62.5)
    light = np.exp(-np.outer([0.8, 1], wave)) + np.random.default_rng(0).normal(0, noise, (2, 2000))
    trend = analyze(light)
    np.testing.assert_allclose(trend["spo2"], 90, atol=0.3)
    np.testing.assert_allclose(trend["pulse_rate"], bpm, atol=1)


def test_a_dip_shows_with_no_lag():
    light, spo2, _ = patient(dip=8, seconds=60)
    assert abs(int(analyze(light)["spo2"].argmin("time")) - spo2.argmin()) <= 1


def test_a_gap_is_not_bridged_and_values_resume_beside_it():
    light = np.hstack([patient(1, 60, spo2=97, bpm=60)[0], patient(2, 60, spo2=80, bpm=110)[0]])
    light[:, 3690:3815] = np.nan
    trend = analyze(light)
    assert has(trend, Flag.GAP)[60:62].all() and trend["pulse_rate"][60:62].isnull().all()
    np.testing.assert_allclose(trend["spo2"][:59], 97, atol=0.5)
    np.testing.assert_allclose(trend["spo2"][62:], 80, atol=0.5)
    assert not ((trend["beat_time"] > 59.1) & (trend["beat_time"] < 61)).any()
    assert trend["beat_interval_s"].max() < 1.3


@pytest.mark.parametrize("factor", [1.03, 0.7, 3.0])
@pytest.mark.parametrize("venous", [0, 3])
def test_a_step_in_led_gain_is_not_a_desaturation(factor, venous):
    light = patient(3, 80, spo2=96, venous=venous, edge=4)[0]
    light[0, 2520:] *= factor
    trend = analyze(light)
    assert np.nanmax(np.abs(trend["spo2"] - 96)) < 1.5 and trend["spo2"].isnull().sum() <= 2


def test_probe_off_clipping_and_range_each_have_their_flag():
    scenario = Scenario(duration_s=90, probe_off=((30, 50),))
    trend = analyze(simulate(scenario, seed=1).signal, calibration=matching_curve())
    assert has(trend, Flag.PROBE_OFF)[31:50].all() and trend["spo2"][52:].notnull().all()

    light = patient(4, 60)[0]
    light[1] = np.minimum(light[1], np.percentile(light[1], 65))
    trend = analyze(light)
    assert has(trend, Flag.CLIPPING).all() and trend["spo2"].isnull().all()
    np.testing.assert_allclose(trend["pulse_rate"], 72, atol=6)

    trend = analyze(
        patient(5, 30, spo2=75)[0], calibration=oxbatch.Curve("linear", (110, -25), (0.4, 1.0))
    )
    assert has(trend, Flag.RATIO_OUT_OF_RANGE).all() and trend["spo2"].isnull().all()
    np.testing.assert_allclose(trend["ratio"], 1.4, atol=0.01)


def test_a_pulse_too_weak_to_measure_is_flagged_and_not_guessed():
    trend = analyze(patient(6, 120, perfusion=0.018, noise=1e-5)[0])
    assert has(trend, Flag.LOW_PERFUSION).mean() > 0.9


@pytest.mark.parametrize("seconds", [2.5, 4, 7, 10])
def test_short_clips_are_measured_throughout(seconds):
    trend = analyze(patient(7, seconds, rate_hz=64, spo2=88, bpm=80)[0], 64)
    np.testing.assert_allclose(trend["spo2"], 88, atol=1)
    np.testing.assert_allclose(trend["pulse_rate"], 80, atol=7)


@pytest.mark.parametrize(
    "mislead",
    [
        lambda light: 3e5 - light,
        lambda light: light - light.mean(axis=1, keepdims=True),
        lambda light: light - 0.97 * light.mean(axis=1, keepdims=True),
        lambda light: np.array([2e5 - light[0], light[1]]),
    ],
    ids=["inverted", "no DC", "offset", "one inverted"],
)
def test_signals_that_are_not_raw_light_give_pulse_and_breathing_but_no_spo2(mislead):
    light, _, rate = patient(8, 90)
    trend = analyze(mislead(light), methods="all")
    assert has(trend, Flag.NOT_RAW_LIGHT).all()
    assert trend["spo2"].isnull().all() and trend["spo2_ratio"].isnull().all()
    np.testing.assert_allclose(trend["pulse_rate"], rate, atol=2)
    np.testing.assert_allclose(trend["respiration_rate"], 15, atol=1)


def test_stray_zeros_and_wrap_around_are_undone():
    light = np.round(patient(9, 60, spo2=92)[0])
    zeros = light.copy()
    zeros[0, 100::311] = 0
    for faulty in (zeros, light % 2**17):
        np.testing.assert_allclose(analyze(faulty)["spo2"], 92, atol=0.3)
    assert (light >= 2**17).any()


def test_ambient_light_is_subtracted_and_a_dead_extra_led_is_passed_over():
    light = patient(10, 30, spo2=90)[0]
    room = 4e4 + 300 * np.sin(np.arange(light.shape[1]) / 3)
    trend = oxbatch.analyze(
        [*(light + room), room, 0 * room], 62.5, wavelengths_nm=(660, 940, "ambient", 530)
    )
    np.testing.assert_allclose(trend["spo2"], 90, atol=0.3)


@pytest.mark.parametrize("count", [3, 8, 16])
def test_any_number_of_wavelengths_holds_through_motion(count):
    wavelengths = (940, *np.linspace(600, 910, count - 2).round(), 660)
    scenario = Scenario(
        duration_s=120, wavelengths_nm=wavelengths, spo2=90, motion="random", pulse_rate=80
    )
    trend = oxbatch.analyze(
        simulate(scenario, seed=2).signal,
        62.5,
        wavelengths_nm=wavelengths,
        calibration=matching_curve(wavelengths),
    )
    assert arms(trend["spo2"] - 90)[0] < 1 and trend["spo2"].notnull().all()
    # Prahl's table at 600 and 940 nm, for 90 % saturation.
    expected = (0.9 * 3200 + 0.1 * 14677.2) / (0.9 * 1214 + 0.1 * 693.44)
    assert float(trend["channel_ratio"].sel(wavelength=600).median()) == pytest.approx(
        expected, rel=0.03
    )


@pytest.mark.parametrize("seed", range(4))
def test_gain_channel_order_and_block_size_do_not_matter(seed):
    draw = np.random.default_rng(seed)
    light = patient(seed, 200, spo2=draw.uniform(80, 99), dip=5)[0]
    expected = analyze(light)
    scaled = oxbatch.analyze(
        (light * draw.uniform(1e-6, 1e3, (2, 1)))[::-1], 62.5, wavelengths_nm=(940, 660)
    )
    blocked = analyze(light, settings=oxbatch.Settings(block_s=2 * int(draw.integers(10, 50))))
    for other in (scaled, blocked):
        for name in ("spo2", "pulse_rate", "respiration_rate", "beat_time"):
            np.testing.assert_allclose(other[name], expected[name], atol=0.03, err_msg=name)
