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


def usable_axes(table: Table, time: int | None) -> list[int]:
    """The named axes that hold numbers."""
    axes = [column for column in named_axes(table.names) if column != time]
    blank = [column for column in axes if not table.starts_with_numbers(column)]
    if blank:
        table.note(
            "Acceleration that does not start with numbers was left out. "
            "To keep it, give --channel acceleration=COLUMN."
        )
    return [column for column in axes if column not in blank]
