"""Simulated desaturation studies at the level of pairs, with no light behind them."""

import numpy as np
import pandas as pd

from oxbatch.calibration import differential
from oxbatch.calibration.skin import groupings

TONES = (2, 6, 9, 3, 5, 8, 4, 7, 10)


def paired_study(
    seed, subjects=24, planted=0.0, between=1.0, skewed=False, scale="monk", uneven=False
):
    """24 readings a subject from 70 to 100 %. Monk 8-10 reads ``planted`` higher below 85 %.

    Subjects differ by an SD of ``between``, and their readings by 1.5 more. If ``uneven``,
    everyone reads higher as saturation falls, and Monk 8-10 lies in the lower half of 70 to 85 %.
    """
    draw = np.random.default_rng(seed)
    who, tone = np.repeat(np.arange(subjects), 24), np.resize(TONES, subjects)
    ita = np.array([45, 0, -45])[np.arange(subjects) % 3] + draw.uniform(-14, 14, subjects)
    own = draw.exponential(1, subjects) - 1 if skewed else draw.normal(0, 1, subjects)
    reference = draw.uniform(70, 100, len(who))
    error = between * own[who] + draw.normal(0, 1.5, len(who))
    if uneven:
        lowered = (tone[who] >= 8) & (reference < 85)
        reference = np.where(lowered, (reference + 70) / 2, reference)
        error += 0.25 * np.maximum(88 - reference, 0)
    error += planted * (tone[who] >= 8) * (reference < 85)
    skin = {scale: (tone if scale == "monk" else ita)[who]}
    return pd.DataFrame({"subject": who, "reference": reference, "error": error} | skin)


def contrasts_of(pairs):
    columns = (pairs[name].to_numpy() for name in ("error", "reference", "subject"))
    return differential.in_bands(*columns, groupings(pairs, [pairs.columns[-1]]))


def line_covers(seed, subjects, skewed):
    """Whether the line across ITA holds a true rise of 2, where dark skin also scatters more."""
    draw = np.random.default_rng(seed)
    ita = draw.uniform(-60, 60, subjects)
    own = draw.exponential(1, subjects) - 1 if skewed else draw.normal(0, 1, subjects)
    who = np.repeat(np.arange(subjects), draw.integers(3, 20, subjects))
    errors = (-0.02 * ita + own * (1.25 - ita / 80))[who] + draw.normal(0, 1.5, len(who))
    line = differential.line_across_ita(errors, who, ita[who]).estimate()
    return line.low <= 2 <= line.high
