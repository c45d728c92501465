"""Analyse blocks together, with two copies each way for each kind of channel."""

from collections.abc import Callable, Sequence

from oxbatch.kernels.backend import Backend
from oxbatch.kernels.published.qrs import OVERSAMPLING

from .conditions import kernel_conditions
from .records import Record, download, own_part
from .screening.faults import screen
from .screening.joining import Joined, join
from .screening.preparing import Mended
from .screening.preparing import Prepared as Prepared
from .screening.preparing import prepare as prepare
from .screening.survey import Kind, optical_kind
from .sensor import Sensor
from .settings import Settings
from .stages import ecg_stage, impedance_stage, optical_stage
from .tables import Outcome, block_tables
from .variables import Tables as Tables


def analyze_batch(
    backend: Backend, prepared: Sequence[Prepared], sensor: Sensor, settings: Settings
) -> list[Tables]:
    """Each block's tables. They do not depend on the other blocks."""

    def run(
        stage: Callable[[Joined, Sensor, Settings], Record],
        signals: Sequence[Mended | None],
        kind: Kind,
        oversampling: int = 1,
    ) -> Sequence[Outcome[Record] | None]:
        """Run a stage on the blocks that have usable signal, and give each its own part back."""
        mended = [signal for signal in signals if signal is not None]
        if not mended:  # The blocks share a sensor, so all have this kind of channel or none has.
            return [None] * len(signals)
        batch = screen(backend, mended, kind)
        screened = batch.blocks
        if not any(each.runs.size for each in screened):
            return [Outcome(each, None) for each in screened]
        joined = join(backend, batch, oversampling)
        del batch  # Its level, at the recording's own rate, need not take room during the stage.
        found = download(backend, stage(joined, sensor, settings))
        offsets_s = iter(joined.offsets_s)
        return [
            Outcome(each, own_part(found, each.block, next(offsets_s)) if each.runs.size else None)
            for each in screened
        ]

    with kernel_conditions():
        optical = run(optical_stage, [p.optical for p in prepared], optical_kind(sensor))
        ecg = run(ecg_stage, [p.ecg for p in prepared], "ecg", OVERSAMPLING)
        impedance = run(impedance_stage, [p.impedance for p in prepared], "light")
        return [
            block_tables(item.block, optical[n], ecg[n], impedance[n], sensor, settings)
            for n, item in enumerate(prepared)
        ]
