"""A machine with stand-in cards: a `cupy` that other processes import, and that keeps a diary.

Its driver reads CUDA_VISIBLE_DEVICES once, as CUDA does. Its errors have the classes, statuses and
texts of CuPy 14's. What it is to do is read from a file, so a running cluster can be given faults.
"""

import json
import os
import signal
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from . import stand_in

_STATUSES = {
    2: "cudaErrorMemoryAllocation: out of memory",
    35: "cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version",
    100: "cudaErrorNoDevice: no CUDA-capable device is detected",
    214: "cudaErrorECCUncorrectable: uncorrectable ECC error encountered",
    803: "cudaErrorSystemDriverMismatch: system has unsupported display driver / cuda driver "
    "combination",
    999: "cudaErrorUnknown: unknown error",
}
GIB = 2**30


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(_STATUSES[status])
        self.status = status


class Machine:
    """Once it is installed, this process and those that it starts find these cards."""

    def __init__(self, folder, **state):
        self.folder, self._state = Path(folder), {}
        (self.folder / "cupy.py").write_text(
            "import sys\nfrom support import fake_cards\n"
            f"sys.modules['cupy'] = fake_cards.cupy({str(folder)!r})\n"
        )
        self.set(**state)

    def set(self, **state):
        """``cards`` maps each name to GiB. ``failing`` and ``killing`` map a card to the number of
        downloads that it does soundly from now on, in each process.
        """
        self._state |= state
        (self.folder / "state.json").write_text(json.dumps(self._state))
        (self.folder / "diary").write_text("")

    def diary(self):
        """An entry for each batch that a card has finished since `set`, self-tests included."""
        return [json.loads(line) for line in (self.folder / "diary").read_text().splitlines()]

    def install(self, monkeypatch):
        monkeypatch.syspath_prepend(self.folder)
        monkeypatch.setitem(sys.modules, "cupy", None)  # So that it is forgotten afterwards.
        del sys.modules["cupy"]
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        monkeypatch.delenv("CUPY_GPU_MEMORY_LIMIT", raising=False)
        monkeypatch.setenv("CUPY_CACHE_DIR", str(self.folder / "cache"))


def cupy(folder):
    module, diary = stand_in.cupy(), Path(folder, "diary")
    runtime, download = module.cuda.runtime, module.asnumpy

    def state():
        return json.loads(Path(folder, "state.json").read_text())

    @cache
    def visible():
        names = list(state()["cards"])
        known = dict(zip(map(str, range(len(names))), names, strict=True)) | {n: n for n in names}
        found = []
        for id in os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(names)).split(","):
            if id not in known or (found and id.startswith("MIG-")):
                break
            found.append(known[id])
        return found

    def count():
        if not visible():
            raise CUDARuntimeError(100)
        return len(visible())

    def asnumpy(array):
        # The self-test's reference comes next. NumPy would take seconds in every worker.
        sys.modules["oxbatch.backends.parity"].NUMPY = sys.modules[
            "oxbatch.backends.choice"
        ].resolve("numba")
        card, now, pid = visible()[0], state(), os.getpid()
        done = diary.read_text().count(f'"pid": {pid},')
        if done >= now.get("killing", {}).get(card, 1e9):
            os.kill(pid, signal.SIGKILL)
        if done >= now.get("failing", {}).get(card, 1e9):
            raise CUDARuntimeError(214)
        limit = module.get_default_memory_pool().get_limit()
        entry = {"pid": pid, "card": card, "visible": visible(), "limit": limit}
        with diary.open("a") as file:
            file.write(f"{json.dumps(entry)}\n")
        return download(array)

    runtime.getDeviceCount, module.asnumpy = count, asnumpy
    runtime.getDeviceProperties = lambda number: {
        "name": b"Stand-in",
        "totalGlobalMem": state()["cards"][visible()[number]] * GIB,
    }
    runtime.cudaDevAttrComputeMode = 20
    runtime.deviceGetAttribute = lambda attribute, number: {20: state().get("mode", 0)}[attribute]
    return module


def broken_driver(status, supported=12090, needed=12090):
    """A `cupy` whose driver refuses to start."""

    def refuse():
        raise CUDARuntimeError(status)

    runtime = SimpleNamespace(
        getDeviceCount=refuse, driverGetVersion=lambda: supported, runtimeGetVersion=lambda: needed
    )
    return SimpleNamespace(cuda=SimpleNamespace(runtime=runtime))


@contextmanager
def overlap_demanded(client, log):
    """Of a cluster's workers, for one shard of eight blocks of 20 s, which makes four batches.

    The card waits for the host to prepare the next batch, and the host for the card to be at work.
    Each wait's outcome is written down, so all are true only if the two work at once.
    """
    client.run(_demand_overlap, log)
    try:
        yield
    finally:
        client.run(_undo)


_PATCHES = ExitStack()


def _undo():
    _PATCHES.close()


def _demand_overlap(log):
    from unittest.mock import patch

    from oxbatch.analysis import stream
    from oxbatch.results import worker

    begun, prepared = ([threading.Event() for _ in range(4)] for _ in range(2))
    real = worker.prepare, stream.analyze_batch

    def wait(event):
        with log.open("a") as file:
            print(event.wait(20), file=file)

    def prepare(block, *rest):
        batch, last = divmod(block.start_s // 20, 2)
        if batch and last:
            wait(begun[batch - 1])
            prepared[batch].set()
        return real[0](block, *rest)

    def analyze_batch(backend, blocks, *rest):
        batch = blocks[0].block.start_s // 40
        begun[batch].set()
        if batch < 3:
            wait(prepared[batch + 1])
        return real[1](backend, blocks, *rest)

    _PATCHES.enter_context(patch.object(worker, "prepare", prepare))
    _PATCHES.enter_context(patch.multiple(stream, analyze_batch=analyze_batch, CPU_BATCH_S=1))
