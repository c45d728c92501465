"""A ward of varied simulated patients, written to an archive with their truth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from oxbatch.archive import Archive, Readings, Recording
from oxbatch.archive.publishing import write
from oxbatch.archive.staging import Piece
from oxbatch.errors import require, unknown
from oxbatch.sensors.channels import ACCELERATION, Channel
from oxbatch.sensors.multiplexing import Multiplexing

from .accelerometer import AXES
from .detector import CYCLE_HZ, multiplexed_stream
from .episodes import EPISODES, episode_fields
from .scenario import Scenario
from .sensor import Chunk, stream

KINDS = ("rest", "random", "dips", "tapping", "low-perfusion", "coupling", "faults")
"""Those that a ward has in turn. The kinds in `EPISODES` must be asked for."""
ALL_KINDS = (*KINDS, *EPISODES)


def ward_scenario(kind: str, *, seed: int, duration_s: float, **fixed: Any) -> Scenario:
    """Draw a patient of one kind at random.

    Parameters
    ----------
    kind
        ``"rest"``, ``"random"``, ``"dips"``, ``"tapping"``, ``"low-perfusion"``, ``"coupling"``,
        ``"faults"``, ``"exercise"``, ``"arousals"``, ``"ectopic"``, ``"fibrillation"``,
        ``"pauses"``, ``"tachycardia"`` or ``"infant"``.
    seed
        The seed from which the patient's saturation, rates and perfusion are drawn.
    duration_s
        The length of the recording, in seconds.
    **fixed
        Fields of `Scenario` to set, in place of what is drawn.

    Returns
    -------
    Scenario
        The patient.

    Examples
    --------
    >>> from oxbatch.simulator import ward_scenario
    >>> scenario = ward_scenario("tapping", seed=1, duration_s=600, pulse_rate=60)
    >>> scenario.motion, scenario.pulse_rate
    ('tapping', 60)
    """
    if kind not in ALL_KINDS:
        raise unknown("kind of patient", kind, ALL_KINDS)
    draw = np.random.default_rng([seed, 2]).uniform
    period_s = min(240.0, duration_s)
    bouts = tuple(
        (t + 0.25 * period_s, t + 0.75 * period_s) for t in np.arange(0, duration_s, period_s)
    )
    at = duration_s / 10
    special: dict[str, dict[str, Any]] = {
        "rest": {},
        "random": {"motion": "random", "motion_spans": bouts},
        "dips": {"dip": draw(5, 10), "swing": 0},
        "tapping": {"motion": "tapping", "tapping_hz": draw(2, 4), "motion_spans": bouts},
        "low-perfusion": {"perfusion": draw(0.1, 0.3)},
        "coupling": {"motion": "random", "coupling": 1.5, "motion_spans": bouts},
        "faults": {
            "gaps": ((2 * at, 2.4 * at),),
            "probe_off": ((6 * at, 6.8 * at),),
            "gain_steps": ((4 * at, 1.3),),
        },
    }
    patient = Scenario(
        duration_s=duration_s,
        spo2=draw(93, 99),
        swing=draw(2, 14),
        swing_period_s=draw(400, 1200),
        venous_drop=draw(15, 28),
        pulse_rate=draw(55, 110),
        perfusion=draw(0.8, 4),
        second_peak=draw(0.1, 0.5),
        respiration_rate=draw(11, 22),
    )
    if kind in EPISODES:
        # An episode ends at the patient's usual values, which the caller may have set.
        usual = {name: fixed[name] for name in fixed.keys() & {"spo2", "pulse_rate", "perfusion"}}
        special[kind] = episode_fields(kind, replace(patient, **usual), seed)
    return replace(patient, **special[kind] | fixed)


def add_simulated(
    archive: Archive,
    id: str,
    scenario: Scenario,
    *,
    seed: int,
    subject: str | None = None,
    multiplexing: Multiplexing | None = None,
    replace: bool = False,
    start: str | None = None,
) -> Recording:
    """Store one simulated recording, with its truth as reference series.

    Parameters
    ----------
    archive
        The `Archive` to store it in.
    id
        The recording's id.
    scenario, seed
        As for `simulate`.
    subject
        The subject's id.
    multiplexing
        A `Multiplexing`, to store the raw detector stream in place of each wavelength's light.
    replace
        Whether to overwrite other content under this id.
    start
        When the first sample was taken, in ISO 8601.

    Returns
    -------
    Recording
        The description of what was stored.

    Examples
    --------
    >>> from oxbatch.simulator import Scenario, add_simulated
    >>> archive = oxbatch.Archive("ward.zarr")
    >>> add_simulated(archive, "bed-5", Scenario(duration_s=60), seed=5).sensor
    'simulated'
    """
    if multiplexing is None:
        chunks = stream(scenario, seed=seed)
        rate_hz, channels = scenario.rate_hz, tuple(map(Channel.parse, scenario.wavelengths_nm))
        channels += (ACCELERATION,) * (AXES if scenario.accelerometer else 0)
    else:
        require(
            not scenario.accelerometer,
            "A multiplexed stream is a recording's only channel. Set accelerometer=False.",
        )
        chunks = multiplexed_stream(scenario, multiplexing, seed=seed)
        rate_hz, channels = CYCLE_HZ * multiplexing.cycle_samples, (Channel("multiplexed"),)
    recording = Recording(
        id=id,
        rate_hz=float(rate_hz),
        channels=channels,
        subject=subject,
        sensor="simulated",
        start=start,
        multiplexing=multiplexing,
        notes=(f"Simulated with seed {seed}.",),
    )
    return write(archive.location, recording, _pieces(chunks), replace=replace)


def _pieces(chunks: Iterator[Chunk]) -> Iterator[Piece]:
    for chunk in chunks:
        axes = chunk.acceleration
        yield chunk.signal if axes is None else np.vstack([chunk.signal, axes])
        yield from (Readings(name, chunk.time_s, values) for name, values in chunk.truth.items())


def simulate_ward(
    archive: Archive,
    *,
    recordings: int,
    duration_s: float,
    seed: int = 0,
    kind: str | None = None,
    multiplexing: Multiplexing | None = None,
    replace: bool = False,
    start: str | None = None,
    on_each: Callable[[Recording], object] = lambda _: None,
    **fixed: Any,
) -> None:
    """Store a ward of varied simulated patients, as ``sim-0001`` onward.

    Parameters
    ----------
    archive
        The `Archive` to store them in.
    recordings
        How many to store. Each has a subject of its own.
    duration_s
        The length of each, in seconds.
    seed
        The seed of the whole ward, from 0 up.
    kind
        The kind of every patient, as for `ward_scenario`. Without one, its first seven kinds come
        in turn.
    multiplexing, replace, start
        As for `add_simulated`.
    on_each
        A function that is called with each `Recording` once it is stored.
    **fixed
        Fields of `Scenario` to set for every patient.

    Examples
    --------
    >>> from oxbatch.simulator import simulate_ward
    >>> archive = oxbatch.Archive("new.zarr", create=True)
    >>> simulate_ward(archive, recordings=2, duration_s=60, kind="dips")
    >>> archive.ids()
    ['sim-0001', 'sim-0002']
    """
    require(recordings >= 1, f"recordings must be at least 1; got {recordings}.")
    require(seed >= 0, f"seed cannot be negative; got {seed}.")
    if multiplexing:
        fixed.setdefault("accelerometer", False)
    for number in range(1, recordings + 1):
        own_seed = seed * 1_000_000 + number
        own_kind = kind or KINDS[(number - 1) % len(KINDS)]
        scenario = ward_scenario(own_kind, seed=own_seed, duration_s=duration_s, **fixed)
        on_each(
            add_simulated(
                archive, f"sim-{number:04}", scenario, seed=own_seed,
                subject=f"subject-{number:04}",
                multiplexing=multiplexing, replace=replace, start=start,
            )
        )  # fmt: skip
