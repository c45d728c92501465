"""Tell a card that is absent from one that is broken, and put CUDA's errors into words."""

import os
import re
from importlib import import_module
from typing import Any

VISIBLE = "CUDA_VISIBLE_DEVICES"
HIDDEN = f"{VISIBLE} is empty, which hides every NVIDIA card."
NOT_INSTALLED = "CuPy is not installed. With an NVIDIA card, add the cuda12 or cuda13 extra."

# Values of cudaError_t, which CuPy's CUDARuntimeError keeps as ``status``.
_STUB_DRIVER, _INSUFFICIENT_DRIVER, _NO_DEVICE = 34, 35, 100
_MISMATCHED_DRIVER = (803, 804)
_FIRST_DRIVER = {12: 525, 13: 580}
"""For each major version of CUDA, the first release of NVIDIA's driver that runs it."""

_NO_MEMORY = re.compile("cudaErrorMemoryAllocation|CUDA_ERROR_OUT_OF_MEMORY|_ALLOC_FAILED")


class NoCardError(Exception):
    """No card can be used. It is ``faulty`` if the owner would expect that one could."""

    def __init__(self, reason: str, *, faulty: bool = False) -> None:
        super().__init__(reason)
        self.faulty = faulty


def cupy_with_a_card() -> Any:
    """The CuPy module, if its driver shows a card. This starts no CUDA context."""
    if os.environ.get(VISIBLE) == "":
        raise NoCardError(HIDDEN)
    try:
        cupy = import_module("cupy")
    except Exception as error:  # Mismatched CUDA packages raise more kinds than ImportError.
        if isinstance(error, ImportError) and error.name == "cupy":
            raise NoCardError(NOT_INSTALLED) from None
        raise NoCardError(
            f"CuPy does not import ({in_brief(error)}). Install one of the cuda12 and cuda13 "
            "extras again, and not both.",
            faulty=True,
        ) from None
    try:
        # `is_available` would hide why there is none.
        if cupy.cuda.runtime.getDeviceCount():
            return cupy
    except Exception as error:
        raise _why_not(cupy.cuda.runtime, error) from None
    raise _none_found()


def _none_found() -> NoCardError:
    among = f" among {VISIBLE}={os.environ[VISIBLE]}" if VISIBLE in os.environ else " or driver"
    return NoCardError(f"CuPy is installed, and finds no NVIDIA card{among}.")


def _why_not(runtime: Any, error: Exception) -> NoCardError:
    status = getattr(error, "status", None)
    if status in (_STUB_DRIVER, _NO_DEVICE):
        return _none_found()
    if status == _INSUFFICIENT_DRIVER:
        # CUDA gives this status with no driver at all, too. Its version is then zero.
        if not (supported := runtime.driverGetVersion()):
            return _none_found()
        return NoCardError(_old_driver(supported, runtime.runtimeGetVersion()), faulty=True)
    remedy = (
        "Its parts are of different versions, as after an update: restart the machine."
        if status in _MISMATCHED_DRIVER
        else "Check it with nvidia-smi."
    )
    return NoCardError(f"The NVIDIA driver failed ({in_brief(error)}). {remedy}", faulty=True)


def _old_driver(supported: int, needed: int) -> str:
    """CUDA numbers its versions 1000 × major + 10 × minor."""
    has, needs = supported // 1000, needed // 1000
    release = f" to release {_FIRST_DRIVER[needs]} or later" if needs in _FIRST_DRIVER else ""
    other = f", or install the cuda{has} extra in place of cuda{needs}"
    return (
        f"The NVIDIA driver is too old: it runs CUDA {cuda_version(supported)}, and this CuPy is "
        f"built for CUDA {cuda_version(needed)}. Update the driver{release * (has < needs)}"
        f"{other * (has < needs and has in _FIRST_DRIVER)}."
    )


def cuda_version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"


def out_of_memory(error: Exception) -> bool:
    """CuPy's pool raises a MemoryError. The driver and the libraries raise errors of their own."""
    return isinstance(error, MemoryError) or bool(_NO_MEMORY.search(str(error)))


def explain(error: Exception) -> str:
    """For an error that the card raised, on work that the CPU can do."""
    if out_of_memory(error):
        return (
            f"{this_card()} has too little free memory ({in_brief(error)}). Stop what else uses "
            "it, or give it fewer workers."
        )
    if isinstance(error, ImportError) or "DynamicLibNotFound" in type(error).__name__:
        return (
            f"{this_card()} needs a CUDA library that is missing ({in_brief(error)}). The cuda12 "
            "and cuda13 extras install them all."
        )
    return (
        f"{this_card()} failed ({in_brief(error)}). Check it with nvidia-smi and "
        "`oxbatch doctor --benchmark`; a process that met the fault must be restarted to use it."
    )


def this_card() -> str:
    """As the user knows it: a worker's own card is the first that is visible to it."""
    first = os.environ.get(VISIBLE, "").partition(",")[0].strip()
    return f"Card {first}" if first else "The card"


def in_brief(error: BaseException) -> str:
    """CuPy frames a failed import in rules and advice, and a compiler's log can run to pages."""
    if isinstance(error, ImportError) and error.__cause__:
        error = error.__cause__
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"
