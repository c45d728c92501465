"""What an archive's results consist of, and the fingerprint of each part."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

from oxbatch.analysis.blocks import Block, cut
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.settings import METHODS, Settings
from oxbatch.analysis.summaries.device import Numerics
from oxbatch.archive import Archive, Recording
from oxbatch.archive.arrays import CHUNK
from oxbatch.errors import DamagedError, InputError
from oxbatch.sensors.curve import UNCALIBRATED, Curve
from oxbatch.system.hashing import checksum, fingerprint

from .names import key_of, recording_key
from .numerics import device_series, read_numerics
from .packing import columns_stamp
from .schema import schemas
from .snapshot import Place

ALGORITHM_VERSION = 2
"""Raise this with any change that alters a value, so that old results are computed again."""

BLOCKS_A_PART = 4
_OVERHEAD_S = 240
"""Reading and writing a part costs about as much as analysing this much signal."""


@dataclass(frozen=True)
class Part:
    """Consecutive seconds that are stored together. Their grouping depends on nothing but time."""

    name: str
    blocks: tuple[Block, ...]
    """Of its waveform. A device's readings can go on where there is none."""
    start_s: int
    stop_s: int
    is_open: bool
    """Whether an append to its recording could replace it."""

    @property
    def seconds(self) -> int:
        return self.stop_s - self.start_s


@dataclass(frozen=True)
class Task:
    """Work on one recording: its ``todo`` parts, and then its summary if ``summarise``."""

    recording: Recording
    sensor: Sensor
    parts: tuple[str, ...]
    """The names of all of its parts."""
    summary: str
    todo: tuple[Part, ...]
    summarise: bool = True
    stored: Mapping[str, Place] = field(default_factory=dict)
    """Where those of its parts are that it need not compute."""

    @property
    def seconds(self) -> int:
        return sum(part.seconds for part in self.todo)

    @property
    def signal_s(self) -> int:
        """The seconds that have a waveform to analyse."""
        return sum(part.seconds for part in self.todo if part.blocks)

    @property
    def cost_s(self) -> int:
        return self.signal_s + _OVERHEAD_S * (len(self.todo) + self.summarise)


@dataclass(frozen=True)
class Plan:
    tasks: list[Task]
    """One for each recording that can be analysed, with every part to do."""
    failures: dict[str, str]

    @property
    def names(self) -> set[str]:
        return {name for task in self.tasks for name in (*task.parts, task.summary)}

    @property
    def open_parts(self) -> set[str]:
        return {part.name for task in self.tasks for part in task.todo if part.is_open} | {
            task.summary for task in self.tasks
        }

    def remaining(self, finished: Mapping[str, Place]) -> list[Task]:
        tasks = []
        for task in self.tasks:
            todo = tuple(part for part in task.todo if part.name not in finished)
            if todo or task.summary not in finished:
                stored = {name: finished[name] for name in task.parts if name in finished}
                tasks.append(replace(task, todo=todo, stored=stored))
        return tasks


def plan(
    archive: Archive,
    settings: Settings,
    curves: Sequence[Curve],
    finished: Collection[str] = (),
    only: Sequence[Recording] | None = None,
) -> Plan:
    """``finished`` names the parts that exist. They spare it from reading a device's series."""
    recordings, failures = archive.survey() if only is None else (only, {})
    shared, events = _analysis_settings(settings), asdict(settings.events)
    columns, tasks = columns_stamp(schemas(settings.methods)), []
    identities: dict[Sensor, str] = {}
    stored: dict[str, list[str]] = {}
    for name in sorted(name for name in finished if ".summary." not in name):
        stored.setdefault(key_of(name), []).append(name)
    for recording in recordings:
        try:
            sensor = sensor_of(recording, curves)
        except InputError as error:
            failures[recording.id] = str(error)
            continue
        if sensor not in identities:
            described = asdict(sensor)
            del described["curve"]["provenance"]
            identities[sensor] = fingerprint(ALGORITHM_VERSION, columns, shared, described)
        key = recording_key(recording.id)
        parts = tuple(_parts(recording, sensor, settings.block_s, key, identities[sensor]))
        summary_of = partial(_summary_name, recording, parts, identities[sensor], events)
        if device_series(recording, sensor):
            # The summary's name covers the readings and the parts' names, so it vouches for them.
            if summary_of(known := stored.get(key, [])) in finished:
                parts = _finished_parts(known, parts)
            else:
                try:
                    if numerics := read_numerics(archive.location, recording, sensor):
                        part_s = BLOCKS_A_PART * settings.block_s
                        parts = tuple(
                            _device_parts(numerics, parts, part_s, key, identities[sensor])
                        )
                except (InputError, DamagedError) as error:
                    failures[recording.id] = str(error)
                    continue
        names = tuple(part.name for part in parts)
        tasks.append(Task(recording, sensor, names, summary_of(names), parts))
    return Plan(tasks, failures)


def _summary_name(
    recording: Recording, wave: Sequence[Part], identity: str, events: object, parts: Sequence[str]
) -> str:
    labels = (
        recording.subject,
        recording.sensor,
        recording.start,
        recording.series,
        recording.reference_checksums,
    )
    stamp = fingerprint(identity, [part.name for part in wave], parts, events, labels)
    return f"{recording_key(recording.id)}.summary.{stamp}"


def _analysis_settings(settings: Settings) -> dict[str, Any]:
    """The settings that the chosen methods read. Changing another recomputes nothing."""
    unread = {"events", *(set(METHODS) - set(settings.methods))}
    if not settings.methods:
        unread |= {"low_bpm", "high_bpm", "median_s"}
    # Impedance is measured with the envelopes whatever the methods.
    return {
        name: value for name, value in asdict(settings).items() if name not in unread - {"envelope"}
    }


def sensor_of(recording: Recording, curves: Sequence[Curve] = ()) -> Sensor:
    """The recording as the analysis sees it, with the curve that applies to it.

    That is the first of: a given curve that names its sensor; a given one that names none; its own
    from a sensor profile; a given one fitted on another sensor, if the recording names none.
    """
    rate_hz, channels = recording.rate_hz, recording.channels
    if recording.multiplexing:
        rate_hz, channels = (
            rate_hz / recording.multiplexing.stride(rate_hz),
            recording.multiplexing.channels,
        )
    bare = Sensor(rate_hz, channels)
    if not bare.has_pair:
        return bare
    candidates = [curve for curve in curves if curve.sensor and curve.sensor == recording.sensor]
    candidates += [curve for curve in curves if not curve.sensor]
    candidates += [recording.calibration] if recording.calibration else []
    candidates += [curve for curve in curves if curve.sensor and not recording.sensor]
    problem = (
        f"None of the calibrations is for the sensor {recording.sensor!r}. Give one that is, or "
        'set "sensor" to null in a curve\'s file to apply it to any sensor.'
    )
    for curve in candidates or ([] if curves else [UNCALIBRATED]):
        try:
            return Sensor(rate_hz, channels, curve)
        except InputError as error:
            problem = str(error)
    raise InputError(problem)


def _parts(
    recording: Recording, sensor: Sensor, block_s: int, key: str, identity: str
) -> Iterator[Part]:
    multiplexing = recording.multiplexing
    stride = multiplexing.stride(recording.rate_hz) if multiplexing else 1
    margin = multiplexing.margin(recording.rate_hz) if multiplexing else 0
    blocks = cut(recording.samples // stride, sensor.rate_hz, block_s)
    for number, first in enumerate(range(0, len(blocks), BLOCKS_A_PART)):
        own = tuple(blocks[first : first + BLOCKS_A_PART])
        low, high = max(own[0].first - margin, 0) * stride, (own[-1].last + margin) * stride
        content = recording.signal_checksums[low // CHUNK : -(-high // CHUNK)]
        stamp = fingerprint(identity, content, own[-1].last, multiplexing and asdict(multiplexing))
        # The last chunk's checksum changes as it fills.
        is_open = high + stride > recording.samples - recording.samples % CHUNK
        yield Part(f"{key}.{number:05}.{stamp}", own, own[0].start_s, own[-1].stop_s, is_open)


def _device_parts(
    numerics: Numerics, wave: Sequence[Part], part_s: int, key: str, identity: str
) -> Iterator[Part]:
    """Each is named by the values in its own seconds, so that an append remakes only the last."""
    seconds = max(numerics.seconds, wave[-1].stop_s if wave else 0)
    for number, start_s in enumerate(range(0, seconds, part_s)):
        stop_s = min(start_s + part_s, seconds)
        own = wave[number] if number < len(wave) else Part("", (), start_s, stop_s, False)
        content = {name: checksum(v) for name, v in numerics.columns(start_s, stop_s).items()}
        name = f"{key}.{number:05}.{fingerprint(identity, own.name, content)}"
        yield Part(name, own.blocks, start_s, stop_s, own.is_open or stop_s == seconds)


def _finished_parts(names: Sequence[str], wave: Sequence[Part]) -> tuple[Part, ...]:
    """Parts that will not be computed, and so need no seconds."""
    are_open = {number for number, part in enumerate(wave) if part.is_open} | {len(names) - 1}
    return tuple(Part(name, (), 0, 0, number in are_open) for number, name in enumerate(names))


def shards(tasks: Sequence[Task], shard_s: float) -> tuple[list[list[Task]], list[Task]]:
    """Group the work into shards of about ``shard_s`` seconds of signal.

    A recording that spans shards is summarised once they are all done; those summaries come back
    apart.
    """
    groups: list[list[Task]] = []
    later: list[Task] = []
    filled = shard_s
    # A batch holds one sensor, so those that are alike go together.
    rank = {sensor: n for n, sensor in enumerate(dict.fromkeys(task.sensor for task in tasks))}
    for task in sorted(tasks, key=lambda task: rank[task.sensor]):
        pieces = [task]
        if len(task.todo) > 1 and task.cost_s > shard_s:
            pieces = [replace(task, todo=(part,), summarise=False, stored={}) for part in task.todo]
            later.append(replace(task, todo=()))
        for piece in pieces:
            if filled + piece.cost_s > shard_s:
                groups.append([])
                filled = 0
            groups[-1].append(piece)
            filled += piece.cost_s
    return groups, later
