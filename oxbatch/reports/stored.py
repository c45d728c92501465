"""A recording's `Evidence`, from results and from the archive behind them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from oxbatch.analysis.settings import Settings
from oxbatch.analysis.summaries.device import DEVICE, SERIES, Series, candidates
from oxbatch.analysis.summaries.events import INDICES, Event
from oxbatch.archive import Archive
from oxbatch.errors import OxbatchError, require, unknown
from oxbatch.results import Results
from oxbatch.results.numerics import read_series
from oxbatch.results.origin import find_archive
from oxbatch.results.plan import BLOCKS_A_PART, plan, sensor_of
from oxbatch.results.worker import light_reader
from oxbatch.sensors.curve import Curve
from oxbatch.system.storage import PathLike, describe

from .clock import Clock
from .evidence import Columns, Evidence, Light, recount, references_in

_NO_WAVE = "This recording has no light, pleth or monitor's readings, so there is nothing to show."
_STALE = (
    "The archive or oxbatch has changed since these results were made, so the waveform may not be "
    "the one behind the numbers. Use `oxbatch run` again, and then make this page again."
)


def summary_of(store: Results, recording: str | None) -> dict[str, Any]:
    """Its row, with None for a missing word and NaN for a missing number."""
    summary = store.table("summary", recording=recording)
    if summary.empty and recording:
        require(
            recording not in store.run["failures"],
            f"{recording} failed: {store.run['failures'].get(recording)}",
        )
        raise unknown("recording", recording, store.table("summary", ["recording"])["recording"])
    require(
        len(summary) == 1,
        f"{store.location} holds {len(summary)} recordings. Name one: "
        f"{', '.join(summary['recording'].head(10))}.",
    )
    words = summary.select_dtypes(exclude="number").columns
    return {
        name: None if name in words and not isinstance(value, str) else value
        for name, value in summary.iloc[0].items()
    }


def gather(
    store: Results,
    row: Mapping[str, Any],
    seconds: range,
    clock: Clock,
    archive: PathLike | Archive | None,
    *,
    whole: bool,
) -> tuple[Evidence, list[str]]:
    """With notices for the reader. Unless ``whole``, nothing rests on time outside ``seconds``."""
    id, settings = row["recording"], Settings.from_dict(store.run["settings"])
    trend, beats, breaths = (
        _rows(store, table, id, seconds, settings, columns)
        for table, columns in (
            ("trend", None),
            ("beats", ["time_s", "peak_s", "interval_s", *INDICES[1:]]),
            ("breaths", ["time_s", INDICES[0]]),
        )
    )
    figures: Mapping[str, Any] = row
    if whole:
        stored = store.table("events", Event._fields, recording=id)
        events = [Event(*values) for values in stored.itertuples(index=False)]
    else:
        figures, events = recount(seconds, trend, beats, breaths, settings)
    evidence = Evidence(
        seconds, trend, beats, breaths, figures, events, row["calibration"], settings, clock
    )
    try:
        series, notices = _add_light(evidence, store, id, archive)
    except (OxbatchError, OSError) as error:
        evidence.why_no_light = f"The waveform cannot be drawn. {describe(error)}"
        table, notices = store.table("reference", recording=id), []
        series = {
            name: (own["time_s"].to_numpy(), own["value"].to_numpy())
            for name, own in table.groupby("series")
        }
    # A monitor's series are either the trend itself, or compared with it after their lag.
    used, lag_s = (row.get("device_series") or "").split(), row.get("device_lag_s", np.nan)
    if row["source"] == DEVICE:
        series = {name: readings for name, readings in series.items() if name not in used}
    lags_s = dict.fromkeys(used, round(lag_s)) if whole and np.isfinite(lag_s) else {}
    evidence.references = list(references_in(series, seconds, lags_s))
    return evidence, notices


def _rows(
    store: Results,
    table: str,
    id: str,
    seconds: range,
    settings: Settings,
    columns: Sequence[str] | None,
) -> Columns:
    """Only the parts that hold these seconds are read, since a bed's log can span months."""
    part_s = BLOCKS_A_PART * settings.block_s
    near = store.parts("trend", id)[seconds.start // part_s : -(-seconds.stop // part_s)]
    empty = next(store.pieces(table, columns, recording=id))
    names = [field.name for field in empty.schema if field.type != pa.string()]
    parts = [part for part in store.parts(table, id) if part in near]
    rows = pa.concat_tables(
        [empty.select(names), *(store.read_file(table, f"{p}.parquet", names) for p in parts)]
    )
    time_s = rows["time_s"].to_numpy()
    own = (time_s >= seconds.start) & (time_s < seconds.stop)
    return {name: rows[name].to_numpy()[own] for name in names}


def _add_light(
    evidence: Evidence, store: Results, id: str, given: PathLike | Archive | None
) -> tuple[Series, list[str]]:
    archive = given if isinstance(given, Archive) else find_archive(store, given)
    recording = archive.find(id)
    require(recording, f"It is no longer in the archive {archive.location}.")
    assert recording is not None
    wanted = [name for measure in SERIES for name in candidates(measure, recording.series)]
    series = read_series(archive.location, recording, wanted)
    curves = [Curve.from_dict(content) for content in store.run["calibrations"]]
    curves = [curve for curve in curves if curve.name == evidence.calibration]
    sensor = sensor_of(recording, curves)
    if not (sensor.optical and recording.samples):
        return series, ([_NO_WAVE] if evidence.calibration != DEVICE else [])
    count = int(recording.duration_s * sensor.rate_hz + 1e-6)
    read = light_reader(archive.location, recording)
    evidence.light = Light(read, sensor, count, evidence.seconds)
    finished = [*store.parts("trend", id), *store.parts("summary", id)]
    due = plan(archive, evidence.settings, curves, finished, only=[recording]).names
    return series, ([_STALE] if due != set(finished) else [])
