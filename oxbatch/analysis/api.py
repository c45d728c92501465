"""`analyze`: one recording in memory to an xarray Dataset."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.indexes import PandasIndex

from oxbatch.backends.choice import resolve
from oxbatch.backends.compiling_cpu import compiling_once
from oxbatch.errors import OxbatchWarning
from oxbatch.version import __version__

from . import variables
from .blocks import cut
from .flags import Flag
from .inputs import Calibration, checked
from .screening.preparing import prepare
from .screening.sensor_warnings import sensor_warnings
from .sensor import Sensor
from .settings import Settings, as_settings, parse_methods
from .stream import Batcher, Job
from .tables import Tables, concatenate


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
        (channel, sample) raw light in any unit, or (sample,) for one pleth channel. NaN marks a
        gap.
    rate_hz
        The sample rate, in Hz.
    wavelengths_nm
        Each channel's wavelength in nm, in the order of the signal's rows. Leave it out for one
        pleth channel. In place of a number, a channel may be ``"ambient"``, ``"pleth"``, ``"ecg"``,
        ``"impedance"`` or ``"acceleration"``.
    methods
        Published methods to run beside the default estimator: ``"all"``, or any of ``"ratio"``,
        ``"dst"``, ``"sct"``, ``"ica"`` and ``"envelope"``. Each adds ``spo2_<method>``, and
        ``pulse_rate_<method>`` if it finds a pulse rate of its own.
    calibration
        A `Curve` or its file. Without one, SpO2 = 110 - 25 R, marked "uncalibrated".
    backend
        What computes: ``"numba"`` on the processor, ``"cupy"`` on an NVIDIA card, ``"numpy"``
        slowly but with no compiling, or ``"auto"`` to choose.
    settings
        The methods' options, as `Settings`. ``methods``, if given, replaces its list of methods.

    Returns
    -------
    xarray.Dataset
        Along ``time``, in seconds from the first sample: ``spo2`` (%), its standard deviation
        ``spo2_sd`` (points), ``ratio``, ``pulse_rate`` and ``respiration_rate`` (a minute),
        ``perfusion_index`` (%), ``quality`` (0 to 1) and more. A value that cannot be measured is
        NaN, and ``flags`` holds the reasons as the bits of `Flag`. Each beat's and each breath's
        features lie along ``beat_time`` and ``breath_time``. Every variable has the attributes
        ``units`` and ``long_name``.

    Raises
    ------
    InputError
        If the signal, its rate or its wavelengths cannot be used.
    BackendError
        If the back end that was asked for cannot run here.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, matching_curve, simulate
    >>> light = simulate(Scenario(duration_s=60, spo2=92), seed=1).signal
    >>> curve = matching_curve()
    >>> found = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940), calibration=curve)
    >>> round(float(found["spo2"].median())), found["spo2"].attrs["units"]
    (92, '%')
    """
    samples, sensor = checked(signal, rate_hz, wavelengths_nm, calibration)
    settings = as_settings(settings)
    settings = replace(settings, methods=parse_methods(methods or ()) or settings.methods)
    seconds = samples.shape[1] / sensor.rate_hz
    batcher = Batcher(resolve(backend, seconds), settings, None, seconds, backend == "auto")
    jobs = (
        Job(None, sensor, prepare(block, samples[:, block.first : block.last], sensor))
        for block in cut(samples.shape[1], sensor.rate_hz, settings.block_s)
    )
    with compiling_once(batcher.backend):
        parts = [tables for _, tables in batcher.results(jobs)]
    tables = concatenate(parts, settings.methods)
    for warning in (*batcher.warnings, *sensor_warnings(tables["trend"], pair=sensor.has_pair)):
        warnings.warn(warning, OxbatchWarning, stacklevel=2)
    attrs = {
        "calibration": sensor.curve.name,
        "backend": ", ".join(sorted(batcher.ran)) or batcher.backend.name,
        "oxbatch_version": __version__,
    }
    return _dataset(tables, sensor, settings, attrs)


def _dataset(
    tables: Tables, sensor: Sensor, settings: Settings, attrs: dict[str, str]
) -> xr.Dataset:
    declared = variables.tables(settings.methods)
    data, axes = {}, {}
    prefixes = {"trend": "", "beats": "beat_", "breaths": "breath_"}
    prefixes |= {"qrs": "qrs_"} if sensor.rows("ecg") else {}
    for table, prefix in prefixes.items():
        axes[f"{prefix}time"] = (tables[table]["time_s"], "s")
        for name, variable in declared[table].items():
            if name == "time_s":
                continue
            data[prefix + name] = _variable((f"{prefix}time",), tables[table][name], variable)
            if "spo2" in name:
                data[name].attrs["calibration"] = sensor.curve.name
    data["flags"].attrs.update(
        flag_masks=[flag.value for flag in Flag],
        flag_meanings=" ".join(str(flag.name).lower() for flag in Flag),
    )
    seconds = len(tables["trend"]["time_s"])
    if sensor.rows("impedance"):
        name, values = "normalised_impedance", np.full(seconds, np.nan, dtype=np.float32)
        values[tables["impedance"]["time_s"]] = tables["impedance"][name]
        data[name] = _variable(("time",), values, declared["impedance"][name])
    if sensor.has_pair and (count := len(sensor.optical)) > 2:
        values = np.full((seconds, count), np.nan, dtype=np.float32)
        values[tables["channels"]["time_s"][::count]] = tables["channels"]["ratio"].reshape(
            -1, count
        )
        data["channel_ratio"] = _variable(
            ("time", "wavelength"), values, declared["channels"]["ratio"]
        )
        axes["wavelength"] = (np.array(sensor.wavelengths_nm), "nm")

    indexes = {name: PandasIndex(pd.Index(values), name) for name, (values, _) in axes.items()}
    coords = {name: index.create_variables()[name] for name, index in indexes.items()}
    for name, (_, units) in axes.items():
        coords[name].attrs["units"] = units
    return xr.Dataset(data, xr.Coordinates(coords, indexes), attrs)


def _variable(
    dims: tuple[str, ...], values: np.ndarray, declared: variables.Variable
) -> xr.Variable:
    # Without the fast path, xarray imports Dask just to see whether this is one of its arrays.
    return xr.Variable(
        dims, values, {"units": declared.units, "long_name": declared.meaning}, fastpath=True
    )
