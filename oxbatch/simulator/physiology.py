"""The simulated patient's saturation and arousals, as functions of time."""

import numpy as np
from scipy.special import gammaincinv

from .scenario import Scenario
from .waves import Schedule, ease

# Blood crosses the tissue by paths of many lengths: equally likely transit times, of mean one.
_TRANSITS = gammaincinv(4, (np.arange(16) + 0.5) / 16)
_TRANSITS /= _TRANSITS.mean()
_BURST_EDGE_S = 0.3
_RESPONSE_RISE_S, _RESPONSE_FALL_S = 5.0, 12.0


def saturation(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    value = Schedule(scenario.spo2, scenario.spo2_changes).at(time_s)
    if scenario.swing:
        value -= scenario.swing * np.sin(np.pi * time_s / scenario.swing_period_s) ** 2
    if scenario.dip:
        into = time_s % scenario.dip_period_s - (scenario.dip_period_s - scenario.dip_s) / 2
        value -= scenario.dip * np.sin(np.pi * np.clip(into / scenario.dip_s, 0, 1)) ** 2
    return np.maximum(value, 20)


def venous_saturation(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    lags_s = scenario.venous_lag_s * _TRANSITS if scenario.venous_lag_s else np.zeros(1)
    arrived = sum(saturation(scenario, time_s - lag_s) for lag_s in lags_s) / len(lags_s)
    return np.asarray(arrived - scenario.venous_drop)


def arousal_movement(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    """One in an arousal's burst of movement and zero outside, with short ramps just inside."""
    age_s = _arousal_age_s(scenario, time_s)
    return np.clip(np.minimum(age_s + 1e-9, scenario.arousal_s - age_s) / _BURST_EDGE_S, 0, 1)


def arousal_response(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    """The sympathetic surge, from zero to one. It begins with the movement and outlasts it."""
    whole_s = _RESPONSE_RISE_S + _RESPONSE_FALL_S
    earlier_s = np.arange(0, whole_s, scenario.dip_period_s)
    ages_s = np.add.outer(earlier_s, _arousal_age_s(scenario, time_s))
    surges = ease(np.minimum(ages_s / _RESPONSE_RISE_S, (whole_s - ages_s) / _RESPONSE_FALL_S))
    return np.asarray(surges.max(axis=0))


def _arousal_age_s(scenario: Scenario, time_s: np.ndarray) -> np.ndarray:
    first_s = scenario.dip_period_s / 2 + scenario.arousal_offset_s - scenario.arousal_s / 2
    return (time_s - first_s) % scenario.dip_period_s
