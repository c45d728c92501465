"""A sound ratio beyond the curve is "below X" or "above X"; an unsound one is neither."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import oxbatch
from oxbatch.analysis.beyond import beyond_curve
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.summary import bounds, oxygen_of, with_floor
from oxbatch.simulator import Scenario, matching_curve, simulate

SETTINGS = EventSettings()
LINE = oxbatch.Curve("linear", (110, -25), (0.5, 1.2))
"""From 97.5 % down to 80 %."""


def curve_between(low, high):
    curve = matching_curve()
    return replace(curve, ratio_range=tuple(map(float, curve.ratio_at([high, low]))))


def light(**fields):
    return simulate(Scenario(**{"duration_s": 180, "rate_hz": 50} | fields), seed=4).signal


def analyzed(signal, low=80, high=100):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        trend = oxbatch.analyze(
            signal, 50, wavelengths_nm=(660, 940), calibration=curve_between(low, high)
        )
    return trend, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize("nadir", [72, 55])
def test_five_minutes_below_the_curve_are_counted(nadir):
    changes = ((100, 130, nadir), (400, 430, 96))
    trend, said = analyzed(light(duration_s=600, spo2_changes=changes))
    figures, events = oxygen_of(trend, SETTINGS)
    assert trend["spo2"][135:395].isnull().all() and "not counted" not in said
    np.testing.assert_allclose(trend["spo2_below"][135:395], 80, atol=0.01)
    assert 275 <= figures["below_range_s"] <= 305 and 300 <= figures["t90_s"] <= 320
    assert figures["spo2_min"] == pytest.approx(80, abs=0.01) and figures["coverage"] > 0.99
    assert [event.kind for event in events] == ["desaturation", "below_range"]
    marks = bounds(figures)
    assert marks["spo2_min"] == marks["spo2_mean"] == "at most" and "t90" not in marks


@pytest.mark.parametrize(("ratio", "fall_s"), [(1.5, 5), (1.5, 20), (1.92, 20)])
def test_a_fast_deep_fall_is_not_taken_for_swapped_channels(ratio, fall_s):
    time_s = np.arange(0, 300, 0.02)
    pulse = np.sin(2 * np.pi * 1.2 * time_s) + 0.3 * np.sin(4 * np.pi * 1.2 * time_s + 1)
    course = np.interp(time_s, [80, 80 + fall_s, 200, 200 + fall_s], [0.52, ratio, ratio, 0.52])
    signal = 1e5 * (1 - 0.01 * pulse * np.array([course, np.ones_like(course)]))
    signal += np.random.default_rng(0).normal(0, 3, signal.shape)
    trend = oxbatch.analyze(signal, 50, wavelengths_nm=(660, 940), calibration=LINE)
    np.testing.assert_allclose(trend["spo2_below"][105:195], 80)


def test_time_above_the_curve_is_not_hypoxaemic_and_does_not_vanish():
    trend, _ = analyzed(light(spo2=99, spo2_changes=((135, 135, 85),)), high=96)
    figures, _ = oxygen_of(trend, SETTINGS)
    assert figures["above_range_s"] == pytest.approx(135, abs=6)
    assert figures["t90"] == pytest.approx(25, abs=3)
    assert bounds(figures)["spo2_mean"] == "at least" and "spo2_min" not in bounds(figures)


def spoiled(fault):
    signal = light().astype(float)
    time_s = np.arange(signal.shape[1]) / 50
    noise = np.random.default_rng(0).normal(0, 5, signal.shape)
    later = time_s >= 60
    if fault == "swapped":
        return signal[::-1]
    if fault == "swapped later, with no step":
        scaled = 1e5 * signal / signal.mean(axis=1, keepdims=True)
        return np.where(later, scaled[::-1], scaled)
    if fault == "probe off":
        return np.where(later, 300 + noise, signal)
    if fault == "probe off under a lamp":
        return np.where(later, 3000 + 40 * np.sin(2 * np.pi * 1.3 * time_s) + noise, signal)
    if fault == "red without its DC":
        return signal - [[0.93 * signal[0].mean()], [0]]
    return light(motion=fault, motion_spans=((60, 150),))


@pytest.mark.parametrize(
    "fault",
    [
        "swapped", "swapped later, with no step", "probe off", "probe off under a lamp",
        "red without its DC", "random", "tapping", "repeated",
    ],
)  # fmt: skip
def test_a_fault_in_a_healthy_patient_is_not_hypoxaemia(fault):
    trend, said = analyzed(spoiled(fault), low=90)
    assert not trend["spo2_below"].notnull().any()
    if fault == "swapped":
        assert "not counted as hypoxaemia" in said
    elif "swapped" in fault:
        assert "change places" in said and trend["ratio"][60:].isnull().all()


def test_a_ratio_that_no_blood_gives_is_neither():
    ratio = np.repeat([0.6, 0.3, 0.1, 1.3, 3.0, 4.5, np.nan], 20)
    below, above = beyond_curve(LINE, ratio, ratio)
    np.testing.assert_equal(below[::20], [np.nan, np.nan, np.nan, 80, 80, np.nan, np.nan])
    np.testing.assert_equal(above[::20], [np.nan, 97.5, *[np.nan] * 5])


@pytest.mark.parametrize(
    ("end", "t90_s", "t88_s", "unsettled"),
    [(93, 0, 0, (300, 300)), (90, 300, 0, (0, 300)), (88, 300, 300, (0, 0))],
)
def test_a_limit_is_settled_only_by_an_end_at_or_under_it(end, t90_s, t88_s, unsettled):
    spo2, below = (np.repeat(v, [600, 300, 100]) for v in ([95, np.nan, 95], [np.nan, end, np.nan]))
    figures, events = oxygen_of({"spo2": spo2, "spo2_below": below}, SETTINGS)
    assert (figures["t90_s"], figures["t88_s"]) == (t90_s, t88_s)
    assert (figures["t90_unsettled_s"], figures["t88_unsettled_s"]) == unsettled
    assert (figures["spo2_min"], figures["spo2_mean"]) == (end, (700 * 95 + 300 * end) / 1000)
    assert ("t90" in bounds(figures)) == (end > 90) and "spo2_median" not in bounds(figures)
    assert ("below_range", 600, 899, end) in [event[:4] for event in events]
    assert (with_floor(spo2, below) < end).sum() == 300


def test_a_night_wholly_below_the_curve_has_no_odi_and_not_one_of_zero():
    trend = {"spo2": np.full(3600, np.nan), "spo2_below": np.full(3600, 85.0)}
    figures, _ = oxygen_of(trend, SETTINGS)
    assert (figures["t90"], figures["odi_s"]) == (100, 0) and np.isnan(figures["odi3"])


def test_above_a_low_end_is_not_counted_as_below_a_limit():
    figures, _ = oxygen_of({"spo2": np.full(99, np.nan), "spo2_above": np.full(99, 89)}, SETTINGS)
    assert (figures["t90_s"], figures["t90_unsettled_s"], figures["t88_unsettled_s"]) == (0, 99, 0)
