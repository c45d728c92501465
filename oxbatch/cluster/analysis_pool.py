"""A run's Dask workers: placed on cards and cores, and taken off the cards if those kill them."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

from dask.system import CPU_COUNT

from oxbatch.backends import cards as survey
from oxbatch.backends.choice import WORTH_A_CARD_S
from oxbatch.backends.faults import NoCardError
from oxbatch.errors import BackendError
from oxbatch.results.packing import PackJob
from oxbatch.results.worker import Context, Outcome, Work

from .dask_pool import DaskPool
from .options import Execution
from .placement import Placement, place
from .pool import Analysing, Finished

_DEATHS = (
    "Workers died while cards were in use. A card or its driver may be at fault, or the host's "
    "memory: check with nvidia-smi and `oxbatch doctor --benchmark`."
)


class AnalysisPool(DaskPool[Work, Outcome]):
    def __init__(
        self, context: Context, execution: Execution, useful: int, say: Callable[[str], None]
    ) -> None:
        """``useful`` is the most workers that the work could keep busy."""
        placed = Placement([])
        if not execution.scheduler:
            placed = place(context.backend, context.seconds, execution.workers, CPU_COUNT, useful)
        self._context, self._warnings = context, list(placed.warnings)
        self._on_cards = context.backend == "cupy" or placed.on_cards > 0
        super().__init__(
            Analysing(context),
            workers=placed.environments,
            scheduler=execution.scheduler,
            tls=execution.tls,
            say=say,
        )

    def _welcome(self, addresses: list[str]) -> None:
        context = self._context
        if not self._on_cards and context.backend == "auto" and context.seconds >= WORTH_A_CARD_S:
            self._on_cards = any(self._run_on(addresses, _has_a_card).values())

    def finished(self) -> Finished | None:
        if (found := super().finished()) is None:
            return None
        work, outcome = found
        if isinstance(outcome, Outcome):
            outcome.fallbacks += self._warnings
        elif outcome is None and self._on_cards and not isinstance(work, PackJob):
            if self._context.backend == "cupy":
                return work, BackendError(f"{_DEATHS} The auto back end would go on with the CPU.")
            # The work is tried again. A recording is blamed only if it kills workers on the CPU.
            self._context, self._on_cards = replace(self._context, seconds=0), False
            self._job = Analysing(self._context)
            self._warnings.append(f"The rest of the run uses the CPU. {_DEATHS}")
        return found


async def _has_a_card() -> bool:
    try:
        return bool(await asyncio.to_thread(survey.cards))
    except NoCardError:
        return False
