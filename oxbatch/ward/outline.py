"""A patient's night, thinned for a small picture. Thinning keeps every extreme and every gap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from oxbatch.analysis.summaries.summary import counted_spo2

SIGNALS = ("spo2", "pulse_rate", "respiration_rate")
_STEPS = 600


@dataclass(frozen=True)
class Outline:
    steps: pd.DataFrame
    """A row for each step of the clock in which anything was recorded, in order.

    Each has its ``start`` and ``end`` in seconds since 1970. For each signal it has ``_low``,
    ``_high`` and ``_s``, the seconds with a value. ``below`` says whether SpO2 left the curve.
    ``recording``, ``second`` and ``moment`` are those of its lowest SpO2.
    """


def outline_of(own: pd.DataFrame) -> Outline:
    """``own`` has a row for each of the patient's seconds, from each of their monitors."""
    moments = own["moment"].to_numpy()
    order = np.argsort(moments, kind="stable")
    step_s, clock = -(-len(own) // _STEPS), np.floor(moments[order])
    step, firsts = np.unique(clock // step_s, return_index=True)
    columns = {
        "start": np.maximum(step * step_s, clock[0]),
        "end": np.minimum((step + 1) * step_s, clock[-1] + 1),
        "below": np.logical_or.reduceat(own["spo2_below"].notna().to_numpy()[order], firsts),
    }
    series = {name: own[name].to_numpy(float)[order] for name in SIGNALS}
    series["spo2"] = counted_spo2(own)[order]
    for name, values in series.items():
        # Two monitors at once must not count a second twice.
        seconds = np.unique(clock[np.isfinite(values)])
        columns |= {
            f"{name}_low": np.fmin.reduceat(values, firsts),
            f"{name}_high": np.fmax.reduceat(values, firsts),
            f"{name}_s": np.diff(np.searchsorted(seconds, [*columns["start"], np.inf])),
        }
    lowest = order[np.lexsort((series["spo2"], clock // step_s))[firsts]]
    where = own[["recording", "second", "moment"]].iloc[lowest].reset_index(drop=True)
    return Outline(where.assign(**columns))
