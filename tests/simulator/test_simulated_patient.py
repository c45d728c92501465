"""Rhythms and timed changes, counted and measured from the samples."""

import numpy as np
import pytest
from scipy import optimize, signal

from oxbatch.simulator import matching_curve

RATE_HZ = 62.5
REGULAR = {"pulse_rate": 60, "pulse_swing": 0, "interval_jitter": 0}
ALWAYS = ((0, np.inf),)


def volume(chunk):
    """Infrared absorbance in %."""
    return -100 * np.log(chunk.signal[1])


def rises(chunk):
    """From foot to peak, for each beat but the last."""
    beats = np.split(volume(chunk), np.ceil(chunk.beat_time_s * RATE_HZ).astype(int))[1:-1]
    return np.array([beat.max() - beat[0] for beat in beats])


@pytest.mark.parametrize("rate", [24, 72, 180, 300])
@pytest.mark.parametrize("width", [1, 0.8])
def test_beats_have_their_rate_and_size_and_rise_faster_than_they_fall(rate, width, made):
    chunk = made(**REGULAR | {"pulse_rate": rate}, beat_width=width, duration_s=60, rate_hz=250)
    wave = volume(chunk)
    assert abs(len(signal.find_peaks(wave, prominence=1)[0]) - rate) <= 1
    assert np.ptp(wave) == pytest.approx(2, rel=0.02)
    assert np.diff(wave).max() > -1.3 * np.diff(wave).min()


def test_beat_width_scales_the_upstroke(made):
    def upstroke_s(width):
        chunk = made(**REGULAR, beat_width=width, duration_s=5, rate_hz=1000)
        return np.argmax(volume(chunk)[round(chunk.beat_time_s[1] * 1000) :][:900]) / 1000

    assert upstroke_s(0.6) / upstroke_s(1.2) == pytest.approx(0.5, abs=0.04)


def test_ectopic_beats_are_early_small_and_fully_compensated(made):
    chunk = made(**REGULAR, ectopic_chance=0.2, ectopic_size=0.4, duration_s=600)
    intervals = np.diff(chunk.beat_time_s)
    early = np.flatnonzero(intervals[:-2] < 0.9)
    assert len(early) / (len(intervals) - len(early)) == pytest.approx(0.2, abs=0.04)
    np.testing.assert_allclose(intervals[early], 0.65, rtol=0.051)
    np.testing.assert_allclose(intervals[early] + intervals[early + 1], 2)
    assert rises(chunk)[early + 1].mean() / 2 == pytest.approx(0.4, abs=0.1)
    assert rises(chunk)[early + 2].min() > 2.2


def test_bigeminy_alternates_within_its_span(made):
    onsets = made(**REGULAR, bigeminy=((40, 80),)).beat_time_s
    early = onsets[1:][np.diff(onsets) < 0.9]
    assert len(early) == 20 and early[0] > 40 and early[-1] < 81
    np.testing.assert_allclose(np.diff(early), 2, atol=0.07)


def test_fibrillation_has_no_pattern_and_a_long_wait_gives_a_large_beat(made):
    chunk = made(fibrillation=ALWAYS, pulse_rate=100, pulse_swing=0, duration_s=600)
    intervals = np.diff(chunk.beat_time_s)
    assert intervals.mean() == pytest.approx(0.6, rel=0.03)
    assert intervals.std() / intervals.mean() == pytest.approx(0.22, abs=0.02)
    assert abs(np.corrcoef(intervals[1:], intervals[:-1])[0, 1]) < 0.1
    assert np.corrcoef(intervals[:-1], rises(chunk)[1:])[0, 1] > 0.9


def test_the_rate_steps_and_climbs_on_time(made):
    chunk = made(**REGULAR, pulse_rate_changes=((20, 20, 180), (40, 40, 60), (60, 100, 130)))
    peaks_s = signal.find_peaks(volume(chunk), prominence=1)[0] / RATE_HZ
    for start_s, end_s, rate in ((1, 19, 60), (22, 39, 180), (42, 60, 60), (101, 119, 130)):
        inside = peaks_s[(peaks_s > start_s) & (peaks_s < end_s)]
        assert 60 / np.diff(inside).mean() == pytest.approx(rate, rel=0.01)
    climb = chunk.truth["pulse_rate"][60:101]
    assert climb[20] == pytest.approx(95, abs=1.5)
    assert np.diff(climb).min() > 0 and np.diff(climb).max() < 3


def test_in_a_pause_the_arteries_drain_and_the_rate_is_zero(made):
    chunk = made(**REGULAR, pauses=((30, 50), (100, np.inf)))
    onsets, wave = chunk.beat_time_s, volume(chunk)
    assert not np.any((onsets >= 30) & (onsets < 50)) and onsets[-1] < 100 and 50 in onsets
    assert not chunk.truth["pulse_rate"][np.r_[35:47, 105:120]].any()
    draining = wave[round(31 * RATE_HZ) : round(40 * RATE_HZ)] - wave[:1800].min()
    assert np.all(np.diff(draining) < 0) and draining[-1] < -1
    (*_, drain_s), _ = optimize.curve_fit(
        lambda t, floor, height, tau: floor + height * np.exp(-t / tau),
        np.arange(len(draining)) / RATE_HZ,
        draining,
    )
    assert drain_s == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize(
    "fields",
    [
        {"ectopic_chance": 0.3},
        {"bigeminy": ALWAYS},
        {"fibrillation": ALWAYS, "pulse_rate": 140},
        {"pauses": ((20, 23), (60, 75))},
        {"pulse_rate_changes": ((30, 30, 300), (70, 75, 24))},
        {"dip": 8, "arousal_s": 5},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_the_true_rate_is_the_count_of_beats_and_each_beat_is_in_the_light(fields, made):
    chunk = made(**fields, arousal_strength=0)
    onsets, seconds = chunk.beat_time_s, np.arange(4, 116)
    counted = np.searchsorted(onsets, seconds + 4) - np.searchsorted(onsets, seconds - 4)
    assert np.abs(chunk.truth["pulse_rate"][seconds] * 8 / 60 - counted).max() < 1
    bend, at = np.diff(volume(chunk), 2), (onsets[1:-1] * RATE_HZ).astype(int)
    assert np.all(np.max([bend[at + step] for step in range(3)], axis=0) > 0.02)


def test_perfusion_grows_and_the_motion_does_not(made):
    fields = {**REGULAR, "perfusion": 0.5, "perfusion_changes": ((40, 80, 2),)}
    still = made(**fields)
    np.testing.assert_allclose(rises(still)[[10, 35, 85, 110]], [0.5, 0.5, 2, 2], rtol=0.03)
    motion = volume(made(**fields, motion="tapping")) - volume(still)
    assert motion[-2500:].std() == pytest.approx(motion[:2500].std(), rel=0.02)


def test_a_timed_fall_is_in_the_truth_and_in_the_light(made):
    chunk = made(spo2=97, spo2_changes=((30, 50, 75), (80, 90, 94)))
    np.testing.assert_allclose(chunk.truth["spo2"][[30, 40, 50, 80, 90]], [97, 86, 75, 75, 94])
    for start_s, spo2 in ((0, 97), (55, 75), (95, 94)):
        red, infrared = np.log(chunk.signal[:, round(start_s * RATE_HZ) :][:, :1250]).std(axis=1)
        assert matching_curve()(red / infrared) == pytest.approx(spo2, abs=0.01)


def test_venous_blood_lags_in_the_truth_and_in_the_colour_of_motion(made):
    fields = {"spo2": 97, "spo2_changes": ((30.5, 30.5, 77),), "venous_lag_s": 15}
    still = made(**fields)
    venous = still.truth["venous_spo2"]
    assert venous[31] == pytest.approx(75) and venous[-1] == pytest.approx(55)
    assert np.sum(venous[31:] - 55) / 20 == pytest.approx(15, abs=0.3)
    motion = np.log(made(**fields, motion="random").signal / still.signal)[:, ::125]
    read = matching_curve()(motion[0] / motion[1])
    np.testing.assert_allclose(read, venous[::2], atol=0.01)
