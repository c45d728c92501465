"""The ratio of whatever repeats at the pulse's harmonics.

Turn a pair of channels by the pulse's angle. The one *along* it holds the pulse, and the one
*across* it none, so that is no stronger on the harmonics than between them. Each harmonic is
weighed against its own noise, and those that motion spares carry the weight.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend import TINY, Array
from ..loops import each
from ..loops.library import mean, where
from ..signal import tracker
from ..signal.spectra import BINS, bin_of, blended_row, cross
from ..timeline import Timeline
from . import tuning
from .continuity import NEAR_S
from .rate import Envelope
from .smoother import Evidence
from .tuning import HARMONICS

Products = tuple[Any, Any, Any]
"""The first channel's power, the cross-spectrum and the second's power. A row of them has the first
of every band, then the second of every band, and then the third.
"""
Sighting = Callable[[int], tuple[float, float]]
"""For an item: the angle that a second's plain beats show, and its precision."""

_GAPS = HARMONICS + 1
_ANGLES = int(np.ceil(np.pi / 2 / tuning.ANGLE_STEP_RAD))
_PADDED_ANGLES = _ANGLES + -_ANGLES % 8
"""Whole vectors of them."""
_FLOOR = tuning.ANGLE_FLOOR_RAD**2


@dataclass(frozen=True)
class Bands:
    """Each second's mean `Products` around the harmonics. Nothing is set outside runs."""

    on: Array
    noise: Array
    """From between the harmonics."""
    intruding: Array
    """(second, harmonic) share of each line that is more than the pulse can account for."""

    @classmethod
    def at(
        cls,
        timeline: Timeline,
        pair: tuple[Array, Array],
        rate_bpm: Array,
        envelope: Envelope,
        known: Array,
    ) -> "Bands":
        """From a ``pair`` of (2, second, bin) spectra."""
        on, gaps, expected = _sampled(timeline, pair, rate_bpm, envelope)
        noise, lines, intruding = _rows(timeline, 3 * HARMONICS, HARMONICS, HARMONICS)

        @each(timeline.backend, timeline.seconds)
        def _gauge_noise(second: int) -> None:
            if timeline.run[second] < 0:
                return
            between, own = blended_row(timeline, gaps, second, NEAR_S, 3 * _GAPS), noise[second]
            for harmonic in range(HARMONICS):
                _put(own, harmonic, _noise_on(between, harmonic))
                lines[second, harmonic] = on[second, harmonic] - own[harmonic]
            # Where the pulse is known its envelope tells more, and a dip is no second source.
            if not known[second]:
                lasting = blended_row(timeline, on, second, tuning.WINDOW_S, 3 * HARMONICS)
                for harmonic in range(HARMONICS):
                    beside = _get(own, harmonic)
                    scale = min(
                        _hidden_scale(_get(lasting, harmonic), beside), tuning.LARGEST_HIDDEN
                    )
                    _put(own, harmonic, _scaled(beside, scale))

        @each(timeline.backend, timeline.seconds)
        def _find_intruders(second: int) -> None:
            if timeline.run[second] >= 0:
                line = blended_row(timeline, lines, second, NEAR_S, HARMONICS)
                for harmonic in range(HARMONICS):
                    share = expected[second, harmonic] / (max(line[harmonic], 0) + TINY)
                    intruding[second, harmonic] = max(1 - share, 0)

        return cls(on, noise, intruding)


@dataclass(frozen=True)
class Separation:
    """One value a second."""

    angle: Array
    evidence: Evidence
    discord: Array
    """The RMS by which the harmonics' angles differ, beyond their noise."""
    power: Array
    """(second, harmonic) of the pulse's slope in the first channel."""
    cleaning: tuple[Array, Array]
    """Weights of the two channels that keep the first one's pulse and cancel motion."""


@dataclass(frozen=True)
class _Turned:
    """The bands in channels along and across a rough angle, as rows over the harmonics."""

    on: Array
    noise: Array
    pulse: Array
    """What is left along the angle when the channel across it has cancelled the motion."""
    surplus: Array
    """How much of that is more than is left of the noise."""
    error: Array
    """What the channel across still shares with it."""


def separate(timeline: Timeline, bands: Bands, found: Array, beats: Sighting) -> Separation:
    """The pulse in a pair of channels, where it is ``found`` and beside the plain ``beats``."""
    state = _rough_angle(timeline, bands, found, beats)
    evidence, discord, power = _refined(timeline, bands, state)

    @each(timeline.backend, timeline.seconds)
    def totals(second: int) -> Products:
        def total(first: int) -> float:
            columns = range(first, first + HARMONICS)
            return sum(bands.on[second, n] + bands.noise[second, n] for n in columns)

        if timeline.run[second] < 0:
            return 0, 0, 0
        return total(0), total(HARMONICS), total(2 * HARMONICS)

    @each(timeline.backend, timeline.seconds)
    def settled(second: int) -> tuple[float, float, float]:
        if timeline.run[second] < 0:
            return 0, 0, 0
        window, near = timeline.around(second, tuning.WINDOW_S), timeline.around(second, NEAR_S)
        known = mean(evidence.precision[other] for other in window)
        step = mean(
            evidence.precision[other] * (evidence.angle[other] - _angle_of(state[other]))
            for other in window
        )
        angle = _angle_of(state[second]) + step / (known + tuning.ANGLE_JUMP_RAD**-2)
        cosine, sine = np.cos(angle), np.sin(angle)
        for harmonic in range(HARMONICS):
            power[second, harmonic] *= cosine * cosine

        def usual(values: Array) -> float:
            return mean(values[other] for other in near)

        # One gain for all frequencies. At rest there is nothing across the pulse to scale up.
        total = _turn((usual(totals[0]), usual(totals[1]), usual(totals[2])), cosine, sine)
        shared, impure = total[1] / (total[0] + TINY), total[2] / (total[0] + TINY)
        gain = shared * impure / (impure * impure + (tuning.PURE_RAD / 2) ** 4)
        return angle, (cosine + gain * sine) * cosine, (sine - gain * cosine) * cosine

    return Separation(settled[0], evidence, discord, power, settled[1:])


def _sampled(
    timeline: Timeline, pair: tuple[Array, Array], rate_bpm: Array, envelope: Envelope
) -> tuple[Array, Array, Array]:
    """Rows of `Products` on the harmonics and in the gaps, and the power expected of each line."""
    centres = timeline.backend.constant(_band_centres)
    on, gaps, expected = _rows(timeline, 3 * HARMONICS, 3 * _GAPS, HARMONICS)
    first, other = pair

    @each(timeline.backend, timeline.seconds, _GAPS)
    def _sample_bands(second: int, gap: int) -> None:
        """A gap, and the harmonic above it."""
        if timeline.run[second] < 0:
            return
        hertz = rate_bpm[second] / 60

        def bins_of(band: int) -> tuple[int, int, int]:
            low, middle, high = centres[band, 0], centres[band, 1], centres[band, 2]
            return bin_of(hertz * low), bin_of(hertz * middle), bin_of(hertz * high)

        def products(bins: tuple[int, int, int]) -> Products:
            def usual(one: Array, another: Array) -> float:
                return sum(cross(one, another, second, bin) for bin in bins) * (1 / 3)

            return usual(first, first), usual(first, other), usual(other, other)

        row = gaps[second]
        row[gap], row[_GAPS + gap], row[2 * _GAPS + gap] = products(bins_of(2 * gap))
        if gap < HARMONICS:
            line = bins_of(2 * gap + 1)
            _put(on[second], gap, _scaled(products(line), line[2] < BINS - 1))
            expected[second, gap] = envelope.at(second, line[1]) * hertz

    return on, gaps, expected


def _noise_on(gaps: Array, harmonic: int) -> Products:
    """The geometric mean of its sides follows the steep edge of a motion spectrum without bias."""

    def power(gap: int) -> float:
        return gaps[gap] + gaps[2 * _GAPS + gap] + TINY

    steep = np.sqrt(power(harmonic + 1) / power(harmonic))
    gentle = 1 / steep

    def middle(below: int) -> float:
        return (gaps[below] * steep + gaps[below + 1] * gentle) / 2

    return middle(harmonic), middle(_GAPS + harmonic), middle(2 * _GAPS + harmonic)


def _hidden_scale(on: Products, noise: Products) -> float:
    """How much stronger the noise is on a harmonic than beside it, as a stride makes it.

    It is the multiple of the noise whose removal leaves a single source: the lesser root of
    ``det(on - scale * noise)``. From so few windows that comes out low, hence the margin.
    """
    unit = 1 / (on[0] + on[2] + noise[0] + noise[2] + TINY)
    a, b = _scaled(on, unit), _scaled(noise, unit)
    own = max(a[0] * a[2] - a[1] * a[1], 0)
    mixed = max(a[0] * b[2] + a[2] * b[0] - 2 * a[1] * b[1], 0)
    root = np.sqrt(max(mixed * mixed - 4 * own * (b[0] * b[2] - b[1] * b[1]), 0))
    floor = _FLOOR * (b[0] + b[2]) + TINY
    return max(tuning.NOISE_MARGIN * 2 * own / (mixed + root + floor), 1)


def _rough_angle(timeline: Timeline, bands: Bands, found: Array, beats: Sighting) -> Array:
    """The best of all trial angles, in steps."""
    trials = timeline.backend.constant(_trial_angles)
    (fit,) = _rows(timeline, _ANGLES)

    def across(products: Products, trial: int) -> float:
        power = products[0] * trials[1, trial] + products[2] * trials[3, trial]
        return power + products[1] * trials[2, trial]

    def add_harmonics(misfit: Array, second: int) -> None:
        lasting = blended_row(timeline, bands.on, second, 1, 3 * HARMONICS)
        for harmonic in range(HARMONICS):
            trust = 1 - 2 * bands.intruding[second, harmonic]
            if trust > 0:
                on, noise = _get(lasting, harmonic), _get(bands.noise[second], harmonic)
                now = _get(bands.on[second], harmonic)
                floor = _FLOOR * (now[0] + noise[0] + now[2] + noise[2]) + TINY
                for trial in range(_PADDED_ANGLES):
                    # A chance null in the noise is weak evidence, hence the log.
                    excess = (across(on, trial) + floor) / (across(noise, trial) + floor)
                    misfit[trial] += trust * np.log(2 + excess)

    @each(timeline.backend, timeline.seconds)
    def _try_angles(second: int) -> None:
        misfit = np.empty(_PADDED_ANGLES, np.float32)
        angle, precision = beats(second)
        weight = min(precision, tuning.ANGLE_STEP_RAD**-2) / 2
        for trial in range(_PADDED_ANGLES):
            misfit[trial] = (trials[0, trial] - angle) ** 2 * weight
        if found[second]:
            add_harmonics(misfit, second)
        for trial in range(_ANGLES):
            fit[second, trial] = -misfit[trial]

    return tracker.follow(timeline, fit, 0.5, _ANGLES // 2)[0]


def _turned(timeline: Timeline, bands: Bands, state: Array) -> _Turned:
    turned = _Turned(*_rows(timeline, *[3 * HARMONICS] * 2, *[HARMONICS] * 3))

    @each(timeline.backend, timeline.seconds)
    def _turn_bands(second: int) -> None:
        if timeline.run[second] < 0:
            return
        cosine, sine = np.cos(_angle_of(state[second])), np.sin(_angle_of(state[second]))
        for harmonic in range(HARMONICS):
            on = _turn(_get(bands.on[second], harmonic), cosine, sine)
            noise = _turn(_get(bands.noise[second], harmonic), cosine, sine)
            _put(turned.on[second], harmonic, on)
            _put(turned.noise[second], harmonic, noise)
            gain = _cancelling_gain(noise)
            turned.pulse[second, harmonic] = _left(on, gain)
            turned.surplus[second, harmonic] = _left(on, gain) - _left(noise, gain)
            turned.error[second, harmonic] = on[1] - noise[1] - gain * (on[2] - noise[2])

    return turned


def _refined(timeline: Timeline, bands: Bands, state: Array) -> tuple[Evidence, Array, Array]:
    """One Gauss-Newton step from a rough angle; the discord; and the pulse's power along it.

    The channel across the pulse cancels the motion in the one along it, which leaves the pulse's
    own waveform. What the first still shares with that is the error of the angle.
    """
    turned = _turned(timeline, bands, state)
    (power,) = _rows(timeline, HARMONICS)

    @each(timeline.backend, timeline.seconds)
    def sums(second: int) -> tuple[float, float, float, float]:
        if timeline.run[second] < 0:
            return 0, 0, 0, 0
        surplus = blended_row(timeline, turned.surplus, second, 2 * tuning.WINDOW_S, HARMONICS)
        near = blended_row(timeline, turned.on, second, NEAR_S, 3 * HARMONICS)
        weight, rise = np.empty(HARMONICS, np.float32), np.empty(HARMONICS, np.float32)
        for harmonic in range(HARMONICS):
            noise, own = _get(turned.noise[second], harmonic), max(surplus[harmonic], 0)
            left = _left(noise, _cancelling_gain(noise))
            hidden = _hidden(_get(near, harmonic), noise, bands.intruding[second, harmonic], own)
            spoilt = _across(noise) + _FLOOR * own + tuning.PERSISTENCE_S * hidden
            power[second, harmonic], weight[harmonic] = own, own / (own + left + TINY) / spoilt
            rise[harmonic] = turned.pulse[second, harmonic] - tuning.NOISE_MARGIN * left

        def weighed(row: Array) -> float:
            return sum(weight[n] * row[n] for n in range(HARMONICS))

        discord = _discord(timeline, turned, weight, second)
        return weighed(turned.error[second]), weighed(rise), weighed(power[second]), discord

    pull, slopes, variances, discords = sums

    def scatter(second: int) -> float:
        before, after = max(second - NEAR_S // 2, 0), min(second + NEAR_S // 2, len(pull) - 1)
        return (pull[before] - pull[after]) ** 2

    @each(timeline.backend, timeline.seconds)
    def stepped(second: int) -> tuple[Any, ...]:
        def usual(values: Array) -> Any:
            return mean(values[other] for other in timeline.around(second, NEAR_S))

        slope, discord = max(usual(slopes), 0), max(usual(discords), 0)
        # Where the pull scatters by more than the noise foretells, its scatter is the truth.
        variance = max(
            usual(variances) / tuning.WINDOW_INFORMATION,
            2 * mean(scatter(other) for other in timeline.around(second, tuning.WINDOW_S)),
        )
        precision = slope**2 / (variance + tuning.PERSISTENCE_S * discord * slope**2 + TINY)
        angle = _angle_of(state[second]) + pull[second] / where(slope == 0, 1, slope)
        return angle, precision, 0.0, np.sqrt(discord)

    return Evidence(*stepped[:3]), stepped[3], power


def _hidden(on: Products, noise: Products, intruding: float, pulse: float) -> float:
    """The power of a rhythm that hides on a harmonic."""
    # It shows as a second source there, or as too large a line.
    second = on[2] - on[1] * (on[1] / (on[0] + TINY)) - tuning.NOISE_MARGIN * noise[2]
    hidden = max(second, 0) + (2 * tuning.ANGLE_JUMP_RAD * intruding) ** 2 * pulse
    # Where it drowns the pulse, it shows as one source at another angle.
    astray = (on[1] - noise[1]) ** 2 / (on[0] + TINY) - tuning.ANGLE_JUMP_RAD**2 * on[0]
    return hidden + max(astray - tuning.LARGEST_HIDDEN * noise[2], 0)


def _discord(timeline: Timeline, turned: _Turned, weight: Array, second: int) -> float:
    """The variance of the harmonics' angles, less what their noise explains."""
    error = blended_row(timeline, turned.error, second, NEAR_S, HARMONICS)
    pulse = blended_row(timeline, turned.pulse, second, NEAR_S, HARMONICS)
    chance = np.empty(HARMONICS, np.float32)
    for n in range(HARMONICS):
        # A harmonic with no pulse can give any angle, and a huge one would outweigh the rest.
        pulse[n] = max(pulse[n], abs(error[n])) + TINY
        error[n] /= pulse[n]
        chance[n] = min(_across(_get(turned.noise[second], n)) / pulse[n] / NEAR_S, 4)
    scale = 1 / (sum(weight[n] * pulse[n] for n in range(HARMONICS)) + TINY)

    def pooled(value: Callable[[int], float]) -> float:
        return sum(weight[n] * pulse[n] * scale * value(n) for n in range(HARMONICS))

    centre = pooled(lambda n: error[n])
    return pooled(lambda n: (error[n] - centre) ** 2 - chance[n])


def _across(noise: Products) -> float:
    return noise[2] + _FLOOR * noise[0] + TINY


def _cancelling_gain(noise: Products) -> float:
    return noise[1] / (_across(noise) + tuning.CANCEL_RAD**2 * noise[0])


def _left(turned: Products, gain: float) -> float:
    """The power along the angle, with ``gain`` times the channel across it taken out."""
    return turned[0] - gain * (2 * turned[1] - gain * turned[2])


def _turn(products: Products, cosine: float, sine: float) -> Products:
    """The power along an angle, the cross-spectrum, and the power across it."""
    even, odd = (cosine - sine) * (cosine + sine), 2 * sine * cosine
    middle, half = (products[0] + products[2]) / 2, (products[0] - products[2]) / 2
    excess = half * even + products[1] * odd
    return middle + excess, products[1] * even - half * odd, max(middle - excess, 0)


def _angle_of(state: float) -> float:
    return state * tuning.ANGLE_STEP_RAD


def _scaled(products: Products, scale: float) -> Products:
    return products[0] * scale, products[1] * scale, products[2] * scale


def _get(row: Array, harmonic: int) -> Products:
    return row[harmonic], row[HARMONICS + harmonic], row[2 * HARMONICS + harmonic]


def _put(row: Array, harmonic: int, products: Products) -> None:
    row[harmonic], row[HARMONICS + harmonic], row[2 * HARMONICS + harmonic] = products


def _rows(timeline: Timeline, *widths: int) -> list[Array]:
    return [timeline.backend.xp.empty((timeline.seconds, n), dtype=np.float32) for n in widths]


def _band_centres() -> np.ndarray:
    """Three samples across each gap and each harmonic in turn, in multiples of the rate."""
    centres = np.arange(1, HARMONICS + _GAPS + 1)[:, None] / 2
    return (centres + np.array([-1, 0, 1]) * tuning.BAND_WIDTH).astype(np.float32)


def _trial_angles() -> np.ndarray:
    """Each angle, and the weights that turn `Products` into the power across it."""
    angle = np.arange(_PADDED_ANGLES) * tuning.ANGLE_STEP_RAD
    return np.array([angle, np.sin(angle) ** 2, -np.sin(2 * angle), np.cos(angle) ** 2], np.float32)
