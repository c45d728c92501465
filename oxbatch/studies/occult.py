"""Occult hypoxaemia: low arterial saturation behind a reassuring SpO2."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from oxbatch.cohorts import intervals
from oxbatch.cohorts.cohort import subjects_of

from .gases import UNSTEADY
from .groups import members, tested
from .provenance import sources_of


def occult_rates(
    pairs: pd.DataFrame, labels: Sequence[str], sao2_below: float, spo2_range: tuple[float, float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Among steady pairs whose SpO2, rounded as a monitor shows it, is in the range: the share with
    low SaO2. Then that share's difference between each two groups.
    """
    shown = np.floor(pairs["spo2"] + 0.5)
    # An SpO2 beyond the curve is in the range only if all that it could be is.
    least, most = (
        shown.mask(pairs["bound"] == "below", 0),
        shown.mask(pairs["bound"] == "above", 100),
    )
    unsteady = (pairs["outcome"] == UNSTEADY).to_numpy()
    reassuring = ((least >= spo2_range[0]) & (most <= spo2_range[1])).to_numpy() & ~unsteady
    low, units = (pairs["sao2"] < sao2_below).to_numpy(), subjects_of(pairs)
    masks = members(pairs["group"], len(pairs), labels)
    at_risk = {label: mask & reassuring for label, mask in masks.items()}
    rates = {label: intervals.rate(low[mask], units[mask]) for label, mask in at_risk.items()}
    subjects = {label: len(set(units[mask])) for label, mask in at_risk.items()}
    rows = [
        {
            "group": label,
            "gases": int(mask.sum()),
            "paired": int(pairs["spo2"][mask].notna().sum()),
            "in_range": int(at_risk[label].sum()),
            "occult": int(low[at_risk[label]].sum()),
            "percent": rates[label].estimate(),
            "subjects": subjects[label],
            "beyond_curve": int(pairs["bound"][mask].notna().sum()),
            "unsteady": int(unsteady[mask].sum()),
            "source": sources_of(pairs, mask),
        }
        for label, mask in masks.items()
    ]
    contrasts = [
        (b, a, rates[b].less(rates[a]), subjects[b], subjects[a], sources_of(pairs, either))
        for a, b in combinations(labels, 2)
        for either in [masks[a] | masks[b]]
    ]
    columns = ["group", "against", "difference", "subjects", "against_subjects", "source"]
    return pd.DataFrame(rows), tested(pd.DataFrame(contrasts, columns=columns))
