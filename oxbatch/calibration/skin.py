"""Covariates as groups to compare, with the two scales of skin tone known by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oxbatch.cohorts.cohort import as_groups
from oxbatch.errors import caution, require, unknown

MONK_GROUPS = ("Monk 1-4", "Monk 5-7", "Monk 8-10")
ITA_GROUPS = ("ITA above 30", "ITA -30 to 30", "ITA below -30")
_MONK_WORDS = {letter: tone for tone, letter in enumerate("abcdefghij", 1)} | {
    "1-4": 1, "5-7": 5, "8-10": 8, "a-d": 1, "e-g": 5, "h-j": 8,
}  # fmt: skip
_EXPECTED = {"Monk": "a Monk tone from 1 to 10 or A to J", "ITA": "an ITA from -90 to 90 degrees"}


@dataclass(frozen=True)
class Grouping:
    covariate: str
    groups: pd.Categorical
    """Each reading's group. Skin runs from light to dark, and has all three as categories."""
    is_skin: bool = False
    ita: np.ndarray | None = None


def groupings(
    table: pd.DataFrame, covariates: Sequence[str], monk: str | None = None, ita: str | None = None
) -> list[Grouping]:
    """Skin first. ``monk`` and ``ita`` name columns whose names do not say what they are.

    Each covariate that cannot be compared, wholly or in part, is warned of.
    """
    said = {name: scale for name, scale in ((monk, "Monk"), (ita, "ITA")) if name is not None}
    for name in said.keys() - set(covariates):
        require(covariates, f"There is no covariate {name!r}. Give a table of them with --cohort.")
        raise unknown("covariate", name, covariates)
    found = []
    for name in covariates:
        scale = said.get(name) or _scale_named(name)
        grouping = _skin(name, table[name], scale, name in said) if scale else None
        if grouping is None:
            groups = as_groups(table[name])
            if groups is None:
                caution(
                    f"The covariate {name} is not compared: it has {table[name].nunique()} "
                    "different labels. Merge them into a few groups."
                )
                continue
            grouping = Grouping(name, pd.Categorical(groups))
        if len(grouping.groups.dropna().unique()) < 2:
            caution(f"The covariate {name} is not compared: the readings are not of two groups.")
        elif missing := int(grouping.groups.isna().sum()):
            caution(f"{missing} reading(s) have no {name}, and are in none of its comparisons.")
        found.append(grouping)
    return sorted(found, key=lambda grouping: not grouping.is_skin)


def _scale_named(name: str) -> str | None:
    words = re.findall(r"[a-z]+", name.casefold())
    if "mst" in words or any(word.startswith("monk") for word in words):
        return "Monk"
    return "ITA" if "ita" in words or "typologyangle" in "".join(words) else None


def _skin(name: str, cells: "pd.Series", scale: str, said: bool) -> Grouping | None:
    distinct = cells.dropna().unique()
    numbers = {cell: _on_scale(cell, scale) for cell in distinct}
    strange = [str(cell)[:40] for cell, number in numbers.items() if np.isnan(number)]
    values = cells.astype(object).map(numbers).to_numpy(float)
    if strange and 2 * np.isfinite(values).sum() < cells.count():
        problem = f"The covariate {name} holds {strange[0]!r}, which is not {_EXPECTED[scale]}."
        require(not said, f"{problem} Correct it, or name another column.")
        caution(f"{problem} It is not taken as skin tone.")
        return None
    if strange:
        caution(
            f"In {name}, {len(strange)} value(s) such as {strange[0]!r} are not "
            f"{_EXPECTED[scale]}, and are taken as missing."
        )
    is_ita = scale == "ITA"
    darker = [values <= 30, values < -30] if is_ita else [values >= 4.5, values >= 7.5]
    codes = np.where(np.isnan(values), -1, np.sum(darker, axis=0))
    groups = pd.Categorical.from_codes(codes, ITA_GROUPS if is_ita else MONK_GROUPS)
    return Grouping(name, groups, is_skin=True, ita=values if is_ita else None)


def _on_scale(cell: object, scale: str) -> float:
    text = re.sub(r"^(monk|mst)|\s|°", "", str(cell).strip().casefold())
    text = re.sub(r"[–−]|to", "-", text)
    if scale == "Monk" and text in _MONK_WORDS:
        return _MONK_WORDS[text]
    try:
        number = float(text)
    except ValueError:
        return np.nan
    low, high = (1, 10) if scale == "Monk" else (-90, 90)
    return number if low <= number <= high else np.nan
