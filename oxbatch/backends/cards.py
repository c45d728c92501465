"""List this machine's cards from a child process, so that CUDA never starts in this one.

A process in which CUDA has started holds memory on a card, and cannot safely fork.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

from .faults import HIDDEN, NOT_INSTALLED, VISIBLE, NoCardError, cupy_with_a_card, in_brief

_LONGEST_WAIT_S = 120
_SHARED, _PROHIBITED = 0, 2
"""Values of cudaComputeMode. In the others, a card takes one process at a time."""


@dataclass(frozen=True)
class Card:
    id: str
    """As CUDA_VISIBLE_DEVICES names it: a number, a card's UUID or a MIG instance's."""
    name: str
    memory_bytes: int
    exclusive: bool = False


def might_have_a_card() -> bool:
    """False where that can be told without importing CuPy."""
    return os.environ.get(VISIBLE) != "" and ("cupy" in sys.modules or bool(find_spec("cupy")))


def cards() -> tuple[Card, ...]:
    """Those that CUDA_VISIBLE_DEVICES lists, or else all. Raises `NoCardError` if there is none."""
    if not might_have_a_card():
        raise NoCardError(HIDDEN if os.environ.get(VISIBLE) == "" else NOT_INSTALLED)
    return _cards(os.environ.get(VISIBLE))


@cache
def _cards(visible: str | None) -> tuple[Card, ...]:
    if visible is None or "MIG-" not in visible:
        return _ask_a_child(visible)
    # CUDA shows a process only one of a card's MIG instances.
    with ThreadPoolExecutor() as threads:
        return sum(threads.map(_ask_a_child, _ids(visible)), ())


def _ids(visible: str) -> list[str]:
    return [id.strip() for id in visible.split(",") if id.strip()]


def _ask_a_child(visible: str | None) -> tuple[Card, ...]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            env=environment | ({} if visible is None else {VISIBLE: visible}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LONGEST_WAIT_S,
            check=True,
        )
        answer = json.loads(child.stdout.splitlines()[-1])
    except (subprocess.SubprocessError, OSError, ValueError, IndexError) as error:
        how = "hung" if isinstance(error, subprocess.TimeoutExpired) else "crashed"
        raise NoCardError(
            f"The NVIDIA driver {how} when it was asked for its cards. Check it with nvidia-smi.",
            faulty=True,
        ) from None
    if "cards" not in answer:
        raise NoCardError(answer["reason"], faulty=answer["faulty"])
    return tuple(Card(**card) for card in answer["cards"])


def seen_by(cupy: Any) -> list[Card]:
    """The cards that this process may use. It starts CUDA here."""
    runtime, found = cupy.cuda.runtime, []
    count = runtime.getDeviceCount()
    # CUDA stops at the first name that it does not know.
    ids = _ids(os.environ.get(VISIBLE, ""))[:count] or list(map(str, range(count)))
    for number, id in enumerate(ids):
        properties = runtime.getDeviceProperties(number)
        mode = runtime.deviceGetAttribute(runtime.cudaDevAttrComputeMode, number)
        if mode != _PROHIBITED:
            name = properties["name"].decode(errors="replace")
            found.append(Card(id, name, properties["totalGlobalMem"], mode != _SHARED))
    return found


def _answer() -> dict[str, Any]:
    try:
        if found := seen_by(cupy_with_a_card()):
            return {"cards": list(map(asdict, found))}
        reason = "Computing is prohibited on every card. `nvidia-smi -c DEFAULT` allows it."
    except NoCardError as error:
        return {"reason": str(error), "faulty": error.faulty}
    except Exception as error:
        reason = f"The NVIDIA driver failed ({in_brief(error)}). Check it with nvidia-smi."
    return {"reason": reason, "faulty": True}


if __name__ == "__main__":
    print(f"\n{json.dumps(_answer())}")
