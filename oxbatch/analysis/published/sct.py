"""The signal component transform: WO 03/001997."""

from typing import Annotated

from oxbatch.config.checking import among, checked, whole
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published import sct

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class SctSettings:
    """The signal component transform of WO 03/001997."""

    harmonics: Annotated[int, whole(1, 4)] = 1
    criterion: Annotated[str, among("criterion", ("remainder", "component"))] = "remainder"


def measure(light: ScreenedLight, options: SctSettings) -> Reading:
    energy: Array = sum(
        sct.search(
            light.backend, light.band_passed, light.windows, harmonic * light.found.rate_bpm,
            largest=options.criterion == "component",
        )[1]
        for harmonic in range(1, options.harmonics + 1)
    )  # fmt: skip
    return Reading(amplitudes=light.steadied(light.backend.xp.sqrt(energy / energy[0])))


METHOD = Method(
    name="sct",
    publication="WO 03/001997",
    measure=measure,
    defaults=SctSettings(),
    published=SctSettings(),
)
