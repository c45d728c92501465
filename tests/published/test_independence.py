"""The published methods owe nothing to the default estimator, and are withheld for bad light."""

from dataclasses import replace

import numpy as np
import pytest
from support.patients import patient

import oxbatch
from oxbatch import Flag
from oxbatch.analysis import stages, variables
from oxbatch.analysis.settings import METHODS
from oxbatch.simulator import Scenario, simulate

COLUMNS = list(variables.by_method(METHODS))
SATURATIONS = [variables.spo2_by(name) for name in METHODS]


def light(seed=1, **scenario):
    scenario = Scenario(**{"duration_s": 120, "rate_hz": 100, "spo2": 94} | scenario)
    return simulate(scenario, seed=seed).signal.astype(float)


def analyze(signal, wavelengths_nm=(660, 940), methods="all", **options):
    return oxbatch.analyze(signal, 100, wavelengths_nm=wavelengths_nm, methods=methods, **options)


@pytest.mark.parametrize(
    "settings", [None, oxbatch.Settings.published()], ids=["default", "preset"]
)
def test_no_value_changes_when_the_default_estimator_finds_nothing(settings, monkeypatch):
    signal = light(motion="tapping", motion_spans=((50, 80),))
    usual, real = analyze(signal, settings=settings), stages.estimate

    def finds_nothing(given):
        noise = np.random.default_rng(0).normal(0, 1e-4, given.level.shape)
        return real(replace(given, level=noise.astype(np.float32)))

    monkeypatch.setattr(stages, "estimate", finds_nothing)
    blind = analyze(signal, settings=settings)
    assert blind["spo2"].isnull().all() and blind["pulse_rate"].isnull().all()
    assert not blind.sizes["beat_time"]
    for name in COLUMNS:
        assert usual[name].notnull().mean() > 0.6, name
        np.testing.assert_array_equal(blind[name], usual[name], err_msg=name)


def test_no_method_depends_on_which_others_run():
    signal = light(motion="random", motion_spans=((50, 80),))
    together = analyze(signal)
    for method in METHODS:
        alone = analyze(signal, methods=[method])
        for name in variables.by_method((method,)):
            np.testing.assert_array_equal(alone[name], together[name], err_msg=name)


def noise(signal):
    return signal.mean() * (1 + np.random.default_rng(0).normal(0, 1e-3, signal.shape))


def flicker(signal):
    return noise(signal) + 0.02 * signal.mean() * np.sin(2 * np.pi * np.arange(12000) * 1.3 / 100)


def offset_from_halfway(signal):
    signal[0, 6000:] += 0.5 * signal[0].mean()
    return signal


@pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")
@pytest.mark.parametrize(
    "spoil",
    [
        noise,
        flicker,
        offset_from_halfway,
        pytest.param(lambda x: 2 * x.mean(axis=1, keepdims=True) - x, id="inverted"),
        pytest.param(lambda x: x - x.mean(axis=1, keepdims=True), id="no DC"),
        pytest.param(lambda x: np.array([x[1] + 100, x[1]]), id="copied"),
    ],
)
def test_no_saturation_from_light_that_is_no_pulse_or_not_raw(spoil):
    found = analyze(spoil(light()))
    assert (found["flags"] != 0).all()
    for name in COLUMNS if spoil in (noise, flicker) else SATURATIONS:
        assert found[name].isnull().all(), name


@pytest.mark.parametrize("seed", range(6))
def test_tapping_throughout_is_not_taken_for_inverted_light(seed):
    found = analyze(light(seed, motion="tapping", motion_spans=((0, 120),)), methods=["ratio"])
    assert found["spo2_ratio"].notnull().mean() > 0.9


@pytest.mark.parametrize("tapping", [1.5, 3, 6])
def test_a_tap_of_any_skew_leaves_the_light_the_right_way_up(tapping):
    for seed in range(100, 116):
        signal = patient(seed, 40, 100, spo2=88, tapping=tapping)[0]
        assert analyze(signal, methods=["ratio"])["spo2_ratio"].notnull().mean() > 0.9, seed


@pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")
@pytest.mark.parametrize("disturbed", [{"noise": 1e-5}, {"noise": 2e-3}, {"venous": 0.3}])
def test_inverted_light_is_known_through_noise_and_mild_motion(disturbed):
    for seed in range(8):
        signal = patient(seed, 40, 100, **disturbed)[0]
        inverted = 2 * signal.mean(axis=1, keepdims=True) - signal
        assert analyze(inverted, methods=["ratio"])["spo2_ratio"].isnull().all(), seed


def test_a_method_that_declines_is_flagged_and_one_channel_gives_no_saturation():
    found = analyze(light(2, motion="random", motion_spans=((20, 100),)))
    missing = found[COLUMNS].to_dataarray().isnull().any("variable")
    assert (found["flags"][missing] != 0).all()
    assert missing[found["flags"] & Flag.METHOD_DECLINED != 0].all()
    single = analyze(light()[1], wavelengths_nm=(940,))
    assert single[SATURATIONS].to_dataarray().isnull().all()
