"""A monitor's own readings, as reference series."""

from collections.abc import Iterator

import numpy as np

from oxbatch.archive import Readings

from .formats.table import Table

_RANGES = {
    "spo2": (1.5, 100.5), "sao2": (1.5, 100.5), "pulse": (10, 350), "heart": (10, 350),
    "respiration": (1, 150), "perfusion": (0.001, 100),
}  # fmt: skip
_MOST_CHANGES_A_SECOND = {"pulse": 8.0, "heart": 8.0, "respiration": 2.5, "perfusion": 8.0}
"""A rate is worked out at most once a beat or a breath; a waveform changes at every sample."""
_LEAST_APART_S = 0.75


class Series:
    """One column of readings, with an account of those that are not kept."""

    def __init__(self, table: Table, name: str, column: int) -> None:
        self.name, self.column, self._table = name, column, table
        self._what = name.partition("_")[0]
        self._scale, self._last_s = 1.0, np.nan
        self.refused = False
        self._kept = self._out_of_range = self._thinned = 0

    def check(self, time_s: np.ndarray, values: np.ndarray) -> None:
        """Refuse the column if its first values are not what its name says."""
        known = np.isfinite(values) & (values != 0)
        time_s, values = time_s[known], values[known]
        if not len(values):
            return
        label = self._table.label(self.column)
        if self._what in ("spo2", "sao2") and values.max() <= 1 and 0.5 < values.mean() < 1:
            self._scale = 100.0
            self._table.note(f"{label} holds fractions, which are read as percentages.")
        # Monitors write a code such as 127 or -1 until they have a reading, perhaps for long.
        usable = self._in_range(values * self._scale)
        foreign = usable.mean() < 0.3 and len(np.unique(values[~usable])) > 3
        changes_hz = np.count_nonzero(np.diff(values)) / max(np.ptp(time_s), 1e-9)
        restless = len(values) > 20 and changes_hz > _MOST_CHANGES_A_SECOND.get(self._what, np.inf)
        if foreign or restless:
            self.refused = True
            remedy = " If it is a pulse waveform, give it with --channel pleth=COLUMN."
            self._table.note(
                f"{label} does not hold {self.name} readings and was left out."
                + remedy * (self._what in ("pulse", "spo2"))
            )

    def _in_range(self, values: np.ndarray) -> np.ndarray:
        low, high = _RANGES[self._what]
        return np.asarray((values >= low) & (values <= high))

    def take(self, time_s: np.ndarray, values: np.ndarray) -> Iterator[Readings]:
        """Times are in order. Readings that come faster than about one a second are thinned."""
        if self.refused:
            return
        values = values if self._scale == 1 else np.round(values * self._scale, 10)
        # 255 is a byte's code for no pulse, unless the rate is really near it.
        if (values == 255).any() and not ((np.abs(values - 255) < 15) & (values != 255)).any():
            values = np.where(values == 255, 0, values)
        valid = np.flatnonzero(self._in_range(values) & (time_s > -1e-6))
        self._out_of_range += int(np.count_nonzero(np.isfinite(values))) - len(valid)
        if len(valid):
            own = np.append(self._last_s, time_s[valid])
            new = (np.diff(np.floor(own + 1e-6)) != 0) | (np.diff(own) >= _LEAST_APART_S)
            self._last_s = own[-1]
            self._kept += int(new.sum())
            self._thinned += int((~new).sum())
            if new.any():
                yield Readings(self.name, time_s[valid[new]], values[valid[new]])

    def account(self) -> str:
        """Once all are taken. Empty if every value was kept."""
        lost = [
            f"{count} {why}"
            for count, why in (
                (self._out_of_range, "out of range"),
                (self._thinned, "within a second of another"),
            )
            if count
        ]
        if self.refused or (self._kept and not lost):
            return ""
        return f"{self._table.label(self.column)}: {self._kept} kept" + "".join(
            f", {n}" for n in lost
        )
