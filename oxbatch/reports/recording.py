"""One recording's page."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.settings import Settings
from oxbatch.analysis.summaries.device import AGREEMENT, DEVICE
from oxbatch.analysis.summaries.summary import SUMMARY, bounds
from oxbatch.analysis.variables import Variable
from oxbatch.archive import Archive
from oxbatch.errors import OxbatchError, require
from oxbatch.results import Results
from oxbatch.results.start import start_in
from oxbatch.system.progress import Progress
from oxbatch.system.storage import Location, PathLike

from . import stored, wording
from .clock import Clock, length
from .evidence import Evidence
from .page import Link, Page
from .viewer import WAVEFORM_MB, add_viewer

_FIGURES = (
    "coverage", "spo2_mean", "spo2_min", "t90", "odi3", "odi4", "odi_s", "desaturation_area",
    "pulse_pauses", "breathing_pauses", "pulse_median", "respiration_median", "perfusion_median",
)  # fmt: skip
_LONGEST_WITHHELD = 10


def report(
    results: PathLike | Results,
    recording: str | None = None,
    *,
    out: PathLike,
    archive: PathLike | None = None,
    at_s: float | None = None,
    at_time: time | None = None,
    timezone: str | None = None,
    waveform_mb: float = WAVEFORM_MB,
    methods: str | Iterable[str] = (),
    calibration: Calibration | Sequence[Calibration] = None,
    settings: Settings | None = None,
    backend: str = "auto",
    progress: Progress | None = None,
    **reading: Any,
) -> None:
    """Write one recording's page, on which its trends, events and waveform can be explored.

    The page needs no network. It holds the patient's waveform and identifiers.

    Parameters
    ----------
    results
        Results, or any file that `oxbatch.ingest` takes. A file is analysed in a temporary folder,
        which is then removed.
    recording
        The recording's id, if there are several.
    out
        The HTML file to write.
    archive
        Where the results' archive is, if it has moved. The waveform comes from it.
    at_s
        The second, from the first sample, on which the page opens and around which the methods'
        pictures are drawn. Without it, these are the worst event and the lowest SpO2.
    at_time
        In place of ``at_s``, the first moment at which the page's clock shows this time.
    timezone
        The zone whose clock the page shows, and that of a file's dates that state none. Results
        whose start names no zone are refused one.
    waveform_mb
        The most that the waveform may add to the page, in megabytes. That of the worst events comes
        first.
    methods, calibration, settings, backend
        For a file, as for `run`.
    progress
        A `Progress` that is told what was taken for what in a file.
    **reading
        For a file, the keywords of `oxbatch.ingest`, such as ``channels`` and ``rate_hz``.

    Examples
    --------
    >>> oxbatch.report("night.csv", out="night.html", calibration="curve.json")
    """
    shown: dict[str, Any] = {"at_s": at_s, "timezone": timezone, "waveform_mb": waveform_mb}
    shown["at_time"] = at_time
    require(at_s is None or at_time is None, "Give at_s or at_time, and not both.")
    analysis = {"methods": methods, "calibration": calibration, "settings": settings}
    require(not Path(out).is_dir(), f"{out} is a folder. Give --out a file, such as page.html.")
    if _are_results(results):
        given = [name for name, value in (analysis | reading).items() if _is_given(value)]
        require(
            not given,
            f"{Results(results).location} is analysed already, so these do not apply: "
            f"{', '.join(given)}. Leave them out, or give the recording's file instead.",
        )
        recording_page(results, recording, archive=archive, **shown).save(out)
        return

    from .from_file import analysed

    assert not isinstance(results, Results)
    require(archive is None, f"{results} holds no results, so --archive does not apply.")
    require(
        Path(out).resolve() != Path(results).resolve(),
        f"The page would overwrite {results}. Give --out another name.",
    )
    reading, analysis = reading | {"timezone": timezone}, analysis | {"backend": backend}
    with analysed(results, recording, reading, analysis, progress or Progress()) as found:
        store, id, taken = found
        page = recording_page(store, id, facts={"File": f"{Path(results).name}: {taken}"}, **shown)
    page.save(out)


def _are_results(where: PathLike | Results) -> bool:
    if isinstance(where, Results):
        return True
    location = Location.of(where)
    return (location.remote or location.path.is_dir()) and bool(Results(location).find_run())


def _is_given(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or bool(value)


def recording_page(
    results: PathLike | Results,
    recording: str | None = None,
    *,
    start_s: int = 0,
    stop_s: int | None = None,
    title: str | None = None,
    links: Sequence[Link] = (),
    subject: str | None = None,
    timezone: str | None = None,
    start: float | None = None,
    archive: PathLike | Archive | None = None,
    pictures: bool = True,
    whole_waveform: bool = True,
    waveform_mb: float = WAVEFORM_MB,
    at_s: float | None = None,
    at_time: time | None = None,
    facts: Mapping[str, str] | None = None,
) -> Page:
    """The page of a whole recording, or of its seconds ``start_s:stop_s``.

    The rest of a bed's recording may be another patient's. So a span's figures and events are
    counted from its own seconds, and its page holds nothing of the rest, nor the recording's
    subject. ``start`` is when the first sample was taken, in seconds since 1970, in place of the
    recording's own word. ``facts`` are added to how the page was made.
    """
    store = Results(results).snapshot()
    row = stored.summary_of(store, recording)
    whole = start_s == 0 and stop_s is None
    seconds = range(int(row["duration_s"]))[max(start_s, 0) : stop_s]
    clock = Clock.of(
        start_in(row["start"], timezone) if start is None else start, timezone, seconds
    )
    if at_time is not None and seconds:
        at_s = clock.second_at(at_time, seconds)

    page = Page(title or f"Recording {row['recording']}", links=list(links))
    about = {
        "Subject": subject or (row["subject"] if whole else None),
        "Sensor": row["sensor"],
        "Start": clock.text(seconds.start, date=True) if clock.origin is not None else None,
        "Length": length(len(seconds)),
    }
    page.text(" · ".join(f"{name}: {value}" for name, value in about.items() if value))
    curves = []
    if seconds:
        evidence, notices = stored.gather(store, row, seconds, clock, archive, whole=whole)
        curves = [row["calibration"]] if evidence.measure == "spo2" else []
        page.note_sources(curves * evidence.has("spo2"), [row["sensor"]])
        if row["source"] == DEVICE:
            page.notices.append(
                "These are the monitor's own readings, not measured from light: "
                f"{row['device_series'].replace(' ', ', ')}. "
                "They carry its averaging and its delay."
            )
        page.notices += [*notices_of(evidence), *notices]
        page.notices += [row["warning"]] if whole and row["warning"] else []
        add_viewer(
            page, evidence, at_s=at_s, waveform_mb=waveform_mb, whole_waveform=whole_waveform
        )
        _tables(page, evidence)
        if pictures and evidence.light:
            _pictures(page, evidence, at_s)
    else:
        page.text("It has neither a waveform nor a monitor's readings, so there is no trend.")
    page.provenance(store.run, curves, facts)
    return page


def notices_of(evidence: Evidence) -> Iterator[str]:
    """What a reader must know before trusting the SpO2 figures."""
    row, device = evidence.figures, evidence.calibration == DEVICE
    if not evidence.has("spo2"):
        reason = wording.reason(Flag.NO_RED_INFRARED)
        if evidence.measure == "spo2":
            reason = evidence.withheld[0][2]
        yield "The monitor gave no SpO2." if device else f"There is no SpO2: {reason}."
    elif device and not row["odi_s"]:
        yield "Its SpO2 readings are too far apart to show a dip, so there is no ODI."
    elif np.isnan(row["odi3"]):
        yield "There is no ODI: there was too little time in which a dip could have been seen."
    if Flag.NOT_RAW_LIGHT in evidence.by_kind:
        yield "A pleth has no level of light, so it gives no perfusion index."
    if Flag.NO_BREATHING_RATE in evidence.by_kind:
        yield "The monitor gave no breathing rate."
    for side in ("below", "above"):
        if (seconds := row.get(f"{side}_range_s", 0)) > 0:
            yield (
                f"For {length(seconds)}, SpO2 was {side} {row[f'spo2_{side}']:.1f} %, "
                "where the calibration curve ends. That time is counted at that value, so the "
                "figures that rest on it are bounds, or uncertain."
            )
    if (seconds := row.get("t90_unsettled_s", 0)) > 0:
        yield (
            f"The curve cannot say whether {length(seconds)} of it was below 90 %, so "
            f"T90 is between {row['t90']:.1f} and {row['t90'] + 100 * seconds / row['valid_s']:.1f}"
            " %. Calibrate over a wider range."
        )


def _tables(page: Page, evidence: Evidence) -> None:
    row = evidence.figures
    _withheld(page, evidence)
    page.section("Figures")
    beyond = [name for name in ("below_range_s", "above_range_s") if row.get(name, 0) > 0]
    _figures(page, row, {name: SUMMARY[name] for name in (*_FIGURES, *beyond)})
    if row.get("device_readings", 0) > 0:
        page.section(
            "Against the device",
            f"Each reading of the series {row['device_series']} is paired with the SpO2 from the "
            + (
                f"light {row['device_lag_s']:g} s before it, and is drawn there."
                if np.isfinite(row["device_lag_s"])
                else "light at the same second, because the data do not show the device's lag."
            )
            + " This is agreement between two oximeters, and not accuracy against blood.",
        )
        _figures(page, row, AGREEMENT)


def _figures(page: Page, row: Mapping[str, Any], declared: Mapping[str, Variable]) -> None:
    marks = bounds(row)
    rows = []
    for name, (units, meaning, *_) in declared.items():
        if np.isfinite(value := row.get(name, np.nan)):
            number = f"{value:.{2 * bool(value % 1)}f}"
            words = (marks.get(name), number, units != "1" and units)
            rows.append((name, " ".join(word for word in words if word), meaning))
    table = pd.DataFrame(rows, columns=list("nvm"))
    page.table(table, {"n": "Figure", "v": "Value", "m": "Meaning"})


def _withheld(page: Page, evidence: Evidence) -> None:
    flags, stretches = evidence.trend["flags"], evidence.withheld
    faults = (flag for flag in Flag if flag not in evidence.by_kind)
    shares = [
        (evidence.reason(f).capitalize(), 100 * np.mean(flags & f.value != 0)) for f in faults
    ]
    if flagged := [share for share in shares if share[1]]:
        page.section("Withheld", "A second can have several reasons for its missing values.")
        table = pd.DataFrame(flagged, columns=["flag", "share"])
        page.table(table, {"flag": "Reason", "share": "Share of seconds (%)"}, digits=1)
    if stretches:
        longest = sorted(sorted(stretches, key=lambda s: s[0] - s[1])[:_LONGEST_WITHHELD])
        lacked = "SpO2" if evidence.measure == "spo2" else evidence.measure.replace("_", " ")
        which = f"The longest {len(longest)} of the {len(stretches)}"
        page.text(
            f"{which if len(longest) < len(stretches) else 'The'} stretches with no {lacked}:"
        )
        rows = [
            (
                Link(evidence.clock.text(start), f"#t={start}"),
                length(stop - start),
                why.capitalize(),
            )
            for start, stop, why in longest
        ]
        table = pd.DataFrame(rows, columns=list("slr"))
        page.table(table, {"s": "Start", "l": "Length", "r": "Main reason"})


def _pictures(page: Page, evidence: Evidence, at_s: float | None) -> None:
    from .pictures import add_pictures  # Matplotlib is slow to import, and a ward does without.

    try:
        add_pictures(page, evidence, at_s)
    except OxbatchError as error:
        page.section("Saturation surface and pulse stack", f"These cannot be drawn. {error}")
