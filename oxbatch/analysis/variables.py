"""Every output variable, declared once."""

from typing import NamedTuple

from .settings import REGISTRY


class Variable(NamedTuple):
    units: str
    meaning: str


TREND = {
    "spo2": Variable("%", "oxygen saturation by the default estimator"),
    "spo2_sd": Variable("%", "standard deviation of spo2 from noise and motion, not calibration"),
    "ratio": Variable("1", "red over infrared ratio of ratios, free of the calibration"),
    "pulse_rate": Variable("1/min", "pulse rate over 8 s"),
    "respiration_rate": Variable("1/min", "breathing rate over 32 s"),
    "perfusion_index": Variable("%", "infrared pulse from foot to peak, against the light"),
    "quality": Variable(
        "1", "1 / (1 + (spo2_sd / 1.5)²); with no red and infrared, confidence in pulse_rate"
    ),
    "dip_visible": Variable("1", "1 where spo2 is sharp enough to follow a dip, else 0"),
    "flags": Variable("1", "the reasons for missing values, as bits"),
    "spo2_below": Variable("%", "the curve's lowest SpO2, where a sound ratio lies beyond it"),
    "spo2_above": Variable("%", "the curve's highest SpO2, where a sound ratio lies beyond it"),
}
BEATS = {
    "foot_s": Variable("s", "when the rise began"),
    "peak_s": Variable("s", "when it ended"),
    "interval_s": Variable("s", "time since the beat before, if none can have been missed"),
    "amplitude": Variable(
        "%", "height over the baseline; in a scale of its own for a pleth channel"
    ),
    "likeness": Variable("1", "correlation with a neighbouring beat"),
    "crest_time_s": Variable("s", "time from foot to peak"),
    "width_s": Variable("s", "time spent above half height"),
    "mean_height": Variable("1", "mean height over peak height"),
    "reflection_index": Variable("1", "height of the reflected wave over peak height"),
    "reflection_delay_s": Variable("s", "time from the peak to the reflected wave"),
}
BREATHS = {
    "interval_s": Variable("s", "time since the breath before"),
    "amplitude_variation": Variable("%", "range of the beats' amplitudes over their mid-range"),
    "ridge_skew_s": Variable(
        "s", "how much later breathing crests at a beat's end than at its start"
    ),
}
QRS = {"interval_s": Variable("s", "time since the complex before")}
IMPEDANCE = {"normalised_impedance": Variable("1", "AC over DC of the impedance")}
CHANNELS = {
    "wavelength_nm": Variable("nm", "the channel's wavelength"),
    "ratio": Variable("1", "the pulse at this wavelength over that in the infrared"),
}


def trend_variables(methods: tuple[str, ...]) -> dict[str, Variable]:
    saturations = {
        f"spo2_{name}": Variable("%", f"oxygen saturation by {name} alone") for name in methods
    }
    rates = {
        f"pulse_rate_{name}": Variable("1/min", f"pulse rate by {name} alone")
        for name in methods
        if REGISTRY[name].has_pulse_rate
    }
    return TREND | saturations | rates


def tables(methods: tuple[str, ...]) -> dict[str, dict[str, Variable]]:
    """The tables that a block gives. Each has ``time_s`` as well."""
    return {
        "trend": trend_variables(methods),
        "beats": BEATS,
        "breaths": BREATHS,
        "qrs": QRS,
        "impedance": IMPEDANCE,
        "channels": CHANNELS,
    }
