"""Analyse a little of a signal, to check a reading of its file against what it holds."""

import itertools
from contextlib import suppress

import numpy as np

from oxbatch.analysis.batch import analyze_batch, prepare
from oxbatch.analysis.blocks import Block
from oxbatch.analysis.flags import Flag
from oxbatch.analysis.screening.sensor_warnings import sensor_warnings
from oxbatch.analysis.sensor import Sensor
from oxbatch.analysis.settings import Settings
from oxbatch.archive import Recording
from oxbatch.archive.staging import signal_reader
from oxbatch.backends.choice import resolve
from oxbatch.backends.compiling_cpu import NotCompiledError, compiling_once, refusing_to_compile
from oxbatch.kernels.backend import NUMPY, Backend
from oxbatch.sensors.channels import Channel
from oxbatch.system.storage import Location

_TRIAL_S = 120
_TRIALS_ON_NUMPY = 10
"""Where the kernels are not yet compiled, a process makes this many trials without them, at about
a second each. By then it is likely to have enough files left to repay the compiling.
"""
_uncompiled_trials = itertools.count()


def _trend(signal: np.ndarray, sensor: Sensor) -> dict[str, np.ndarray]:
    count = signal.shape[1]
    block = Block(0, int(np.ceil(count / sensor.rate_hz - 1e-9)), 0, count, sensor.rate_hz)

    def on(backend: Backend) -> dict[str, np.ndarray]:
        with compiling_once(backend):
            prepared = prepare(block, signal, sensor)
            return analyze_batch(backend, [prepared], sensor, Settings())[0]["trend"]

    backend = resolve("auto")
    with suppress(NotCompiledError), refusing_to_compile():
        return on(backend)
    return on(NUMPY if next(_uncompiled_trials) < _TRIALS_ON_NUMPY else backend)


def pulse_size(light: np.ndarray, rate_hz: float) -> float:
    """The amplitude of the ordinary pulse that one channel shows if it has this rate, or zero."""
    from scipy.signal import periodogram

    light = light[: round(_TRIAL_S * rate_hz)]
    rates = _trend(light[None], Sensor(rate_hz, (Channel("pleth"),)))["pulse_rate"]
    rates = rates[(rates > 35) & (rates < 200)]
    if len(rates) < len(light) / rate_hz / 2:
        return 0.0
    hz, power = periodogram(light[np.isfinite(light)], rate_hz, "hann", detrend="linear")
    return float(np.sqrt(power[np.abs(60 * hz / np.median(rates) - 1) < 0.15].sum() * hz[1]))


def warnings_for(group: Location, recording: Recording) -> list[str]:
    """Analyse two minutes from the middle, to warn of signals that would mislead."""
    if (
        recording.multiplexing
        or not (sensor := Sensor(recording.rate_hz, recording.channels)).has_pair
    ):
        return []
    count = min(round(_TRIAL_S * recording.rate_hz), recording.samples)
    first = (recording.samples - count) // 2
    first = next(
        (
            min(stop, recording.samples - count)
            for start, stop in recording.gaps
            if start <= first + count // 2 < stop
        ),
        first,
    )
    trend = _trend(signal_reader(group, recording).read(first, first + count), sensor)
    if np.mean(trend["flags"] & Flag.NOT_RAW_LIGHT.value != 0) > 0.5:
        return [
            "The channels are not raw light: they are inverted, offset or have no DC. "
            "They will give pulse and breathing, and no SpO2."
        ]
    return list(sensor_warnings(trend, pair=True, start_s=first / recording.rate_hz))
