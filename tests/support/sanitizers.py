"""Record CUDA launches on the stand-in, and replay them on real threads under g++'s sanitizers.

Nothing here knows any kernel. Each array gets an allocation of its exact size, and arrays that
overlap share one, as they did when they were recorded.
"""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

from . import stand_in

FLAGS = {"address": "-fsanitize=address,bounds", "thread": "-fsanitize=thread"}
_OPTIONS = {
    "ASAN_OPTIONS": "detect_leaks=0:redzone=2048:handle_segv=1",
    "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0",
}


class CannotStartError(Exception):
    """The sanitizer does not support this machine's layout of memory."""


@dataclass
class Launch:
    source: str
    name: str
    blocks: int
    threads: int
    arguments: list
    """NumPy scalars and arrays, as they were before the launch."""
    after: list | None = None


def _regions(arguments):
    """The runs of memory that the arrays cover, and each array's run and offset in it."""
    arrays = {n: a for n, a in enumerate(arguments) if isinstance(a, np.ndarray)}
    regions, places, start, end = [], {}, 0, 0
    for number, array in sorted(arrays.items(), key=lambda item: item[1].ctypes.data):
        address = array.ctypes.data
        if address >= end:
            regions.append(bytearray())
            start = address
        regions[-1][address - start : address - start + array.nbytes] = array.tobytes()
        places[number], end = (len(regions) - 1, address - start), start + len(regions[-1])
    return regions, places


def _laid_over(regions, places, arguments):
    return [
        np.frombuffer(regions[places[n][0]], a.dtype, a.size, places[n][1]) if n in places else a
        for n, a in enumerate(arguments)
    ]


@contextmanager
def recording(cupy, most=3):
    """A list that gets the launches of kernels made within: ``most`` of each, of unlike shapes."""
    launches, seen, real = [], {}, cupy.RawKernel

    def raw_kernel(source, name):
        def launch(grid, block, given):
            arguments = [a._array if isinstance(a, stand_in.DeviceArray) else a for a in given]
            shapes, shape = seen.setdefault(source, set()), (grid, *(a.shape for a in arguments))
            wanted = shape not in shapes and len(shapes) < most
            before = wanted and _laid_over(*_regions(arguments), arguments)
            real(source, name)(grid, block, given)
            if wanted:
                shapes.add(shape)
                after = [a.copy() for a in arguments]
                launches.append(Launch(source, name, grid[0], block[0], before, after))

        return launch

    with mock.patch.object(cupy, "RawKernel", raw_kernel):
        yield launches


def _program(kernels):
    """One translation unit, with each source in a namespace and its macros undone after it."""
    text, table = [Path(__file__).with_name("cuda_on_threads.h").read_text()], []
    for number, (source, name) in enumerate(kernels):
        together = "__shared__" in source or "__syncthreads" in source
        spaces = [f"k{number}_{copy}" for copy in range(1 + together)]
        for space in spaces:
            text += [f"namespace {space} {{", f'#line 1 "{name}.cu"']
            text += [
                source.replace('extern "C"', ""),
                f"void enter(void** a) {{ call({name}, a); }}}}",
            ]
            text += [f"#undef {macro}" for macro in re.findall(r"#\s*define\s+(\w+)", source)]
        table.append(f"{{{{{', '.join(f'{space}::enter' for space in spaces)}}}}}")
    return "\n".join([*text, f"const Kernel kernels[] = {{{', '.join(table)}}};"])


def _run(command, content=b"", seconds=600):
    return subprocess.run(
        command, input=content, capture_output=True, env=os.environ | _OPTIONS, timeout=seconds
    )


@cache
def _fixed_addresses():
    """Before GCC 14, the sanitizers crash or spin where addresses are very random, as on Ubuntu
    24.04. A container may forbid turning that off.
    """
    command = ["setarch", os.uname().machine, "--addr-no-randomize"]
    return command if shutil.which("setarch") and not _run([*command, "true"]).returncode else []


class Replayer:
    """An executable with the kernels of ``launches``, under one of the sanitizers in `FLAGS`."""

    def __init__(self, sanitizer, launches):
        self._kernels = list(dict.fromkeys((each.source, each.name) for each in launches))
        # Unoptimised, so that no access is dropped, and quick to compile.
        flags = ["-std=c++17", "-O0", "-g1", "-pthread", "-fno-sanitize-recover", FLAGS[sanitizer]]
        text = _program(self._kernels).encode()
        stamp = hashlib.sha256(text + str(flags).encode()).hexdigest()[:32]
        kept = Path(__file__).with_name("__pycache__") / f"{stamp}.{sanitizer}"
        if not kept.exists():
            kept.parent.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
                command = ["g++", *flags, "-x", "c++", "-", "-o", f"{folder}/replay"]
                subprocess.run(command, input=text, check=True)
                Path(folder, "replay").replace(kept)
        self._command = [*_fixed_addresses(), kept]
        if not _fixed_addresses() and _random_bits() > _SUPPORTED_BITS.get(os.uname().machine, 99):
            raise CannotStartError("addresses are too random, and that cannot be turned off")
        if (idle := _run(self._command, seconds=60)).returncode:
            raise CannotStartError(idle.stderr.decode()[:300])

    def replay(self, launches):
        """The sanitizer's report, which is empty if all is well; and the arguments afterwards."""
        layouts = [_regions(each.arguments) for each in launches]
        done = _run(self._command, b"".join(map(self._encoded, launches, layouts)))
        if done.returncode or done.stderr:
            return f"status {done.returncode}\n{done.stderr.decode()}", []
        rest, results = memoryview(done.stdout), []
        for each, (regions, places) in zip(launches, layouts, strict=True):
            for region in regions:
                region[:], rest = rest[: len(region)], rest[len(region) :]
            results.append(_laid_over(regions, places, each.arguments))
        return "", results

    def _encoded(self, launch, layout):
        regions, places = layout
        kernel = self._kernels.index((launch.source, launch.name))
        words = [kernel, launch.blocks, launch.threads, len(regions), len(launch.arguments)]
        words += map(len, regions)
        for number, value in enumerate(launch.arguments):
            words += places.get(number) or (-1, _word(value))
        return np.array(words, dtype=np.int64).tobytes() + b"".join(regions)


_SUPPORTED_BITS = {"x86_64": 28, "aarch64": 30}


def _random_bits():
    try:
        return int(Path("/proc/sys/vm/mmap_rnd_bits").read_text())
    except OSError:
        return 0


def _word(scalar):
    return int.from_bytes(scalar.tobytes(), "little", signed=True)
