"""Decide which column is what."""

from collections import Counter
from dataclasses import dataclass, replace

from oxbatch.errors import InputError, require, unknown
from oxbatch.sensors.channels import ACCELERATION, NAMED_COLOURS, Channel, red_and_infrared

from .acceleration import usable_axes
from .clocks.timing import Stamps, clocks
from .formats.table import Table
from .names import OTHER_LEADS, in_wave_units, key, meaning, words
from .options import ReadOptions

OPTICAL = ("light", "pleth")
_CAMERA = {"r": "red", "g": "green", "b": "blue"}


@dataclass(frozen=True)
class Choice:
    channels: list[tuple[Channel, int]]
    series: dict[str, int]
    stamps: dict[int, Stamps]
    """For each of those columns that has time stamps."""
    remarks: list[str]

    def without_channels(self) -> "Choice":
        return replace(self, channels=[], remarks=[])


def choose(table: Table, options: ReadOptions, *, find_axes: bool) -> Choice:
    """With ``find_axes`` and no channels given, acceleration is taken by its names too."""
    remarks: list[str] = []
    given = [(channel, find(table, column)) for channel, column in options.channels]
    axes = [column for channel, column in given if channel == ACCELERATION]
    channels = [item for item in given if item[0] != ACCELERATION]
    channels = channels or _first_sensor(table, _recognised_channels(table, remarks), remarks)
    require(
        channels or not axes,
        "acceleration alone is not a recording. Name the light too, as in --channel 660=COLUMN.",
    )
    taken = [column for _, column in channels] + axes
    require(
        len(set(taken)) == len(taken), "one column is given for two channels. Correct --channel."
    )
    if rivals := _rivals(channels):
        channel = rivals[0][0]
        raise InputError(
            f"{' and '.join(table.label(column) for _, column in rivals)} could each be the "
            f"{channel} nm channel. Choose with --channel {channel}=COLUMN, and name the "
            "others too."
        )
    ignore_time = (options.time or "").lower() == "none"
    time = find(table, options.time) if options.time and not ignore_time else None
    if time in taken:
        raise InputError(f"{table.label(time)} is given as both the time and a channel.")
    asked = {name: find(table, column) for name, column in options.readings}
    series = _series(table, [*taken, time, *asked.values()]) | asked
    if sum(channel.role == "pleth" for channel, _ in channels) > 2 and not given:
        remarks.append(
            "Its pleth columns are taken as separate sensors. If they are one sensor's samples in "
            "turn, store one sample a row."
        )
    if not channels and not series:
        raise nothing_recognised(table)
    # In one order whatever the file's, so that the same recording is the same content.
    channels.sort(
        key=lambda item: (item[0].role != "light", item[0].wavelength_nm or 0, item[0].role)
    )
    table.optional = set(series.values())
    if find_axes and not given and any(c.role in OPTICAL for c, _ in channels):
        axes = usable_axes(table, time)
        table.optional |= set(axes)
    channels += [(ACCELERATION, column) for column in axes]
    used = [column for _, column in sorted(channels, key=lambda c: c[0].role not in OPTICAL)]
    stamps = {}
    if not ignore_time:
        stamps = clocks(table, used + list(series.values()), time, options.time_unit)
    elif used:  # Readings with stamps of their own have no other time.
        own = [column for column in series.values() if column in table.time_columns]
        stamps = clocks(table, own, None, options.time_unit) if own else {}
    return Choice(channels, series, stamps, remarks)


def _series(table: Table, taken: list[int | None]) -> dict[str, int]:
    series: dict[str, int] = {}
    for column, name in enumerate(table.names):
        found = meaning(name).series if column not in taken else None
        # Resp in mV is a belt. A saturation keeps its name whatever unit a format defaults to.
        wave = any(map(in_wave_units, (name, table.units[column])))
        if found and not (wave and found.startswith(("resp", "pulse", "heart"))):
            series.setdefault(found, column)
    return series


def _rivals(channels: list[tuple[Channel, int]]) -> list[tuple[Channel, int]]:
    """The columns of one wavelength, where SpO2 would depend on which is taken."""
    lights = Counter(channel for channel, _ in channels if channel.role == "light")
    if red_and_infrared([channel.wavelength_nm or 0 for channel in lights]):
        for channel, count in lights.items():
            if count > 1 and channel.wavelength_nm != NAMED_COLOURS["green"]:
                return [item for item in channels if item[0] == channel]
    return []


def _first_sensor(
    table: Table, channels: list[tuple[Channel, int]], remarks: list[str]
) -> list[tuple[Channel, int]]:
    """Of sensors that are numbered alike, and each have the same colours, the first."""
    sensors: dict[tuple[str, ...], list[tuple[Channel, int]]] = {}
    for channel, column in (item for item in channels if item[0].role == "light"):
        numbers = tuple(
            word for word in words(table.names[column]) if word.isdecimal() and len(word) < 3
        )
        sensors.setdefault(numbers, []).append((channel, column))
    colours = {tuple(channel for channel, _ in own) for own in sensors.values()}
    if not _rivals(channels) or len(sensors) < 2 or len(colours) > 1:
        return channels
    first = next(iter(sensors.values()))
    remarks.append(
        f"It holds {len(sensors)} sensors, and the first is taken. For another, give its columns "
        "with --channel, and an --id."
    )
    return [item for item in channels if item in first or item[0].role != "light"]


def nothing_recognised(table: Table) -> InputError:
    named = [name for name in table.names if name]
    found = (
        f"none of its columns ({', '.join(named[:30])}) has a usual name"
        if named
        else f"its {len(table.names)} columns have no names"
    )
    if len(table.names) > 64 and not named:
        found += ", and look like one row of values; store one sample a row"
    return InputError(
        f"{found}. Say what they are with --channel WHAT=COLUMN, such as --channel 660=2 "
        "--channel 940=3 or --channel pleth=1, where COLUMN is a name or a position from 1. For "
        "a monitor's own numbers, give --reading spo2=COLUMN; each needs a column to itself."
    )


def find(table: Table, wanted: str) -> int:
    """By exact name, then by name in any case and spacing, then by position from 1."""
    for form in (
        str.strip,
        key,
        lambda name: key(name.rpartition("/")[2]),
        lambda name: key(name.partition(" (")[0]),
    ):
        found = [
            column for column, name in enumerate(table.names) if name and form(name) == form(wanted)
        ]
        require(
            len(found) < 2,
            f"{len(found)} columns are named {wanted!r}. Give a position from 1 instead.",
        )
        if found:
            return found[0]
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(table.names):
        return int(wanted) - 1
    raise unknown(
        "column", wanted, [name or str(column + 1) for column, name in enumerate(table.names)]
    )


def _recognised_channels(table: Table, remarks: list[str]) -> list[tuple[Channel, int]]:
    names = list(table.names)
    keys = list(map(key, names))
    if set(_CAMERA) <= set(keys) or ({"r", "g", "ir"} <= set(keys) and "red" not in keys):
        names = [_CAMERA.get(short, name) for short, name in zip(keys, names, strict=True)]
    meanings = list(map(meaning, names))
    found = [(item.channel, column) for column, item in enumerate(meanings) if item.channel]
    if table.monitor_format:
        found += [
            (Channel("ecg"), column)
            for column, name in enumerate(names)
            if " ".join(words(name)) in OTHER_LEADS
        ]
    if any(item.assumed_wavelength for item in meanings):
        remarks.append(
            "Wavelengths are assumed from the colours' names; give the real ones with --channel."
        )
    lit = any(channel.role == "light" for channel, _ in found)
    chosen: list[tuple[Channel, int]] = []
    for channel, column in found:
        # A pleth beside raw light is the device's own filtered trace.
        needless = channel.role == ("pleth" if lit else "ambient")
        single = channel.role in ("ambient", "ecg", "impedance")
        if not needless and not (single and any(channel == other for other, _ in chosen)):
            chosen.append((channel, column))
    return chosen
