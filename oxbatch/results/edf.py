"""One recording's results as EDF+, for the viewers that sleep clinics have.

EDF has no missing value. Oximeters write 0, which viewers know for no reading, and so does this.
Each such stretch also has an annotation that gives the reason.

The light has a file of its own. MNE resamples a file's signals to the fastest one's rate, which
would make the trends ring around every 0, with values that look like readings.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime, timedelta
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal, Patient
from edfio import Recording as Identification

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.spans import stretches
from oxbatch.analysis.summaries.summary import main_fault
from oxbatch.errors import InputError, caution, require, unknown
from oxbatch.system.files import replacing
from oxbatch.system.storage import PathLike

from .edf_light import Light
from .export import is_edf, light_file
from .listing import check_outside_tables
from .origin import find_archive
from .start import start_in
from .store import Results

Trend = Mapping[str, np.ndarray]


class _Trace(NamedTuple):
    label: str
    unit: str
    highest: int
    steps_a_unit: int
    """Whole, so that 0 and a monitor's whole numbers are stored exactly."""


_TRACES = {
    "spo2": _Trace("SpO2", "%", 100, 100),
    "pulse_rate": _Trace("Pulse", "bpm", 400, 80),
    "respiration_rate": _Trace("Resp rate", "1/min", 160, 200),
    "perfusion_index": _Trace("Perfusion index", "%", 100, 320),
    "spo2_sd": _Trace("Uncertainty", "%", 100, 320),
}
_ALWAYS = ("spo2", "pulse_rate")
_ONLY_OF_SPO2 = (
    Flag.NO_RED_INFRARED | Flag.NOT_RAW_LIGHT | Flag.RATIO_OUT_OF_RANGE | Flag.OFFSET | Flag.SWAPPED
)
_YEARS = range(1985, 2085)


def export_edf(
    results: PathLike | Results,
    to: PathLike,
    *,
    recording: str | None = None,
    timezone: str | None = None,
    light: bool = False,
    archive: PathLike | None = None,
) -> int:
    """Write one recording's trend and events as EDF+, with 0 wherever a value is withheld.

    Parameters
    ----------
    results
        The folder or ``s3://`` address that `run` wrote, or a `Results`.
    to
        The file, whose name ends in ``.edf``.
    recording
        The recording's id, which may be left out if the results hold only one.
    timezone
        The zone on whose clock to give the start, such as ``"Europe/Paris"``. Without one, it is on
        the recording's own clock.
    light
        Whether to write the raw light too, from the archive: ``night.light.edf`` beside
        ``night.edf``.
    archive
        Where the archive is, if it has moved. It is read only for ``light``.

    Returns
    -------
    int
        The length of the trend, in seconds.

    Examples
    --------
    >>> oxbatch.export_edf("results", "night.edf", recording="bed-1", timezone="Europe/Paris")
    180
    """
    store = Results(results).snapshot()
    require(is_edf(to), f"{to}: the name of an EDF file must end in .edf.")
    require(light or archive is None, "The archive is read only for the raw light. Add --light.")
    check_outside_tables(store.location, to)
    id = _chosen(store, recording)
    summary = store.table("summary", recording=id).iloc[0].dropna().to_dict()
    rows = store.table("trend", recording=id)
    require(len(rows), f"{id} has no second of results, so there is nothing to write as EDF.")
    trend = {name: rows[name].to_numpy() for name in rows}
    start, clock_note = _start(summary.get("start"), timezone)
    raw = Light(find_archive(store, archive), id, summary) if light else None

    version, curve = store.run["versions"]["oxbatch"], summary.get("calibration", "uncalibrated")
    origin = {"uncalibrated": "uncalibrated", "device": "a monitor's own readings"}.get(
        curve, f"calibration {curve}"
    )
    shown = [n for n in _TRACES if n in _ALWAYS or (n in trend and np.isfinite(trend[n]).any())]
    signals = [
        _signal(_TRACES[name], trend[name], f"oxbatch {version}, {origin}") for name in shown
    ]
    notes = [
        f"oxbatch {version}, research use only: {origin}",
        f"Recording {id}",
        clock_note,
        *_sentences(summary.get("warning", "")),
    ]
    events = list(_events(store.table("events", recording=id).itertuples()))
    annotations = [
        *_spread([*notes, "0 means no value, and is not a reading"], 1, len(rows)),
        *_withheld(trend, [name for name in shown if name != "spo2_sd"]),
    ]
    files = {Path(to): (signals, 1, annotations)}
    if raw:
        seconds = raw.record_s * ceil(len(rows) / raw.record_s)
        waves, gaps = raw.signals(seconds)
        if seconds > len(rows):
            gaps.append(EdfAnnotation(len(rows), seconds - len(rows), "After the recording"))
        files[light_file(to)] = waves, raw.record_s, _spread(notes, raw.record_s, seconds) + gaps

    with ExitStack() as written:  # Neither replaces an older file until both are whole.
        for path, (own, record_s, said) in files.items():
            edf = Edf(
                own,
                patient=Patient(code=_subfield(summary.get("subject", ""), 64)),
                recording=Identification(
                    startdate=start.date() if start and start.year in _YEARS else None,
                    hospital_administration_code=_subfield(id, 20),
                    equipment_code=_subfield(f"oxbatch {version}", 20),
                    additional=[_subfield(curve, 13)],
                ),
                data_record_duration=record_s,
                annotations=[a._replace(text=_annotation(a.text)) for a in (*said, *events)],
            )
            if start:
                # In the constructor, a fraction can put rounding errors in the records' onsets.
                edf.starttime = start.time()
            edf.write(written.enter_context(replacing(path)))
    if not start or start.year not in _YEARS:
        caution(f"{to}: {clock_note}. Align it by hand with any other study.")
    return len(rows)


def _chosen(store: Results, recording: str | None) -> str:
    ids = sorted(store.table("summary", ["recording"])["recording"])
    failures = store.run["failures"]
    if recording in failures:
        raise InputError(f"{recording} has no results, since it failed: {failures[recording]}")
    require(ids, f"{store.location} holds no finished recording. See `oxbatch info`.")
    if recording is None:
        require(
            len(ids) == 1,
            f"An EDF file holds one recording, and {store.location} has {len(ids)}. Choose with "
            f"--recording from: {', '.join(ids[:10])}{', ...' if len(ids) > 10 else ''}.",
        )
        return str(ids[0])
    if recording not in ids:
        raise unknown("recording", recording, ids)
    return recording


def _start(stored: str | None, timezone: str | None) -> tuple[datetime | None, str]:
    """To the millisecond, and what the reader of the file must know about its clock."""
    start = start_in(stored, timezone)
    if not start:
        return None, "The start is unknown, so clock times are not real"
    start += timedelta(microseconds=round(start.microsecond, -3) - start.microsecond)
    if start.year not in _YEARS:
        return start, f"It started on {start.date()}, a date that EDF's header cannot hold"
    return start, f"Start {start.isoformat(timespec='milliseconds')}"


def _signal(trace: _Trace, values: np.ndarray, origin: str) -> EdfSignal:
    top = trace.highest * trace.steps_a_unit
    # However small a value is, it stays above the code for none.
    steps = np.clip(np.rint(values.astype(float) * trace.steps_a_unit), 1, top)
    return EdfSignal.from_digital(
        np.nan_to_num(steps).astype(np.int16),
        1,
        label=trace.label,
        transducer_type=_ascii(origin)[:80],
        physical_dimension=trace.unit,
        physical_range=(0, trace.highest),
        digital_range=(0, top),
        prefiltering="0 means no value",
    )


def _spread(notes: list[str], record_s: int, seconds: int) -> list[EdfAnnotation]:
    """Every record is as long as the fullest, so each note has one of its own."""
    return [EdfAnnotation(min(n * record_s, seconds - 1), None, t) for n, t in enumerate(notes)]


def _events(rows: Iterator[Any]) -> Iterator[EdfAnnotation]:
    """Viewers group and count annotations by their text, so it is the kind and nothing else."""
    for row in rows:
        onset = round(max(float(row.start_s), 0), 3)
        text = row.kind.replace("_", " ").capitalize()
        yield EdfAnnotation(onset, round(float(row.end_s) - onset, 3), text)


def _withheld(trend: Trend, names: list[str]) -> Iterator[EdfAnnotation]:
    """Values that are missing together, for one reason, share an annotation.

    MNE rejects the time under one that begins with BAD. A sensor that never gives an SpO2 would
    lose all of its pulse that way.
    """
    gives_spo2 = not (trend["flags"] & Flag.NO_RED_INFRARED.value).all()
    missing = {name: np.isnan(trend[name]) for name in names}
    for side in ("below", "above"):
        if (end := trend.get(f"spo2_{side}")) is not None:
            missing["spo2"] &= np.isnan(end)
            for start, stop in stretches(np.isfinite(end)).T.tolist():
                text = f"BAD SpO2 is {side} {end[start]:.4g} %, where the curve ends"
                yield EdfAnnotation(start, stop - start, text)
    labels: dict[tuple[int, int, str], list[str]] = {}
    for name in names:
        for start, stop in stretches(missing[name]).T.tolist():
            reason = _reason(name, trend["flags"][start:stop].astype(np.uint16))
            labels.setdefault((start, stop, reason), []).append(_TRACES[name].label)
    for (start, stop, reason), own in labels.items():
        mark = "BAD " if gives_spo2 and _TRACES["spo2"].label in own else ""
        yield EdfAnnotation(start, stop - start, f"{mark}{', '.join(own)} withheld: {reason}")


def _reason(name: str, flags: np.ndarray) -> str:
    breathing = name == "respiration_rate"
    if breathing and (flags & Flag.BREATHING_STOPPED.value).any():
        return "breathing stopped"
    if name != "spo2":
        flags = flags & ~np.uint16(_ONLY_OF_SPO2)
    otherwise = "no clear breathing" if breathing else "not measured"
    return (main_fault(flags) or otherwise).replace("_", " ")


def _sentences(warning: str) -> list[str]:
    return [f"Warning: {text}" for text in re.split(r"(?<=\.) (?=[A-Z])", warning) if text]


def _ascii(text: str) -> str:
    """A header holds printable ASCII alone."""
    bare = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^ -~]", "_", "".join(bare))


def _subfield(text: str, longest: int) -> str:
    """A space would end it. The end of a long id is kept, as that tells it from its neighbours."""
    return _ascii(text).replace(" ", "_")[-longest:] or "X"


def _annotation(text: str) -> str:
    """Control characters part the lists, and MNE takes what follows @@ for a signal's label."""
    plain = re.sub("@+", "@", "".join(c if c.isprintable() else " " for c in text))
    return plain.encode()[:160].decode(errors="ignore")
