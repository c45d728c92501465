"""SpO2 from light against a device's own, in the recordings that have both."""

import numpy as np
import pandas as pd

from oxbatch.cohorts import intervals

from .groups import labels_of, members, numbered_subjects


def device_agreement(table: pd.DataFrame, groups: "pd.Series | None") -> pd.DataFrame | None:
    """By group, the light's SpO2 less the device's over all pairs. None if there are none."""
    if "device_readings" not in table or not (both := table["device_readings"].gt(0)).any():
        return None
    readings, pairs, bias, arms = (
        table[f"device_{name}"].fillna(0).to_numpy(float)
        for name in ("readings", "pairs", "bias", "arms")
    )
    units, rows = numbered_subjects(table), []
    for label, inside in members(groups, len(table), labels_of(groups)).items():
        mask = inside & (pairs > 0)
        sums = intervals.by_unit(
            units[mask], *np.array([bias, arms**2, pairs**0])[:, mask] * pairs[mask]
        )
        totals, squares, counts = sums.T
        lower, upper = intervals.limits_from_sums(totals, squares, counts)
        rows.append(
            {
                "group": label,
                "recordings": int(both[inside].sum()),
                "subjects": len(counts),
                "pairs": int(counts.sum()),
                "kept": counts.sum() / (readings[inside].sum() or np.nan),
                "bias": intervals.ratio(totals, counts).estimate(),
                "arms": intervals.root_from_sums(totals, squares, counts),
                "lower_limit": lower,
                "upper_limit": upper,
            }
        )
    return pd.DataFrame(rows)
