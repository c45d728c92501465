"""When a heart beats and how strongly, if its rhythm can change or break."""

from bisect import bisect_right
from collections.abc import Iterator
from math import exp, inf
from typing import NamedTuple

import numpy as np

from .breathing import Breathing
from .physiology import arousal_response
from .scenario import Scenario, Spans
from .waves import Schedule, Wandering

_FIRST_BEAT_S = -40.0
_DRIVE_STEP_S, _DRIVE_AHEAD_S = 0.02, 60.0
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.45, 2.2
"""As shares of the period. The node is refractory below the first, and escapes at the second."""


class Beat(NamedTuple):
    onset_s: float
    next_due_s: float
    """When the next beat begins, unless a pause holds it back."""
    period_s: float
    """The underlying rhythm's interval."""
    size: float
    """Against a steady beat at that period."""


def is_steady(scenario: Scenario) -> bool:
    """Whether every beat has the same shape and nothing breaks the rhythm."""
    return scenario.beat_width == 1 and not (
        scenario.pulse_rate_changes
        or scenario.ectopic_chance
        or scenario.bigeminy
        or scenario.fibrillation
        or scenario.pauses
        or scenario.arousal_s
    )


class _Drive:
    """What acts on the heart, tabulated ahead because NumPy is slow for one beat at a time."""

    def __init__(self, scenario: Scenario, sinus_node: Wandering, breathing: Breathing) -> None:
        self._scenario, self._sinus_node, self._breathing = scenario, sinus_node, breathing
        self._rate = Schedule(scenario.pulse_rate, scenario.pulse_rate_changes)
        self._start_s, self._table = -inf, np.empty((0, 4))

    def at(self, time_s: float) -> list[float]:
        """The period, breathing's two swings and an arousal's surge. Times must not go back."""
        if time_s >= self._start_s + _DRIVE_AHEAD_S:
            self._start_s, self._table = time_s, self._tabulate(time_s)
        return list(self._table[round((time_s - self._start_s) / _DRIVE_STEP_S)].tolist())

    def _tabulate(self, start_s: float) -> np.ndarray:
        scenario = self._scenario
        time_s = start_s + np.arange(0, _DRIVE_AHEAD_S + 1, _DRIVE_STEP_S)
        surge = arousal_response(scenario, time_s) if scenario.arousal_s else np.zeros(len(time_s))
        change = (
            self._rate.at(time_s) / scenario.pulse_rate * (1 + scenario.arousal_rate_rise * surge)
        )
        period_s = 1 / (change * self._sinus_node.frequency_hz(time_s))
        swings = (self._breathing.swing(time_s, lead) for lead in (0, 0.25))
        return np.column_stack([period_s, *swings, surge])


def beats(
    scenario: Scenario, sinus_node: Wandering, breathing: Breathing, rng: np.random.Generator
) -> Iterator[Beat]:
    """Beats without end. ``sinus_node`` wanders about the scenario's first pulse rate."""
    drive = _Drive(scenario, sinus_node, breathing)
    onset_s = _FIRST_BEAT_S - rng.uniform()
    waited_s = 60 / scenario.pulse_rate
    ectopic, sinus_interval_s = False, waited_s
    while True:
        normal, chance, earliness = rng.standard_normal(), rng.random(), 0.95 + 0.1 * rng.random()
        period_s, slowing, swelling, surge = drive.at(onset_s)

        size = scenario.ectopic_size if ectopic else _filling(waited_s / period_s) / _filling(1)
        size *= 1 + 0.06 * swelling
        size *= 1 - scenario.arousal_pulse_fall * surge

        if ectopic:
            # The sinus node keeps time, and its next impulse finds the ventricle refractory.
            interval_s, ectopic = 2 * sinus_interval_s - waited_s, False
        elif _end_of_span(scenario.fibrillation, onset_s) is not None:
            spread = scenario.fibrillation_jitter
            interval_s = period_s * _bounded(exp(spread * normal - spread**2 / 2))
        else:
            sinus_interval_s = period_s * _bounded(1 + scenario.interval_jitter * normal)
            sinus_interval_s *= 1 + 0.03 * slowing
            paired = _end_of_span(scenario.bigeminy, onset_s) is not None
            ectopic = paired or chance < scenario.ectopic_chance
            interval_s = sinus_interval_s * (
                scenario.ectopic_interval * earliness if ectopic else 1
            )

        following_s = onset_s + interval_s
        yield Beat(onset_s, following_s, period_s, size)
        while (end_s := _end_of_span(scenario.pauses, following_s)) is not None:
            following_s, ectopic = end_s, False
        # A pause may have no end, and the beat after it still needs a time.
        following_s = min(following_s, max(scenario.duration_s + 60, onset_s + interval_s))
        onset_s, waited_s = following_s, following_s - onset_s


def _filling(periods: float) -> float:
    """How full the ventricle is so long after a beat: not at all in systole, then ever slower."""
    return max(1 - exp(-(periods - 0.3) / 0.6), 0.05)


def _bounded(periods: float) -> float:
    return min(max(periods, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)


def _end_of_span(spans: Spans, time_s: float) -> float | None:
    """The end of the span that holds the time, if one does. The spans are in order."""
    latest = bisect_right(spans, time_s, key=lambda span: span[0]) - 1
    return spans[latest][1] if latest >= 0 and time_s < spans[latest][1] else None
