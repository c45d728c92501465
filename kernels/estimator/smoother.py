"""One smoother for all evidence of the ratio, from beats and from spectra alike.

Saturation moves at a speed that itself wanders. Kalman smoothers for a steady and for a dipping
patient run side by side, and each has its say by how well it explains the evidence.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot, log

import numpy as np

from ..backend import TINY, Array, Backend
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

    @classmethod
    def stack(cls, backend: Backend, parts: Sequence["Evidence"]) -> "Evidence":
        return cls(*map(backend.xp.stack, zip(*(vars(p).values() for p in parts), strict=True)))

    def map(self, function: Callable[[Array], Array]) -> "Evidence":
        return Evidence(*map(function, vars(self).values()))

    def masked(self, keep: Array) -> "Evidence":
        return Evidence(self.angle, self.precision * keep, self.late_s)

    def where(self, backend: Backend, keep: Array, otherwise: "Evidence") -> "Evidence":
        pairs = zip(vars(self).values(), vars(otherwise).values(), strict=True)
        return Evidence(*(backend.xp.where(keep, own, other) for own, other in pairs))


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


def smooth(timeline: Timeline, evidence: Evidence, disturbed: Array) -> Smoothed:
    """From (channel, second) evidence, which in ``disturbed`` seconds is the spectra's.

    The red decides how fast the angles change.
    """
    xp = timeline.backend.xp
    # One overflow in a mangled signal must not cost a whole run its values.
    finite = xp.isfinite(evidence.angle * evidence.precision)
    evidence = evidence.map(lambda values: xp.where(finite, values, 0))
    weighed = evidence.precision[0] * xp.stack([1 + 0 * evidence.angle[0], evidence.angle[0]])
    total, level = timeline.mean(weighed, 2 * tuning.WINDOW_S)
    radians_a_point = xp.cos(xp.where(total > 1, level / total, 0)) ** 2 / POINTS_PER_RATIO
    mean, variance, fit = kalman(timeline, evidence, radians_a_point**2)

    odds = timeline.mean(fit[1, 0] - fit[0, 0], tuning.WINDOW_S) * (2 * tuning.WINDOW_S + 1)
    odds = timeline.mean(odds, tuning.WINDOW_S // 2)
    # One who dips when still may dip when moving. A first dip wins where the evidence shows it.
    dipping, steady = (
        timeline.total(side * odds > 0, tuning.HISTORY_S) + tuning.OPEN_MIND_S for side in (1, -1)
    )
    odds += xp.log(dipping / steady).astype(xp.float32) * timeline.mean(disturbed, tuning.WINDOW_S)
    # Those odds look back alone. A fall that lies ahead bends the steady smoother already.
    odds += xp.maximum((mean[1, 0] - mean[0, 0]) ** 2 / (variance[1, 0] + TINY) - 2, 0)
    dips = 1 / (1 + xp.exp(-odds))
    angle = mean[0] + dips * (mean[1] - mean[0])
    error = (variance[:, 0] + (mean[:, 0] - angle[0]) ** 2) / (xp.cos(angle[0]) ** 4 + TINY)
    error *= POINTS_PER_RATIO**2
    # A real dip is steeper than the model, so its variance counts twice. Where one could hide,
    # the SD is that of a dipping patient however steady this one has been.
    hidden = xp.sqrt(error[1])
    sd = xp.maximum(
        xp.sqrt(error[0] + dips * (2 * error[1] - error[0])), xp.minimum(hidden, error[1] / 2)
    )
    # Motion that lasts for minutes gives the level, though it hides the dips.
    seen = (
        timeline.median(evidence.precision[0] * disturbed, 2 * tuning.WINDOW_S) * radians_a_point**2
    )
    level_known = seen * timeline.total(disturbed, tuning.HISTORY_S) > tuning.LARGEST_LEVEL_SD**-2
    measured = (hidden < tuning.LARGEST_SD) | level_known
    measured &= (timeline.run >= 0) & (sd < hypot(tuning.LARGEST_SD, tuning.LARGEST_LEVEL_SD))
    # A dip raises the SD, and blunts the spectra. To choose seconds by either would keep the time
    # between dips and drop the dips, so spectra are judged over a whole cycle.
    usual = timeline.mean(xp.where(disturbed, hidden, np.nan), tuning.OPEN_MIND_S // 2)
    sharp = xp.where(disturbed, usual, hidden) < tuning.SHARP_SD
    return Smoothed(angle, sd / POINTS_PER_RATIO, measured, sharp)


def _models() -> np.ndarray:
    """(model, 2): the variance of the speed, and the share of a speed that lasts a second."""
    lasting = np.exp(-1 / tuning.SPEED_MEMORY_S)
    return np.array([(speed**2, lasting) for speed in (tuning.STEADY_SPEED, tuning.DIP_SPEED)])


def kalman(timeline: Timeline, evidence: Evidence, scale: Array) -> Array:
    """(3, model, channel, second): the posterior mean and variance within each run, and the
    log-likelihood of each second's evidence given what came before.

    ``scale`` multiplies the variance of the speed at each second.
    """
    backend = timeline.backend
    xp = backend.xp
    seen = xp.stack([*vars(evidence).values(), scale + 0 * evidence.precision]).astype(xp.float64)
    models, runs = backend.constant(_models), timeline.steps
    shape = (len(models), *evidence.angle.shape)
    result, scratch = xp.zeros((3, *shape), dtype=xp.float32), xp.empty((*shape, 8))
    if backend.on_device:
        blocks = -(-shape[0] * shape[1] * runs.shape[1] // 32)
        backend.launch(
            "kalman", blocks, 32, seen, models, runs, runs.shape[1], *shape, scratch, result
        )
    elif backend.compiled:
        from .smoother_cpu import smooth_runs as compiled

        compiled(seen, models, runs, scratch, result)
    else:
        smooth_runs(seen, models, runs, scratch, result)
    return result


def smooth_runs(
    seen: np.ndarray, models: np.ndarray, runs: np.ndarray, scratch: np.ndarray, result: np.ndarray
) -> None:
    """The state is the angle and its speed; ``aa``, ``av`` and ``vv`` are its covariance.

    The backward pass is de Jong's, which inverts nothing.
    """
    for model, channel, run in np.ndindex(len(models), seen.shape[1], runs.shape[1]):
        wander, keep = float(models[model, 0]), float(models[model, 1])
        own, kept = seen[:, channel], scratch[model, channel]
        angle, speed, aa, av, vv = np.pi / 4, 0.0, 1.0, 0.0, wander * own[3, runs[0, run]]
        for t in range(runs[0, run], runs[1, run]):
            precision, late = float(own[1, t]), float(own[2, t])
            with_angle, with_speed = aa + late * av, av + late * vv
            inverse = precision / (1 + precision * (with_angle + late * with_speed))
            surprise = float(own[0, t]) - angle - late * speed if precision > 0 else 0.0
            if precision > 0:
                result[2, model, channel, t] = (
                    log(inverse / precision) - inverse * surprise**2
                ) / 2
            gain_angle, gain_speed = with_angle * inverse, with_speed * inverse
            kept[t] = (angle, aa, av, inverse, surprise, gain_angle, gain_speed, late)
            angle, speed = angle + gain_angle * surprise, speed + gain_speed * surprise
            aa, av = aa - gain_angle * with_angle, av - gain_angle * with_speed
            vv -= gain_speed * with_speed
            angle, speed = angle + speed, keep * speed
            aa, av, vv = (
                aa + 2 * av + vv,
                keep * (av + vv),
                keep**2 * vv + (1 - keep**2) * wander * own[3, t],
            )
        ra = rv = naa = nav = nvv = 0.0
        for t in range(runs[1, run] - 1, runs[0, run] - 1, -1):
            angle, aa, av, inverse, surprise, gain_angle, gain_speed, late = kept[t]
            # What is left of the state's error a second later, once this second has been seen.
            c = -keep * gain_speed
            a = 1 - gain_angle - gain_speed
            b, d = 1 + late * (a - 1), keep + late * c
            pull = inverse * surprise
            ra, rv = pull + a * ra + c * rv, late * pull + b * ra + d * rv
            naa, nav, nvv = (
                inverse + a * a * naa + 2 * a * c * nav + c * c * nvv,
                inverse * late + a * b * naa + (a * d + b * c) * nav + c * d * nvv,
                inverse * late**2 + b * b * naa + 2 * b * d * nav + d * d * nvv,
            )
            result[0, model, channel, t] = angle + aa * ra + av * rv
            result[1, model, channel, t] = aa - aa * aa * naa - 2 * aa * av * nav - av * av * nvv
