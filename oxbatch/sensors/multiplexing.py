"""How a raw detector stream shares its samples among the LEDs."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import FailFast

from oxbatch.config.checking import Switch, checked, needs, number, whole
from oxbatch.errors import require
from oxbatch.kernels.backend import NUMPY, Backend
from oxbatch.kernels.published.dst.demodulate import decimate, decimation_taps, demodulate
from oxbatch.kernels.timeline import RATE_HZ

from .channels import MAX_WAVELENGTHS, Channel

_SAMPLES_AT_ONCE = 2**21


@checked()
class Multiplexing:
    """The stream starts with the first LED's slot. WO 2006/016948 [0054] to [0058].

    A dark slot follows each LED's, or with ``shared_dark`` one follows them all. The first
    ``settling`` of a slot's ``slot_samples`` are dropped.
    """

    wavelengths_nm: Annotated[
        tuple[Annotated[float, number(200, 2500)], ...],
        FailFast(),
        needs(
            f"a list of 1 to {MAX_WAVELENGTHS} wavelengths",
            lambda given: 1 <= len(given) <= MAX_WAVELENGTHS,
        ),
    ]
    slot_samples: Annotated[int, whole(1, 100_000)] = 8
    settling: Annotated[int, whole(0, 100_000)] = 4
    shared_dark: Switch = False

    def __post_init__(self) -> None:
        require(
            self.settling < self.slot_samples,
            f"settling ({self.settling}) must leave some of a slot's {self.slot_samples} samples.",
        )

    @property
    def channels(self) -> tuple[Channel, ...]:
        return tuple(Channel("light", nm) for nm in self.wavelengths_nm)

    @property
    def slots(self) -> int:
        return len(self.wavelengths_nm) + (1 if self.shared_dark else len(self.wavelengths_nm))

    @property
    def cycle_samples(self) -> int:
        return self.slots * self.slot_samples

    def stride(self, stream_hz: float) -> int:
        """Stream samples for each demodulated and decimated one."""
        cycle_hz = stream_hz / self.cycle_samples
        require(
            cycle_hz >= 25,
            f"At {stream_hz:g} Hz the LEDs would cycle {cycle_hz:g} times a second. "
            "Give the rate of the detector's samples, such as 20000.",
        )
        return self.cycle_samples * max(round(cycle_hz / RATE_HZ), 1)

    def light(
        self,
        read: Callable[[int, int], np.ndarray],
        stream_samples: int,
        stream_hz: float,
        first: int,
        last: int,
        backend: Backend = NUMPY,
    ) -> np.ndarray:
        """Samples ``first:last`` of (wavelength, sample) light, reading the stream a piece
        at a time.
        """
        stride, cycle_hz = self.stride(stream_hz), stream_hz / self.cycle_samples
        factor = stride // self.cycle_samples
        margin, piece = self.margin(stream_hz), max(_SAMPLES_AT_ONCE // stride, 1)
        light = np.empty((len(self.wavelengths_nm), last - first))
        for start in range(first, last, piece):
            stop = min(start + piece, last)
            low, high = max(start - margin, 0), min(stop + margin, stream_samples // stride)
            cycles = demodulate(
                backend.upload(read(low * stride, high * stride)),
                len(self.wavelengths_nm), self.slot_samples, self.settling,
                shared_dark=self.shared_dark,
            )  # fmt: skip
            slow = backend.download(decimate(backend, cycles, cycle_hz, factor))
            light[:, start - first : stop - first] = slow[:, start - low : stop - low]
        return light

    def margin(self, stream_hz: float) -> int:
        """Decimated samples that the low-pass reaches on each side."""
        half = len(decimation_taps(stream_hz / self.cycle_samples)) // 2
        return half * self.cycle_samples // self.stride(stream_hz) + 1
