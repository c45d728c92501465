"""Which of a machine's workers take which card, and how much of its memory.

A worker learns its place from its environment, before CUDA starts in it. As in dask-cuda, it sees
every card, with its own first.
"""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle, islice

from oxbatch.backends import cards as survey
from oxbatch.backends import choice as backends
from oxbatch.backends.cards import Card
from oxbatch.backends.faults import VISIBLE, NoCardError

from .options import Execution

Environment = dict[str, str]

MEMORY_LIMIT = "CUPY_GPU_MEMORY_LIMIT"
ON_THE_CPU: Environment = {VISIBLE: ""}

_WORKERS_A_CARD = 4
"""Reading, screening and tables stay on the host, so one worker would leave a card mostly idle."""
_LEAST_BYTES_A_WORKER = 2 * 2**30
_CONTEXT_BYTES = 2**29
"""Allowed for what CUDA and its libraries hold for each process, outside CuPy's pool."""
_USABLE = 0.9


@dataclass(frozen=True)
class Placement:
    environments: list[Environment]
    """One for each worker to start."""
    on_cards: int = 0
    warnings: list[str] = field(default_factory=list)


def check(execution: Execution) -> None:
    """Refuse a back end that this machine cannot run. CUDA starts here only if the work does."""
    if execution.backend == "auto" or execution.scheduler:
        return
    if execution.backend == "cupy" and execution.workers != 0:
        _required_cards()
    else:
        backends.resolve(execution.backend)


def _required_cards() -> Sequence[Card]:
    try:
        return survey.cards()
    except NoCardError as error:
        raise backends.cannot_run("cupy", str(error)) from None


def place(backend: str, seconds: float, workers: int | None, cores: int, useful: int) -> Placement:
    """For ``seconds`` of signal: ``workers``, or else one a core, up to as many as are useful."""
    count = workers or min(cores, useful)
    if backend == "cupy":
        cards = _required_cards()
        count = workers or min(max(count, len(cards)), len(_turns(cards)), useful)
        return Placement(seats(cards, count), count)
    if backend != "auto" or seconds < count * backends.WORTH_A_CARD_S:
        return Placement([ON_THE_CPU] * count)
    try:
        cards = survey.cards()
    except NoCardError as error:
        warnings = [backends.passed_over("cupy", str(error))] * error.faulty
        return Placement([ON_THE_CPU] * count, 0, warnings)
    count = workers or max(count, len(cards))
    on_cards = min(count, len(_turns(cards)))
    return Placement(seats(cards, on_cards) + [ON_THE_CPU] * (count - on_cards), on_cards)


def seats(cards: Sequence[Card], workers: int | None = None) -> list[Environment]:
    """Deal workers out to the cards; by default, as many as they have room for."""
    turns = _turns(cards)
    taken = turns if workers is None else list(islice(cycle(turns), workers))
    ids, sharing = [card.id for card in cards], Counter(taken)
    return [
        {
            VISIBLE: ",".join(ids[own:] + ids[:own]),
            MEMORY_LIMIT: os.environ.get(MEMORY_LIMIT) or str(_share(cards[own], sharing[own])),
        }
        for own in taken
    ]


def _turns(cards: Sequence[Card]) -> list[int]:
    """Each card's number, once for every worker that it has room for, the cards taking turns."""
    return [
        number
        for seated in range(_WORKERS_A_CARD)
        for number, card in enumerate(cards)
        if seated < workers_on(card)
    ]


def workers_on(card: Card) -> int:
    """How many it has room for."""
    room = 1 if card.exclusive else card.memory_bytes // _LEAST_BYTES_A_WORKER
    return min(max(room, 1), _WORKERS_A_CARD)


def _share(card: Card, workers: int) -> int:
    whole = int(_USABLE * card.memory_bytes) // workers
    return max(whole - _CONTEXT_BYTES, whole // 2)
