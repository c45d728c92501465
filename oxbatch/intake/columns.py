"""Decide which column is what."""

from collections import Counter
from dataclasses import dataclass

from oxbatch.channels import ACCELERATION, NAMED_COLOURS, Channel, red_and_infrared
from oxbatch.errors import InputError, require, unknown

from .acceleration import usable_axes
from .formats.table import Table
from .names import OTHER_LEADS, key, meaning, words
from .options import ReadOptions

_CAMERA = {"r": "red", "g": "green", "b": "blue"}


@dataclass(frozen=True)
class Choice:
    channels: list[tuple[Channel, int]]
    series: dict[str, int]
    time: int | None
    remarks: list[str]


def label(table: Table, column: int) -> str:
    return table.names[column] or f"column {column + 1}"


def choose(table: Table, options: ReadOptions, *, find_axes: bool) -> Choice:
    """With ``find_axes`` and no channels given, acceleration is taken by its names too."""
    remarks: list[str] = []
    given = [(channel, find(table, column)) for channel, column in options.channels]
    axes = [column for channel, column in given if channel == ACCELERATION]
    channels = [item for item in given if item[0] != ACCELERATION]
    channels = channels or _recognised_channels(table, remarks)
    require(
        channels or not axes,
        "acceleration alone is not a recording. Name the light too, as in --channel 660=COLUMN.",
    )
    taken = [column for _, column in channels] + axes
    require(
        len(set(taken)) == len(taken), "one column is given for two channels. Correct --channel."
    )
    lights = Counter(channel for channel, _ in channels if channel.role == "light")
    if red_and_infrared([channel.wavelength_nm or 0 for channel in lights]):
        for channel in (
            channel
            for channel, count in lights.items()
            if count > 1 and channel.wavelength_nm != NAMED_COLOURS["green"]
        ):
            rivals = [label(table, column) for other, column in channels if other == channel]
            raise InputError(
                f"{' and '.join(rivals)} could each be the {channel} nm channel. "
                f"Choose with --channel {channel}=COLUMN, and name the others too."
            )
    time = _time_column(table, options, taken)
    series: dict[str, int] = {}
    for column, name in enumerate(table.names):
        if (found := meaning(name).series) and column not in (*taken, time):
            series.setdefault(found, column)
    if not channels and not series:
        raise nothing_recognised(table)
    # In one order whatever the file's, so that the same recording is the same content.
    channels.sort(
        key=lambda item: (item[0].role != "light", item[0].wavelength_nm or 0, item[0].role)
    )
    optical = [column for channel, column in channels if channel.role in ("light", "pleth")]
    if find_axes and optical and not given:
        axes = usable_axes(table, optical, time)
        table.optional = set(axes)
    return Choice(channels + [(ACCELERATION, column) for column in axes], series, time, remarks)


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
        "--channel 940=3 or --channel pleth=1, where COLUMN is a name or a position from 1."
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
    if set(_CAMERA) <= set(keys):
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


def _time_column(table: Table, options: ReadOptions, taken: list[int]) -> int | None:
    if options.time:
        if options.time.lower() == "none":
            return None
        column = find(table, options.time)
        require(
            column not in taken, f"{label(table, column)} is given as both the time and a channel."
        )
        return column
    if table.monitor_format:
        return None
    found = [
        column
        for column, name in enumerate(table.names)
        if meaning(name).time and column not in taken
    ]
    # A column of dates alone is the time only if there is no other.
    found.sort(key=lambda column: key(table.names[column]) == "date")
    return (
        found[0]
        if found
        else next((c for c in range(min(len(table.names), 2)) if table.date_kind(c)), None)
    )
