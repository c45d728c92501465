"""The part of a page that can be explored: trends, the waveform, and the list of events.

Python only packs the numbers. The figures are built by the browser, so a page costs little.
"""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from markupsafe import Markup

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.settings import METHODS
from oxbatch.analysis.summaries.device import DEVICE
from oxbatch.analysis.summaries.summary import bounds
from oxbatch.errors import OxbatchError, require
from oxbatch.system.storage import describe

from . import waveform, wording
from .clock import length
from .evidence import Evidence
from .packing import pack
from .page import Page, asset, template
from .power_curves import power_curves

WAVEFORM_MB = 7.0
"""With the rest of a night's page, this stays under 10 MB."""
_MEASURES = {
    "spo2": ("SpO2", "%", 1),
    "pulse_rate": ("Pulse", "a minute", 1),
    "respiration_rate": ("Breathing", "a minute", 1),
    "perfusion_index": ("Perfusion", "%", 2),
}
_BESIDE = {"spo2_sd": 0.01, "spo2_below": 0.1, "spo2_above": 0.1, "quality": 0.01}
_HEADLINES = {
    "spo2": (
        ("spo2_mean", "Mean SpO2", "{:.1f} %"),
        ("spo2_min", "Lowest SpO2", "{:.1f} %"),
        ("t90", "Time below 90 %", "{:.1f} %"),
        ("odi3", "ODI, 3 points", "{:.1f} /h"),
        ("odi4", "ODI, 4 points", "{:.1f} /h"),
        ("coverage", "Time with an SpO2", "{:.1%}"),
    ),
    "other": (
        ("pulse_median", "Median pulse", "{:.0f} a minute"),
        ("pulse_coverage", "Time with a pulse rate", "{:.1%}"),
        ("respiration_median", "Median breathing", "{:.0f} a minute"),
        ("respiration_coverage", "Time with a breathing rate", "{:.1%}"),
    ),
}
_FIRST_ROWS = 10


def add_viewer(
    page: Page,
    evidence: Evidence,
    *,
    at_s: float | None = None,
    waveform_mb: float = WAVEFORM_MB,
    whole_waveform: bool = True,
) -> None:
    """It opens on the second ``at_s``, or else on the worst event."""
    require(0 < waveform_mb < np.inf, f"--waveform-mb must be a number above 0; got {waveform_mb}.")
    seconds, events = evidence.seconds, evidence.told
    opening_s = events[0].focus_s if events else evidence.telling_s
    if at_s is not None:
        opening_s = int(np.clip(at_s, seconds[0], seconds[-1]))
    wave = curves = None
    if evidence.light:
        try:
            wave = waveform.collect(evidence, opening_s, waveform_mb, whole_waveform)
            held = (e.focus_s for e, lacks in zip(events, wave.lacking, strict=True) if not lacks)
            curves = power_curves(evidence, [opening_s, *held])
        except (OxbatchError, OSError) as error:
            evidence.light, wave = None, None
            evidence.why_no_light = f"The waveform cannot be drawn. {describe(error)}"
    if wave and any(wave.lacking):
        page.notices.append(
            f"To keep this page small, it lacks the waveform of {sum(wave.lacking)} of the "
            f"{len(events)} events, the mildest. For them all, make it with a --waveform-mb above "
            f"{waveform_mb:g}."
        )
    data = {
        "first_s": seconds.start,
        "stop_s": seconds.stop,
        "opening_s": opening_s,
        "opening_event": 1 if events and at_s is None else None,
        "clock": asdict(evidence.clock),
        "measures": list(_measures(evidence)),
        "others": list(_others(evidence)),
        "columns": _columns(evidence),
        "reasons": [(flag.value, evidence.reason(flag)) for flag in Flag],
        "withheld": evidence.withheld,
        "events": [event._asdict() for event in events],
        "waveform": wave and wave.data | _marks(evidence),
        "power": curves,
    }
    html = template("viewer.html").render(
        data=data, evidence=evidence, wave=wave, headlines=list(_headlines(evidence)),
        length=length, first_rows=_FIRST_ROWS, worst_first=wording.WORST_FIRST,
    )  # fmt: skip
    page.markup(Markup(html))
    page.styles.append(asset("viewer.css"))
    page.scripts += map(
        asset, ("viewer-data.js", "viewer-stack.js", "viewer-layers.js", "viewer.js")
    )


def _headlines(evidence: Evidence) -> Iterator[tuple[str, str, str]]:
    marks = bounds(evidence.figures)
    for name, label, form in _HEADLINES["spo2" if evidence.has("spo2") else "other"]:
        if np.isfinite(value := evidence.figures.get(name, np.nan)):
            text = form.format(value).replace(" %", "%").replace("%", " %")
            yield label, marks.get(name, ""), text


def _measures(evidence: Evidence) -> Iterator[dict[str, Any]]:
    """A panel for each that the sensor is for, that has a value, or that has a reference."""
    referred = {reference.measure for reference in evidence.references}
    remark = {"uncalibrated": "uncalibrated", DEVICE: "the monitor's own"}.get(evidence.calibration)
    for name, (label, unit, digits) in _MEASURES.items():
        if name == evidence.measure or name in referred or evidence.has(name):
            yield {
                "name": name,
                "label": label,
                "unit": unit,
                "digits": digits,
                "remark": remark if name == "spo2" == evidence.measure else None,
                "flags": evidence.bearing_on(name),
                "is_main": name == evidence.measure,
            }


def _columns(evidence: Evidence) -> dict[str, Any]:
    steps = {name: 10.0**-digits for name, (_, _, digits) in _MEASURES.items()} | {"flags": 1}
    steps |= {name: step for name, step in _BESIDE.items() if evidence.has(name)}
    return {name: pack(evidence.column(name), step) for name, step in steps.items()}


def _others(evidence: Evidence) -> Iterator[dict[str, Any]]:
    """The series that are drawn beside a measure: references, then published methods."""
    for reference in evidence.references:
        yield {
            "measure": reference.measure,
            "label": reference.label,
            "is_method": False,
            "values": pack(reference.values, 10.0 ** -_MEASURES[reference.measure][2]),
            "time_s": None if reference.time_s is None else pack(reference.time_s, 0.01),
        }
    if evidence.measure == "spo2":
        for method in METHODS:
            if (values := evidence.trend.get(f"spo2_{method}")) is not None:
                label = f"Method {method}"
                yield {
                    "measure": "spo2",
                    "label": label,
                    "is_method": True,
                    "values": pack(values, 0.1),
                }


def _marks(evidence: Evidence) -> dict[str, Any]:
    peaks = evidence.beats["peak_s"]
    return {
        "beats": pack(np.sort(peaks[peaks < evidence.seconds.stop]), 0.01),
        "breaths": pack(evidence.breaths["time_s"], 0.01),
    }
