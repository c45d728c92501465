"""Desaturations are counted once across brief gaps. The true counts are those that were planted."""

import numpy as np
import pytest

import oxbatch
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.events import breathing_alerts
from oxbatch.analysis.summaries.summary import oxygen_figures, oxygen_of
from oxbatch.simulator import Scenario, matching_curve, simulate

SETTINGS = EventSettings()
SECOND = np.arange(3600) % 60


def hour_of_dips(depth):
    """One a minute, from its 15th second to its 45th."""
    return 96 - depth * np.clip(1 - np.abs(SECOND - 30) / 15, 0, 1)


def without(spo2, first, length):
    lost = (first <= SECOND) & (first + length > SECOND)
    return {"spo2": np.where(lost, np.nan, spo2), "dip_visible": ~lost}


@pytest.mark.parametrize("lost_s", [1, 3, 8])
@pytest.mark.parametrize("depth", [6, 12])
def test_a_brief_gap_anywhere_in_each_dip_changes_no_index(depth, lost_s):
    for first in range(10, 50, 2):
        figures, _ = oxygen_of(without(hour_of_dips(depth), first, lost_s), SETTINGS)
        found = [figures[name] for name in ("desaturations", "odi3", "odi4", "odi_s", "valid_s")]
        assert found == [60, 60, 60, 3600, 3600 - 60 * lost_s], first


def test_a_longer_gap_does_not_make_one_fall_two_nor_count_as_watched():
    spo2 = np.interp(np.arange(1200), [300, 380, 400], [96, 76, 96])
    spo2[330:355] = np.nan
    figures, (fall,) = oxygen_figures(spo2, SETTINGS)
    assert (fall.value, figures["odi_s"], figures["odi4"]) == (76, 1175, 3600 / 1175)
    assert fall.area == pytest.approx(20 * 100 / 2 / 60, rel=0.01)


def test_gaps_make_no_dips():
    spike = np.full(600, 96.0)
    spike[300:312], spike[312] = np.nan, 85
    put_back = np.repeat([96, np.nan, 90], [300, 20, 280])
    apart = np.repeat([96, np.nan, 90, 96], [300, 31, 30, 300])
    for spo2 in (spike, put_back, apart):
        assert oxygen_figures(spo2, SETTINGS)[1] == []


def test_scraps_between_gaps_give_no_index():
    figures, _ = oxygen_of(without(hour_of_dips(6), 0, 0) | {"dip_visible": SECOND < 0}, SETTINGS)
    assert np.isnan(figures["odi3"])
    rare = np.arange(3600) % 12 == 0
    figures, _ = oxygen_of({"spo2": np.where(rare, 96, np.nan), "dip_visible": rare}, SETTINGS)
    assert figures["odi_s"] <= rare.sum()


@pytest.mark.parametrize("seed", range(5))
def test_the_stretches_of_a_trend_add_up_to_the_whole(seed):
    draw = np.random.default_rng(seed)
    trend = {"spo2": np.where(draw.random(3600) < 0.1, np.nan, hour_of_dips(9))}
    cuts = [0, *np.sort(draw.integers(1, 3600, 4)), 3600]
    parts = [oxygen_of(trend, SETTINGS, slice(*cuts[n : n + 2]))[0] for n in range(5)]
    assert sum(part["desaturations"] for part in parts) == 60
    assert sum(part["t90_s"] for part in parts) == (trend["spo2"] < 90).sum()
    assert sum(part["odi_s"] for part in parts) == np.ptp(np.flatnonzero(trend["spo2"] > 0)) + 1


def test_a_breathing_alert_lasts_through_a_brief_gap():
    rate = np.repeat([14, 6, np.nan, 6, 14], [100, 40, 3, 40, 100])
    assert [alert[:3] for alert in breathing_alerts(rate, SETTINGS)] == [
        ("slow_breathing", 100, 182)
    ]


@pytest.mark.parametrize("lost_s", [1, 3])
def test_samples_lost_from_the_light_in_each_dip(lost_s):
    light = simulate(Scenario(duration_s=900, rate_hz=50, dip=8), seed=3).signal.astype(float)
    for minute in range(15):
        first = 50 * (60 * minute + 15 + 2 * minute) - 25
        light[:, first : first + 50 * lost_s] = np.nan
    trend = oxbatch.analyze(light, 50, wavelengths_nm=(660, 940), calibration=matching_curve())
    figures, _ = oxygen_of(trend, SETTINGS)
    assert figures["valid_s"] <= 900 - 15 * lost_s and figures["odi_s"] >= 895
    assert figures["desaturations"] == 15 and figures["odi4"] == pytest.approx(60, abs=0.5)
