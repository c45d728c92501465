"""WO 03/001997: the signal component transform."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.published.sct import pulse_estimate, search, searched_rows
from oxbatch.analysis.settings import Settings
from oxbatch.backends.choice import resolve
from oxbatch.errors import require
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published import sct
from oxbatch.kernels.timeline import frames

from ._whole import Wavelengths, Whole, whole

_SLOWEST_BPM, _FASTEST_BPM = 20, 300


def component_transform(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths = None,
    rates_bpm: ArrayLike | None = None,
    estimate_bpm: ArrayLike | None = None,
    calibration: Calibration = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """The component and the remainder of each 8 s window at any set of frequencies.

    Parameters
    ----------
    signal
        (channel, sample) raw light, or (sample,) for one pleth.
    rate_hz
        Samples a second.
    wavelengths_nm
        One for each channel, in any order. Leave it out for a pleth.
    rates_bpm
        The frequencies, in cycles a minute. By default every whole one from 30 to 250.
    estimate_bpm
        The pulse rate a minute at which the search starts, such as an ECG's: one number, or one
        for each second, with NaN where it is unknown. By default it is estimated from the signal.
    calibration
        A fitted curve or its file. By default SpO2 is 110 - 25 R.
    settings
        Its band-pass and its ``sct`` section are used.
    backend
        ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``.

    Returns
    -------
    xarray.Dataset
        ``component``, ``remainder`` (wavelength, time, rate)
            The magnitudes of the fitted sinusoid and of what it leaves. They are NaN where an end
            or a gap cuts the window short.
        ``best_rate`` (time)
            The one of ``rates_bpm`` that leaves the least in the channels of ``sct.search_on``.
        ``estimated_rate``, ``refined_rate`` (time)
            Where the search of figure 8 starts and ends, a minute; NaN with no sign of a pulse.
        ``spo2`` (time, rate)
            With a red and infrared pair, the saturation in % that each frequency would give.

    Examples
    --------
    >>> from oxbatch import methods
    >>> from oxbatch.simulator import Scenario, simulate
    >>> light = simulate(Scenario(duration_s=60, pulse_rate=72, pulse_swing=0), seed=1).signal
    >>> found = methods.component_transform(light, 62.5, wavelengths_nm=(660, 940))
    >>> float(found["refined_rate"].median())
    72.0
    """
    rates = (
        np.arange(30.0, 251)
        if rates_bpm is None
        else np.atleast_1d(np.asarray(rates_bpm, dtype=float))
    )
    require(
        rates.ndim == 1 and len(rates) and ((rates > 0) & (rates < 1875)).all(),
        "rates_bpm must be a list of rates from 0 to 1875 a minute.",
    )
    with whole(
        signal,
        rate_hz,
        wavelengths_nm,
        backend,
        pair=False,
        calibration=calibration,
        settings=settings,
    ) as w:
        light, windows, options = w.light, w.light.windows, w.settings.sct
        searched = searched_rows(light, options)
        require(
            options.search_on not in ("red", "pair") or w.sensor.has_pair,
            f"sct.search_on = {options.search_on!r} needs a red and an infrared wavelength. "
            "Give both, or search on 'all'.",
        )
        estimate = pulse_estimate(light) if estimate_bpm is None else _given(w, estimate_bpm)
        rows = frames(w.backend, light.band_passed, windows)
        full = w.by_second(windows.stop - windows.start) == windows.length
        component, remainder = (
            np.where(full[:, None], w.by_second(values, 1), np.nan)
            for values in sct.transform(w.backend, rows, sct.sinusoids(rates, windows.length))
        )
        best = np.nansum(remainder[searched] ** 2, axis=0).argmin(axis=1)
        variables = {
            "component": (("wavelength", "time", "rate"), component, "1"),
            "remainder": (("wavelength", "time", "rate"), remainder, "1"),
            "best_rate": ("time", np.where(full, rates[best], np.nan), "1/min"),
            "estimated_rate": ("time", w.by_second(estimate), "1/min"),
            "refined_rate": ("time", w.by_second(search(light, options, estimate)[0]), "1/min"),
        }
        if w.sensor.has_pair:
            variables["spo2"] = (
                ("time", "rate"),
                w.sensor.curve(w.sensor.curve_ratio(component)),
                "%",
            )
        return w.dataset(variables, rate=rates)


def _given(w: Whole, estimate_bpm: ArrayLike) -> Array:
    """The caller's estimate, for each second of the padded timeline."""
    given, seconds = np.asarray(estimate_bpm), w.block.stop_s
    require(
        given.dtype.kind in "iuf"
        and given.shape in ((), (seconds,))
        and not ((given < _SLOWEST_BPM) | (given > _FASTEST_BPM)).any(),
        f"estimate_bpm must be one rate, or one for each of the signal's {seconds} seconds, "
        f"from {_SLOWEST_BPM} to {_FASTEST_BPM} a minute or NaN.",
    )
    padded = np.full(w.light.timeline.seconds, np.nan, dtype=np.float32)
    padded[w.block.core] = given
    return w.backend.upload(padded)


def basis_transform(
    windows: ArrayLike, basis: ArrayLike, *, signed: bool = False, backend: str = "auto"
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's component and remainder in any basis (figures 9 to 11).

    Parameters
    ----------
    windows
        (..., sample) real numbers, in any unit.
    basis
        (index, sample), or (index, function, sample) where several functions, orthogonal or not,
        share an index, as a sine and a cosine share a frequency. Each index is fitted by itself.
        It must be real, so give a complex function as its real and its imaginary part.
    signed
        Whether to give each function's signed weight (equation 15) in place of the component's
        magnitude. The component itself is the sum of its functions times their weights.
    backend
        ``"auto"``, ``"numpy"``, ``"numba"`` or ``"cupy"``.

    Returns
    -------
    component : numpy.ndarray
        (..., index) magnitudes. If ``signed``, the weights, as (..., index) or
        (..., index, function) to match ``basis``.
    remainder : numpy.ndarray
        (..., index): the magnitude of what each component leaves of the window.

    Examples
    --------
    >>> from oxbatch import methods
    >>> window, basis = [1, 3, 1, 3], [[1, 1, 1, 1], [1, -1, 1, -1]]
    >>> methods.basis_transform(window, basis)[0].round(6)
    array([4., 2.])
    >>> methods.basis_transform(window, basis, signed=True)[0].round(6)
    array([ 2., -1.])
    """
    require(
        not (np.iscomplexobj(windows) or np.iscomplexobj(basis)),
        "windows and basis must be real. Give a complex function's real and imaginary parts as two "
        "functions of one index: np.stack([basis.real, basis.imag], axis=1).",
    )
    rows, given = np.asarray(windows, dtype=float), np.asarray(basis, dtype=float)
    functions = given[:, None] if given.ndim == 2 else given
    require(
        functions.ndim == 3
        and functions.size
        and rows.ndim
        and functions.shape[-1] == rows.shape[-1]
        and np.isfinite(functions).all(),
        "basis must be finite, and (index, sample) or (index, function, sample) with as many "
        f"samples as a window; got {given.shape} and {rows.shape}.",
    )
    chosen = resolve(backend)
    uploaded = chosen.upload(rows)
    component, remainder = map(chosen.download, sct.transform(chosen, uploaded, functions))
    if signed:
        weights = chosen.download(sct.coefficients(chosen, uploaded, functions))
        return weights.reshape(*rows.shape[:-1], *given.shape[:-1]), remainder
    return component, remainder
