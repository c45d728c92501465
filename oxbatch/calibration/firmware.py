"""A curve for a device's firmware: a C header, and a lookup table."""

import os
import re
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np

from oxbatch.errors import require
from oxbatch.sensors.curve import Curve, as_curve
from oxbatch.system.files import write_atomically
from oxbatch.version import __version__

ONE = 2**16
"""A ratio of one, in fixed point."""
_TOLERANCE = 0.05
_MOST_ENTRIES = 4096
_LARGEST_RATIO = 2**13
_LARGEST_NUMBER = 1e30


class Lookup(NamedTuple):
    """A curve as the table that `export_curve` gives to firmware.

    Examples
    --------
    >>> lookup = oxbatch.export_curve("curve.json", table="curve.csv")
    >>> int(lookup.ratios[1] - lookup.ratios[0]) == 2**lookup.shift
    True
    """

    ratios: np.ndarray
    """Each entry's ratio of ratios, times 65,536."""
    hundredths: np.ndarray
    """Each entry's SpO2, in hundredths of a point."""
    shift: int
    """The ratios are ``2**shift`` apart, but for the last, which is the end of the range."""
    worst_error: float
    """The table's largest error in points, with straight lines between entries and rounding."""


def lookup_of(curve: Curve) -> Lookup:
    """The shortest table that stays within `_TOLERANCE` of the curve, or else the longest."""
    low, high = curve.ratio_range
    require(
        max(abs(low), abs(high)) < _LARGEST_RATIO and high - low > 4 / ONE,
        f"The curve's ratios, {low:g} to {high:g}, do not fit a table in fixed point. Correct "
        "its ratio_range.",
    )
    first, last = int(np.ceil(low * ONE)), int(np.floor(high * ONE))
    probes = np.linspace(first, last, min(last - first + 1, 2**19)).round()
    exact = curve(probes / ONE)
    for shift in range(16, -1, -1):
        ratios = np.append(np.arange(first, last, 2**shift), last)
        hundredths = np.round(100 * curve(ratios / ONE)).astype(int)
        worst = float(np.abs(np.interp(probes, ratios, hundredths) / 100 - exact).max()) + 0.005
        if worst <= _TOLERANCE or 2 * len(ratios) > _MOST_ENTRIES:
            break
    return Lookup(ratios, hundredths, shift, worst)


def export_curve(
    curve: "Curve | str | os.PathLike[str]",
    *,
    header: str | os.PathLike[str] | None = None,
    table: str | os.PathLike[str] | None = None,
    prefix: str = "oxbatch_curve",
) -> Lookup:
    """Write a calibration curve for a device's firmware: a C header, a table, or both.

    Parameters
    ----------
    curve
        A `Curve` or its file.
    header
        The C99 header to write. It has the curve in floating and in fixed point.
    table
        The CSV file to write the lookup table to.
    prefix
        What every name in the header begins with: up to 40 letters, digits and underscores.

    Returns
    -------
    Lookup
        The table, and how far it departs from the curve.

    Examples
    --------
    >>> oxbatch.export_curve("curve.json", header="curve.h", prefix="clip").worst_error <= 0.05
    True
    """
    require(header or table, "Give a file for the header (--header), the table (--table) or both.")
    named = [Path(p).resolve() for p in (curve, header, table) if isinstance(p, str | os.PathLike)]
    require(
        len(set(named)) == len(named), "The curve, the header and the table need different names."
    )
    require(
        isinstance(prefix, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix),
        f"The prefix {prefix!r:.60} is no name in C. Use up to 40 letters, digits and "
        "underscores, starting with a letter.",
    )
    curve = as_curve(curve)
    lookup = lookup_of(curve)
    if header:
        write_atomically(header, _header(curve, lookup, prefix).encode("ascii"))
    if table:
        rows = [
            f"{ratio / ONE:.16g},{value / 100:.2f},{ratio},{value}\n"
            for ratio, value in zip(lookup.ratios, lookup.hundredths, strict=True)
        ]
        write_atomically(table, ("ratio,spo2,ratio_q16,spo2_hundredths\n" + "".join(rows)).encode())
    return lookup


def _header(curve: Curve, lookup: Lookup, prefix: str) -> str:
    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"c_float": _float, "c_string": _string}
    source = resources.files(__package__).joinpath("firmware.h.in").read_text("ascii")
    highest, lowest = curve(curve.ratio_range)
    return environment.from_string(source).render(
        curve=curve,
        lookup=lookup,
        lowest=lowest,
        highest=highest,
        p=prefix,
        P=prefix.upper(),
        version=__version__,
    )


def _float(value: float) -> str:
    require(
        abs(value) < _LARGEST_NUMBER,
        f"The curve holds {value:g}, which is too large for C's float. Fit it again.",
    )
    return f"{float(np.float32(value)):#.9g}f"


def _string(text: str) -> str:
    """A user's text enters the header only so, with every doubtful byte in octal."""
    raw = text[:200].encode("utf-8", "replace")
    plain = re.sub(rb"[^A-Za-z0-9 _.,()-]", lambda byte: b"\\%03o" % ord(byte[0]), raw)
    return f'"{plain.decode()}"'
