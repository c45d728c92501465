"""Beer-Lambert optics of blood, and the calibration curve that follows from them."""

from collections.abc import Sequence

import numpy as np

from oxbatch.errors import InputError
from oxbatch.sensors.channels import RED_NM, red_and_infrared
from oxbatch.sensors.curve import Curve

SHORTEST_NM, LONGEST_NM = 500, 1000

# Molar extinction in 1/(cm M) every 10 nm, compiled by Scott Prahl from data of W. B. Gratzer
# and N. Kollias.
_GRID_NM = np.arange(SHORTEST_NM, LONGEST_NM + 1, 10)
_OXYHAEMOGLOBIN = (
    20932.8, 20035.2, 24202.4, 39956.8, 53236, 43016, 32613.2, 44496, 50104, 14400.8, 3200,
    1506, 942, 610, 442, 368, 319.6, 294, 277.6, 276, 290, 314, 348, 390, 446, 518, 586, 650,
    710, 756, 816, 864, 916, 974, 1022, 1058, 1092, 1128, 1154, 1178, 1198, 1214, 1224, 1222,
    1214, 1204, 1186, 1162, 1128, 1080, 1024,
)  # fmt: skip
_DEOXYHAEMOGLOBIN = (
    20862, 25773.6, 31589.6, 39036.4, 46592, 53412, 53788, 45072, 37020, 28324.4, 14677.2,
    9443.6, 6509.6, 5148.8, 4345.2, 3750.12, 3226.56, 2795.12, 2407.92, 2051.96, 1794.28,
    1540.48, 1325.88, 1102.2, 1115.88, 1405.24, 1548.52, 1311.88, 1075.44, 890.8, 761.72,
    717.08, 693.76, 693.04, 692.36, 691.32, 694.32, 705.84, 726.44, 743.6, 761.84, 774.56,
    777.36, 763.84, 693.44, 602.24, 525.56, 429.32, 359.656, 283.22, 206.784,
)  # fmt: skip


def extinction(wavelengths_nm: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Oxy- and deoxyhaemoglobin's extinction at each wavelength."""
    return (
        np.interp(wavelengths_nm, _GRID_NM, _OXYHAEMOGLOBIN),
        np.interp(wavelengths_nm, _GRID_NM, _DEOXYHAEMOGLOBIN),
    )


def blood_absorption(wavelengths_nm: Sequence[float], saturation: np.ndarray) -> np.ndarray:
    """(wavelength, time) extinction of blood at a saturation in %."""
    oxy, deoxy = extinction(wavelengths_nm)
    return deoxy[:, None] + (oxy - deoxy)[:, None] * (saturation / 100)


def nuisance_absorption(wavelengths_nm: Sequence[float]) -> np.ndarray:
    """An invented absorber that pulses with the blood and, like melanin, fades toward infrared."""
    return 1000 * (np.asarray(wavelengths_nm, dtype=float) / 660) ** -3.5


def is_green(wavelengths_nm: Sequence[float]) -> np.ndarray:
    """Which wavelengths are shorter than red, where blood absorbs many times as strongly."""
    return np.asarray(wavelengths_nm) < RED_NM[0]


def reference_channel(wavelengths_nm: Sequence[float]) -> int:
    """The channel that perfusion and strengths are stated for: the infrared, else the first."""
    pair = red_and_infrared(wavelengths_nm)
    return pair[1] if pair else 0


def matching_curve(wavelengths_nm: Sequence[float] = (660, 940)) -> Curve:
    """Give the curve that turns the simulated sensor's ratio into its true saturation.

    Parameters
    ----------
    wavelengths_nm
        The sensor's wavelengths in nm, with a red and an infrared among them.

    Returns
    -------
    Curve
        The curve, named "simulated sensor". It fits no real sensor.

    Examples
    --------
    >>> from oxbatch.simulator import matching_curve
    >>> matching_curve((530, 660, 940)).wavelengths_nm
    (660.0, 940.0)
    """
    pair = red_and_infrared(wavelengths_nm)
    if pair is None:
        raise InputError(f"{tuple(wavelengths_nm)} nm holds no red and infrared pair.")
    red_nm, infrared_nm = (float(wavelengths_nm[channel]) for channel in pair)
    oxy, deoxy = extinction((red_nm, infrared_nm))
    change = oxy - deoxy
    blood = blood_absorption((red_nm, infrared_nm), np.array([103.0, 35.0]))
    low, high = blood[0] / blood[1]
    return Curve(
        kind="rational",
        coefficients=(
            -100 * deoxy[0] / change[0],
            100 * deoxy[1] / change[0],
            -change[1] / change[0],
        ),
        ratio_range=(max(low, 0.05), high),
        wavelengths_nm=(red_nm, infrared_nm),
        name="simulated sensor",
    )
