"""Compute one shard: read from the archive, analyse, and stage. Doing it twice does no harm."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from oxbatch.analysis.batch import prepare
from oxbatch.analysis.screening.sensor_warnings import sensor_warnings
from oxbatch.analysis.settings import Settings
from oxbatch.analysis.stream import Batcher, Job
from oxbatch.analysis.summaries.device import (
    DEVICE,
    LIGHT,
    SERIES,
    Numerics,
    Series,
    agreement,
    choose,
)
from oxbatch.analysis.summaries.events import INDICES, Event, by_minute, pulse_pauses
from oxbatch.analysis.summaries.summary import TREND_COLUMNS, bounds_in_words, main_fault, summarise
from oxbatch.analysis.tables import Tables, concatenate, empty_tables
from oxbatch.archive import Archive, Recording
from oxbatch.archive.recording import group_name
from oxbatch.archive.staging import signal_reader
from oxbatch.backends.choice import lacking, resolve
from oxbatch.backends.compiling_cpu import compiling_once
from oxbatch.errors import (
    BackendError,
    DamagedError,
    InputError,
    OxbatchError,
    OxbatchWarning,
    RunStoppedError,
)
from oxbatch.system.locks import Ownership
from oxbatch.system.storage import Location, describe
from oxbatch.version import __version__

from . import bundles
from .numerics import read_numerics, read_series
from .packing import PackJob
from .plan import ALGORITHM_VERSION, Part, Task
from .reading import Reader
from .schema import as_table, repeated, schemas
from .snapshot import Pack, Place

Work = Sequence[Task] | PackJob
"""What a worker is given at a time: a shard, or a pack to write."""

_READER_BYTES = 2**25
_SUMMARISED = {
    "trend": ("time_s", *TREND_COLUMNS),
    "breaths": ("time_s", INDICES[0]),
    "beats": ("time_s", "interval_s", *INDICES[1:]),
}


def version() -> str:
    python = ".".join(platform.python_version_tuple()[:2])
    return f"{__version__} (algorithm {ALGORITHM_VERSION}, Python {python})"


@dataclass(frozen=True)
class Context:
    """What every shard of a run shares. It holds no credential."""

    archive: Location
    archive_identity: str
    results: Ownership
    settings: Settings
    backend: str
    version: str
    seconds: int = 0
    """The signal in the whole run, by which ``auto`` knows whether a card is worth starting."""


@dataclass
class Outcome:
    backends: set[str] = field(default_factory=set)
    parts: int = 0
    """How many parts were computed, summaries aside."""
    places: dict[str, Place] = field(default_factory=dict)
    pack: Pack | None = None
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fallbacks: list[str] = field(default_factory=list)
    """Warnings that a back end could not be used."""
    busy_s: float = 0.0
    analysis_s: float = 0.0


def unfit(context: Context) -> str | None:
    """Why this process cannot work for a run, if it cannot."""
    if context.version != version():
        return (
            f"has oxbatch {version()}, and this run has {context.version}. "
            "Install the same version there, or stop that worker."
        )
    remedy = "Every worker needs the archive and the results at the same address as this machine."
    store, name = context.archive, "archive"
    try:
        if Archive(store).identity != context.archive_identity:
            return f"sees another archive at {store}. {remedy}"
        store, name = context.results.location, "results"
        if not context.results.holds():
            return f"cannot see this run's lock on the results at {store}. {remedy}"
    except (InputError, PermissionError) as error:
        return f"cannot see the {name} at {store} ({describe(error).partition('. ')[0]}). {remedy}"
    if reason := lacking(context.backend):
        return f"cannot run {context.backend}: {reason} Use --backend auto."
    return None


def compute(context: Context, shard: Work, memory_bytes: int | None = None) -> Outcome:
    """A fault in one recording is reported in the outcome. One in storage stops the run."""
    if isinstance(shard, PackJob):
        began = time.perf_counter()
        return Outcome(pack=shard.write(context.results), busy_s=time.perf_counter() - began)
    began = time.perf_counter()
    seconds = sum(task.signal_s for task in shard)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OxbatchWarning)
        backend = resolve(context.backend, context.seconds if seconds else 0)
    batcher = Batcher(backend, context.settings, memory_bytes, seconds, context.backend == "auto")
    worker = _Worker(context, batcher)
    worker.outcome.fallbacks += [str(w.message) for w in caught if w.category is OxbatchWarning]
    with compiling_once(backend):
        worker.run(shard)
    # A disk that has gone away is no fault of the recordings on it.
    if worker.outcome.failures and (problem := unfit(context)):
        context.results.check()
        raise RunStoppedError(f"A worker {problem}")
    if worker.done:
        worker.outcome.places = bundles.stage(context.results, worker.done, batcher.ran)
    worker.outcome.backends = batcher.ran
    worker.outcome.fallbacks += batcher.warnings
    worker.outcome.busy_s = time.perf_counter() - began
    worker.outcome.analysis_s += worker.batcher.analysis_s
    return worker.outcome


def light_reader(archive: Location, recording: Recording) -> Callable[[int, int], np.ndarray]:
    """Reads (channel, sample) ranges as the analysis takes them, demodulated if need be."""
    reader = signal_reader(archive / group_name(recording.id), recording)
    if (multiplexing := recording.multiplexing) is None:
        return reader.read
    return lambda first, last: multiplexing.light(
        lambda low, high: reader.read(low, high)[0],
        recording.samples,
        recording.rate_hz,
        first,
        last,
    )


class _Worker:
    def __init__(self, context: Context, batcher: Batcher) -> None:
        self.context = context
        self.batcher = batcher
        self.reader = Reader(context.results.location, _READER_BYTES)
        self.done: dict[str, dict[str, pa.Table]] = {}
        self.outcome = Outcome()
        self._last_numerics: dict[str, Numerics | None] = {}

    def run(self, shard: Sequence[Task]) -> None:
        try:
            self._run(shard)
        except (OSError, RunStoppedError, BackendError):
            raise
        except Exception as error:
            if len(shard) == 1:
                problem = (
                    describe(error)
                    if isinstance(error, OxbatchError)
                    else f"{type(error).__name__}: {describe(error)}"
                )
                self.outcome.failures[shard[0].recording.id] = problem
            else:  # A batch mixes recordings, so find which one it was.
                for task in shard:
                    self.run([task])

    def _run(self, shard: Sequence[Task]) -> None:
        pending: list[Tables] = []
        for (task, part, number), tables in self.batcher.results(self._jobs(shard)):
            pending = [*pending[:number], tables]
            if len(pending) == len(part.blocks):
                self._finish(task, part, pending)
        for task in shard:
            for part in task.todo:
                if not part.blocks and part.name not in self.done:
                    self._finish(task, part, [])
            if (
                task.summarise
                and task.recording.id not in self.outcome.failures
                and task.summary not in self.done
            ):
                self._summarise(task, (self._stored(task, part) for part in task.parts))

    def _finish(self, task: Task, part: Part, blocks: Sequence[Tables]) -> None:
        tables = concatenate(blocks, self.context.settings.methods)
        if numerics := self._numerics(task):
            tables["trend"] = numerics.laid_over(tables["trend"], part.start_s, part.stop_s)
        self._keep(task, part.name, tables)
        self.outcome.parts += 1
        if task.summarise and len(task.parts) == 1:
            self._summarise(task, iter([tables]))

    def _numerics(self, task: Task) -> Numerics | None:
        if (id := task.recording.id) not in self._last_numerics:
            found = read_numerics(self.context.archive, task.recording, task.sensor)
            self._last_numerics = {id: found}
        return self._last_numerics[id]

    def _jobs(self, shard: Sequence[Task]) -> Iterator[Job[tuple[Task, Part, int]]]:
        for task in shard:
            read = light_reader(self.context.archive, task.recording)
            todo = [part for part in task.todo if part.name not in self.done]
            try:
                for part in todo:
                    for number, block in enumerate(part.blocks):
                        signal = read(block.first, block.last)
                        began = time.perf_counter()
                        prepared = prepare(block, signal, task.sensor)
                        self.outcome.analysis_s += time.perf_counter() - began
                        yield Job((task, part, number), task.sensor, prepared)
            except (DamagedError, PermissionError, IsADirectoryError) as error:
                self.outcome.failures[task.recording.id] = describe(error)

    def _keep(self, task: Task, name: str, tables: Mapping[str, Mapping[str, Any]]) -> None:
        source, curve = (
            (DEVICE, DEVICE) if self._numerics(task) else (LIGHT, task.sensor.curve.name)
        )
        labels = {"recording": task.recording.id, "calibration": curve, "source": source}
        schema = schemas(self.context.settings.methods)
        self.done[name] = {
            table: as_table(schema[table], {**columns, **labels}, rows)
            for table, columns in tables.items()
            if (rows := len(next(iter(columns.values()), ())))
        }

    def _stored(self, task: Task, part: str) -> Tables:
        tables = empty_tables(())
        for table, columns in _SUMMARISED.items():
            if part in self.done:
                pieces = [self.done[part][table]] if table in self.done[part] else []
            else:
                try:
                    pieces = list(self.reader.rows([task.stored[part]], table, columns))
                except DamagedError as error:  # The results' fault, not the recording's.
                    raise RunStoppedError(str(error)) from None
            if pieces:
                stored = pa.concat_tables(pieces)
                tables[table] = {name: stored[name].to_numpy().copy() for name in columns}
        return tables

    def _summarise(self, task: Task, parts: Iterator[Tables]) -> None:
        recording, sensor = task.recording, task.sensor
        trend, indices, pauses = _gather(parts)
        figures, events = summarise(
            trend, indices, pauses, self.context.settings.events, has_wave=bool(sensor.optical)
        )
        if warning := " ".join(sensor_warnings(trend, pair=sensor.has_pair)) or None:
            self.outcome.warnings.append(f"{recording.id}: {warning}")
        summary: dict[str, Any] = {name: [value] for name, value in figures.items()} | {
            "subject": recording.subject,
            "sensor": recording.sensor,
            "start": recording.start,
            "wavelengths_nm": " ".join(f"{nm:g}" for nm in sorted(sensor.wavelengths_nm)) or None,
            "main_fault": main_fault(trend["flags"]),
            "warning": warning,
            "bounds": bounds_in_words(figures),
        }
        wanted = [name for name in recording.series if name.startswith(SERIES["spo2"])]
        saturations = read_series(self.context.archive, recording, wanted)
        if numerics := self._numerics(task):
            summary["device_series"] = " ".join(held.name for held in numerics.held.values())
            summary["main_fault"] = main_fault(trend["flags"][np.isnan(trend["spo2"])])
        elif sensor.has_pair and (device := choose("spo2", saturations)):
            summary |= {name: [value] for name, value in agreement(trend["spo2"], device).items()}
            summary["device_series"] = device.name
        tables = {
            "summary": summary,
            "events": dict(
                zip(events[0]._fields, map(list, zip(*events, strict=True)), strict=True)
            )
            if events
            else {},
            "reference": _reference_table(saturations),
        }
        self._keep(task, task.summary, tables)


def _reference_table(series: Series) -> dict[str, Any]:
    """Copied into the results, so that calibration needs no archive."""
    if not series:
        return {}
    time_s, value = map(np.concatenate, zip(*series.values(), strict=True))
    names = repeated(list(series), [len(t) for t, _ in series.values()])
    return {"time_s": time_s, "value": value, "series": names}


def _gather(
    parts: Iterator[Tables],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[Event]]:
    """A recording's trend, its indices by minute and its pauses. Beats are reduced part by part."""
    trends = [empty_tables(())["trend"]]
    indices: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in INDICES}
    pauses: list[Event] = []
    minutes = 0
    for part in parts:
        trends.append(part["trend"])
        pauses += pulse_pauses(part["beats"]["time_s"], part["beats"]["interval_s"])
        added = -(-(int(part["trend"]["time_s"][-1]) + 1) // 60) - minutes
        for name in INDICES:
            table = part["breaths" if name in _SUMMARISED["breaths"] else "beats"]
            since = table["time_s"] - 60 * minutes
            indices[name].append(by_minute(since[since >= 0], table[name][since >= 0], added))
        minutes += added
    return (
        {name: np.concatenate([trend[name] for trend in trends]) for name in TREND_COLUMNS},
        {name: np.concatenate(pieces) for name, pieces in indices.items()},
        pauses,
    )
