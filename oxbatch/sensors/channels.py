"""What each channel of a recording is."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite

from oxbatch.errors import InputError, require

ROLES = ("light", "ambient", "pleth", "ecg", "impedance", "acceleration", "multiplexed")
MAX_WAVELENGTHS = 16
RED_NM = (590, 760)
INFRARED_NM = (790, 1100)
NAMED_COLOURS = {"red": 660.0, "ir": 940.0, "infrared": 940.0, "green": 530.0, "blue": 470.0}


@dataclass(frozen=True)
class Channel:
    """What one row of a signal is.

    Examples
    --------
    >>> red, infrared = oxbatch.Archive("ward.zarr")["bed-1"].channels
    >>> red.role, red.wavelength_nm
    ('light', 660.0)
    """

    role: str
    """``"light"``, ``"ambient"``, ``"pleth"``, ``"ecg"``, ``"impedance"``, ``"acceleration"`` or
    ``"multiplexed"``.
    """
    wavelength_nm: float | None = None
    """The wavelength of raw light, in nm. Other roles have none."""

    def __post_init__(self) -> None:
        require(self.role in ROLES, f"A channel's role is one of {ROLES}, not {self.role!r}.")
        if self.role == "light":
            nm = self.wavelength_nm
            require(
                nm is not None and isfinite(nm) and 200 <= nm <= 2500,
                f"A wavelength is given in nm, from 200 to 2500; got {nm}.",
            )

    @classmethod
    def parse(cls, what: "str | float | Channel") -> "Channel":
        """Internal: from a wavelength in nm (``660``, ``"660nm"``), a colour, or a role's name."""
        if isinstance(what, Channel):
            return what
        text = str(what).strip().lower()
        if text in ROLES[1:]:
            return cls(text)
        try:
            wavelength = NAMED_COLOURS.get(text) or float(text.removesuffix("nm"))
        except ValueError:
            raise InputError(
                f"{what!r} is not a kind of channel. Give a wavelength in nm, or one of: "
                f"{', '.join(ROLES[1:])}."
            ) from None
        return cls("light", wavelength)

    def __str__(self) -> str:
        return f"{self.wavelength_nm:g}" if self.role == "light" else self.role


ACCELERATION = Channel("acceleration")
"""One axis, in any unit. A recording has a row for each."""


def red_and_infrared(wavelengths_nm: Sequence[float]) -> tuple[int, int] | None:
    """The positions of the red nearest 660 nm and the infrared nearest 940 nm, if both exist."""
    red, infrared = (
        _nearest(wavelengths_nm, 660, RED_NM),
        _nearest(wavelengths_nm, 940, INFRARED_NM),
    )
    return None if red is None or infrared is None else (red, infrared)


def _nearest(wavelengths_nm: Sequence[float], aim: float, span: tuple[int, int]) -> int | None:
    inside = [
        (abs(nm - aim), nm, position)
        for position, nm in enumerate(wavelengths_nm)
        if span[0] <= nm <= span[1]
    ]
    return min(inside)[2] if inside else None
