"""Where the kernels run: the array namespace, the copies to and from it, and CUDA launches."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""An array in a back end's namespace. NumPy and CuPy share no static type."""

TINY = np.float32(1e-30)
"""Keeps a division or a logarithm finite."""

_CACHED_CONSTANTS = 256
_GATHERED_AT_ONCE, _BYTES_A_THREAD = 32, 32


class Backend:
    """The CPU: ``numpy`` runs the array code alone, ``numba`` adds the compiled twins."""

    on_device = False

    def __init__(self, name: str, xp: Any = np) -> None:
        self.name = name
        self.xp = xp
        self.loops: dict[Hashable, list[Any]] = {}
        """What `loops.each` has made ready for this back end."""
        self._constants: dict[Hashable, Array] = {}

    @property
    def compiled(self) -> bool:
        return self.name == "numba"

    def upload(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def download(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def last(self, counts: Array) -> int:
        """The last of a running count, to size what comes next. The host waits for a card here."""
        return int(self.download(counts[-1:])[0])

    def upload_all(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        return [self.upload(array) for array in arrays]

    def download_all(self, arrays: Mapping[str, Array]) -> dict[str, np.ndarray]:
        return {name: self.download(array) for name, array in arrays.items()}

    def constant(self, design: Callable[..., np.ndarray], *arguments: Hashable) -> Array:
        """``design(*arguments)``, made on the host once and kept where the kernels run."""
        key = (design, arguments)
        found = self._constants.get(key)
        if found is None:
            if len(self._constants) >= _CACHED_CONSTANTS:
                self._constants.clear()
            found = self._constants[key] = self.upload(design(*arguments))
        return found

    def launch(
        self, kernel: str, blocks: int, threads: int, *arguments: Any, source: str = ""
    ) -> None:
        raise TypeError(f"the {self.name} back end cannot launch the CUDA kernel {kernel}")

    def free_bytes(self) -> int | None:
        """The memory on the card that this process may still take, or None on the CPU."""
        return None

    def release(self) -> None:
        """Give cached device memory back, as after an out-of-memory error."""


class CudaBackend(Backend):
    """A card, through the CuPy module ``xp``."""

    on_device = True

    def __init__(self, xp: Any) -> None:
        super().__init__("cupy", xp)
        self._kernels: dict[str, Any] = {}

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def upload_all(self, arrays: Sequence[np.ndarray]) -> list[Array]:
        """Several arrays in one copy to the card."""
        return _unpack(self.upload(_pack(arrays)), arrays)

    def download_all(self, arrays: Mapping[str, Array]) -> dict[str, np.ndarray]:
        """Several arrays in one copy from the card."""
        originals = list(arrays.values())
        packed = self.download(self._gathered(originals))
        return dict(zip(arrays, _unpack(packed, originals), strict=True))

    def _gathered(self, arrays: Sequence[Array]) -> Array:
        """As `_pack` does on the host, with one launch for many arrays."""
        slots = _slots(arrays)
        packed = self.xp.empty(slots[-1], dtype=np.uint8)
        parts = [array.ravel().view(np.uint8) for array in arrays]
        for first in range(0, len(parts), _GATHERED_AT_ONCE):
            last = min(first + _GATHERED_AT_ONCE, len(parts))
            placed = [(slots[n] - slots[first], parts[n]) for n in range(first, last)]
            # Filled up with empty parts, so that one compiled kernel serves any number.
            placed += [(0, parts[first][:0])] * (_GATHERED_AT_ONCE - len(placed))
            _place(self, placed, packed[slots[first] : slots[last]])
        return packed

    def launch(
        self, kernel: str, blocks: int, threads: int, *arguments: Any, source: str = ""
    ) -> None:
        """Run a kernel of the ``source``, or else that in ``<kernel>.cu``.

        Python ints pass as int, floats as double.
        """
        if blocks == 0:
            return
        key = source or kernel
        if key not in self._kernels:
            self._kernels[key] = self.xp.RawKernel(source or cuda_source(kernel), kernel)
        self._kernels[key]((blocks,), (threads,), tuple(map(self._argument, arguments)))

    def _argument(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value
        if isinstance(value, int):
            return np.int32(value)
        if isinstance(value, float):
            return np.float64(value)
        # A kernel sees a bare pointer, so strides would be ignored in silence.
        return self.xp.ascontiguousarray(value)

    def free_bytes(self) -> int:
        free, _ = self.xp.cuda.runtime.memGetInfo()
        pool = self.xp.get_default_memory_pool()
        free += pool.free_bytes()
        # A worker that shares the card is held to its part by the pool's limit. Zero means none.
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def release(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()


def _slots(arrays: Sequence[Array]) -> list[int]:
    """Byte offsets in a shared buffer, aligned as separate allocations would be."""
    return list(accumulate((-(-array.nbytes // 256) * 256 for array in arrays), initial=0))


def _place(backend: Backend, placed: Sequence[tuple[int, Array]], packed: Array) -> None:
    """Copy each part's bytes to its offset."""
    from .loops import each

    @each(backend, len(packed) // _BYTES_A_THREAD)
    def _gather(item: int) -> None:
        first = item * _BYTES_A_THREAD
        for offset, part in placed:
            if first >= offset:
                for byte in range(first, min(first + _BYTES_A_THREAD, offset + len(part))):
                    packed[byte] = part[byte - offset]


def _pack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    packed = np.empty(_slots(arrays)[-1], dtype=np.uint8)
    for array, view in zip(arrays, _unpack(packed, arrays), strict=True):
        view[...] = array
    return packed


def _unpack(packed: Array, like: Sequence[Array]) -> list[Array]:
    return [
        packed[offset : offset + array.nbytes].view(array.dtype).reshape(array.shape)
        for offset, array in zip(_slots(like), like, strict=False)
    ]


def cuda_kernels() -> Sequence[str]:
    """The names of the CUDA kernels, one for each ``.cu`` file."""
    return sorted(_cuda_files())


def cuda_source(kernel: str) -> str:
    return _cuda_files()[kernel].read_text("utf-8")


def _cuda_files() -> dict[str, Path]:
    return {file.stem: file for file in Path(__file__).parent.rglob("*.cu")}


NUMPY = Backend("numpy")
