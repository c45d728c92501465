"""Every output variable, declared once, as a field of its table.

The Dataset's attributes and the Parquet schema are read from here. The code that fills a table
builds its class, so a column that is forgotten or misspelt is a type error.
"""

from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from oxbatch.kernels.backend import Array

from .settings import REGISTRY

Columns = dict[str, np.ndarray]
Tables = dict[str, Columns]


class Variable(NamedTuple):
    units: str
    meaning: str
    dtype: type = np.float32
    is_moment: bool = False
    """Kernels give a moment as a sample of their batch, and `records.own_part` makes it a time."""


def moment(meaning: str) -> Variable:
    return Variable("s", meaning, np.float64, is_moment=True)


@dataclass(frozen=True, kw_only=True)
class Trend:
    time_s: Annotated[Array, Variable("s", "whole seconds from the first sample", np.int64)]
    spo2: Annotated[Array, Variable("%", "oxygen saturation by the default estimator")]
    spo2_sd: Annotated[
        Array, Variable("%", "standard deviation of spo2 from noise and motion, not calibration")
    ]
    ratio: Annotated[
        Array, Variable("1", "red over infrared ratio of ratios, free of the calibration")
    ]
    pulse_rate: Annotated[Array, Variable("1/min", "pulse rate over 8 s")]
    respiration_rate: Annotated[Array, Variable("1/min", "breathing rate over 32 s")]
    perfusion_index: Annotated[
        Array, Variable("%", "infrared pulse from foot to peak, against the light")
    ]
    quality: Annotated[
        Array,
        Variable(
            "1", "1 / (1 + (spo2_sd / 1.5)²); with no red and infrared, confidence in pulse_rate"
        ),
    ]
    dip_visible: Annotated[
        Array, Variable("1", "1 where spo2 is sharp enough to follow a dip, else 0")
    ]
    flags: Annotated[Array, Variable("1", "the reasons for missing values, as bits", np.uint16)]
    spo2_below: Annotated[
        Array, Variable("%", "the curve's lowest SpO2, where a sound ratio lies beyond it")
    ]
    spo2_above: Annotated[
        Array, Variable("%", "the curve's highest SpO2, where a sound ratio lies beyond it")
    ]


@dataclass(frozen=True, kw_only=True)
class Beats:
    time_s: Annotated[Array, moment("when the rise was steepest")]
    foot_s: Annotated[Array, moment("when the rise began")]
    peak_s: Annotated[Array, moment("when it ended")]
    interval_s: Annotated[
        Array, Variable("s", "time since the beat before, if none can have been missed")
    ]
    amplitude: Annotated[
        Array, Variable("%", "height over the baseline; in a scale of its own for a pleth channel")
    ]
    likeness: Annotated[Array, Variable("1", "correlation with a neighbouring beat")]
    crest_time_s: Annotated[Array, Variable("s", "time from foot to peak")]
    width_s: Annotated[Array, Variable("s", "time spent above half height")]
    mean_height: Annotated[Array, Variable("1", "mean height over peak height")]
    reflection_index: Annotated[
        Array, Variable("1", "height of the reflected wave over peak height")
    ]
    reflection_delay_s: Annotated[Array, Variable("s", "time from the peak to the reflected wave")]


@dataclass(frozen=True, kw_only=True)
class Breaths:
    time_s: Annotated[Array, moment("when the breath crested")]
    interval_s: Annotated[Array, Variable("s", "time since the breath before")]
    amplitude_variation: Annotated[
        Array, Variable("%", "range of the beats' amplitudes over their mid-range")
    ]
    ridge_skew_s: Annotated[
        Array, Variable("s", "how much later breathing crests at a beat's end than at its start")
    ]


@dataclass(frozen=True, kw_only=True)
class Qrs:
    time_s: Annotated[Array, moment("when the complex came")]
    interval_s: Annotated[Array, Variable("s", "time since the complex before")]


@dataclass(frozen=True, kw_only=True)
class Impedance:
    time_s: Annotated[Array, Variable("s", "whole seconds from the first sample", np.int64)]
    normalised_impedance: Annotated[Array, Variable("1", "AC over DC of the impedance")]


@dataclass(frozen=True, kw_only=True)
class Channels:
    time_s: Annotated[Array, Variable("s", "whole seconds from the first sample", np.int64)]
    wavelength_nm: Annotated[Array, Variable("nm", "the channel's wavelength")]
    ratio: Annotated[Array, Variable("1", "the pulse at this wavelength over that in the infrared")]


@cache
def declared(table: type) -> dict[str, Variable]:
    """Its columns, in order. Any other dataclass has none."""
    notes = {item.name: getattr(item.type, "__metadata__", ()) for item in fields(table)}
    return {name: note[0] for name, note in notes.items() if note}


def spo2_by(method: str) -> str:
    return f"spo2_{method}"


def pulse_rate_by(method: str) -> str:
    return f"pulse_rate_{method}"


def by_method(methods: tuple[str, ...]) -> dict[str, Variable]:
    """The columns that these published methods add to the trend."""
    saturations = {
        spo2_by(name): Variable("%", f"oxygen saturation by {name} alone") for name in methods
    }
    rates = {
        pulse_rate_by(name): Variable("1/min", f"pulse rate by {name} alone")
        for name in methods
        if REGISTRY[name].has_pulse_rate
    }
    return saturations | rates


def tables(methods: tuple[str, ...]) -> dict[str, dict[str, Variable]]:
    """The tables that a block gives."""
    return {
        "trend": declared(Trend) | by_method(methods),
        "beats": declared(Beats),
        "breaths": declared(Breaths),
        "qrs": declared(Qrs),
        "impedance": declared(Impedance),
        "channels": declared(Channels),
    }
