"""`analyze`: one recording in memory to an xarray Dataset."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch import __version__
from oxbatch.backends import resolve
from oxbatch.calibration.curve import Curve, as_curve
from oxbatch.channels import Channel
from oxbatch.errors import InputError, require

from . import variables
from .batch import Tables, concatenate, prepare
from .blocks import cut
from .flags import Flag
from .sensor import Sensor
from .settings import Settings, parse_methods
from .stream import Batcher, Job

Calibration = Curve | str | os.PathLike[str] | None


def analyze(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Sequence[float | str] | None = None,
    methods: str | Iterable[str] = (),
    calibration: Calibration = None,
    backend: str = "auto",
    settings: Settings | None = None,
) -> xr.Dataset:
    """Measure SpO2, pulse and breathing at each whole second of a recording.

    Parameters
    ----------
    signal
        (channel, sample) raw light, or (sample,) for one pleth channel. NaN marks a gap.
    rate_hz
        Samples a second.
    wavelengths_nm
        One for each channel, in any order; left out for one pleth channel. In place of a number,
        a channel may be ``"ambient"``, ``"pleth"``, ``"ecg"`` or ``"impedance"``.
    methods
        Published methods to add as ``spo2_<method>``: any of ratio, dst, sct, ica and envelope.
    calibration
        A `Curve` or its file. Without one, SpO2 = 110 - 25 R, marked "uncalibrated".
    backend
        ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``.
    settings
        The methods' options. ``methods``, if given, replaces those that it names.

    Returns
    -------
    Variables along ``time``, with NaN where nothing can be measured and the reason in ``flags``;
    and features along ``beat_time`` and ``breath_time``.
    """
    samples, sensor = checked(signal, rate_hz, wavelengths_nm, calibration)
    settings = settings or Settings()
    settings = replace(settings, methods=parse_methods(methods or ()) or settings.methods)
    chosen = resolve(backend)
    jobs = (
        Job(None, sensor, prepare(block, samples[:, block.first : block.last], sensor))
        for block in cut(samples.shape[1], sensor.rate_hz, settings.block_s)
    )
    parts = [tables for _, tables in Batcher(chosen, settings).results(jobs)]
    dataset = _dataset(concatenate(parts, settings.methods), sensor, settings)
    return dataset.assign_attrs(
        calibration=sensor.curve.name, backend=chosen.name, oxbatch_version=__version__
    )


def checked(
    signal: ArrayLike, rate_hz: float, wavelengths_nm: Sequence[float | str] | None, calibration: Calibration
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
        samples = np.ma.filled(np.ma.asarray(signal, float), np.nan) if masked else np.asarray(signal)
        if samples.dtype.kind not in "fiuc":
            samples = samples.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"signal must be an array of numbers with rows of one length: {error}") from None
    require(samples.dtype.kind != "c", "signal must be real, not complex.")
    require(
        samples.ndim in (1, 2), f"signal must be (channel, sample) or (sample,); got shape {samples.shape}."
    )
    samples = np.atleast_2d(samples)
    if wavelengths_nm is None:
        require(
            len(samples) == 1,
            f"signal has shape {samples.shape}. Give wavelengths_nm, one for each row, such as (660, 940).",
        )
        return samples, (Channel("pleth"),)
    channels = tuple(map(Channel.parse, np.atleast_1d(np.array(wavelengths_nm, dtype=object))))
    if samples.size == 0:
        samples = np.empty((len(channels), 0))
    hint = " Pass its transpose." if samples.shape[1] == len(channels) else ""
    require(
        len(samples) == len(channels),
        f"signal has shape {samples.shape}, and {len(channels)} wavelengths need that many rows.{hint}",
    )
    return samples, channels


def _dataset(tables: Tables, sensor: Sensor, settings: Settings) -> xr.Dataset:
    declared = variables.tables(settings.methods)
    data, coords = {}, {}
    dimensions = {"trend": "", "beats": "beat_", "breaths": "breath_"}
    if sensor.rows("ecg"):
        dimensions["qrs"] = "qrs_"
    for table, prefix in dimensions.items():
        dimension = f"{prefix}time"
        coords[dimension] = (dimension, tables[table]["time_s"], {"units": "s"})
        for name, variable in declared[table].items():
            attrs = _attrs(variable) | ({"calibration": sensor.curve.name} if "spo2" in name else {})
            data[prefix + name] = (dimension, tables[table][name], attrs)
    dataset = xr.Dataset(data, coords)
    dataset["flags"].attrs.update(
        flag_masks=[flag.value for flag in Flag],
        flag_meanings=" ".join(str(flag.name).lower() for flag in Flag),
    )
    seconds = dataset.sizes["time"]
    if sensor.rows("impedance"):
        depth = np.full(seconds, np.nan, dtype=np.float32)
        depth[tables["impedance"]["time_s"]] = tables["impedance"]["normalised_impedance"]
        dataset["normalised_impedance"] = ("time", depth, _attrs(variables.IMPEDANCE["normalised_impedance"]))
    if sensor.has_pair and (count := len(sensor.optical)) > 2:
        ratios = np.full((seconds, count), np.nan, dtype=np.float32)
        ratios[tables["channels"]["time_s"][::count]] = tables["channels"]["ratio"].reshape(-1, count)
        dataset["channel_ratio"] = (("time", "wavelength"), ratios, _attrs(variables.CHANNELS["ratio"]))
        dataset.coords["wavelength"] = ("wavelength", list(sensor.wavelengths_nm), {"units": "nm"})
    return dataset


def _attrs(variable: variables.Variable) -> dict[str, str]:
    return {"units": variable.units, "long_name": variable.meaning}
