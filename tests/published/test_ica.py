"""WO 03/039340's pulse rate and options, on patients whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from support import data
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.kernels.published.ica.alignment import aligned, delays
from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.published.ica.rate import rhythm
from oxbatch.kernels.published.ica.steps import ALGORITHMS
from oxbatch.kernels.timeline import Timeline
from oxbatch.simulator import Scenario, matching_curve, simulate

PAIR = {"wavelengths_nm": (660, 940)}


def analyze(light, rate_hz=62.5, **options):
    return oxbatch.analyze(light, rate_hz, methods=["ica"], **PAIR | options)


def by(algorithm):
    return oxbatch.Settings(ica={"algorithm": algorithm})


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


def test_delays_are_found_and_taken_out(backend):
    timeline, late = Timeline.unbroken(backend, 1000), np.array([[0], [0], [0.3], [-1.4]])
    time = (np.arange(timeline.samples) - late) / 62.5
    sizes = np.array([[1], [0.5], [0.8], [3]])
    waves = sizes * np.exp(2 * np.cos(2 * np.pi * 1.2 * time))
    signal = backend.upload((waves - waves.mean(axis=1, keepdims=True)).astype(np.float32))
    found = delays(timeline, signal, timeline.windows(500))
    np.testing.assert_allclose(backend.download(found)[:, 8], late[1:, 0], atol=0.02)
    moved = backend.download(aligned(timeline, signal, found))[:, 10:990] / sizes
    assert np.abs(moved - moved[0]).max() < 0.01 * np.ptp(moved[0])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("late_ms", [2, 5, -10, 30])
def test_leds_that_are_lit_in_turn_do_not_move_the_saturation(late_ms, algorithm):
    red, infrared = patient(1, 21, 1000, spo2=90, noise=2e-5)[0]
    light = np.array([red[40 - late_ms :: 10][:2000], infrared[40::10][:2000]])
    error, kept = arms(analyze(light, 100, settings=by(algorithm))["spo2_ica"] - 90)
    assert error < 0.5 and kept > 0.95


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_fast_change_of_saturation_is_one_source(algorithm):
    light, spo2, _ = patient(1, 60, dip=15)
    error, kept = arms(analyze(light, settings=by(algorithm))["spo2_ica"] - spo2)
    assert error < 0.7 and kept > 0.95


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("size", [0.002, 0.007, -0.007])
def test_a_regular_glitch_in_red_is_not_the_pulse_though_it_is_more_skewed(size, algorithm):
    light, spo2, rate = patient(2, 30)
    light[0] *= np.exp(size * (np.arange(light.shape[1]) % 91 / 91))
    trend = oxbatch.analyze(light, 62.5, methods=["ica", "ratio"], settings=by(algorithm), **PAIR)
    error, kept = arms(trend["pulse_rate_ica"] - rate)
    assert error < 1.5 and kept > 0.9
    # A large glitch can make red look inverted, and then every method is withheld alike.
    error, kept = arms((trend["spo2_ica"] - spo2)[trend["spo2_ratio"].notnull()])
    assert error < 2 and kept == 1


def wandering(light, seed):
    walk = np.cumsum(np.random.default_rng(seed).normal(0, 5e-5, light.shape[1]))
    return light * np.exp(-np.outer([0.8, 1], walk))


@pytest.mark.parametrize("seed", range(3))
def test_the_saturation_ends_with_the_last_window_that_holds_a_beat(seed):
    light, still = (patient(seed, 90, pulse=pulse, noise=2e-5)[0] for pulse in (1, 0))
    light[:, 1875:3750] = still[:, 1875:3750]
    trend = oxbatch.analyze(wandering(light, seed), 62.5, methods=["ica", "sct"], **PAIR)
    for name in ("spo2_ica", "spo2_sct"):
        given = trend[name].notnull()
        assert given[:30].all() and given[61:].all() and not given[35:56].any()


def test_a_random_walk_gives_no_saturation():
    light = wandering(patient(0, 1200, pulse=0, noise=2e-5)[0], 0)
    trend = oxbatch.analyze(light, 62.5, methods=["ica", "sct"], **PAIR)
    assert trend["spo2_ica"].isnull().all() and trend["spo2_sct"].isnull().all()


@pytest.mark.parametrize("channels", [2, 3])
def test_a_real_sensors_glitch_at_41_a_minute_is_not_the_rate(public, channels):
    names = ["ppg_1_red", "ppg_1_ir", "ppg_1_green"][:channels]
    table = pd.read_csv(data.DATA / "turku/ecg_ppg_clean.csv", usecols=names, nrows=9000)
    light = table[names].to_numpy(int).T & 0x3FFFF
    trend = analyze(light, 100, wavelengths_nm=(660, 940, 530)[:channels])
    error, kept = arms(trend["pulse_rate_ica"] - 73)
    assert error < 2 and kept > 0.95


def test_the_rate_agrees_with_a_bedside_oximeters(public):
    light, device = data.smartcare()
    error, kept = arms(analyze(light, 100)["pulse_rate_ica"] - device["PULSE_BPM"].to_numpy())
    assert error < 2.5 and kept > 0.6
