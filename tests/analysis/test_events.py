"""Desaturations, alerts and the summary's figures, on trends with obvious answers."""

import numpy as np
import pytest

import oxbatch
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.events import breathing_alerts, desaturations, index_changes
from oxbatch.analysis.summaries.summary import oxygen_figures
from oxbatch.simulator import Scenario, matching_curve, simulate

SETTINGS = EventSettings()


def dip(depth, seconds=30):
    return 96 - depth * (1 - np.abs(np.linspace(-1, 1, seconds + 1)))


def level(seconds, value=96.0):
    return np.full(seconds, value)


def test_figures_are_over_valid_time():
    spo2 = np.concatenate([level(900), dip(7.5), level(838), dip(3.5), level(1800, np.nan)])
    figures, falls = oxygen_figures(spo2, SETTINGS)
    assert (figures["coverage"], figures["odi3"], figures["odi4"], figures["spo2_min"]) == (
        0.5,
        4,
        2,
        88.5,
    )
    assert (figures["t90_s"], figures["t88"]) == (5, 0) and figures["t90"] == pytest.approx(
        100 * 5 / 1800
    )
    assert figures["desaturation_area"] == pytest.approx(2 * (7.5 + 3.5) * 15 / 60, rel=0.01)
    assert (falls[0].start_s, falls[0].end_s, falls[0].baseline) == (901, 929, 96)


def test_what_is_not_a_desaturation():
    slow_drift = np.linspace(97, 88, 3000)
    across_a_gap = np.concatenate([level(99), level(5, np.nan), level(99, 88)])
    for spo2 in (
        np.concatenate([level(60), dip(2.9)]),
        np.concatenate([level(60), dip(9, 4)]),
        slow_drift,
        across_a_gap,
    ):
        assert not list(desaturations(spo2, SETTINGS))
    assert np.isnan(oxygen_figures(level(99, np.nan), SETTINGS)[0]["odi4"])


@pytest.mark.parametrize("seed", range(10))
def test_events_never_overlap_and_reach_a_value_that_was_measured(seed):
    draw = np.random.default_rng(seed)
    spo2 = np.where(draw.random(3000) < 0.003, np.nan, 90 + np.cumsum(draw.normal(0, 0.5, 3000)))
    falls = list(desaturations(spo2, SETTINGS))
    assert falls and all(a.end_s <= b.start_s for a, b in zip(falls, falls[1:], strict=False))  # noqa: RUF007
    for fall in falls:
        assert np.nanmin(spo2[fall.start_s : fall.end_s + 1]) == fall.value <= fall.baseline - 3


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({"dip": 6}, 57, 63),
        ({"motion": "random"}, 0, 4),
        ({"motion": "random", "coupling": 1.5}, 0, 4),
    ],
    ids=str,
)
def test_odi4_counts_simulated_dips_and_not_motion(options, low, high):
    light = simulate(Scenario(duration_s=3600, **options), seed=11).signal
    trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940), calibration=matching_curve())
    figures = oxygen_figures(trend["spo2"].to_numpy(), SETTINGS, trend["dip_visible"].to_numpy())[0]
    assert low <= figures["odi4"] <= high and figures["coverage"] > 0.95


def test_breathing_alerts_by_fixed_limits_and_by_history():
    rate = np.concatenate(
        [
            level(1200, 12),
            level(100, 20),
            level(900, 12),
            level(30, 30),
            level(300, 12),
            level(70, 7),
            level(99, np.nan),
            level(70, 28),
        ]
    )
    alerts = {
        (alert.kind, alert.start_s, alert.end_s, alert.value)
        for alert in breathing_alerts(rate, SETTINGS)
    }
    assert alerts == {
        ("unusual_breathing", 1200, 1299, 20), ("slow_breathing", 2530, 2599, 7),
        ("fast_breathing", 2699, 2768, 28), ("unusual_breathing", 2699, 2768, 28),
    }  # fmt: skip


def test_a_lasting_change_in_an_index_is_an_event():
    minutes = np.concatenate([level(12, 0.2), level(3, 0.3), level(5, 0.2), level(6, 0.3)])
    (event,) = index_changes({"crest_time_s": minutes}, SETTINGS)
    assert event[:5] == ("crest_time_change", 1200, 1559, 0.3, 0.2)


def test_a_fall_counts_for_the_odi_only_in_time_that_does():
    spo2 = np.concatenate([level(269), dip(6)] * 4)
    visible = np.ones(1200)
    visible[278:286] = 0  # A brief burst as the first fall passes 3 points.
    visible[300:900] = 0
    figures, falls = oxygen_figures(spo2, SETTINGS, visible)
    assert (len(falls), figures["valid_s"], figures["odi_s"], figures["odi4"]) == (4, 1200, 600, 12)
    for seconds in (0, 300):
        assert np.isnan(oxygen_figures(spo2, SETTINGS, np.arange(1200) < seconds)[0]["odi4"])


def test_there_is_no_odi_where_no_stretch_could_hold_a_desaturation():
    shortest = SETTINGS.shortest_desaturation_s
    scraps = np.where(np.arange(36_000) % 60 < shortest, 97.0, np.nan)
    for spo2 in (np.full(3, 97.0), np.full(shortest, 97.0), scraps):
        figures = oxygen_figures(spo2, SETTINGS)[0]
        assert np.isnan([figures[name] for name in ("odi3", "odi4", "desaturation_area")]).all()
    assert oxygen_figures(np.full(shortest + 1, 97.0), SETTINGS)[0]["odi3"] == 0
