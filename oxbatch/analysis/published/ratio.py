"""The plain ratio of ratios: WO 2010/001245, equations 5 to 8."""

from typing import Annotated

from oxbatch.config.checking import among, checked
from oxbatch.kernels.published.ratio import two_point_ratios
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.signal.filters import slope

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class RatioSettings:
    """The plain ratio of WO 2010/001245, from a "family" of points or from "two"."""

    points: Annotated[str, among("points", ("family", "two"))] = "family"
    """``"family"`` fits a slope to all of a window's samples. ``"two"`` takes only those at the
    infrared's maximum and minimum.
    """


def measure(light: ScreenedLight, options: RatioSettings) -> Reading:
    if options.points == "two":
        ratios = two_point_ratios(light.backend, light.band_passed, light.windows)
    else:
        changes = slope(light.backend, light.band_passed)
        ratios = statistics.slope_ratios(statistics.moments(light.backend, changes, light.windows))
    return Reading(amplitudes=light.steadied(ratios))


METHOD = Method(
    name="ratio",
    publication="WO 2010/001245",
    measure=measure,
    defaults=RatioSettings(),
    published=RatioSettings(),
)
