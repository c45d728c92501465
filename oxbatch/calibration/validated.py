"""What a validation found."""

from dataclasses import dataclass, field

import pandas as pd

from oxbatch.cohorts.intervals import Estimate

from .differential import flags_in_words
from .yardsticks import Yardsticks


@dataclass(frozen=True)
class Validated:
    """What `validate` found.

    Errors are SpO2 less the reference, in points. Intervals are 95 %, over subjects.

    Examples
    --------
    >>> found = oxbatch.validate("results", "gases.csv")
    >>> found.wrongly_beyond, found.flagged, "pairs" in found.tables()
    (0, False, True)
    """

    pairs: pd.DataFrame
    """A row for every reading. ``spo2`` is NaN where there was none, and ``reason`` says why."""
    accuracy: dict[str, Estimate]
    """An `Estimate` of each of ``arms``, ``bias``, ``lower_limit`` and ``upper_limit``, from the
    readings that have a value.
    """
    accuracy_with_bounds: dict[str, Estimate]
    """The same, with the readings that were wrongly beyond the curve counted at its end. The errors
    in the tables count them too.
    """
    instruments: pd.DataFrame
    """The errors of each source, sensor and curve."""
    bands: pd.DataFrame
    """The errors in each band of saturation."""
    groups: pd.DataFrame
    """The errors in each group of each covariate."""
    contrasts: pd.DataFrame
    """Differences in bias between groups in each band, and which are ``flagged``."""
    subjects: pd.DataFrame
    """The errors of each subject."""
    no_value: pd.DataFrame
    """The readings that have no value, counted by reason and band."""
    yardsticks: Yardsticks
    """The limits that were judged by."""
    standing: pd.DataFrame
    """For each ``yardstick``: what it ``asked``, what was ``found``, the ``verdict`` and ``why``.
    """
    lag_s: float
    """The seconds by which the reference was taken to read late."""
    notices: list[str] = field(default_factory=list)
    """Every warning that the validation gave."""

    @property
    def kept(self) -> float:
        """The share of readings that have a value."""
        return float(self.pairs["spo2"].notna().mean())

    @property
    def flagged(self) -> bool:
        """Whether any group reads differently from another, beyond chance."""
        return bool(self.contrasts["flagged"].any())

    @property
    def wrongly_beyond(self) -> int:
        """Readings that were below or above the curve's end while the reference was not."""
        return int((self.pairs["spo2"].isna() & self.pairs["error"].notna()).sum())

    def tables(self) -> dict[str, pd.DataFrame]:
        """Gather the tables that `validate` writes as CSV.

        Returns
        -------
        dict of pandas.DataFrame
            The tables, by name.
        """
        overall = {
            "figure": list(self.accuracy),
            "points": list(self.accuracy.values()),
            "with_bounds": list(self.accuracy_with_bounds.values()),
        }
        names = "pairs instruments bands groups contrasts subjects no_value standing"
        return {"accuracy": pd.DataFrame(overall)} | {n: getattr(self, n) for n in names.split()}

    def headline(self) -> list[str]:
        """Internal: the sentences with which the page and the printed result begin."""
        valued, figures = int(self.pairs["spo2"].count()), self.accuracy
        simulated = "simulated " if (self.pairs["sensor"] == "simulated").any() else ""
        unnamed = self.pairs["subject"][self.pairs["spo2"].notna()].isna().any()
        lines = [
            f"Judged: {'; '.join(self.instruments['instrument'])}. The lag is {self.lag_s:g} s.",
            f"{valued} of {len(self.pairs)} {simulated}readings ({self.kept:.1%}) have a value, "
            f"from {(self.subjects['pairs'] > 0).sum()} subject(s)"
            f"{' or recordings that name none' if unnamed else ''}.",
            f"Arms {figures['arms']}; bias {figures['bias']}; limits of agreement "
            f"{figures['lower_limit']} and {figures['upper_limit']}.",
        ]
        if self.wrongly_beyond:
            lines.append(
                f"Counting the {self.wrongly_beyond} reading(s) that were wrongly beyond the curve "
                f"at its end, Arms is {self.accuracy_with_bounds['arms']}. Their true errors are "
                "larger."
            )
        if self.contrasts.empty:
            return [*lines, "No groups were compared."]
        return lines + (
            flags_in_words(self.contrasts)
            or ["No difference between groups stands out from chance, which does not rule one out."]
        )

    def __str__(self) -> str:
        missing = self.no_value.groupby("reason", sort=False)["readings"].sum()
        return "\n".join(
            [
                *self.headline(),
                *(f"No value: {count} ({reason})." for reason, count in missing.items()),
                f"Yardsticks ({self.yardsticks.name}). To meet them is not regulatory approval:",
                *(
                    f"  {row.yardstick}, {row.asked}: {row.found}: {row.verdict}"
                    + (f" ({row.why})." if row.why else ".")
                    for row in self.standing.itertuples()
                ),
            ]
        )
