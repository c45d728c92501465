"""WO 03/001997: the signal component transform."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.inputs import Calibration
from oxbatch.analysis.settings import Settings
from oxbatch.backends.choice import resolve
from oxbatch.errors import require
from oxbatch.kernels.published import sct
from oxbatch.kernels.timeline import frames

from ._whole import Wavelengths, whole


def component_transform(
    signal: ArrayLike,
    rate_hz: float,
    *,
    wavelengths_nm: Wavelengths = None,
    rates_bpm: ArrayLike | None = None,
    calibration: Calibration = None,
    settings: Settings | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """The component and the remainder of each 8 s window at any set of frequencies.

    ``rates_bpm`` is 30 to 250 by default. ``best_rate`` is the one that leaves the least remainder,
    ``refined_rate`` is figure 8's search around the pulse rate, and with a red and infrared pair
    ``spo2`` is the saturation that each frequency would give.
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
        published, windows = w.light, w.light.windows
        rows = frames(w.backend, published.band_passed, windows)
        full = w.by_second(windows.stop - windows.start) == windows.length
        component, remainder = (
            np.where(full[:, None], w.by_second(values, 1), np.nan)
            for values in sct.transform(w.backend, rows, sct.sinusoids(rates, windows.length))
        )
        largest = w.settings.sct.criterion == "component"
        refined = sct.search(
            w.backend, published.band_passed, windows, w.light.found.rate_bpm, largest=largest
        )[0]
        variables = {
            "component": (("wavelength", "time", "rate"), component, "1"),
            "remainder": (("wavelength", "time", "rate"), remainder, "1"),
            "best_rate": (
                "time",
                np.where(full, rates[np.nan_to_num(remainder[0]).argmin(axis=1)], np.nan),
                "1/min",
            ),
            "refined_rate": ("time", w.by_second(refined), "1/min"),
        }
        if w.sensor.has_pair:
            variables["spo2"] = (
                ("time", "rate"),
                w.sensor.curve(w.sensor.curve_ratio(component)),
                "%",
            )
        return w.dataset(variables, rate=rates)


def basis_transform(
    windows: ArrayLike, basis: ArrayLike, *, backend: str = "auto"
) -> tuple[np.ndarray, np.ndarray]:
    """Figures 9 to 11: the magnitudes of each window's component and remainder in any basis.

    ``windows`` is (..., sample). ``basis`` is (index, sample), or (index, function, sample) where
    several functions, orthogonal or not, share an index. Both results are (..., index).
    """
    rows, functions = np.asarray(windows, dtype=float), np.asarray(basis, dtype=float)
    functions = functions[:, None] if functions.ndim == 2 else functions
    require(
        functions.ndim == 3
        and rows.ndim
        and functions.shape[-1] == rows.shape[-1]
        and np.isfinite(functions).all(),
        "basis must be finite, and (index, sample) or (index, function, sample) with as many "
        f"samples as a window; got {np.shape(basis)} and {rows.shape}.",
    )
    chosen = resolve(backend)
    component, remainder = sct.transform(chosen, chosen.upload(rows), functions)
    return chosen.download(component), chosen.download(remainder)
