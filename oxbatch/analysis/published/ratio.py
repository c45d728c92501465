"""The plain ratio of ratios: WO 2010/001245, equations 5 to 8."""

from oxbatch.config.checking import checked
from oxbatch.kernels.signal import statistics
from oxbatch.kernels.signal.filters import slope

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class RatioSettings:
    """The plain ratio has no options of its own."""


def measure(light: ScreenedLight, options: RatioSettings) -> Reading:
    changes = slope(light.backend, light.band_passed)
    products = statistics.moments(light.backend, changes, light.windows)
    return Reading(amplitudes=light.steadied(statistics.slope_ratios(products)))


METHOD = Method(
    name="ratio",
    publication="WO 2010/001245",
    measure=measure,
    defaults=RatioSettings(),
    published=RatioSettings(),
)
