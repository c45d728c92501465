"""One smoother for all evidence of the ratio, from beats and from spectra alike.

Saturation moves at a speed that itself wanders. Kalman smoothers for a steady and for a dipping
patient run side by side, and each has its say by how well it explains the evidence.
"""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array
from ..loops import each, each_in_turn
from ..loops.library import mean, median
from ..timeline import Timeline
from . import tuning

POINTS_PER_RATIO = 25
"""The slope of the textbook curve, so that nothing here depends on a sensor's calibration."""


@dataclass(frozen=True)
class Evidence:
    """What each second by itself says of the angle: (..., second)."""

    angle: Array
    precision: Array
    """One over the angle's variance; zero where there is no evidence."""
    late_s: Array
    """How long after the whole second it was seen."""


@dataclass(frozen=True)
class Smoothed:
    angle: Array
    """(channel, second), for each channel after the first."""
    sd: Array
    """Of the red's ratio."""
    measured: Array
    """Whether the evidence is good enough to show."""
    sharp: Array
    """Whether it is good enough to follow a dip."""
    unsmoothed: Array
    """The red's angle by each second's own evidence; NaN unless that could show a jump."""


def smooth(timeline: Timeline, evidence: Evidence, disturbed: Array) -> Smoothed:
    """From finite (channel, second) evidence, which in ``disturbed`` seconds is the spectra's.

    The red decides how fast the angles change.
    """
    backend = timeline.backend

    def near(values: Array, second: int, radius: int) -> float:
        return mean(values[other] for other in timeline.around(second, radius))

    @each(backend, timeline.seconds)
    def scale(second: int) -> float:
        """The square of the radians in one point of saturation."""
        seconds, precision = timeline.around(second, 2 * tuning.WINDOW_S), evidence.precision[0]
        total = sum(precision[other] for other in seconds)
        level = sum(precision[other] * evidence.angle[0, other] for other in seconds)
        return (np.cos(level / total if total > len(seconds) else 0) ** 2 / POINTS_PER_RATIO) ** 2

    means, variances, fits = kalman(timeline, evidence, scale)

    @each(backend, timeline.seconds)
    def better_fit(second: int) -> float:
        seconds = timeline.around(second, tuning.WINDOW_S)
        return mean(fits[1, 0, k] - fits[0, 0, k] for k in seconds) * (2 * tuning.WINDOW_S + 1)

    @each(backend, timeline.seconds)
    def odds(second: int) -> float:
        return near(better_fit, second, tuning.WINDOW_S // 2)

    def chance_of_dips(second: int) -> float:
        # Those odds look back alone. A fall that lies ahead bends the steady smoother already.
        apart = (means[1, 0, second] - means[0, 0, second]) ** 2 / (variances[1, 0, second] + TINY)
        total, moving = odds[second] + max(apart - 2, 0), near(disturbed, second, tuning.WINDOW_S)
        if moving > 0:
            # One who dips when still may dip when moving. A first dip wins where the evidence
            # shows it.
            history = timeline.around(second, tuning.HISTORY_S)
            dipping = sum(odds[other] > 0 for other in history) + tuning.OPEN_MIND_S
            steady = sum(odds[other] < 0 for other in history) + tuning.OPEN_MIND_S
            total += np.log(dipping / steady) * moving
        return 1 / (1 + np.exp(-total))

    angle = backend.xp.empty(evidence.angle.shape, dtype=np.float32)

    @each(backend, timeline.seconds)
    def errors(second: int) -> tuple[float, float]:
        """In points: the SD, and that of a dipping patient."""
        dips = chance_of_dips(second) if timeline.run[second] >= 0 else 0
        for row in range(len(angle)):
            steady = means[0, row, second]
            angle[row, second] = steady + dips * (means[1, row, second] - steady)

        def error(model: int) -> float:
            square = variances[model, 0, second] + (means[model, 0, second] - angle[0, second]) ** 2
            return square / (np.cos(angle[0, second]) ** 4 + TINY) * POINTS_PER_RATIO**2

        # A real dip is steeper than the model, so its variance counts twice. Where one could hide,
        # the SD is that of a dipping patient however steady this one has been.
        calm, dipping = error(0), error(1)
        hidden = np.sqrt(dipping)
        return max(np.sqrt(calm + dips * (2 * dipping - calm)), min(hidden, dipping / 2)), hidden

    sd, hidden = errors

    def gives_level(second: int) -> bool:
        """Motion that lasts for minutes gives the level, though it hides the dips."""
        seconds = timeline.around(second, 2 * tuning.WINDOW_S)
        spectral = (evidence.precision[0, other] * disturbed[other] for other in seconds)
        length = sum(disturbed[other] for other in timeline.around(second, tuning.HISTORY_S))
        seen = median(spectral, 4 * tuning.WINDOW_S + 1) * scale[second]
        return seen * length > tuning.LARGEST_LEVEL_SD**-2

    @each(backend, timeline.seconds)
    def shown(second: int) -> tuple[float, bool, bool]:
        measured = (
            timeline.run[second] >= 0
            and sd[second] < np.hypot(tuning.LARGEST_SD, tuning.LARGEST_LEVEL_SD)
            and (hidden[second] < tuning.LARGEST_SD or gives_level(second))
        )
        # A dip raises the SD, and blunts the spectra. To choose seconds by either would keep the
        # time between dips and drop the dips, so spectra are judged over a whole cycle.
        cycle = timeline.around(second, tuning.OPEN_MIND_S // 2)
        blur = (
            mean(hidden[k] for k in cycle if disturbed[k]) if disturbed[second] else hidden[second]
        )
        return sd[second] / POINTS_PER_RATIO, measured, blur < tuning.SHARP_SD

    @each(backend, timeline.seconds)
    def unsmoothed(second: int) -> float:
        sure = evidence.precision[0, second] > tuning.ANGLE_JUMP_RAD**-2
        return evidence.angle[0, second] if sure else np.nan

    return Smoothed(angle, shown[0], shown[1], shown[2], unsmoothed)


def _models() -> np.ndarray:
    """(model, 2): the variance of the speed, and the share of a speed that lasts a second."""
    lasting = np.exp(-1 / tuning.SPEED_MEMORY_S)
    return np.array([(speed**2, lasting) for speed in (tuning.STEADY_SPEED, tuning.DIP_SPEED)])


def kalman(timeline: Timeline, evidence: Evidence, scale: Array) -> Array:
    """(3, model, channel, second): the posterior mean and variance within each run, and the
    log-likelihood of each second's evidence given what came before.

    ``scale`` multiplies the variance of the speed at each second.
    """
    backend, models = timeline.backend, timeline.backend.constant(_models)
    shape = (len(models), *evidence.angle.shape)
    result, kept = backend.xp.zeros((3, *shape), dtype=np.float32), backend.xp.empty((*shape, 7))

    def forward(model: int, channel: int, seconds: range) -> None:
        """The state is the angle and its speed; ``aa``, ``av`` and ``vv`` are its covariance."""
        wander, keep = models[model, 0], models[model, 1]
        angle, speed, aa, av, vv = np.pi / 4, 0.0, 1.0, 0.0, wander * scale[seconds.start]
        for t in seconds:
            precision, late = (
                np.float64(evidence.precision[channel, t]),
                evidence.late_s[channel, t],
            )
            with_angle, with_speed = aa + late * av, av + late * vv
            inverse = precision / (1 + precision * (with_angle + late * with_speed))
            surprise = evidence.angle[channel, t] - angle - late * speed if precision > 0 else 0
            if precision > 0:
                fit = np.log(np.float32(inverse / precision)) - inverse * surprise**2
                result[2, model, channel, t] = fit / 2
            gain_angle, gain_speed = with_angle * inverse, with_speed * inverse
            own = kept[model, channel, t]
            own[0], own[1], own[2] = angle, aa, av
            own[3], own[4], own[5], own[6] = inverse, surprise, gain_angle, gain_speed
            angle, speed = angle + gain_angle * surprise, speed + gain_speed * surprise
            aa, av = aa - gain_angle * with_angle, av - gain_angle * with_speed
            vv -= gain_speed * with_speed
            angle, speed = angle + speed, keep * speed
            aa, av = aa + 2 * av + vv, keep * (av + vv)
            vv = keep**2 * vv + (1 - keep**2) * wander * scale[t]

    def backward(model: int, channel: int, seconds: range) -> None:
        """De Jong's pass, which inverts nothing."""
        keep = models[model, 1]
        ra = rv = naa = nav = nvv = 0.0
        for t in range(seconds.stop - 1, seconds.start - 1, -1):
            own, late = kept[model, channel, t], np.float64(evidence.late_s[channel, t])
            angle, aa, av, inverse = own[0], own[1], own[2], own[3]
            # What is left of the state's error a second later, once this second has been seen.
            a, c = 1 - own[5] - own[6], -keep * own[6]
            b, d = 1 + late * (a - 1), keep + late * c
            pull = inverse * own[4]
            ra, rv = pull + a * ra + c * rv, late * pull + b * ra + d * rv
            naa, nav, nvv = (
                inverse + a * a * naa + 2 * a * c * nav + c * c * nvv,
                inverse * late + a * b * naa + (a * d + b * c) * nav + c * d * nvv,
                inverse * late**2 + b * b * naa + 2 * b * d * nav + d * d * nvv,
            )
            result[0, model, channel, t] = angle + aa * ra + av * rv
            result[1, model, channel, t] = aa - aa * aa * naa - 2 * aa * av * nav - av * av * nvv

    @each_in_turn(backend, *shape[:2], timeline.runs.shape[1])
    def _smooth_run(model: int, channel: int, run: int) -> None:
        forward(model, channel, timeline.seconds_of(run))
        backward(model, channel, timeline.seconds_of(run))

    return result
