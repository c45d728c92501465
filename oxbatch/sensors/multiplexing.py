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
    """How a raw detector stream shares its samples among the LEDs.

    The stream starts with the first LED's slot. See WO 2006/016948 [0054] to [0058].

    Examples
    --------
    >>> multiplexing = oxbatch.Multiplexing((660, 940))
    >>> multiplexing.slots, multiplexing.cycle_samples, list(map(str, multiplexing.channels))
    (4, 32, ['660', '940'])
    >>> multiplexing.stride(20_000), multiplexing.margin(20_000) > 0
    (320, True)
    """

    wavelengths_nm: Annotated[
        tuple[Annotated[float, number(200, 2500)], ...],
        FailFast(),
        needs(
            f"a list of 1 to {MAX_WAVELENGTHS} wavelengths",
            lambda given: 1 <= len(given) <= MAX_WAVELENGTHS,
        ),
    ]
    """The LEDs' wavelengths in nm, in the order in which they are lit."""
    slot_samples: Annotated[int, whole(1, 100_000)] = 8
    """The samples in each lit or dark slot."""
    settling: Annotated[int, whole(0, 100_000)] = 4
    """The samples that are dropped at the start of each slot, while the detector settles."""
    shared_dark: Switch = False
    """Whether one dark slot follows all of the LEDs' slots. Otherwise one follows each."""

    def __post_init__(self) -> None:
        require(
            self.settling < self.slot_samples,
            f"settling ({self.settling}) must leave some of a slot's {self.slot_samples} samples.",
        )

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The `Channel` of light that each LED gives."""
        return tuple(Channel("light", nm) for nm in self.wavelengths_nm)

    @property
    def slots(self) -> int:
        """The number of slots in a cycle, lit and dark."""
        return len(self.wavelengths_nm) + (1 if self.shared_dark else len(self.wavelengths_nm))

    @property
    def cycle_samples(self) -> int:
        """The number of samples in a cycle."""
        return self.slots * self.slot_samples

    def stride(self, stream_hz: float) -> int:
        """Count the stream's samples for each sample of demodulated and decimated light.

        Parameters
        ----------
        stream_hz
            The detector's sample rate, in Hz. The LEDs must cycle 25 times a second or more.

        Returns
        -------
        int
            The samples of the whole number of cycles that brings the light nearest to 62.5 Hz.
        """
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
        """Demodulate part of a stream, reading it a piece at a time.

        For a stream that is in memory, `oxbatch.methods.demodulate` is simpler.

        Parameters
        ----------
        read
            A function that gives the stream's samples from one index up to another.
        stream_samples
            The length of the whole stream, in samples.
        stream_hz
            The detector's sample rate, in Hz.
        first, last
            The samples of light to give, as the slice ``first:last``.
        backend
            oxbatch's own object for what computes. Leave it out.

        Returns
        -------
        numpy.ndarray
            (wavelength, sample) light, less the room's, with a sample for each
            `Multiplexing.stride` of the stream's.

        Examples
        --------
        >>> import numpy as np
        >>> stream = np.tile(np.repeat([900.0, 100.0, 700.0, 100.0], 8), 2500)
        >>> multiplexing = oxbatch.Multiplexing((660, 940))
        >>> light = multiplexing.light(lambda a, b: stream[a:b], len(stream), 20_000, 100, 101)
        >>> light.round().tolist()
        [[800.0], [600.0]]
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
        """Say how far the low-pass filter of the demodulated light reaches.

        Parameters
        ----------
        stream_hz
            The detector's sample rate, in Hz.

        Returns
        -------
        int
            The reach on each side, in samples of decimated light.
        """
        half = len(decimation_taps(stream_hz / self.cycle_samples)) // 2
        return half * self.cycle_samples // self.stride(stream_hz) + 1
