"""What a user asks of a validation, and how a sample stands against it."""

import os
from collections.abc import Iterator, Sequence
from types import NoneType
from typing import Annotated

import numpy as np
import pandas as pd

from oxbatch.cohorts import intervals
from oxbatch.config.checking import Name, checked, from_table, naming, number, whole
from oxbatch.config.documents import read_toml
from oxbatch.errors import require, unknown

from . import accuracy, differential
from .skin import Grouping

MET, NOT_MET, NOT_SHOWN = "met", "not met", "not shown"
_LEAST_KEPT, _MOST_BEYOND = 0.5, 0.1
_STRETCH, _LEAST_IN_A_STRETCH = 5, 5

_Points = Annotated[float | None, number(0.01, 50, keep=(NoneType,))]
_Count = Annotated[int | None, whole(1, 10**9, keep=(NoneType,))]
_Row = tuple[str, str, str, str, str]


@checked(kw_only=True)
class Yardsticks:
    """Any may be left out. ``arms`` and the biases are judged on their confidence limits."""

    name: Name = "your own"
    arms: _Points = None
    lowest_reference: Annotated[float, number(0, 100)] = 0
    """Readings under this count toward neither ``arms``, ``subjects``, ``pairs`` nor ``kept``."""
    skin_bias_70_to_85: _Points = None
    skin_bias_above_85: _Points = None
    subjects: _Count = None
    pairs: _Count = None
    kept: Annotated[float | None, number(0, 1, keep=(NoneType,))] = None


PRESETS = {
    "fda-2025-draft": Yardsticks(
        name="second-hand figures from the FDA's draft guidance of January 2025, which is only a "
        "draft and asks for much else",
        arms=3,
        lowest_reference=70,
        skin_bias_70_to_85=3.5,
        skin_bias_above_85=1.5,
        subjects=150,
        pairs=3000,
    )
}


def as_yardsticks(
    given: "Yardsticks | dict[str, object] | str | os.PathLike[str] | None",
) -> Yardsticks:
    if given is None:
        return Yardsticks(name="the default", arms=3)
    if isinstance(given, Yardsticks):
        return given
    if isinstance(given, dict):
        return from_table(Yardsticks, given)
    require(
        isinstance(given, str | os.PathLike),
        f"Yardsticks are a preset's name, a TOML file or a dict, not {type(given).__name__}.",
    )
    if isinstance(given, str) and given in PRESETS:
        return PRESETS[given]
    if not os.path.exists(given) and not str(given).endswith(".toml"):
        raise unknown("yardsticks", str(given), [*PRESETS, "a file ending in .toml"])
    content = read_toml(given)
    with naming(given):
        return from_table(Yardsticks, content)


def standing(
    asked: Yardsticks,
    pairs: pd.DataFrame,
    reference: np.ndarray,
    units: np.ndarray,
    skin: Sequence[Grouping],
    contrasts: pd.DataFrame,
    doubts: Sequence[str],
) -> pd.DataFrame:
    """A row for each yardstick. With any of the ``doubts``, no error is shown to be small."""
    inside = reference >= asked.lowest_reference
    rows = []
    if asked.arms is not None:
        rows.append(_arms(asked.arms, pairs, reference, units, inside, doubts))
    limits = {
        differential.LOW: asked.skin_bias_70_to_85,
        differential.HIGH: asked.skin_bias_above_85,
    }
    for band, limit in limits.items():
        if limit is not None:
            own = differential.bands_of(reference).get(band, np.zeros(len(pairs), dtype=bool))
            found = contrasts[contrasts["skin"] & (contrasts["band"] == band)]
            against = [*doubts, *_skin_doubts(pairs, reference, units, own, skin)]
            rows.append(_skin_bias(band, limit, found, against))
    valued = inside & pairs["spo2"].notna().to_numpy()
    for name, least, count in (
        ("Subjects with a pair", asked.subjects, pairs["subject"][valued].nunique()),
        ("Pairs", asked.pairs, int(valued.sum())),
        ("Share of readings with a value", asked.kept, valued.sum() / max(inside.sum(), 1)),
    ):
        if least is not None:
            shown = f"{count:.3f}" if isinstance(count, float) else str(count)
            rows.append((name, f"at least {least}", shown, MET if count >= least else NOT_MET, ""))
    return pd.DataFrame(rows, columns=["yardstick", "asked", "found", "verdict", "why"])


def _verdict(value: float, upper: float, limit: float, doubts: Sequence[str]) -> tuple[str, str]:
    if value >= limit:
        return NOT_MET, "; ".join(["the estimate itself is over", *doubts])
    reasons = [*(["only the estimate is under"] if upper >= limit else []), *doubts]
    reasons = reasons or (["there is no interval"] if np.isnan(upper) else [])
    return NOT_SHOWN if reasons else MET, "; ".join(reasons)


def _arms(
    limit: float,
    pairs: pd.DataFrame,
    reference: np.ndarray,
    units: np.ndarray,
    inside: np.ndarray,
    doubts: Sequence[str],
) -> _Row:
    errors, valued = pairs["error"].to_numpy(), inside & pairs["spo2"].notna().to_numpy()
    # A least error can be smaller than the rest, and must not lower Arms.
    both = [accuracy.arms_of(errors[rows], units[rows]) for rows in (inside, valued)]
    arms = max(both, key=lambda own: tuple(np.nan_to_num([own.high, own.value])))
    against = list(doubts)
    if len(set(units[valued])) < accuracy.LEAST_SUBJECTS:
        against.append("too few subjects")
    if valued.any() and accuracy.is_narrow(reference[valued]):
        against.append("the range of saturations is narrow")
    for band, rows in accuracy.bands_of(np.where(inside, reference, np.nan)).items():
        gaps = [f"{gap} {accuracy.at_band(band)}" for gap in _gaps(pairs, rows)]
        against += gaps or _empty_stretches(pairs, reference, rows)
        if gaps and reference[rows].max() < accuracy.USUAL_LOWEST:
            against[-1] += (
                f", which a --yardsticks file with lowest_reference = {accuracy.USUAL_LOWEST} "
                "leaves out"
            )
    asked = f"upper limit under {limit:g}"
    return "Arms", asked, str(arms), *_verdict(arms.value, arms.high, limit, against)


def _gaps(pairs: pd.DataFrame, rows: np.ndarray) -> Iterator[str]:
    """Readings that have no value may be those that would have been wrong."""
    own = pairs[rows]
    if own["spo2"].notna().mean() < _LEAST_KEPT:
        yield "most readings have no value"
    elif (own["spo2"].isna() & own["error"].notna()).mean() > _MOST_BEYOND:
        yield "many readings are wrongly beyond the curve"
    elif own[["spo2_below", "spo2_above"]].notna().any(axis=1).mean() > _MOST_BEYOND:
        yield "many readings are beyond the curve"


def _empty_stretches(pairs: pd.DataFrame, reference: np.ndarray, rows: np.ndarray) -> list[str]:
    """A band that is well kept as a whole may still have no values over a part of its range."""
    lows = np.minimum(reference[rows] // _STRETCH * _STRETCH, 100 - _STRETCH)
    kept = pairs["spo2"][rows].notna().groupby(lows).agg(["mean", "size"])
    empty = kept.index[(kept["mean"] < _LEAST_KEPT) & (kept["size"] >= _LEAST_IN_A_STRETCH)]
    return [f"most readings have no value at {low:g} to {low + _STRETCH:g} %" for low in empty]


def _skin_doubts(
    pairs: pd.DataFrame,
    reference: np.ndarray,
    units: np.ndarray,
    inside: np.ndarray,
    skin: Sequence[Grouping],
) -> Iterator[str]:
    if not skin:
        yield "no Monk tone or ITA is given"
    if empty := _empty_stretches(pairs, reference, inside):
        yield from empty
    for grouping in skin:
        for code, name in enumerate(grouping.groups.categories):
            rows = inside & (grouping.groups.codes == code)
            group = f"{name} (by {grouping.covariate})"
            if len(set(units[rows & pairs["error"].notna().to_numpy()])) < intervals.LEAST_SUBJECTS:
                yield f"too few subjects in {group}"
            gaps = list(_gaps(pairs, rows))
            if not gaps and not empty:
                gaps = _empty_stretches(pairs, reference, rows)
            yield from (f"{gap} in {group}" for gap in gaps)


def _skin_bias(band: str, limit: float, found: pd.DataFrame, doubts: Sequence[str]) -> _Row:
    name, asked = f"Differential bias by skin tone, {band} %", f"both limits inside ±{limit:g}"
    if found.empty:
        return name, asked, "–", *_verdict(np.nan, np.nan, limit, doubts)
    sizes = np.abs(np.array(found["bias"].tolist()))
    value, upper = sizes[:, 0].max(), sizes[:, 1:].max()
    worst = found.iloc[
        int(sizes[:, 0].argmax() if value >= limit else np.nanmax(sizes, 1).argmax())
    ]
    shown = f"{worst['bias']}, {worst['group']} against {worst['against']}"
    return name, asked, shown, *_verdict(value, upper, limit, doubts)
