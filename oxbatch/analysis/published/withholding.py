"""The published methods' columns, withheld for what the light alone shows to be wrong."""

import numpy as np

from oxbatch.kernels.screening.pair import Pair

from .. import variables
from ..screening.light_checks import GREATEST_PERFUSION, LEAST_PERFUSION, LightChecks, turned_over
from ..sensor import Sensor
from .method import Reading
from .running import Readings

_LEAST_CORRELATION = 0.5
"""Nearly five standard deviations of that between two channels of noise."""


def method_columns(
    found: Readings | None,
    methods: tuple[str, ...],
    inside: np.ndarray,
    clipped: np.ndarray,
    channel_fault: np.ndarray,
    light: LightChecks,
    sensor: Sensor,
) -> variables.Columns:
    blank = np.full(len(inside), np.nan, dtype=np.float32)
    columns = dict.fromkeys(variables.by_method(methods), blank)
    if found is None:
        return columns
    usable = inside & np.isnan(light.flicker_bpm)
    for name, reading in found.by_method.items():
        if reading.pulse_bpm is not None:
            columns[variables.pulse_rate_by(name)] = _where(usable, reading.pulse_bpm)
    if found.pair and not sensor.ratio_fault(channel_fault):
        usable = usable & ~clipped & (found.sign > 0) & _stands_for_blood(found.pair, light)
        for name, reading in found.by_method.items():
            columns[variables.spo2_by(name)] = _where(usable, _saturation(reading, sensor))
    return columns


def _stands_for_blood(pair: Pair, light: LightChecks) -> np.ndarray:
    shared = pair.correlation > _LEAST_CORRELATION
    ratio, perfusion = _where(shared, pair.ratio), _where(shared, pair.perfusion)
    plausible = (perfusion > LEAST_PERFUSION) & (perfusion <= GREATEST_PERFUSION)
    plausible &= ~(perfusion * ratio > 2 * GREATEST_PERFUSION)
    faults = light.ratio_faults(ratio, pair.sd, perfusion)
    return np.asarray(plausible & ~light.copied & (faults == 0) & ~turned_over(ratio))


def _saturation(reading: Reading, sensor: Sensor) -> np.ndarray:
    """Within the curve's range, and at most 100."""
    if reading.amplitudes is not None:
        return sensor.curve(sensor.curve_ratio(reading.amplitudes))
    return sensor.curve(sensor.curve.ratio_at(np.asarray(reading.spo2)))


def _where(kept: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(kept, values, np.nan).astype(np.float32)
