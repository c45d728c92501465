"""The detector's raw time-multiplexed stream, with room light in it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from oxbatch.sensors.multiplexing import Multiplexing

from .scenario import Scenario
from .sensor import Chunk, stream

CYCLE_HZ = 625.0
_CARRY_OVER = 0.1
"""The share of the last sample that the converter's filter leaves in the next."""


def multiplexed_stream(
    scenario: Scenario,
    multiplexing: Multiplexing,
    *,
    seed: int,
    ambient: float = 0.5,
    flicker: float = 0.2,
    mains_hz: float = 50.0,
) -> Iterator[Chunk]:
    """Simulate the detector's raw stream, in which the LEDs take turns under room light.

    Parameters
    ----------
    scenario, seed
        As for `simulate`. The scenario's sample rate, wavelengths and accelerometer are not used.
    multiplexing
        The LEDs and their slots, as a `Multiplexing`. They cycle 625 times a second.
    ambient
        Steady room light, as a share of the LEDs' light.
    flicker
        The amplitude of its ripple at twice the mains frequency, as a share of the LEDs' light.
    mains_hz
        The mains frequency, in Hz.

    Yields
    ------
    Chunk
        Each stretch in turn. Its signal is (1, sample), at ``625 * multiplexing.cycle_samples`` Hz.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, multiplexed_stream
    >>> multiplexing = oxbatch.Multiplexing((660, 940))
    >>> (chunk,) = multiplexed_stream(Scenario(duration_s=2), multiplexing, seed=1)
    >>> chunk.signal.shape
    (1, 40000)
    """
    quiet = replace(
        scenario,
        rate_hz=CYCLE_HZ,
        wavelengths_nm=multiplexing.wavelengths_nm,
        noise=0,
        accelerometer=False,
    )
    rng = np.random.default_rng([seed, 1])
    stream_hz, counts = CYCLE_HZ * multiplexing.cycle_samples, scenario.light_counts
    lit = slice(0, -1) if multiplexing.shared_dark else slice(0, None, 2)
    done, state = 0, np.zeros(1)
    for chunk in stream(quiet, seed=seed):
        slots = np.zeros((chunk.signal.shape[1], multiplexing.slots))
        slots[:, lit] = np.nan_to_num(chunk.signal.T)
        light = np.repeat(slots.ravel(), multiplexing.slot_samples)
        time_s = (done + np.arange(len(light))) / stream_hz
        light += counts * (ambient + flicker * np.sin(4 * np.pi * mains_hz * time_s))
        light, state = lfilter([1 - _CARRY_OVER], [1, -_CARRY_OVER], light, zi=state)
        light += 3 * scenario.noise * counts * rng.standard_normal(len(light))
        light = np.clip(np.round(light), 0, scenario.full_scale)
        light[np.repeat(np.isnan(chunk.signal[0]), multiplexing.cycle_samples)] = np.nan
        done += len(light)
        yield replace(chunk, signal=light[None])
