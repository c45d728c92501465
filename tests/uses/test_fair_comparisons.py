"""Comparisons at like saturations, verdicts over gaps, and curves between plateaus."""

import numpy as np
import pandas as pd
import pytest
from support.paired import contrasts_of, paired_study

from oxbatch.calibration import differential, fitting
from oxbatch.calibration.skin import groupings
from oxbatch.calibration.validating import judge
from oxbatch.calibration.yardsticks import Yardsticks
from oxbatch.errors import noticed
from oxbatch.sensors.curve import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")


@pytest.mark.parametrize("scale", ["monk", "ita"])
def test_lying_lower_in_a_band_is_no_bias_and_hides_none(scale):
    pairs = paired_study(0, between=0.3, scale=scale, uneven=True)
    pairs["error"] += 0.25 * np.maximum(88 - pairs["reference"], 0)
    assert not contrasts_of(pairs)["flagged"].any()
    fall = (pairs["subject"] % 3 == 2) * np.maximum(85 - pairs["reference"], 0)
    for planted in (3 * (fall > 0), 0.3 * fall):
        found = contrasts_of(pairs.assign(error=pairs["error"] + planted))
        assert found.query("band == @differential.LOW")["flagged"].iloc[1:].all()


def test_a_difference_is_that_of_an_analysis_of_covariance():
    pairs = paired_study(1, uneven=True).query("reference <= 85 and (monk <= 4 or monk >= 8)")
    design = np.column_stack([pairs["monk"] >= 8, pairs["reference"], np.ones(len(pairs))])
    expected = np.linalg.lstsq(design, pairs["error"])[0][0]
    columns = (pairs[name].to_numpy() for name in ("error", "reference", "subject"))
    pooled = differential.pooled(*columns, groupings(pairs, ["monk"]), 1.5)
    for found in (contrasts_of(pairs), pooled):
        assert found["bias"][0].value == pytest.approx(expected)


def test_the_references_own_error_on_two_plateaus_is_no_bias():
    pairs = paired_study(2)
    noise = np.random.default_rng(2).normal(0, 0.4, len(pairs))
    pairs = pairs.assign(reference=np.where(pairs["monk"] >= 8, 74, 82) + noise)
    assert not contrasts_of(pairs.assign(error=pairs["error"] / 5 - noise))["flagged"].any()


def judged(asked, end=0, blank=(0, 0), deeper=0, **columns):
    """A good device whose curve stops at ``end``, and which shows nothing within ``blank``."""
    pairs = paired_study(3, between=0.1).assign(**columns)
    reference = pairs["reference"] - deeper * (pairs["reference"] < 73)
    error = (pairs["error"] / 3).mask((reference < end) | reference.between(*blank))
    pairs = pairs.assign(
        reference=reference,
        error=error,
        spo2=reference + error,
        spo2_below=np.where(reference < end, end, np.nan),
        spo2_above=np.nan,
        recording=pairs["subject"],
        **dict.fromkeys(("reason", "source", "sensor", "calibration"), "light"),
    )
    skin = groupings(pairs, [*columns] or ["monk"]) if asked.skin_bias_above_85 else []
    return judge(pairs, skin, asked, 0, []).standing


@pytest.mark.parametrize(
    ("gap", "verdicts"),
    [
        ({}, ["met", "met"]),
        ({"end": 90}, ["not shown", "not shown"]),
        ({"end": 72}, ["not shown", "met"]),
        ({"blank": (85, 89)}, ["not shown", "not shown"]),
    ],
)
def test_a_band_with_a_part_missing_is_not_shown(gap, verdicts):
    assert judged(Yardsticks(arms=3, skin_bias_above_85=1.5), **gap)["verdict"].tolist() == verdicts


def test_readings_rightly_below_the_curve_are_given_their_remedy():
    with noticed() as notices:
        found = judged(Yardsticks(arms=3), end=70, deeper=10)
    assert found["verdict"][0] == "not shown" and "lowest_reference = 70" in found["why"][0]
    assert "rightly below" in " ".join(notices) and "flatter" not in " ".join(notices)
    assert judged(Yardsticks(arms=3, lowest_reference=70), end=70, deeper=10)["verdict"][0] == "met"


def test_a_verdict_names_the_column_with_too_few():
    found = judged(Yardsticks(skin_bias_above_85=9), monk_palm=lambda own: own["monk"].clip(1, 7))
    assert found["why"][0] == "too few subjects in Monk 8-10 (by monk_palm)"


def chosen(levels, bend=0.0):
    draw, units = np.random.default_rng(4), np.repeat(np.arange(3), 42)
    truth = np.resize(levels, len(units)).astype(float)
    ratio = (112 - truth) / 28 - bend * (100 - truth) ** 2 + draw.normal(0, 0.025, len(units))
    reference = truth + draw.normal(0, 0.2, len(units))
    data = fitting.Data(ratio, reference, np.column_stack([ratio**0, ratio]), (940, 660))
    fitted = np.ones(len(units), dtype=bool)
    candidates = fitting.compare(data, fitted, units, KINDS, [False])
    arms = pd.Series({own.kind: own.arms for own in candidates})
    return fitting.choose(candidates, reference, fitted).kind, arms.idxmin()


def test_a_curve_bends_only_where_the_references_show_it():
    for levels in ((98, 94), (98, 90, 82)):
        assert chosen(levels) == ("linear", "lookup")
    assert chosen((98, 86, 74), bend=-0.0008)[0] in ("quadratic", "rational")
