"""The list for the morning round: who needs a look, why, when, and a strip of their night."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from markupsafe import Markup

from oxbatch.analysis.flags import Flag
from oxbatch.ward.findings import LOWEST, Finding, Moment, spo2_text, worst_of
from oxbatch.ward.occupancy import Patient
from oxbatch.ward.patients import Assessment, Evidence

from . import wording
from .page import Link, Page, asset, template
from .strip import HEIGHT, WIDTH, strip_of
from .ward_clock import Axis, day_text, night_text, time_text
from .ward_files import Span, anchor_of, page_of

MOST_PATIENTS = 500
_DAY_S = 24 * 3600
_ZONES = 24
"""A strip is cut into this many links, each to the lowest SpO2 in it."""
_SIGNALS = {"spo2": "SpO2 %", "pulse_rate": "Pulse", "respiration_rate": "Breaths"}
_GUIDES = {"pulse_rate": (50, 90), "respiration_rate": (12, 20)}
_STATUS = {
    "needs a look": ("look", "▲ Needs a look"),
    "unknown": ("unknown", "? Too little data"),
    "scored": ("scored", ""),
}


@dataclass(frozen=True)
class Surroundings:
    """What a ward's page links to."""

    spans: Sequence[Span] = ()
    """Those of its patients that have a page."""
    earlier: Mapping[str, Sequence[date]] = field(default_factory=dict)
    """By a patient's anchor, their earlier nights, the latest first."""
    night_before: date | None = None


def morning_round(
    page: Page, found: Assessment, night: date, zone: ZoneInfo, since: float, around: Surroundings
) -> None:
    """Time before ``since`` came in late, and has a strip of its own so as not to squeeze it."""
    rows = found.patients.astype(object).where(found.patients.notna(), None).to_dict("records")
    round_ = _Round(found.evidence, zone, since, around)
    shown = zip(rows[:MOST_PATIENTS], found.evidence, strict=False)
    html = template("ward_round.html").render(
        patients=[round_.patient(row, evidence) for row, evidence in shown],
        lowest=list(round_.lowest(rows, found.evidence)),
        count=len(rows), night=day_text(night), width=WIDTH, height=HEIGHT,
        any_below=(found.patients["below_range_s"] > 0).any(),
    )  # fmt: skip
    page.styles.append(asset("ward_round.css"))
    page.markup(Markup(html))


class _Round:
    def __init__(
        self, evidence: list[Evidence], zone: ZoneInfo, since: float, around: Surroundings
    ) -> None:
        self._zone, self._since, self._earlier = zone, since, around.earlier
        self._spans: dict[Patient, list[Span]] = {}
        for span in around.spans:
            self._spans.setdefault(span.patient, []).append(span)
        times = [each.outline.steps[["start", "end"]] for each in evidence if each.outline]
        steps = pd.concat(times) if times else pd.DataFrame({"start": [], "end": []})
        self._axis = self._axis_of(steps[steps["end"] > since])
        self._with_day = steps["end"].max() - steps["start"].min() > _DAY_S

    def patient(self, row: dict[str, Any], evidence: Evidence) -> dict[str, Any]:
        patient, findings = evidence.patient, evidence.findings
        worst, anchor = worst_of(findings), anchor_of(patient)
        kind, status = _STATUS[row["status"]]
        pages = list(self._pages(evidence))
        reasons = sorted(
            findings.values(),
            key=lambda f: (f is not worst, -f.points, f is findings.get(LOWEST)),
        )
        return {
            "anchor": anchor,
            "name": _name(row, patient),
            "bed": row["recording"] if patient.subject else "patient not named",
            "named": patient.subject is not None,
            "remarks": list(_remarks(row)),
            "kind": kind,
            "status": status,
            "priority": _priority(row),
            "href": self._href(patient, worst.at) if worst else pages[0].href if pages else None,
            "because": "; ".join(_because(findings)),
            "reasons": [
                (f.points, f is worst, self._said(patient, f, self._with_day or f is worst))
                for f in reasons
            ],
            "quiet": row["enough_data"] and not row["priority"],
            "lack": _lack(row),
            "notes": row["notes"],
            "strips": list(self._strips(row, evidence, worst)),
            "pages": pages if len(pages) > 1 else [],
            "earlier": [
                Link(night_text(night), f"{page_of(night)}#{anchor}")
                for night in self._earlier.get(anchor, ())
            ],
        }

    def lowest(self, rows: list[dict[str, Any]], evidence: list[Evidence]) -> Iterator[Markup]:
        """The ward's lowest SpO2, and then any that is only a bound, and so may have been lower."""
        lows = [(own.findings[LOWEST], row, own.patient)
                for row, own in zip(rows, evidence, strict=True)
                if LOWEST in own.findings]  # fmt: skip
        lows.sort(key=lambda low: low[1]["spo2_min"])
        for place, (finding, row, patient) in enumerate(lows):
            if not place or row["spo2_min_bound"] == "below":
                value = finding.text.removeprefix("Lowest SpO2 ")
                told = replace(finding, text=f"{value} in {_name(row, patient)}")
                yield self._said(patient, told, with_day=True)

    def _said(self, patient: Patient, finding: Finding, with_day: bool) -> Markup:
        if finding.at is None:
            return Markup.escape(finding.text)
        when = time_text(finding.at.time, self._zone, with_day=with_day)
        href = self._href(patient, finding.at)
        word = "around" if finding.is_spell else "at"
        return Markup("{} {} {}").format(finding.text, word, Link(when, href) if href else when)

    def _href(self, patient: Patient, at: Moment | None) -> str | None:
        for span in self._spans.get(patient, ()):
            if at and at.recording == span.bed.id and at.second in span.seconds:
                return f"{span.file}#t={at.second}"
        return None

    def _pages(self, evidence: Evidence) -> Iterator[Link]:
        began = {
            span.file: (span.bed.start + own.start, span.bed.id)
            for recorded in reversed(evidence.recorded)
            for span in self._spans.get(evidence.patient, ())
            if (own := span.overlap(*recorded))
        }
        for file in sorted(began, key=began.__getitem__):
            moment, bed = began[file]
            yield Link(f"{bed} from {time_text(moment, self._zone, with_day=True)}", file)

    def _axis_of(self, steps: pd.DataFrame) -> Axis | None:
        if steps.empty:
            return None
        start = steps["start"].min()
        return Axis(start, max(steps["end"].max(), start + 60), self._zone)

    def _strips(
        self, row: dict[str, Any], evidence: Evidence, worst: Finding | None
    ) -> Iterator[dict[str, Any]]:
        if evidence.outline is None:
            return
        steps = evidence.outline.steps
        late, own = steps[steps["end"] <= self._since], steps[steps["end"] > self._since]
        # Pulse and breathing are drawn where they explain the rank, or are all that there is.
        telling = {f.signal for f in evidence.findings.values() if f.points > 1 or f is worst}
        if not steps["spo2_s"].any() and steps["pulse_rate_s"].any():
            telling.add("pulse_rate")
        signals = [name for name in _SIGNALS if name == "spo2" or name in telling]
        guides = _GUIDES | {"spo2": (88 if row["spo2_scale"] == "2" else 90,)}
        for part, axis in ((late, self._axis_of(late)), (own, self._axis)):
            if axis is None or part.empty:
                continue
            stays = [stay.within(axis.start, axis.end) for stay in evidence.due]
            due = [(stay.start, stay.end) for stay in stays if stay.start < stay.end]
            at = worst.at.time if worst and worst.at else np.nan
            here = part["start"].min() <= at < part["end"].max()
            yield {
                "caption": f"Earlier, from {time_text(axis.start, self._zone, with_day=True)}"
                if part is late
                else "",
                "lanes": [
                    (name, _SIGNALS[name], strip_of(part, name, axis, due), guides[name])
                    for name in signals
                ],
                "ticks": axis.ticks(),
                "worst": axis.share(at) if here else None,
                "zones": list(self._zones(evidence.patient, part, axis)),
            }

    def _zones(
        self, patient: Patient, steps: pd.DataFrame, axis: Axis
    ) -> Iterator[tuple[float, float, str, str]]:
        """Each one's left edge and width as shares of the axis, its link, and its label."""
        valued = steps[steps["spo2_s"] > 0].sort_values("spo2_low", kind="stable")
        shares = axis.share(valued["moment"].to_numpy())
        zones, lowest = np.unique(
            (_ZONES * shares).astype(int).clip(0, _ZONES - 1), return_index=True
        )
        for zone, step in zip(zones, valued.iloc[lowest].itertuples(), strict=True):
            at = Moment(step.recording, int(step.second), step.moment)
            if href := self._href(patient, at):
                value = spo2_text(step.spo2_low, below=step.below)
                text = f"Lowest near here: {value} at {time_text(at.time, self._zone)}"
                yield zone / _ZONES, 1 / _ZONES, href, text


def _name(row: dict[str, Any], patient: Patient) -> str:
    return str(patient.subject or row["recording"])


def _because(findings: Mapping[str, Finding]) -> Iterator[str]:
    """What gave a patient their status, the weightiest first, and without its time."""
    for kind, finding in sorted(findings.items(), key=lambda item: -item[1].points):
        if finding.points or kind == "refused":
            text = finding.text.removesuffix(" first").rstrip(",")
            yield text if text.startswith("SpO2") else text[0].lower() + text[1:]


def _priority(row: dict[str, Any]) -> str:
    if row["priority"] is None:
        return ""
    points = f"{row['priority']:.0f} point{'' if row['priority'] == 1 else 's'}"
    return points if row["enough_data"] else f"at least {points}"


def _remarks(row: dict[str, Any]) -> Iterator[str]:
    if row["spo2_scale"] != "1":
        yield f"SpO2 scale {row['spo2_scale']}"
    if "yes" in (row["oxygen"] or ""):
        yield "on oxygen" if row["oxygen"] == "yes" else "on oxygen for part of the time"
    if "device" in (row["source"] or ""):
        yield f"{'' if row['source'] == 'device' else 'partly '}device's own readings"


def _lack(row: dict[str, Any]) -> str | None:
    """How much is missing, if that is more than a little, and why."""
    if not row["hours"] or (row["enough_data"] and row["coverage"] >= 0.9):
        return None
    text = "" if row["enough_data"] else "Too little SpO2 to rule out a problem. "
    if missing := round(100 * (1 - row["coverage"])):
        text += f"No reading for {missing} % of the time"
        fault = row["main_fault"]
        text += f" (mostly: {wording.reason(Flag[fault.upper()])})." if fault else "."
    return text.strip()
