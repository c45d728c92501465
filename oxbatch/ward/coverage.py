"""How much of a patient's time was measured, and whether that is enough to reassure."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, floor
from typing import Any

import numpy as np

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.summaries.summary import main_fault

from .config import WardConfig
from .occupancy import Stay

_AMPLE_S = 4 * 3600
"""This much SpO2 speaks for a night, however long the sensor was off."""


@dataclass(frozen=True)
class Coverage:
    recorded: np.ndarray
    """The whole seconds, since 1970, that the patient's recordings span."""
    measured_s: int
    spo2_s: int
    faults: np.ndarray
    """The flags of the seconds that were not measured."""

    def judged(self, row: dict[str, Any], due: Iterable[Stay], ward: WardConfig) -> dict[str, Any]:
        """The row with its verdict. Time that was ``due`` and not recorded counts as a gap."""
        spans = (np.arange(ceil(stay.start), floor(stay.end)) for stay in due)
        seconds = len(np.unique(np.concatenate([self.recorded, *spans])))
        gaps = np.full(seconds - len(self.recorded), Flag.GAP.value)
        least_s = max(min(ward.least_coverage * seconds, _AMPLE_S), ward.least_spo2_s)
        notes = [row["notes"]]
        if len(self.recorded) < ward.least_coverage * seconds:
            notes.append("Much of their stay was not recorded. Check the logger.")
        scored = row["news2_spo2"] >= 0 and not row["spell_refused"]
        return row | {
            "hours": len(self.recorded) / 3600,
            "spo2_hours": self.spo2_s / 3600,
            "coverage": self.measured_s / seconds,
            "enough_data": scored and self.spo2_s >= least_s,
            "main_fault": main_fault(np.concatenate([self.faults, gaps])),
            "notes": " ".join(filter(None, notes)) or None,
        }
