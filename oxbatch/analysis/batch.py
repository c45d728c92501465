"""Analyse blocks together, with two copies each way for each kind of channel."""

from collections.abc import Callable, Sequence

from oxbatch.kernels.backend import Array, Backend
from oxbatch.kernels.estimator import estimate
from oxbatch.kernels.published.qrs import OVERSAMPLING, find_qrs

from .blocks import Block
from .conditions import kernel_conditions
from .contour import describe, intervals
from .published.envelope import normalised_impedance
from .published.running import readings, screened_light
from .screening.faults import screen
from .screening.joining import Joined, join
from .screening.preparing import Mended
from .screening.preparing import Prepared as Prepared
from .screening.preparing import prepare as prepare
from .screening.survey import Kind, optical_kind
from .sensor import Sensor
from .settings import Settings
from .tables import Outcome, block_tables, own_part
from .tables import Tables as Tables


def analyse(
    backend: Backend, prepared: Sequence[Prepared], sensor: Sensor, settings: Settings
) -> list[Tables]:
    """Each block's tables. They do not depend on the other blocks."""

    def optical_stage(joined: Joined) -> dict[str, Array]:
        return _optical_stage(joined, sensor, settings)

    def impedance_stage(joined: Joined) -> dict[str, Array]:
        light = screened_light(joined, sensor.impedance, settings)
        return {"depth": normalised_impedance(light, settings.envelope)}

    with kernel_conditions():
        optical = _run(backend, [p.optical for p in prepared], optical_kind(sensor), optical_stage)
        ecg = _run(backend, [p.ecg for p in prepared], "ecg", _ecg_stage, OVERSAMPLING)
        impedance = _run(backend, [p.impedance for p in prepared], "light", impedance_stage)
        return [
            block_tables(item.block, optical[n], ecg[n], impedance[n], sensor, settings)
            for n, item in enumerate(prepared)
        ]


def _optical_stage(joined: Joined, sensor: Sensor, settings: Settings) -> dict[str, Array]:
    found = estimate(joined.light(sensor))
    contour = describe(found, sensor.rate_hz)
    outputs = {
        "inside": found.timeline.run >= 0,
        "clipped": joined.clipped,
        "pulse_bpm": found.rate_bpm,
        "present": found.present,
        "confidence": found.confidence,
        "inverted": found.inverted,
        "hidden": found.hidden,
        "direct": found.direct,
        "disturbed": found.disturbed,
        **contour.seconds,
        **{f"beats.{name}": values for name, values in contour.beats.items()},
        **{f"breaths.{name}": values for name, values in contour.breaths.items()},
    }
    if found.ratio is not None:
        outputs |= vars(found.ratio)
    for name, reading in readings(screened_light(joined, sensor, settings), settings).items():
        outputs |= {f"{name}_{k}": v for k, v in vars(reading).items() if v is not None}
    return outputs


def _ecg_stage(joined: Joined) -> dict[str, Array]:
    position, run = find_qrs(joined.timeline, joined.level[0])
    return {
        "qrs.position": position,
        "qrs.interval_s": intervals(joined.timeline.backend, position, run),
    }


def _run(
    backend: Backend,
    signals: Sequence[Mended | None],
    kind: Kind,
    stage: Callable[[Joined], dict[str, Array]],
    oversampling: int = 1,
) -> Sequence[Outcome | None]:
    """Run a stage on the blocks that have usable signal, and give each its own part back.

    A stage's output named ``table.column`` has a row for each event; any other, for each second.
    """
    mended = [signal for signal in signals if signal is not None]
    if not mended:  # The blocks share a sensor, so all have this kind of channel or none has.
        return [None] * len(signals)
    batch = screen(backend, mended, kind)
    screened = batch.blocks
    if not any(each.runs.size for each in screened):
        return [Outcome(each, None) for each in screened]
    joined = join(backend, batch, oversampling)
    del batch  # Its level, at the recording's own rate, need not take room during the stage.
    outputs: Tables = {}
    for name, values in backend.download_all(stage(joined)).items():
        table, _, column = name.rpartition(".")
        outputs.setdefault(table or "seconds", {})[column] = values
    offsets_s = iter(joined.offsets_s)

    def tables(block: Block, offset_s: int) -> Tables:
        return {table: own_part(columns, block, offset_s) for table, columns in outputs.items()}

    return [
        Outcome(each, tables(each.block, next(offsets_s)) if each.runs.size else None)
        for each in screened
    ]
