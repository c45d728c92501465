"""A period's result: a row for each patient, across their beds and files."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.summary import OXYGEN_COLUMNS, bounds, counted_spo2, oxygen_of
from oxbatch.results import Results

from . import ranking
from .config import WardConfig
from .coverage import Coverage
from .findings import Finding, findings_in, gravest, worst_of
from .nights import COUNTED, MARGIN_S, Bed, Period, Piece
from .occupancy import Patient, Stay
from .outline import Outline, outline_of

COLUMNS = (
    "subject", "recording", "priority", "status", "source", "spo2_min", "spo2_min_bound", "t90",
    "t90_bound", "below_range_s", "spell_below_range", "odi4", "odi4_bound", "news2_spo2",
    "news2_pulse_rate", "news2_respiration_rate", "spo2_scale", "oxygen", "pulse_pauses",
    "breathing_pauses", "breathing_alerts", "start", "end", "hours", "spo2_hours", "coverage",
    "enough_data", "spell_refused", "main_fault", "notes", "worst", "worst_at",
)  # fmt: skip
_RATES = ("pulse_rate", "respiration_rate")
_BOUNDED = ("spo2_min", "t90", "odi4")
_WORST = (
    "t90", "odi4", "below_range_s", "spell_below_range", "spell_refused", "news2_spo2",
    "points_for_low_spo2", *(f"news2_{name}" for name in _RATES), *COUNTED,
)  # fmt: skip
_OVERLAP_S = 5
"""Files that overlap by less than this follow one another."""
_APART_S = 2 * ranking.SPELL_S
"""No spell or fall reaches across a longer break, so no more of one is laid out."""


@dataclass(frozen=True)
class Evidence:
    """What one patient's row rests on."""

    patient: Patient
    findings: dict[str, Finding] = field(default_factory=dict)
    outline: Outline | None = None
    recorded: list[tuple[str, range]] = field(default_factory=list)
    """Their recordings, each with the seconds from their first in it to their last."""
    due: list[Stay] = field(default_factory=list)
    """When they should have been recorded."""


@dataclass(frozen=True)
class Assessment:
    patients: pd.DataFrame
    """`COLUMNS`, most in need of a look first."""
    evidence: list[Evidence]
    """For each of those rows."""
    beds: list[Bed]
    """Those that it rests on."""


@dataclass(frozen=True)
class _Stretch:
    piece: Piece
    rows: pd.DataFrame
    """One a second: the trend, events begun, ``recording``, ``second``, ``moment`` and
    ``chart``; whether it is the period's ``own``, and whether the recording ``held`` anything then.
    """

    @property
    def recorded(self) -> bool:
        return bool(self.rows["own"].any())

    @property
    def seconds(self) -> range:
        own = self.rows.index[self.rows["own"]]
        return range(int(own[0]), int(own[-1]) + 1)


def assess(results: Results, period: Period, ward: WardConfig) -> Assessment:
    pieces: dict[Patient, list[Piece]] = {}
    for piece in period.pieces:
        pieces.setdefault(piece.stay.patient, []).append(piece)
    rows, coverages, evidence, beds = {}, {}, {}, []
    for patient, own in pieces.items():
        stretches = [_read(results, piece) for piece in own]
        if recorded := [stretch.piece for stretch in stretches if stretch.recorded]:
            row, coverages[patient], evidence[patient] = _measured(patient, stretches, ward)
            rows[patient] = row | _described(recorded, ward, row)
            beds += [piece.bed for piece in recorded]
    # A patient who is due and has no data is unknown, unless nobody was recorded at that time.
    first = min((row["start"] for row in rows.values()), default=-np.inf)
    last = max((row["end"] for row in rows.values()), default=np.inf)
    due = [stay for stay in period.expected if stay.start < last and first < stay.end]
    for patient, coverage in coverages.items():
        stays = [stay.within(first, last) for stay in due if stay.patient == patient]
        rows[patient] = coverage.judged(rows[patient], stays, ward)
        evidence[patient] = replace(evidence[patient], due=stays)
    due += [p.stay for p in period.pieces if p.own and p.stay.basis == "manifest"]
    for patient in dict.fromkeys(stay.patient for stay in due).keys() - rows.keys():
        stays = [stay for stay in due if stay.patient == patient]
        rows[patient] = _named(stays) | {"hours": 0.0, "notes": "Nothing was recorded."}
        evidence[patient] = Evidence(patient)
    for patient, row in rows.items():
        if (worst := worst_of(evidence[patient].findings)) and worst.at:
            row |= {"worst": worst.text.rstrip(","), "worst_at": worst.at.time}
    table = pd.DataFrame(list(rows.values()), columns=list(COLUMNS))
    for name in ("enough_data", "spell_below_range", "spell_refused"):
        table[name] = table[name].eq(True)
    zone = ZoneInfo(ward.timezone)
    for name in ("start", "end", "worst_at"):
        table[name] = table[name].map(
            lambda moment: datetime.fromtimestamp(moment, zone).isoformat(" ", "seconds"),
            na_action="ignore",
        )
    ranked, patients = ranking.rank(table), list(rows)
    in_order = [evidence[patients[label]] for label in ranked.index]
    return Assessment(ranked.reset_index(drop=True), in_order, beds)


def _read(results: Results, piece: Piece) -> _Stretch:
    columns, own = ["time_s", *OXYGEN_COLUMNS, *_RATES, "flags"], piece.own
    parts = [results.read_file("trend", f"{part}.parquet", columns) for part in piece.parts]
    rows = pd.concat([part.to_pandas() for part in parts]).set_index("time_s")
    rows = rows.loc[piece.seconds.start : piece.seconds.stop - 1]
    seconds = rows.index.to_numpy()
    inside = (own.start <= seconds) & (seconds < own.stop)
    held = rows["flags"].to_numpy() & Flag.GAP.value == 0
    held |= rows[["spo2", *_RATES]].notna().any(axis=1).to_numpy()
    # A log that spans days counts as one file a night would: not until its first sample.
    if own.start > 0 or not (held & inside).any():
        inside &= np.maximum.accumulate(held & inside)
    if not piece.ends_recording:
        inside &= np.maximum.accumulate((held & inside)[::-1])[::-1]
    events = results.table("events", ["kind", "start_s"], recording=piece.bed.id)
    for name, kind in COUNTED.items():
        begun = np.floor(events["start_s"][events["kind"].str.endswith(kind)]).clip(lower=0)
        counts = begun.value_counts().reindex(seconds, fill_value=0).to_numpy()
        rows[name] = np.nan if name in piece.bed.blind_to else counts
    chart = ranking.spo2_chart(piece.stay.spo2_scale, oxygen=piece.stay.oxygen)
    rows = rows.assign(own=inside, held=held, moment=piece.bed.start + seconds, chart=chart)
    rows = rows.assign(recording=piece.bed.id, second=seconds)
    return _Stretch(piece, _without_empty_ends(rows))


def _without_empty_ends(rows: pd.DataFrame) -> pd.DataFrame:
    wanted = np.flatnonzero(rows["held"] | rows["own"])
    return rows.iloc[wanted[0] : wanted[-1] + 1] if len(wanted) else rows[:0]


def _lanes(stretches: Iterable[_Stretch]) -> Iterator[pd.DataFrame]:
    """A patient's stretches end to end. Those that run at once make further series."""
    lanes: list[list[pd.DataFrame]] = []
    for rows in sorted((s.rows for s in stretches if len(s.rows)), key=lambda r: r["moment"].min()):
        for lane in lanes:
            break_s = round(rows["moment"].iloc[0] - lane[-1]["moment"].iloc[-1]) - 1
            if break_s > -_OVERLAP_S:
                blank = rows[:0].reset_index(drop=True).reindex(range(min(break_s, _APART_S)))
                lane += [blank.assign(own=False, held=False, flags=Flag.GAP.value), rows]
                break
        else:
            lanes.append([rows])
    for lane in lanes:
        series = pd.concat([rows for rows in lane if len(rows)], ignore_index=True)
        if len(own := np.flatnonzero(series["own"])):
            near = series.iloc[max(own[0] - MARGIN_S, 0) : own[-1] + MARGIN_S + 1]
            yield _without_empty_ends(near).reset_index(drop=True)


def _figures(
    series: pd.DataFrame, settings: EventSettings
) -> tuple[dict[str, Any], dict[str, Finding]]:
    own = series[series["own"]]
    oxygen, _ = oxygen_of(series, settings, slice(own.index[0], own.index[-1] + 1))
    spo2, below = counted_spo2(series), series["spo2_below"].notna().to_numpy()
    marks, spells_below = bounds(oxygen), np.where(np.isnan(spo2), np.nan, below)
    refused = np.isnan(spo2) & (series["flags"].to_numpy(int) & Flag.RATIO_OUT_OF_RANGE.value != 0)
    spells_refused = np.where(np.isfinite(spo2) | refused, refused, np.nan)
    # Nothing says how far below the curve such a second is, so it scores as the lowest.
    charted, charts = np.where(below, 0, spo2), series["chart"]
    spells = {
        "spo2": ranking.find_worst(charts, charted),
        **{name: ranking.find_worst(name, series[name]) for name in _RATES},
        "below": ranking.find_mostly(spells_below) if below.any() else None,
        "refused": ranking.find_mostly(spells_refused) if refused.any() else None,
    }
    for_low = spells["spo2"]
    if for_low and for_low.points and for_low.too_high:
        for_low = ranking.find_worst(charts.map(ranking.for_low_spo2, "ignore"), charted)
    figures = {
        "spell_refused": spells["refused"] is not None,
        **{name: oxygen[name] for name in (*_BOUNDED, "below_range_s")},
        **{f"{name}_bound": marks.get(name) for name in _BOUNDED},
        "spell_below_range": spells["below"] is not None,
        "points_for_low_spo2": ranking.points_of(for_low),
        **{f"news2_{name}": ranking.points_of(spells[name]) for name in ("spo2", *_RATES)},
        **{
            name: own[name].sum(min_count=1)
            if own[name].any() or own[rate].notna().any()
            else np.nan
            for name, rate in zip(COUNTED, (*_RATES, _RATES[1]), strict=True)
        },
    }
    return figures, findings_in(series, figures, spells)


def _measured(
    patient: Patient, stretches: list[_Stretch], ward: WardConfig
) -> tuple[dict[str, Any], Coverage, Evidence]:
    """Of monitors that ran at once, each figure is the worse."""
    lanes = list(_lanes(stretches))
    figures, findings = zip(*(_figures(each, ward.settings.events) for each in lanes), strict=True)
    each = pd.DataFrame(figures)
    row = {name: each[name].max() for name in _WORST} | {"spo2_min": each["spo2_min"].min()}
    for name in _BOUNDED:
        row[f"{name}_bound"] = next(iter(each[f"{name}_bound"][each[name] == row[name]]), None)
    if row["spo2_min_bound"] == "at most":
        row["spo2_min_bound"] = "below"

    own = pd.concat([series[series["own"]] for series in lanes], ignore_index=True)
    with_spo2 = np.isfinite(counted_spo2(own))
    has_spo2 = any(s.piece.bed.has_spo2 for s in stretches if s.recorded)
    measured = with_spo2 if has_spo2 else own["pulse_rate"].notna().to_numpy()
    second = np.floor(own["moment"])
    faults = own["flags"].to_numpy(dtype=int)[~measured]
    coverage = Coverage(
        second.unique(), second[measured].nunique(), second[with_spo2].nunique(), faults
    )
    recorded = [(s.piece.bed.id, s.seconds) for s in stretches if s.recorded]
    evidence = Evidence(patient, gravest(findings), outline_of(own), recorded)
    return row | {"start": own["moment"].min(), "end": own["moment"].max() + 1}, coverage, evidence


def _named(stays: list[Stay]) -> dict[str, Any]:
    stays = sorted(stays, key=lambda stay: (stay.start, stay.recording))
    oxygen = ({True: "yes", False: "no", None: None}[stay.oxygen] for stay in stays)
    return {
        "subject": stays[0].patient.subject,
        "recording": _listed(stay.recording for stay in stays),
        "spo2_scale": _listed(str(stay.spo2_scale or 1) for stay in stays),
        "oxygen": _listed(oxygen),
    }


def _described(pieces: list[Piece], ward: WardConfig, figures: dict[str, Any]) -> dict[str, Any]:
    pieces = sorted(pieces, key=lambda piece: piece.bed.start + piece.own.start)
    stays = [piece.stay.within(piece.bed.start + piece.own.start, np.inf) for piece in pieces]
    ends = np.maximum.accumulate([piece.bed.start + piece.own.stop for piece in pieces])
    row, bases = _named(stays), {stay.basis for stay in stays}
    remarks = {
        "For minutes the light was beyond the calibration and gave no SpO2. That is a fault of the "
        "sensor or deep hypoxaemia: look at both.": figures["spell_refused"],
        "Recorded while the occupancy table had nobody in this bed. Add the patient's row.": (
            "unoccupied" in bases or (ward.occupancy and not row["subject"] and bases != {"erased"})
        ),
        "The occupancy table gives this time to a patient who was erased before it came in. Give "
        "their row its true end, and run `oxbatch forget` again.": "erased" in bases,
        "The SpO2 points are for a saturation that is too high on oxygen (scale 2), not too low.": (
            figures["news2_spo2"] > figures["points_for_low_spo2"]
        ),
        "The manifest named a new patient while this log grew, so all that was new is taken as "
        "theirs, and the rest stays the earlier patient's. An occupancy table can give the true "
        "time, or confirm a correction.": "handover" in bases,
        "In two recordings at once, so each figure is the worse. Check the ids and times.": (
            any(s.start < end - _OVERLAP_S for s, end in zip(stays[1:], ends, strict=False))
        ),
        "Scale 2, taken to be on air where the occupancy table does not say, so that a high SpO2 "
        "scores nothing.": any(stay.spo2_scale == 2 and stay.oxygen is None for stay in stays),
        "The sensor gives no SpO2.": not any(piece.bed.has_spo2 for piece in pieces),
        "A file has no date, and is placed by when it was written.": (
            not all(piece.bed.dated for piece in pieces)
        ),
    }
    return row | {
        "source": _listed(sorted(piece.bed.source for piece in pieces)),
        "notes": " ".join(text for text, applies in remarks.items() if applies) or None,
    }


def _listed(names: Iterable[str | None]) -> str | None:
    return ", ".join(dict.fromkeys(filter(None, names))) or None
