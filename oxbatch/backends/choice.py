"""Choose where the kernels run, and say why."""

import platform
import threading
import warnings
from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np

from oxbatch.errors import BackendError, OxbatchWarning, unknown
from oxbatch.kernels.backend import NUMPY, Backend, CudaBackend

from .faults import NoCardError, cupy_with_a_card, explain, out_of_memory, this_card

NAMES = ("auto", "numpy", "numba", "cupy")

WORTH_A_CARD_S = 24 * 3600
"""A core analyses this much signal in the few seconds that starting and testing a card take."""


@dataclass(frozen=True)
class Probe:
    """A back end, or None; the reason either way; and whether its absence is a fault."""

    backend: Backend | None
    reason: str
    faulty: bool = False


def resolve(name: str = "auto", seconds: float = 0) -> Backend:
    """The back end called ``name``; for ``auto``, the best here for ``seconds`` of signal."""
    if name not in NAMES:
        raise unknown("back end", name, NAMES)
    best_first = ("cupy", "numba", "numpy") if seconds >= WORTH_A_CARD_S else ("numba", "numpy")
    for candidate in best_first if name == "auto" else (name,):
        found = probe(candidate)
        if found.backend is not None:
            return found.backend
        if name == "auto" and found.faulty:
            warnings.warn(passed_over(candidate, found.reason), OxbatchWarning, stacklevel=3)
    raise cannot_run(name, found.reason)


def passed_over(name: str, reason: str) -> str:
    """The warning for a back end that ``auto`` cannot use. A cluster's user needs the machine."""
    return f"On {platform.node()}, {name} is not used and the work goes on without it. {reason}"


def cannot_run(name: str, reason: str) -> BackendError:
    return BackendError(
        f"The {name} back end cannot run here. {reason} The auto back end would use what works."
    )


def lacking(name: str) -> str | None:
    """Why a back end cannot run here, as far as can be told at once, with nothing compiled."""
    if name == "cupy":
        try:
            cupy_with_a_card()
        except NoCardError as error:
            return str(error)
    elif name != "auto" and (found := probe(name)).backend is None:
        return found.reason
    return None


def probe(name: str) -> Probe:
    """For ``cupy``, this starts CUDA in this process and tests the card."""
    if name == "numpy":
        return Probe(NUMPY, f"NumPy {np.__version__} is always available.")
    return _probe_numba() if name == "numba" else CARD.probe()


@cache
def _probe_numba() -> Probe:
    try:
        numba = import_module("numba")
    except ImportError as error:
        return Probe(None, f"Numba does not import ({error}). Install it again.", faulty=True)
    return Probe(Backend("numba"), f"Numba {numba.__version__} is installed.")


class OwnCard:
    """What this process knows of its card. A worker's threads test it once between them."""

    def __init__(self, known: Probe | None = None) -> None:
        self._known = known
        self._testing = threading.Lock()

    def probe(self) -> Probe:
        with self._testing:
            try:
                self._known = self._known or _test_the_card()
            except NoCardError as error:
                self._known = Probe(None, str(error), error.faulty)
            except Exception as error:  # Whatever a driver raises, the CPU can still do the work.
                return Probe(None, self.failed(error), faulty=True)
            return self._known

    def failed(self, error: Exception) -> str:
        """The fault in words. Memory may come free, but CUDA does not recover from the rest."""
        reason = explain(error)
        if not out_of_memory(error):
            self._known = Probe(None, reason, faulty=True)
        return reason


CARD = OwnCard()


def _test_the_card() -> Probe:
    cupy = cupy_with_a_card()
    from .compiling_cuda import first_use
    from .parity import self_test

    backend = CudaBackend(cupy)
    with first_use(cupy):
        differing = self_test(backend)
    if differing:
        raise NoCardError(
            f"{this_card()} failed its self-test: {', '.join(differing)} differ from NumPy's. "
            "Please report what `oxbatch doctor --benchmark` prints.",
            faulty=True,
        )
    return Probe(backend, f"CuPy {cupy.__version__} has a card, and it agrees with NumPy.")
