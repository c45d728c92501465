"""Acceleration columns that no one asked for, taken only if they cost the light nothing."""

import re

from .formats.table import Table
from .names import key

_UNIT = re.compile(r"\(.*?\)|\[.*?\]")
_NAME = re.compile(
    r"(?:imu|raw|linear|user|total|wrist|motion|sensors?|signals?|data|axis|\d)*"
    r"(?P<before>[xyz])?(?:axis)?"
    r"(?P<word>accelerometer|acceleration|accel|accl|acc|a)"
    r"(?:raw|axis|(?P<number>\d))*(?P<after>[xyz])?"
    r"(?:raw|axis|counts?|lsb|m?g|ms2|mss)*"
)
_OWN_CLOCK = re.compile(r"(?:time|timestamps?|ts?)acc.*|acc\w*?(?:time|timestamps?|ts)[mun]?s?")


def named_axes(names: list[str]) -> list[int]:
    """The columns of one accelerometer: x, y and z, or else up to three without letters."""
    spelt: dict[str, int] = {}
    short: dict[str, int] = {}
    unlettered = []
    for column, name in enumerate(names):
        if not (match := _NAME.fullmatch(key(_UNIT.sub("", name)))):
            continue
        if axis := match["before"] or match["after"]:
            (short if match["word"] == "a" else spelt).setdefault(axis, column)
        # A bare "acc" is as often an accuracy.
        elif match["word"].startswith("accel") or (match["word"] != "a" and match["number"]):
            unlettered.append(column)
    lettered = spelt or (short if len(short) == 3 else {})
    return [lettered[axis] for axis in sorted(lettered)] or unlettered[:3]


def usable_axes(table: Table, optical: list[int], time: int | None) -> list[int]:
    """The named axes that can be stored beside the columns ``optical``. Notes the others."""
    light_hz = max(table.rates_hz[column] or 0 for column in optical)
    own_clock = any(
        _OWN_CLOCK.fullmatch(key(name)) for column, name in enumerate(table.names) if column != time
    )
    usable = []
    for column in named_axes(table.names):
        if column == time:
            continue
        if own_clock:
            problem = "has time stamps of its own"
        elif (table.rates_hz[column] or 0) > light_hz:
            problem = "is sampled faster than the light"
        elif not table.starts_with_numbers(column):
            problem = "does not start with numbers"
        else:
            usable.append(column)
            continue
        table.note(
            f"{table.names[column]} {problem} and was left out. "
            "To keep it, give --channel acceleration=COLUMN."
        )
    return usable
