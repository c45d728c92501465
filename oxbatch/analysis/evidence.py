"""Is there a pulse, and which measure of its rate should be believed? One value a second."""

from dataclasses import dataclass

import numpy as np

from oxbatch.kernels.backend import Array
from oxbatch.kernels.pulse import FASTEST_BPM, SLOWEST_BPM, PulseTrack
from oxbatch.kernels.timeline import Timeline

PULSE_SKEW = 0.55
"""A slope this skewed rises fast and falls slowly, as a pulse does and most motion does not."""

_SLOWEST_TAP_BPM = 105
# The best path through noise alone stays under these.
_NOISE_HARMONICITY = 2.2
_NOISE_PROMINENCE = 4.0


@dataclass(frozen=True)
class Rhythm:
    """What the spectra say."""

    rate_bpm: Array
    found: Array
    """Whether a harmonic series stands out of the noise."""
    regular: Array
    """Whether it does so plainly."""
    confidence: Array


@dataclass(frozen=True)
class Pulse:
    """What the spectra and the beats say together."""

    rate_bpm: Array
    """Always a number, for later stages to steer by. It is a measurement only where `present`."""
    present: Array
    beats_sound: Array
    """Whether single beats can be trusted, and not just their rate."""
    confidence: Array


def find_rhythm(timeline: Timeline, track: PulseTrack, prominence: Array | None) -> Rhythm:
    xp = timeline.backend.xp
    scores = [track.harmonicity / _NOISE_HARMONICITY]
    scores += [] if prominence is None else [prominence / _NOISE_PROMINENCE]
    stacked = xp.stack(scores)
    near, far = timeline.mean(stacked, 3), timeline.mean(stacked, 15)
    # The long mean tells a weak pulse from noise; the short one notices when a strong one ends.
    lasting = timeline.mean(xp.minimum(stacked, 1.45), 30)
    found = ((lasting > 1) & (far > 0.85) & (near > 0.4 * far)).any(axis=0) | (near[0] > 1.5)
    tracked = (track.certainty > 0.5) & ~timeline.brief
    return Rhythm(
        track.rate_bpm,
        found & tracked,
        (xp.maximum(near[0], far[0]) > 1.5) & tracked,
        xp.clip((near[0] + far[0]) / 4.7, 0, 1) * track.certainty,
    )


def weigh(
    timeline: Timeline,
    rhythm: Rhythm,
    counted: Array,
    likeness: Array,
    skew: Array,
    disturbed: Array,
    two_tone: Array | None,
) -> Pulse:
    """``counted``, ``likeness`` and ``skew`` are the beats' rate, their similarity and
    their slope's.
    """
    xp = timeline.backend.xp
    tracked, brief = rhythm.rate_bpm, timeline.brief
    # Beats that are alike and skewed are a pulse, however irregular.
    shaped = xp.where(
        brief, (likeness > 0.6) & (skew > 0.3), (likeness > 0.88) & (skew > PULSE_SKEW)
    )
    # A damped pulse is nearly a sine, with neither skew nor harmonics. So is fast tapping.
    damped = (timeline.mean(likeness, 8) > 0.985) & (xp.abs(skew) < 0.3) & ~brief
    damped &= (xp.abs(counted - tracked) < 0.2 * counted) & (
        counted < (FASTEST_BPM if two_tone is None else _SLOWEST_TAP_BPM)
    )
    shaped = (shaped | damped) & disturbed & (counted >= SLOWEST_BPM) & (counted <= FASTEST_BPM)

    agreed = xp.abs(counted - tracked) < 5  # One beat in 8 s is 7.5 a minute.
    halved = xp.abs(2 * counted - tracked) < 0.1 * tracked
    sound = shaped | (rhythm.found & agreed & (likeness > 0.85))
    # Against a plainly regular rhythm, a count that differs has missed or gained a beat; unless
    # it is half, when the spectrum has taken a strong second peak for a beat.
    rate = xp.where(sound & (agreed | halved | damped | ~rhythm.regular), counted, tracked)
    present = (rhythm.found | shaped) & (timeline.run >= 0)
    if two_tone is not None:
        present &= ~(two_tone & (rate > _SLOWEST_TAP_BPM))
    confidence = xp.maximum(rhythm.confidence * rhythm.found, xp.where(shaped, likeness**4, 0))
    return Pulse(rate, present, sound & present, confidence)


def is_disturbed(timeline: Timeline, slope_power: Array) -> Array:
    """Whether the level's power from 0.5 to 4 Hz is well above that from 7 to 11 Hz."""
    level_power = slope_power[:, 4:90] / timeline.backend.constant(_squared_bins)
    return level_power[:, :29].mean(axis=1) > 6 * level_power[:, 53:].mean(axis=1)


def _squared_bins() -> np.ndarray:
    return np.arange(4, 90, dtype=np.float32) ** 2


def is_inverted(timeline: Timeline, skew: Array, disturbed: Array) -> Array:
    """Whether each second's run falls fast and rises slowly nearly throughout."""
    xp = timeline.backend.xp
    falling = disturbed & (skew < xp.where(timeline.brief, -0.7, -0.3))
    steps = timeline.run_steps()
    zero = xp.zeros(1, dtype=xp.int64)
    votes, voters = (
        xp.concatenate([zero, xp.cumsum(mask)])[steps] for mask in (falling, disturbed)
    )
    return (votes[1] - votes[0] > 0.7 * (voters[1] - voters[0]))[timeline.run] & (timeline.run >= 0)
