"""One signal as a single block on a back end, and the way back to labelled arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from oxbatch.analysis.blocks import Block, seconds_in
from oxbatch.analysis.conditions import kernel_conditions
from oxbatch.analysis.inputs import Calibration, checked
from oxbatch.analysis.published.light import ScreenedLight
from oxbatch.analysis.published.running import screened_light
from oxbatch.analysis.screening.faults import screen
from oxbatch.analysis.screening.joining import join
from oxbatch.analysis.screening.preparing import prepare
from oxbatch.analysis.screening.survey import optical_kind
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.settings import Settings, as_settings
from oxbatch.backends.choice import resolve
from oxbatch.backends.compiling_cpu import compiling_once
from oxbatch.errors import InputError, require
from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.timeline import RATE_HZ

Wavelengths = Sequence[float | str] | None


class NoUsableStretch(InputError):
    """The screening left nothing of the signal."""


@dataclass(frozen=True)
class Whole:
    backend: Backend
    block: Block
    light: ScreenedLight
    settings: Settings

    @property
    def sensor(self) -> Sensor:
        return self.light.sensor

    @property
    def _samples(self) -> slice:
        first = round(-self.block.origin_s * RATE_HZ)
        return slice(first, first + round(self.block.last / self.block.rate_hz * RATE_HZ))

    def by_second(self, values: Array, axis: int = -1) -> np.ndarray:
        """The signal's own seconds; NaN outside its runs."""
        keep = self.light.timeline.run >= 0
        moved = np.moveaxis(self.backend.download(values), axis, -1)
        blank = False if moved.dtype == bool else np.nan
        return np.moveaxis(
            np.where(self.backend.download(keep), moved, blank)[..., self.block.core], -1, axis
        )

    def by_sample(self, values: Array) -> np.ndarray:
        timeline = self.light.timeline
        inside = timeline.run_at(self.backend.xp.arange(timeline.samples)) >= 0
        return np.where(self.backend.download(inside), self.backend.download(values), np.nan)[
            ..., self._samples
        ]

    def time_of(self, position: Array) -> np.ndarray:
        return np.asarray(self.backend.download(position) / RATE_HZ + self.block.origin_s)

    def dataset(self, variables: dict[str, tuple[Any, ...]], **coords: Any) -> xr.Dataset:
        """Each variable is (dimensions, values, units). The usual coordinates are filled in."""
        usual = {
            "time": np.arange(self.block.stop_s),
            "sample_time": np.arange(self._samples.stop - self._samples.start) / RATE_HZ,
            "wavelength": list(self.sensor.wavelengths_nm or [np.nan] * len(self.sensor.optical)),
        }
        dataset = xr.Dataset(
            {
                name: (dims, values, {"units": units})
                for name, (dims, values, units) in variables.items()
            }
        )
        dataset = dataset.assign_coords(
            {name: values for name, values in usual.items() if name in dataset.dims} | coords
        )
        return dataset.assign_attrs(calibration=self.sensor.curve.name, backend=self.backend.name)


def single_block(samples: np.ndarray, rate_hz: float) -> Block:
    return Block(0, seconds_in(samples.shape[1], rate_hz), 0, samples.shape[1], rate_hz)


@contextmanager
def whole(
    signal: ArrayLike,
    rate_hz: float,
    wavelengths_nm: Wavelengths,
    backend: str,
    *,
    pair: bool,
    calibration: Calibration = None,
    settings: Settings | None = None,
) -> Iterator[Whole]:
    samples, sensor = checked(signal, rate_hz, wavelengths_nm, calibration)
    require(sensor.has_pair or not pair, "This method needs a red and an infrared wavelength.")
    chosen, block = resolve(backend), single_block(samples, sensor.rate_hz)
    mended = prepare(block, samples, sensor).optical if samples.size else None
    with compiling_once(chosen), kernel_conditions():
        screened = screen(chosen, [mended], optical_kind(sensor)) if mended else None
        if screened is None or not screened.blocks[0].runs.size:
            raise NoUsableStretch(
                "The signal has no usable stretch. `oxbatch.analyze` gives the reason in its flags."
            )
        settings = as_settings(settings)
        light = screened_light(join(chosen, screened), sensor, settings)
        yield Whole(chosen, block, light, settings)
