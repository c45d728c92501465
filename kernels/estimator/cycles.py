"""Compare each beat with its neighbours: is it the pulse's, and what is its ratio?"""

from dataclasses import dataclass

import numpy as np

from ..backend import TINY, Array, Backend
from ..beats.outline import on_grid
from ..loops import each
from ..loops.library import clip, mean, median, single
from ..screening.orientation import Orientation, orient
from ..signal.filters import product
from ..timeline import PERIOD, RATE_HZ, Timeline
from . import tuning
from .detection import Upstrokes, find_upstrokes

_POINTS = tuning.BEAT_POINTS
_SLOPE, _LEVEL = 0, 1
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
    timeline: Timeline, pleth: Array, channels: Array, impurity: Array, gauged: Array | None
) -> Cycles:
    """The beats in the slope ``pleth``, and their angles in the slopes ``channels``.

    In the seconds that are not ``gauged``, the pleth may hold more than its ``impurity`` says.
    With None, all are.
    """
    backend = timeline.backend
    pair = len(channels) > 1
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
    period, waves = _sampled(backend, found, trains, spacing, pleth, channels)
    size, likeness, best, angle, residual = _compared(backend, found, trains, waves)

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
    pleth: Array,
    channels: Array,
) -> tuple[Array, Array]:
    """Each beat's period; and (beat, row, 2, point) centred slopes and levels, of the pleth and
    then of each channel. The levels show the ratio with less of the detector's noise.
    """
    phases = backend.constant(_phases)
    slopes = backend.xp.empty((len(found), 1 + len(channels), _POINTS), dtype=np.float32)

    @each(backend, len(found))
    def period(beat: int) -> float:
        near = trains.around(beat, tuning.NEIGHBOURS)
        usual = median((spacing[other] for other in near), 2 * tuning.NEIGHBOURS + 1)
        return usual if usual > 0 else PERIOD

    @each(backend, len(found))
    def _read(beat: int) -> None:
        index, length = found.index[beat], min(period[beat], _LONGEST_PERIOD)
        shift = single(found.position[beat] - index)
        samples, parts = np.empty(_POINTS, np.int32), np.empty(_POINTS, np.float32)
        for point in range(_POINTS):
            offset = shift + on_grid(length * phases[point])
            samples[point] = clip(index + int(np.floor(offset)), 0, len(pleth) - 2)
            parts[point] = offset - np.floor(offset)

        def read(signal: Array, row: int) -> None:
            for point in range(_POINTS):
                before, after = signal[samples[point]], signal[samples[point] + 1]
                slopes[beat, row, point] = before + parts[point] * (after - before)

        read(pleth, 0)
        for channel in range(len(channels)):
            read(channels[channel], 1 + channel)

    waves = product(backend, slopes, backend.constant(_to_waves))
    return period, waves.reshape(*slopes.shape[:2], 2, _POINTS)


def _compared(
    backend: Backend, found: Upstrokes, trains: Trains, waves: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Each beat's size against the usual, its best correlation within one beat and within two, and
    its angles and their residuals.
    """
    xp = backend.xp
    angle, residual = (
        xp.empty((waves.shape[1] - 2, len(found)), dtype=xp.float32) for _ in range(2)
    )

    @each(backend, len(found))
    def sizes(beat: int) -> tuple[float, float]:
        shape = waves[beat, 0, _SLOPE]
        largest = max(abs(shape[point]) for point in range(_POINTS))
        return largest / found.usual[beat], 1 / np.sqrt(_dot(shape, shape) + TINY)

    size, scale = sizes

    @each(backend, len(found))
    def correlations(beat: int) -> tuple[float, float]:
        # The neighbours' shape shares the beat's pulse and none of its noise, so it biases nothing.
        template = np.empty(_POINTS, np.float32)
        for point in range(_POINTS):
            template[point] = 0
        likeness = twin = single(0)
        for other in trains.around(beat, 2):
            if other != beat:
                alike = _dot(waves[beat, 0, _SLOPE], waves[other, 0, _SLOPE])
                alike *= scale[beat] * scale[other]
                likeness, twin = max(likeness, alike * (abs(other - beat) == 1)), max(twin, alike)
                for point in range(_POINTS):
                    template[point] += waves[other, 0, _LEVEL, point] * scale[other]
        for row in range(len(angle)):
            angle[row, beat], residual[row, beat] = _angle(
                waves[beat, 1, _LEVEL], waves[beat, row + 2, _LEVEL], template
            )
        return likeness, twin

    return size, correlations[0], correlations[1], angle, residual


def _angle(first: Array, second: Array, template: Array) -> tuple[float, float]:
    """Between two waves' sizes along a template, and the share of their RMS that it leaves."""
    along, across = _dot(first, template), _dot(second, template)
    size = max(abs(along), abs(across))
    cosine, sine = along / size if size else 1, across / size if size else 0
    left = sum((second[point] * cosine - first[point] * sine) ** 2 for point in range(_POINTS))
    whole = (_dot(first, first) + _dot(second, second) + TINY) * (cosine**2 + sine**2)
    return np.arctan2(across, along), np.sqrt(left / whole)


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
        near = timeline.around(second, tuning.WINDOW_S // 2)
        samples = median((first_beats[0][other] for other in near), tuning.WINDOW_S + 1)
        uneven = median((first_beats[1][other] for other in near), tuning.WINDOW_S + 1)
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


def _dot(first: Array, second: Array) -> float:
    return sum(first[point] * second[point] for point in range(_POINTS))


def _to_waves() -> np.ndarray:
    """From the points of a slope to the same centred, and then to its centred running sum."""
    centring = np.eye(_POINTS) - 1 / _POINTS
    levels = centring @ np.triu(np.ones((_POINTS, _POINTS))) @ centring
    return np.hstack([centring, levels]).astype(np.float32)
