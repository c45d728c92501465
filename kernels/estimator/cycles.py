"""Compare each beat with its neighbours: is it the pulse's, and what is its ratio?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..beats.outline import on_grid
from ..loops import Settled, each
from ..loops.library import clip, mean, single
from ..screening.orientation import Orientation, orient
from ..signal.medians import median_within
from ..timeline import PERIOD, RATE_HZ, Timeline
from . import tuning
from .detection import Upstrokes, find_upstrokes

_POINTS = tuning.BEAT_POINTS
_EVERY_POINT = tuple(range(_POINTS))
_LONGEST_PERIOD = tuning.WINDOW_S * RATE_HZ
"""A beat's shape is taken over no more, so that it stays within the idle time around its block."""


@dataclass(frozen=True)
class Trains:
    """The beats that each beat is compared with. A train ends with its run, and where the ripples
    of a pause meet the beats.
    """

    first: Array
    last: Array
    """One past the last. Neither is more than `NEIGHBOURS` away."""

    def around(self, beat: int, radius: int) -> range:
        return range(max(beat - radius, self.first[beat]), min(beat + radius + 1, self.last[beat]))


@dataclass(frozen=True)
class Cycles:
    """One value a beat, and from ``edges`` on, one a second."""

    upstrokes: Upstrokes
    trains: Trains
    period: Array
    """The usual interval around it, in samples."""
    likeness: Array
    """The correlation of its shape with the more similar of the beats on either side."""
    twin: Array
    """The same within two beats, as bigeminy needs, but for noise; zero if it is too large."""
    repeating: Array
    """Whether most of the beats around it have a twin. Motion throws up a few by chance."""
    angle: Array
    """(channel, beat), for each channel after the first."""
    residual: Array
    """(channel, beat) RMS that the angle leaves unexplained, against the beat's."""
    edges: Array
    """The first beat in or after each second, and in the one after the last."""
    sign: Array
    """Minus one if its run is upside down."""
    shaped: Array
    """Whether the signal is shaped like a pulse, as most motion is not."""
    racing: Array
    """Whether it is even and faster than a limb. The filter leaves such a pulse nearly a sine."""
    usual_bpm: Array
    """The rate of the upstrokes, whatever their source."""

    def within(self, seconds: range) -> range:
        """For an item: the beats in those seconds."""
        return range(self.edges[seconds.start], self.edges[seconds.stop])


def find_cycles(
    timeline: Timeline,
    cleaned: Array | None,
    channels: Array,
    impurity: Array,
    gauged: Array | None,
) -> Cycles:
    """The beats in the ``cleaned`` slope, or else the first of the slopes ``channels``, and their
    angles in those channels.

    In the seconds that are not ``gauged``, the pleth may hold more than its ``impurity`` says.
    With None, all are.
    """
    backend = timeline.backend
    pair, pleth = len(channels) > 1, channels[0] if cleaned is None else cleaned
    turned = orient(timeline, pleth)

    def is_gauged(second: int) -> bool:
        return pair and (gauged is None or gauged[second])

    @each(backend, timeline.seconds)
    def noise(second: int) -> float:
        if is_gauged(second):
            return tuning.NOISE_HEIGHT * impurity[second]
        # What is left of cancelled motion can be as tall as a beat; in a lone channel, half that.
        return 1 if impurity[second] > 0 else 0.5

    found = find_upstrokes(timeline, pleth, turned.sign, turned.steepest, noise)
    trains, spacing = _trains(backend, found)
    period, slopes = _sampled(backend, found, trains, spacing, cleaned, channels)
    size, likeness, best, angle, residual = _compared(backend, found, trains, slopes, len(channels))

    def is_pure(beat: int) -> bool:
        """Whether the red leaves too little to be motion. A single channel cannot say otherwise."""
        return not (pair and residual[0, beat] > tuning.PURE_RAD)

    @each(backend, len(found))
    def twin(beat: int) -> float:
        second = found.second[beat]
        if not size[beat] < (tuning.SIZE_JUMP if is_pure(beat) else tuning.LARGEST_BEAT):
            return 0
        # Noise lowers a correlation by its share of the power.
        return best[beat] / (1 - min(impurity[second] * is_gauged(second), 1 / 3) ** 2)

    @each(backend, len(found))
    def repeating(beat: int) -> bool:
        def alike(radius: int) -> float:
            return mean(twin[other] > tuning.ALIKE for other in trains.around(beat, radius))

        if alike(tuning.NEIGHBOURS // 2) + is_pure(beat) / (tuning.NEIGHBOURS + 1) > 0.5:
            return True
        return twin[beat] > tuning.ALIKE and alike(tuning.NEIGHBOURS) > 0.5

    edges = backend.xp.empty(timeline.seconds + 1, dtype=np.int32)

    @each(backend, len(found) + 1)
    def _mark_edges(beat: int) -> None:
        last = found.second[beat] + 1 if beat < len(found.second) else len(edges)
        for second in range(found.second[beat - 1] + 1 if beat else 0, last):
            edges[second] = beat

    rhythm = _rhythm(timeline, found, trains, period, edges, turned, impurity)
    return Cycles(
        found,
        trains,
        period,
        likeness,
        twin,
        repeating,
        angle,
        residual,
        edges,
        turned.sign,
        *rhythm,
    )


def is_sound(cycles: Cycles, vouched: Array, beat: int) -> bool:
    """For an item: whether a beat is the pulse's, given the seconds that its shape or its rhythm
    vouch for. An odd beat counts amid repeating ones, as an ectopic does.
    """
    found = cycles.upstrokes
    size = found.height[beat] / mean(
        found.height[other]
        for other in cycles.trains.around(beat, tuning.NEIGHBOURS // 2)
        if vouched[found.second[other]] and cycles.repeating[other]
    )
    modest = tuning.QUIET_HEIGHT < size < tuning.SIZE_JUMP
    return cycles.repeating[beat] and cycles.twin[beat] > tuning.ODD and modest


def _trains(backend: Backend, found: Upstrokes) -> tuple[Trains, Array]:
    """And each beat's mean interval from those on either side."""

    def follows(beat: int) -> bool:
        if not (0 < beat < len(found.run) and found.run[beat] == found.run[beat - 1]):
            return False
        earlier, later = found.height[beat - 1], found.height[beat]
        return min(earlier, later) >= tuning.QUIET_HEIGHT * max(earlier, later)

    @each(backend, len(found))
    def reaches(beat: int) -> tuple[int, int, float]:
        first, last = beat, beat + 1
        while first > beat - tuning.NEIGHBOURS and follows(first):
            first -= 1
        while last <= beat + tuning.NEIGHBOURS and follows(last):
            last += 1
        before, after = max(beat - 1, first), min(beat + 1, last - 1)
        spacing = (found.position[after] - found.position[before]) / (after - before)
        return first, last, single(spacing)

    return Trains(*reaches[:2]), reaches[2]


def _sampled(
    backend: Backend,
    found: Upstrokes,
    trains: Trains,
    spacing: Array,
    cleaned: Array | None,
    channels: Array,
) -> tuple[Array, Array]:
    """Each beat's period; and (row, point, beat) slopes, of any cleaned pleth and then of each
    channel. Beats lie side by side, so that what follows can take several at once.
    """
    phases, skip = backend.constant(_phases), Settled(cleaned is not None)
    slopes = backend.xp.empty((skip + len(channels), len(found), _POINTS), dtype=np.float32)

    @each(backend, len(found))
    def period(beat: int) -> float:
        usual = median_within(
            spacing, beat, tuning.NEIGHBOURS, trains.first[beat], trains.last[beat]
        )
        return usual if usual > 0 else PERIOD

    @each(backend, len(found))
    def _read(beat: int) -> None:
        index, length = found.index[beat], min(period[beat], _LONGEST_PERIOD)
        shift = single(found.position[beat] - index)
        samples, parts = np.empty(_POINTS, np.int32), np.empty(_POINTS, np.float32)
        for point in range(_POINTS):
            offset = shift + on_grid(length * phases[point])
            samples[point] = clip(index + int(np.floor(offset)), 0, channels.shape[1] - 2)
            parts[point] = offset - np.floor(offset)

        def read(signal: Array, row: int) -> None:
            for point in range(_POINTS):
                before, after = signal[samples[point]], signal[samples[point] + 1]
                slopes[row, beat, point] = before + parts[point] * (after - before)

        if cleaned is not None:
            read(cleaned, 0)
        for channel in range(len(channels)):
            read(channels[channel], skip + channel)

    return period, backend.xp.ascontiguousarray(slopes.transpose(0, 2, 1))


def _compared(
    backend: Backend, found: Upstrokes, trains: Trains, slopes: Array, channels: int
) -> tuple[Array, ...]:
    """Each beat's size against the usual, its best correlation within one beat and within two, and
    its angles and their residuals.
    """
    shapes, infrared = slopes[0], len(slopes) - channels
    to_level = backend.constant(_to_level)

    # The levels show the ratio with less of the detector's noise.
    @each(backend, *slopes.shape)
    def levels(row: int, point: int, beat: int) -> float:
        return _total(lambda other: slopes[row, other, beat] * to_level[other, point])

    @each(backend, len(found))
    def sizes(beat: int) -> tuple[float, float, float]:
        middle, largest = _total(lambda point: shapes[point, beat]) / _POINTS, single(0)
        for point in _EVERY_POINT:
            largest = max(largest, abs(shapes[point, beat] - middle))
        power = _total(lambda point: (shapes[point, beat] - middle) ** 2)
        return largest / found.usual[beat], middle, 1 / np.sqrt(power + TINY)

    size, middle, scale = sizes

    def is_near(beat: int, other: int) -> bool:
        return (trains.first[beat] <= other) & (other < trains.last[beat])

    def alike(beat: int, other: int) -> float:
        if not is_near(beat, other):
            return 0
        shared = _total(
            lambda n: (shapes[n, beat] - middle[beat]) * (shapes[n, other] - middle[other])
        )
        return shared * scale[beat] * scale[other]

    @each(backend, len(found))
    def correlations(beat: int) -> tuple[float, float]:
        likeness = max(max(single(0), alike(beat, beat - 1)), alike(beat, beat + 1))
        return likeness, max(max(likeness, alike(beat, beat - 2)), alike(beat, beat + 2))

    # The neighbours' shape shares the beat's pulse and none of its noise, so it biases nothing.
    @each(backend, _POINTS, len(found))
    def template(point: int, beat: int) -> float:
        total = single(0)
        for other in (beat - 2, beat - 1, beat + 1, beat + 2):
            total += levels[0, point, other] * scale[other] if is_near(beat, other) else 0
        return total

    @each(backend, channels - 1, len(found))
    def fits(row: int, beat: int) -> tuple[float, float, float]:
        """The two channels' sizes along the template, and the share of their RMS that is left."""
        first, second = levels[infrared], levels[infrared + 1 + row]
        along = _total(lambda n: first[n, beat] * template[n, beat])
        across = _total(lambda n: second[n, beat] * template[n, beat])
        larger = max(abs(along), abs(across))
        cosine, sine = along / larger if larger else 1, across / larger if larger else 0
        left = _total(lambda n: (second[n, beat] * cosine - first[n, beat] * sine) ** 2)
        whole = _total(lambda n: first[n, beat] ** 2 + second[n, beat] ** 2) + TINY
        return along, across, np.sqrt(left / (whole * (cosine**2 + sine**2)))

    return size, *correlations, backend.xp.arctan2(fits[1], fits[0]), fits[2]


def _total(term: Callable[[int], float]) -> float:
    """Over a beat's points. Unlike `sum`, it leaves the vectors to the beats."""
    total = single(0)
    for point in _EVERY_POINT:
        total += term(point)
    return total


def _rhythm(
    timeline: Timeline,
    found: Upstrokes,
    trains: Trains,
    period: Array,
    edges: Array,
    turned: Orientation,
    impurity: Array,
) -> tuple[Array, Array, Array]:
    """`Cycles.shaped`, `racing` and `usual_bpm`."""
    backend = timeline.backend

    @each(backend, timeline.seconds)
    def first_beats(second: int) -> tuple[float, float]:
        beat = edges[second]
        if beat == edges[second + 1]:
            return np.nan, np.nan
        interval = found.position[min(beat + 1, trains.last[beat] - 1)] - found.position[beat]
        return period[beat], abs(single(interval) - period[beat]) / period[beat]

    @each(backend, timeline.seconds)
    def usual(second: int) -> tuple[float, float]:
        samples = timeline.usual(first_beats[0], second, tuning.WINDOW_S // 2)
        uneven = timeline.usual(first_beats[1], second, tuning.WINDOW_S // 2)
        return 60 * RATE_HZ / samples, uneven

    usual_bpm, unevenness = usual

    @each(backend, timeline.seconds)
    def kinds(second: int) -> tuple[bool, bool]:
        # A pulse rises fast and falls slowly, unless it is damped to a sine. Near a skewed one, a
        # sine is something else, such as a ventilator's wave in a pause.
        shaped = turned.is_skewed(second) or (
            unevenness[second] < tuning.RATE_TOLERANCE
            and usual_bpm[second] < tuning.SLOWEST_TAP_BPM
            and impurity[second] <= tuning.NOISY_RAD
            and not sum(turned.is_skewed(k) for k in timeline.around(second, tuning.HISTORY_S))
        )
        near = timeline.around(second, 2 * tuning.WINDOW_S)
        racing = sum(
            (unevenness[other] < tuning.RATE_TOLERANCE / 2)
            & (usual_bpm[other] > 2 * tuning.SLOWEST_TAP_BPM)
            for other in near
        )
        return shaped, 2 * racing > len(near)

    return kinds[0], kinds[1], usual_bpm


def _phases() -> np.ndarray:
    return np.linspace(*tuning.BEAT_WINDOW, _POINTS, dtype=np.float32)


def _to_level() -> np.ndarray:
    """From the points of a slope to the centred running sum of that slope, once it is centred."""
    centring = np.eye(_POINTS) - 1 / _POINTS
    return (centring @ np.triu(np.ones((_POINTS, _POINTS))) @ centring).astype(np.float32)
