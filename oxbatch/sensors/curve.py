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
    """A calibration: SpO2 in % as a falling function of the ratio of ratios, R.

    `calibrate` fits one. R is red over infrared, unless ``numerator`` and ``denominator`` make it
    the composite ratio of WO 2006/016948 [0027].

    Examples
    --------
    >>> curve = oxbatch.Curve("linear", (110, -25), ratio_range=(0.4, 1.6), name="clip")
    >>> curve([0.6, 2.0]).tolist()
    [95.0, nan]
    >>> curve.formula()
    'SpO2 = 110 - 25 R.'
    >>> float(curve.unbounded(2.0)), round(float(curve.ratio_at(90)), 2)
    (60.0, 0.8)
    >>> curve.save("clip.json")
    >>> oxbatch.Curve.load("clip.json") == oxbatch.Curve.from_dict(curve.to_dict()) == curve
    True
    """

    kind: Annotated[str, among("kind of curve", KINDS)]
    """``"linear"`` is ``c0 + c1 R``, ``"quadratic"`` adds ``c2 R²``, ``"rational"`` is
    ``(c0 + c1 R) / (1 + c2 R)``, and ``"lookup"`` joins points with straight lines.
    """
    coefficients: Numbers
    """``c0``, ``c1`` and any ``c2``; for a lookup, the SpO2 in % at each knot."""
    ratio_range: Annotated[
        tuple[Finite, Finite], needs("a low and a high ratio", lambda ends: ends[0] < ends[1])
    ]
    """The ratios between which the curve is valid, and falls steadily."""
    knots: Numbers = ()
    """A lookup's ratios, in rising order."""
    wavelengths_nm: Numbers = ()
    """The wavelengths for which the curve was made, in nm."""
    numerator: Numbers = ()
    """For a composite ratio, the weight of each wavelength's AC over DC above the line."""
    denominator: Numbers = ()
    """For a composite ratio, the weight of each below the line."""
    sensor: Name | None = None
    """The name of the sensor whose recordings the curve is for."""
    name: Annotated[Name, needs("text in quotes", keep=(NoneType,))] = "custom"
    """What outputs call this calibration."""
    provenance: SkipValidation[Mapping[str, Any]] = field(default_factory=dict, compare=False)
    """How the curve was fitted and how well it did. It does not count when curves are compared."""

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
        """Turn ratios into saturations.

        Parameters
        ----------
        ratio
            One ratio of ratios, or an array of them.

        Returns
        -------
        numpy.ndarray
            SpO2 in %, from 0 to 100. It is NaN for a ratio outside the curve's range.
        """
        values = np.asarray(ratio, dtype=float)
        inside = (values >= self.ratio_range[0]) & (values <= self.ratio_range[1])
        return np.where(inside, np.clip(self.unbounded(values), 0, 100), np.nan)

    def unbounded(self, ratio: ArrayLike) -> np.ndarray:
        """Apply the bare formula, with no range and no ceiling.

        Parameters
        ----------
        ratio
            One ratio of ratios, or an array of them.

        Returns
        -------
        numpy.ndarray
            The formula's value, in %.
        """
        return evaluate(self.kind, self.coefficients, self.knots, np.asarray(ratio, dtype=float))

    def ratio_at(self, spo2: ArrayLike) -> np.ndarray:
        """Turn saturations into ratios. Past its range, the curve is continued in a straight line.

        Parameters
        ----------
        spo2
            One saturation in %, or an array of them.

        Returns
        -------
        numpy.ndarray
            The ratio of ratios at each.
        """
        ratios, saturations = self._table()
        return _extended_line(np.asarray(spo2, dtype=float), saturations[::-1], ratios[::-1])

    def formula(self) -> str:
        """State the curve in a sentence.

        Returns
        -------
        str
            The formula, with every number that it takes to rebuild it.
        """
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
        """Find the curve's wavelengths among a sensor's, to within 5 nm.

        Parameters
        ----------
        wavelengths_nm
            The sensor's wavelengths, in nm.

        Returns
        -------
        list of int or None
            The position of each of the curve's wavelengths, or None if one is missing.

        Examples
        --------
        >>> oxbatch.Curve.load("curve.json").positions_in([530, 940, 662])
        [2, 1]
        """
        distance = np.abs(np.subtract.outer(self.wavelengths_nm, wavelengths_nm))
        if not len(wavelengths_nm) or (distance.min(axis=1) > WAVELENGTH_TOLERANCE_NM).any():
            return None
        return [int(position) for position in distance.argmin(axis=1)]

    def to_dict(self) -> dict[str, Any]:
        """Give the content of the curve's file.

        Returns
        -------
        dict
            The fields, with the format's name and version.
        """
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **asdict(self)}

    @classmethod
    def from_dict(cls, content: Any, where: str = "The calibration") -> "Curve":
        """Make a curve from the content of its file.

        Parameters
        ----------
        content
            A dict such as `Curve.to_dict` gives. An unknown key draws a warning.
        where
            What an error or a warning calls the content.

        Returns
        -------
        Curve
            The curve, checked.
        """
        check_format(content, FORMAT, FORMAT_VERSION, where)
        keys = ["format", "format_version", *(item.name for item in fields(cls))]
        if strange := [key for key in content if key not in keys]:  # As a later release may add.
            hint = unknown("key", strange[0], keys)
            message = f"{where}: {len(strange)} key(s) are not used. {hint}"
            warnings.warn(message, OxbatchWarning, stacklevel=2)
        with naming(f"{where} is not a usable curve"):
            return from_table(cls, {key: content[key] for key in keys[2:] if key in content})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the curve as JSON.

        Parameters
        ----------
        path
            The file. One that exists is replaced.
        """
        write_atomically(path, json.dumps(self.to_dict(), indent=2).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Curve":
        """Read a curve from its file.

        Parameters
        ----------
        path
            A JSON file that `calibrate` or `Curve.save` wrote.

        Returns
        -------
        Curve
            The curve, checked.
        """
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
