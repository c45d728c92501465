"""Check a caller's signal and say what is wrong with it."""

import os
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from oxbatch.errors import InputError, require
from oxbatch.sensors.channels import Channel
from oxbatch.sensors.curve import Curve, as_curve

from .sensor import Sensor

Calibration = Curve | str | os.PathLike[str] | None


def checked(
    signal: ArrayLike,
    rate_hz: float,
    wavelengths_nm: Sequence[float | str] | None,
    calibration: Calibration,
) -> tuple[np.ndarray, Sensor]:
    """A caller's arguments as a (channel, sample) array and its sensor."""
    require(
        isinstance(rate_hz, Real) and not isinstance(rate_hz, bool),
        f"rate_hz must be a positive number; got {rate_hz!r}.",
    )
    samples, channels = as_channels(signal, wavelengths_nm)
    require(
        Channel("multiplexed") not in channels,
        "Demodulate a multiplexed stream first, with oxbatch.methods.demodulate.",
    )
    return samples, Sensor(float(rate_hz), channels, as_curve(calibration))


def as_channels(
    signal: ArrayLike, wavelengths_nm: Sequence[float | str | Channel] | None
) -> tuple[np.ndarray, tuple[Channel, ...]]:
    try:
        masked = isinstance(signal, np.ma.MaskedArray)
        samples = (
            np.ma.filled(np.ma.asarray(signal, float), np.nan) if masked else np.asarray(signal)
        )
        if samples.dtype.kind not in "fiuc":
            samples = samples.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"signal must be an array of numbers with rows of one length: {error}"
        ) from None
    require(samples.dtype.kind != "c", "signal must be real, not complex.")
    require(
        samples.ndim in (1, 2),
        f"signal must be (channel, sample) or (sample,); got shape {samples.shape}.",
    )
    samples = np.atleast_2d(samples)
    if wavelengths_nm is None:
        require(
            len(samples) == 1,
            f"signal has shape {samples.shape}. "
            "Give wavelengths_nm, one for each row, such as (660, 940).",
        )
        return samples, (Channel("pleth"),)
    channels = tuple(map(Channel.parse, np.atleast_1d(np.array(wavelengths_nm, dtype=object))))
    if samples.size == 0:
        samples = np.empty((len(channels), 0))
    hint = " Pass its transpose." if samples.shape[1] == len(channels) else ""
    require(
        len(samples) == len(channels),
        f"signal has shape {samples.shape}, and {len(channels)} wavelengths need that "
        f"many rows.{hint}",
    )
    return samples, channels
