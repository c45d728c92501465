"""How a recording's channels and calibration map on to the rows that the kernels take."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite

import numpy as np

from oxbatch.errors import InputError, require
from oxbatch.sensors.channels import MAX_WAVELENGTHS, RED_NM, Channel, red_and_infrared
from oxbatch.sensors.curve import UNCALIBRATED, Curve

LOWEST_RATE_HZ = 5.0
"""Below this a pulse cannot be sampled. Such a signal is flagged throughout."""


@dataclass(frozen=True)
class Sensor:
    """Blocks with equal sensors can share a batch."""

    rate_hz: float
    channels: tuple[Channel, ...]
    curve: Curve = UNCALIBRATED

    def __post_init__(self) -> None:
        require(
            isfinite(self.rate_hz) and self.rate_hz > 0,
            f"rate_hz must be a positive number; got {self.rate_hz}.",
        )
        require(
            len(self.rows("light")) <= MAX_WAVELENGTHS,
            f"At most {MAX_WAVELENGTHS} wavelengths can be analysed; "
            f"got {len(self.rows('light'))}.",
        )
        if self.has_pair and self.curve.wavelengths_nm:
            wanted = self.curve.positions_in(self.wavelengths_nm)
            if wanted is None or not (self.curve.numerator or set(wanted) >= {0, 1}):
                raise InputError(
                    f"The calibration {self.curve.name!r} is for "
                    f"{_listed(self.curve.wavelengths_nm)} "
                    f"nm, and this sensor has {_listed(self.wavelengths_nm)} nm. Fit a curve for "
                    "this sensor, or correct its wavelengths."
                )

    def rows(self, role: str) -> list[int]:
        return [row for row, channel in enumerate(self.channels) if channel.role == role]

    @property
    def is_light(self) -> bool:
        return bool(self.rows("light"))

    @cached_property
    def has_pair(self) -> bool:
        return red_and_infrared(self.wavelengths_nm) is not None

    @cached_property
    def optical(self) -> list[int]:
        """Rows of the signal in working order: infrared, red, then the rest by wavelength."""
        rows = sorted(self.rows("light"), key=self._nm)
        pair = red_and_infrared([self._nm(row) for row in rows])
        if pair is None:
            return rows or self.rows("pleth")
        first = [rows[pair[1]], rows[pair[0]]]
        return first + [row for row in rows if row not in first]

    @cached_property
    def wavelengths_nm(self) -> tuple[float, ...]:
        """In working order; empty for pleth channels."""
        return tuple(self._nm(row) for row in self.optical) if self.is_light else ()

    @property
    def impedance(self) -> "Sensor":
        """Its impedance channel as a sensor of one pleth."""
        return Sensor(self.rate_hz, (Channel("pleth"),))

    @property
    def green(self) -> tuple[int, ...]:
        """The places, in working order, of the light that is shorter than red."""
        return tuple(place for place, nm in enumerate(self.wavelengths_nm) if nm < RED_NM[0])

    @cached_property
    def weights(self) -> np.ndarray:
        """(2, channel) weights of the curve's denominator and numerator, in working order."""
        weights = np.zeros((2, len(self.optical)))
        if self.curve.numerator:
            weights[:, self.curve.positions_in(self.wavelengths_nm)] = (
                self.curve.denominator,
                self.curve.numerator,
            )
        else:
            weights[:, :2] = np.eye(2)
        return weights

    def ratio_fault(self, channel_fault: np.ndarray) -> np.uint16:
        """The faults, of those that each channel has, that spoil the curve's ratio."""
        used = self.weights.any(axis=0) | (np.arange(len(channel_fault)) < 2)
        return np.uint16(np.bitwise_or.reduce(channel_fault[used]))

    def curve_ratio(self, amplitudes: np.ndarray) -> np.ndarray:
        """The ratio that the curve takes, from each channel's pulse: (channel, ...) to (...)."""
        denominator, numerator = (
            sum(weight * values for weight, values in zip(row, amplitudes, strict=False) if weight)
            for row in self.weights
        )
        return np.asarray(numerator / denominator)

    def points_per_ratio(self, amplitudes: np.ndarray) -> np.ndarray:
        """The SD of the curve's value, for an SD of one in each channel after the first."""
        step = 1e-3
        used = np.flatnonzero(self.weights[:, 1:].any(axis=0)) + 1
        nudges = step * np.eye(len(amplitudes))[used, :, None]
        lower, upper = (
            np.array(
                [self.curve.unbounded(self.curve_ratio(amplitudes + side * n)) for n in nudges]
            )
            for side in (-1, 1)
        )
        return np.asarray(np.linalg.norm(upper - lower, axis=0) / (2 * step))

    def _nm(self, row: int) -> float:
        return self.channels[row].wavelength_nm or 0.0


def _listed(wavelengths_nm: tuple[float, ...]) -> str:
    return ", ".join(f"{nm:g}" for nm in sorted(wavelengths_nm))
