"""WO 03/039340's pulse rate and options, on patients whose truth is known."""

import numpy as np
import pytest
from support import data
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.published.ica.rate import rhythm
from oxbatch.kernels.timeline import Timeline
from oxbatch.simulator import Scenario, matching_curve, simulate

PAIR = {"wavelengths_nm": (660, 940)}


def analyze(light, rate_hz=62.5, **options):
    return oxbatch.analyze(light, rate_hz, methods=["ica"], **PAIR | options)


def swaying(light, breaths, depth):
    breath = np.sin(2 * np.pi * breaths / 60 * np.arange(light.shape[1]) / 62.5)
    return light * np.exp(-depth * np.outer([1.3, 1], breath))


@pytest.mark.parametrize("bpm", [30, 47.3, 83.1, 151.7, 240])
def test_the_rate_is_that_of_the_skewed_source_and_not_of_a_larger_sinusoid(backend, bpm):
    timeline = Timeline.unbroken(backend, 1000)
    time = np.arange(timeline.samples) / 62.5
    pulse = np.exp(4 * np.cos(2 * np.pi * bpm / 60 * time))
    mixed = np.array([[1, 5], [0.5, 6]]) @ [pulse / pulse.std(), np.sin(2 * np.pi * 3.3 * time)]
    signal, windows = backend.upload(mixed.astype(np.float32)), timeline.windows(500)
    found = rhythm(timeline, signal, windows, separate_pair(backend, signal, windows))
    # The band's rising edge leans on a slow pulse's lines, by a fifth of a beat a minute.
    np.testing.assert_allclose(backend.download(found.bpm)[4:13], bpm, atol=0.3)


@pytest.mark.parametrize(
    "case",
    [
        {"bpm": 30},
        {"bpm": 240},
        {"bpm": 50, "second_peak": 0.85},
        {"bpm": 130, "second_peak": 0.85},
        {"perfusion": 0.1},
        {"venous": 6},
        *({"tapping": 3, "seed": seed} for seed in range(4)),
    ],
    ids=str,
)
def test_hard_pulses_and_motion_give_the_true_rate(case):
    light, _, rate = patient(seconds=60, **case)
    error, kept = arms(analyze(light)["pulse_rate_ica"] / rate - 1)
    assert error < 0.02 and kept > 0.9


@pytest.mark.parametrize(("breaths", "depth"), [(15, 0.03), (35, 0.01), (50, 0.005)])
def test_a_deep_breathing_sway_is_not_the_rate_even_in_one_channel(breaths, depth):
    light, _, rate = patient(3, 60, perfusion=1, bpm=108, breaths=breaths)
    light = swaying(light, breaths, depth)
    for trend in (analyze(light), analyze(light[1:], wavelengths_nm=[940])):
        error, kept = arms(trend["pulse_rate_ica"] - rate)
        assert error < 1.5 and kept > 0.95


def test_light_that_is_upside_down_has_the_same_rate():
    light, _, rate = patient(4, 60, bpm=50, venous=3)
    error, kept = arms(analyze(1e10 / light)["pulse_rate_ica"] - rate)
    assert error < 1 and kept > 0.9


@pytest.mark.parametrize("breaths", [0, 12, 30, 45, 60])
def test_noise_or_breathing_alone_gives_nothing(breaths):
    light = swaying(patient(breaths, 120, pulse=0)[0], breaths, 0.01)
    for trend in (analyze(light), analyze(light[1:], wavelengths_nm=[940])):
        assert trend["pulse_rate_ica"].isnull().all() and trend["spo2_ica"].isnull().all()


def test_a_flat_line_has_no_rhythm(backend):
    timeline = Timeline.unbroken(backend, 1000)
    signal, windows = backend.upload(np.zeros((2, 1125), np.float32)), timeline.windows(500)
    found = rhythm(timeline, signal, windows, separate_pair(backend, signal, windows))
    assert np.isnan(backend.download(found.bpm)).all()
    assert not backend.download(found.present).any()


def test_uneven_beats_keep_their_saturation_and_are_seldom_given_a_wrong_rate():
    light, spo2, rate = patient(5, 120, jitter=0.2)
    trend = analyze(light)
    error, kept = arms(trend["spo2_ica"] - spo2)
    assert error < 0.5 and kept > 0.95
    assert (np.abs(trend["pulse_rate_ica"] - rate) > 10).mean() < 0.02


@pytest.mark.parametrize(
    ("algorithm", "limit"), [("cumulants", 6), ("joint", 6), ("mutual-information", 1.5)]
)
def test_each_algorithm_finds_the_pulse_under_tapping(backend, algorithm, limit):
    """The plain ratio is nearly 24 points low here. Third moments over 8 s scatter widely."""
    tapping = Scenario(duration_s=24, spo2=88, venous_drop=24, motion="tapping", tapping_hz=2.9)
    made = simulate(tapping, seed=1)
    settings = oxbatch.Settings(ica={"algorithm": algorithm})
    found = methods.separate_sources(
        made.signal,
        62.5,
        calibration=matching_curve(),
        settings=settings,
        backend=backend.name,
        **PAIR,
    )
    assert np.abs(found["spo2"] - 88).fillna(np.inf).median() < limit
    error, kept = arms(found["pulse_rate"] - made.truth["pulse_rate"])
    assert error < 1 and kept > 0.9


def test_the_rate_agrees_with_a_bedside_oximeters(public):
    light, device = data.smartcare()
    error, kept = arms(analyze(light, 100)["pulse_rate_ica"] - device["PULSE_BPM"].to_numpy())
    assert error < 2.5 and kept > 0.6
