"""Envelopes and the Gaussian derivative: WO 03/022141."""

from typing import Annotated

import numpy as np

from oxbatch.config.checking import among, checked, number, whole
from oxbatch.kernels.backend import Array
from oxbatch.kernels.published import envelope, gaussian_derivative
from oxbatch.kernels.published.envelope import Extremes
from oxbatch.kernels.published.gaussian_derivative import Pulse

from .light import ScreenedLight
from .method import Method, Reading


@checked(kw_only=True)
class EnvelopeSettings:
    """The options of WO 03/022141.

    Parameters
    ----------
    interpolation : {"spline", "linear"}
        How an envelope runs from one extreme to the next.
    dc : {"midline", "upper"}
        The curve whose median is DC.
    low_hz, high_hz : float
        The edges of the band-pass that comes before the envelopes, in Hz.
    window_s : int
        The seconds over which the medians of AC and DC are taken.
    sigma_s : float
        The width of the Gaussian whose derivative gives the pulse rate, in seconds.
    """

    interpolation: Annotated[str, among("interpolation", ("linear", "spline"))] = "spline"
    dc: Annotated[str, among("level", ("upper", "midline"))] = "midline"
    low_hz: Annotated[float, number(0.2, 1)] = 0.5
    high_hz: Annotated[float, number(4, 25)] = 6.0
    window_s: Annotated[int, whole(2, 16)] = 8
    sigma_s: Annotated[float, number(0.01, 0.5)] = 0.08


def find_pulse(light: ScreenedLight, sigma_s: float) -> Pulse:
    """In the first channel, which is the infrared of a pair."""
    return gaussian_derivative.find_pulse(light.timeline, light.windows, light.change[0], sigma_s)


def find_extremes(light: ScreenedLight, pulse: Pulse, options: EnvelopeSettings) -> Extremes:
    filtered = envelope.frequency_filtered(
        light.backend, light.level, options.low_hz, options.high_hz
    )
    return envelope.find_extremes(light.timeline, filtered, pulse.period)


def modulation(extremes: Extremes, pulse: Pulse, options: EnvelopeSettings) -> Array:
    """(channel, second) AC over DC; NaN where a channel has no pulse."""
    return envelope.modulation(
        extremes,
        pulse.present,
        window_s=options.window_s,
        spline=options.interpolation == "spline",
        midline=options.dc == "midline",
    )


def normalised_impedance(light: ScreenedLight, options: EnvelopeSettings) -> Array:
    """AC over DC of an impedance channel at each second; NaN where it has no pulse."""
    pulse = find_pulse(light, options.sigma_s)
    depth = modulation(find_extremes(light, pulse, options), pulse, options)
    return light.backend.xp.where(light.sign > 0, depth[0], np.nan)


def measure(light: ScreenedLight, options: EnvelopeSettings) -> Reading:
    pulse = find_pulse(light, options.sigma_s)
    if not light.sensor.has_pair:
        return Reading(pulse_bpm=pulse.rate_bpm)
    depth = modulation(find_extremes(light, pulse, options), pulse, options)
    amplitudes = envelope.against_first(light.timeline, depth, light.median_s // 2)
    return Reading(amplitudes=amplitudes, pulse_bpm=pulse.rate_bpm)


METHOD = Method(
    name="envelope",
    publication="WO 03/022141",
    measure=measure,
    defaults=EnvelopeSettings(),
    published=EnvelopeSettings(
        interpolation="linear", dc="upper", high_hz=10.0, window_s=3, sigma_s=0.02
    ),
    has_pulse_rate=True,
    needs_pair=False,
)
