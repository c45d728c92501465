"""`analyze`: one recording in memory to an xarray Dataset."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch import __version__
from oxbatch.backends import resolve
from oxbatch.errors import OxbatchWarning

from . import variables
from .batch import Tables, concatenate, prepare
from .blocks import cut
from .flags import Flag
from .inputs import Calibration, checked
from .sensor import Sensor
from .settings import Settings, parse_methods
from .stream import Batcher, Job
from .verdict import swap_warning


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
    if warning := swap_warning(dataset["ratio"].to_numpy()):
        warnings.warn(warning, OxbatchWarning, stacklevel=2)
    return dataset.assign_attrs(
        calibration=sensor.curve.name, backend=chosen.name, oxbatch_version=__version__
    )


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
            attrs = _attrs(variable) | (
                {"calibration": sensor.curve.name} if "spo2" in name else {}
            )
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
        dataset["normalised_impedance"] = (
            "time",
            depth,
            _attrs(variables.IMPEDANCE["normalised_impedance"]),
        )
    if sensor.has_pair and (count := len(sensor.optical)) > 2:
        ratios = np.full((seconds, count), np.nan, dtype=np.float32)
        ratios[tables["channels"]["time_s"][::count]] = tables["channels"]["ratio"].reshape(
            -1, count
        )
        dataset["channel_ratio"] = (
            ("time", "wavelength"),
            ratios,
            _attrs(variables.CHANNELS["ratio"]),
        )
        dataset.coords["wavelength"] = ("wavelength", list(sensor.wavelengths_nm), {"units": "nm"})
    return dataset


def _attrs(variable: variables.Variable) -> dict[str, str]:
    return {"units": variable.units, "long_name": variable.meaning}
