"""A calibration curve, from the ratio of ratios to SpO2, and its JSON file."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, field, fields
from types import NoneType
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import SkipValidation

from oxbatch.config.checking import Finite, Name, Numbers, among, checked, from_table, naming, needs
from oxbatch.config.documents import read_json
from oxbatch.errors import OxbatchWarning, require, unknown
from oxbatch.system.files import check_format, write_atomically

FORMAT = "oxbatch-calibration"
FORMAT_VERSION = 1
KINDS = ("linear", "quadratic", "rational", "lookup")
WAVELENGTH_TOLERANCE_NM = 5
_COEFFICIENT_COUNT = {"linear": 2, "quadratic": 3, "rational": 3}


@checked()
class Curve:
    """SpO2 in % as a falling function of the ratio R, valid over ``ratio_range``.

    ``linear`` and ``quadratic`` are ``c0 + c1 R [+ c2 R²]``, ``rational`` is
    ``(c0 + c1 R) / (1 + c2 R)``, and ``lookup`` joins the points ``(knots, coefficients)``.
    With ``numerator`` and ``denominator``, one weight for each of ``wavelengths_nm``, R is the
    composite ratio of WO 2006/016948 [0027]. Otherwise it is red over infrared.
    """

    kind: Annotated[str, among("kind of curve", KINDS)]
    coefficients: Numbers
    ratio_range: Annotated[
        tuple[Finite, Finite], needs("a low and a high ratio", lambda ends: ends[0] < ends[1])
    ]
    knots: Numbers = ()
    wavelengths_nm: Numbers = ()
    numerator: Numbers = ()
    denominator: Numbers = ()
    sensor: Name | None = None
    name: Annotated[Name, needs("text in quotes", keep=(NoneType,))] = "custom"
    provenance: SkipValidation[Mapping[str, Any]] = field(default_factory=dict, compare=False)

    @np.errstate(all="ignore")
    def __post_init__(self) -> None:
        expected = _COEFFICIENT_COUNT.get(self.kind, max(len(self.knots), 2))
        require(
            len(self.coefficients) == expected,
            f"A {self.kind} curve has {expected} coefficients; got {len(self.coefficients)}.",
        )
        require(
            self.kind != "lookup" or (len(self.knots) > 1 and (np.diff(self.knots) > 0).all()),
            "A lookup curve needs two or more knots in rising order.",
        )
        require(
            len(self.numerator) == len(self.denominator)
            and len(self.numerator) in (0, len(self.wavelengths_nm)),
            "A composite curve needs one numerator and one denominator weight a wavelength.",
        )
        require(
            (np.diff(self._table()[1]) < 0).all(),
            f"This {self.kind} curve does not fall steadily over ratios {self.ratio_range}. "
            "Narrow the range or fit another kind.",
        )

    def __call__(self, ratio: ArrayLike) -> np.ndarray:
        """SpO2, at most 100. NaN for a ratio outside the curve's range."""
        values = np.asarray(ratio, dtype=float)
        inside = (values >= self.ratio_range[0]) & (values <= self.ratio_range[1])
        return np.where(inside, np.clip(self.unbounded(values), 0, 100), np.nan)

    def unbounded(self, ratio: ArrayLike) -> np.ndarray:
        """The bare formula, with no range and no ceiling."""
        return evaluate(self.kind, self.coefficients, self.knots, np.asarray(ratio, dtype=float))

    def ratio_at(self, spo2: ArrayLike) -> np.ndarray:
        """The inverse, continued in a straight line past the range so that a scan can cover it."""
        ratios, saturations = self._table()
        return _extended_line(np.asarray(spo2, dtype=float), saturations[::-1], ratios[::-1])

    def formula(self) -> str:
        """The curve in a sentence, with every number that it takes to rebuild it."""
        c = [f"{value:.7g}" for value in self.coefficients]
        if self.kind == "lookup":
            points = ", ".join(f"({r:.7g}, {s})" for r, s in zip(self.knots, c, strict=True))
            text = f"SpO2 follows straight lines through the knots (R, SpO2): {points}"
        elif self.kind == "rational":
            text = f"SpO2 = ({c[0]} + {c[1]} R) / (1 + {c[2]} R)"
        else:
            text = f"SpO2 = {c[0]} + {c[1]} R" + "".join(f" + {value} R^2" for value in c[2:])
        if self.numerator:
            top, bottom = (
                " + ".join(
                    f"{weight:.7g} P{nm:g}"
                    for weight, nm in zip(weights, self.wavelengths_nm, strict=True)
                )
                for weights in (self.numerator, self.denominator)
            )
            text += f", where R = ({top}) / ({bottom}) and P is AC over DC at each wavelength"
        return text.replace("+ -", "- ") + "."

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        ratios = np.linspace(*self.ratio_range, 513)
        return ratios, self.unbounded(ratios)

    def positions_in(self, wavelengths_nm: Sequence[float]) -> list[int] | None:
        """Where each of the curve's wavelengths is among a sensor's; None if one is missing."""
        distance = np.abs(np.subtract.outer(self.wavelengths_nm, wavelengths_nm))
        if not len(wavelengths_nm) or (distance.min(axis=1) > WAVELENGTH_TOLERANCE_NM).any():
            return None
        return [int(position) for position in distance.argmin(axis=1)]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, content: Any, where: str = "The calibration") -> "Curve":
        check_format(content, FORMAT, FORMAT_VERSION, where)
        keys = ["format", "format_version", *(item.name for item in fields(cls))]
        if strange := [key for key in content if key not in keys]:  # As a later release may add.
            hint = unknown("key", strange[0], keys)
            message = f"{where}: {len(strange)} key(s) are not used. {hint}"
            warnings.warn(message, OxbatchWarning, stacklevel=2)
        with naming(f"{where} is not a usable curve"):
            return from_table(cls, {key: content[key] for key in keys[2:] if key in content})

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, json.dumps(self.to_dict(), indent=2).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Curve":
        content = read_json(path, "Give a file written by `oxbatch calibrate`.")
        return cls.from_dict(content, str(path))


def evaluate(
    kind: str, coefficients: Sequence[float], knots: Sequence[float], ratio: np.ndarray
) -> np.ndarray:
    if kind == "lookup":
        return _extended_line(ratio, np.asarray(knots), np.asarray(coefficients))
    if kind == "rational":
        with np.errstate(divide="ignore", invalid="ignore"):
            return (coefficients[0] + coefficients[1] * ratio) / (1 + coefficients[2] * ratio)
    return np.polyval(list(coefficients)[::-1], ratio)


def _extended_line(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return y[piece] + (at - x[piece]) * (y[piece + 1] - y[piece]) / (x[piece + 1] - x[piece])


def as_curve(calibration: "Curve | str | os.PathLike[str] | None") -> Curve:
    if calibration is None:
        return UNCALIBRATED
    if isinstance(calibration, Curve):
        return calibration
    require(
        isinstance(calibration, str | os.PathLike),
        f"A calibration is a Curve or its file's path, not {type(calibration).__name__}.",
    )
    return Curve.load(calibration)


UNCALIBRATED = Curve("linear", (110, -25), (0.15, 3.0), name="uncalibrated")
"""The textbook line. No real sensor follows it exactly."""
