"""Spread the processes of one `dask worker` command over its machine's cards.

    dask worker ADDRESS --nworkers 8 --nthreads 1 --preload-nanny oxbatch.cluster.on_cards

Those for which the cards have no room work on the CPU. A worker that is restarted keeps its place.
"""

import logging
from collections.abc import Iterator
from functools import cache

from distributed import Nanny

from oxbatch.backends import cards as survey
from oxbatch.backends.faults import NoCardError

from .placement import ON_THE_CPU, Environment, seats


def dask_setup(nanny: Nanny) -> None:
    """Dask calls this for each worker, in their common parent, before the worker exists."""
    nanny.env.update(next(_free_seats(), ON_THE_CPU if _seats() else {}))


@cache
def _seats() -> list[Environment]:
    try:
        return seats(survey.cards())
    except NoCardError as error:
        # The workers are left to meet the fault themselves, so that each run is told of it too.
        logging.getLogger("distributed.nanny").warning("oxbatch has no card to use. %s", error)
        return []


@cache
def _free_seats() -> Iterator[Environment]:
    return iter(_seats())
