"""Kinds of patient to whom something happens: the fields that set each apart from one at rest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .scenario import Scenario

Fields = dict[str, Any]
Draw = Callable[[float, float], float]


def _rounds(patient: Scenario, period_s: float) -> list[Callable[[float], float]]:
    """For each repeat of an episode, the time at a share of it. A short recording holds one."""
    period_s = min(period_s, patient.duration_s)

    def clock(start_s: float) -> Callable[[float], float]:
        return lambda share: start_s + share * period_s

    return [clock(start_s) for start_s in np.arange(0, patient.duration_s, period_s).tolist()]


def _exercise(patient: Scenario, draw: Draw) -> Fields:
    rounds, rest = _rounds(patient, 300), patient.pulse_rate
    peak = min(rest + draw(40, 70), 300)
    return {
        "motion": "repeated",
        "motion_strength": draw(3, 16),
        "movement_rate": draw(55, 160),
        "motion_spans": tuple((at(0.3), at(0.6)) for at in rounds),
        "pulse_rate_changes": tuple(
            change
            for at in rounds
            for change in ((at(0.3), at(0.47), peak), (at(0.6), at(0.95), rest))
        ),
        "perfusion": draw(0.3, 1.5),
        "swing": draw(0, 2),
        "accelerometer": True,
    }


def _arousals(patient: Scenario, draw: Draw) -> Fields:
    return {
        "dip": draw(5, 12),
        "dip_period_s": draw(50, 80),
        "swing": 0,
        "arousal_s": draw(3, 8),
        "arousal_strength": draw(3, 10),
        "arousal_offset_s": draw(-4, 2),
    }


def _ectopic(patient: Scenario, draw: Draw) -> Fields:
    return {
        "ectopic_chance": draw(0.03, 0.15),
        "ectopic_interval": draw(0.55, 0.75),
        "ectopic_size": draw(0.3, 0.7),
        "bigeminy": tuple((at(0.5), at(0.7)) for at in _rounds(patient, 300)),
    }


def _fibrillation(patient: Scenario, draw: Draw) -> Fields:
    return {
        "fibrillation": ((0, np.inf),),
        "fibrillation_jitter": draw(0.18, 0.28),
        "pulse_rate": draw(70, 140),
    }


def _pauses(patient: Scenario, draw: Draw) -> Fields:
    return {"pauses": tuple((at(0.5), at(0.5 + draw(0.025, 0.1))) for at in _rounds(patient, 120))}


def _tachycardia(patient: Scenario, draw: Draw) -> Fields:
    rounds = _rounds(patient, 300)

    def steps(during: float, after: float) -> tuple[tuple[float, float, float], ...]:
        return tuple(
            (at(share), at(share), value)
            for at in rounds
            for share, value in ((0.4, during), (0.7, after))
        )

    return {
        "pulse_rate_changes": steps(draw(150, 220), patient.pulse_rate),
        # The ventricle has less time to fill.
        "perfusion_changes": steps(draw(0.4, 0.7) * patient.perfusion, patient.perfusion),
    }


def _infant(patient: Scenario, draw: Draw) -> Fields:
    rounds, usual = _rounds(patient, 300), draw(130, 170)
    slow, low = draw(60, 90), max(patient.spo2 - draw(10, 20), 30)
    return {
        "pulse_rate": usual,
        "beat_width": 0.8,
        "second_peak": draw(0, 0.15),
        "perfusion": draw(0.5, 2),
        "respiration_rate": draw(35, 60),
        "swing": draw(0, 3),
        "pulse_rate_changes": tuple(
            change
            for at in rounds
            for change in ((at(0.5), at(0.52), slow), (at(0.57), at(0.61), usual))
        ),
        "spo2_changes": tuple(
            change
            for at in rounds
            for change in ((at(0.5), at(0.58), low), (at(0.6), at(0.68), patient.spo2))
        ),
    }


EPISODES: dict[str, Callable[[Scenario, Draw], Fields]] = {
    "exercise": _exercise,
    "arousals": _arousals,
    "ectopic": _ectopic,
    "fibrillation": _fibrillation,
    "pauses": _pauses,
    "tachycardia": _tachycardia,
    "infant": _infant,
}


def episode_fields(kind: str, patient: Scenario, seed: int) -> Fields:
    draw = np.random.default_rng([seed, 3]).uniform
    return {"venous_lag_s": draw(8, 20), "green_depth": 0.1} | EPISODES[kind](patient, draw)
