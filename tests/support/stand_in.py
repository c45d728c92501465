"""A strict stand-in for CuPy, for machines with no card.

It holds NumPy arrays behind a wall: host arrays cannot be mixed in, values cannot be read on the
host, and only functions and keywords that CuPy 14 has can be called. Raw kernels are the real
``.cu`` files, compiled for the CPU. Transfers, launches and waits are counted.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

UFUNCS = (
    "abs arctan2 ceil cos exp floor fmax hypot isfinite isnan log maximum minimum rint sign sin "
    "sqrt subtract tan"
)
FUNCTIONS = {
    **dict.fromkeys(UFUNCS.split(), ("out",)),
    **dict.fromkeys(("arange", "empty", "eye", "full", "ones", "zeros"), ("dtype",)),
    **dict.fromkeys(("argsort", "concatenate", "cumsum", "repeat", "roll",
    "sort", "stack", "take", "take_along_axis"), ("axis",)),
    "ascontiguousarray": ("dtype",),
    **dict.fromkeys(("clip", "flatnonzero", "ones_like", "where"), ()),
    **dict.fromkeys(("fft.rfft", "linalg.eigh", "linalg.eigvalsh"), ()),
    "matmul": ("out",),
    "searchsorted": ("side",),
}  # fmt: skip
METHODS = {
    **dict.fromkeys(("any", "argmax", "max", "mean", "min", "std", "sum"), ("axis", "keepdims")),
    **dict.fromkeys(("astype", "copy", "ravel", "reshape", "transpose", "view"), ()),
    "diagonal": ("axis1", "axis2"),
}
_CREATORS = {"arange", "empty", "eye", "full", "ones", "zeros"}
_ALL_ON_DEVICE = {"searchsorted": 2, "take": 2, "take_along_axis": 2, "matmul": 2}

_LAUNCHES = {"empty": 0, "cumsum": 3, "flatnonzero": 6, "sort": 8, "argsort": 8, "rfft": 2}
_LAUNCHES |= {"eigh": 8, "eigvalsh": 8, **dict.fromkeys(("any", "max", "min", "sum", "mean"), 2)}
"""Generous allowances for the calls that CuPy does not do in one kernel."""
_WAITING = {"flatnonzero", "eigh", "eigvalsh"}

counts = Counter()
"""``launches`` are of every kind. Each of the ``downloads`` is one of the ``waits`` too."""
sources = {}
"""The name of each kernel that has been launched, by its source."""


def _inward(value):
    if isinstance(value, DeviceArray):
        return value._array
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(_inward, value))
    return value


def _outward(value):
    if isinstance(value, tuple):
        return tuple(map(_outward, value))
    return DeviceArray(np.asarray(value))


def _call(function, name, allowed, arguments, keywords):
    assert set(keywords) <= set(allowed), f"{name} is not known to take {set(keywords)} in CuPy"
    arguments = _inward(arguments)
    result = function(*arguments, **{k: _inward(v) for k, v in keywords.items()})
    _count(name, arguments, result, getattr(function, "__self__", None))
    return _outward(result)


def _count(name, arguments, result, owner):
    if name in ("indexing", "storing"):
        index = arguments[0] if isinstance(arguments[0], tuple) else arguments[:1]
        if any(getattr(part, "dtype", None) == np.dtype(bool) for part in index):
            name = "flatnonzero"
    source = arguments[0] if name == "ascontiguousarray" else owner
    if isinstance(source, np.ndarray) and (not source.size or np.may_share_memory(result, source)):
        return  # A view.
    joins = name in ("stack", "concatenate")
    counts["launches"] += len(arguments[0]) if joins else _LAUNCHES.get(name, 1)
    counts["waits"] += name in _WAITING


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, array):
        self._array = array

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        assert method == "__call__"
        return _call(ufunc, ufunc.__name__, ("out",), inputs, keywords)

    def _refuse(self, *_, **__):
        raise TypeError("a device value was read on the host")

    __array__ = __array_function__ = __bool__ = __float__ = __int__ = __index__ = _refuse

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "nbytes", "size", "flags"):
            return getattr(self._array, name)
        if name in ("T", "real", "imag"):
            return DeviceArray(getattr(self._array, name))
        if name not in METHODS:
            raise AttributeError(name)
        return lambda *a, **k: _call(getattr(self._array, name), name, METHODS[name], a, k)

    def __len__(self):
        return len(self._array)

    def __iter__(self):
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index):
        return _call(self._array.__getitem__, "indexing", (), (index,), {})

    def __setitem__(self, index, value):
        _count("storing", [_inward(index)], None, None)
        self._array[_inward(index)] = _inward(value)


def _function(path):
    def call(*arguments, **keywords):
        name = path.rpartition(".")[2]
        leading = arguments[: _ALL_ON_DEVICE.get(name, 1)]
        if name not in _CREATORS and name not in UFUNCS.split():
            arrays = leading[0] if name in ("stack", "concatenate") else leading
            assert all(isinstance(a, DeviceArray) for a in arrays), f"{name} needs device arrays"
        owner = getattr(np, path.partition(".")[0]) if "." in path else np
        result = _call(getattr(owner, name), name, FUNCTIONS[path], arguments, keywords)
        if name == "empty":  # Reading what was never written should show.
            result._array[...] = np.nan if result.dtype.kind == "f" else 99
        return result

    return call


_TYPE_NAMES = {
    "bool": "bool", "float": "float32", "double": "float64", "int": "int32", "long long": "int64",
    "unsigned short": "uint16", "unsigned char": "uint8",
}  # fmt: skip


def _harness(source, name):
    """The header that stands in for CUDA, and the entry points to put after the source."""
    if not name.startswith("each_"):
        run, types, header = f"launch({name}, blocks, threads, a)", f"signature({name})", "cuda"
    else:
        parameters = re.search(rf"void {name}\((.*)\)", source)[1].replace(" __restrict__", "")
        kinds = [each.removeprefix("const ").rpartition(" ")[0] for each in parameters.split(", ")]
        arguments = ", ".join(f"*({kind}*)a[{n}]" for n, kind in enumerate(kinds))
        run, header = f"EACH_THREAD(blocks, threads) {name}({arguments})", "cuda_items"
        types = " ".join(_TYPE_NAMES[kind.rstrip("*")] + "*" * ("*" in kind) for kind in kinds)
        types = f'"{types}"'
    entry = f"""
    extern "C" void run(int blocks, int threads, void** a) {{ {run}; }}
    extern "C" const char* types() {{ return {types}; }}"""
    return Path(__file__).with_name(f"{header}_on_cpu.h").read_text(), entry


@cache
def _compiled(source, name):
    """Every process of a test run needs the same libraries, so they are kept."""
    header, entry = _harness(source, name)
    text = (header + source + entry).encode()
    kept = Path(__file__).with_name("__pycache__") / f"{hashlib.sha256(text).hexdigest()[:32]}.so"
    if not kept.exists():
        kept.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=kept.parent) as folder:
            command = ["g++", "-std=c++17", "-O1", "-shared", "-fPIC", "-x", "c++", "-"]
            # Linking the C++ library takes longer than compiling an item's kernel.
            command += ["-nodefaultlibs", "-lm", "-lc"] * name.startswith("each_")
            subprocess.run([*command, "-o", f"{folder}/kernel.so"], input=text, check=True)
            Path(folder, "kernel.so").replace(kept)
    library = ctypes.CDLL(kept)
    library.types.restype = ctypes.c_char_p
    return library


def _raw_kernel(source, name):
    def launch(grid, block, arguments):
        library = _compiled(source, name)
        given = [f"{a.dtype}{'*' * isinstance(a, DeviceArray)}" for a in arguments]
        assert given == library.types().decode().split(), f"{name} was given {given}"
        assert 0 < block[0] <= 1024 and grid[0] > 0
        assert all(a._array.flags.c_contiguous for a in arguments if isinstance(a, DeviceArray))
        values = [
            np.array(a._array.ctypes.data if isinstance(a, DeviceArray) else a) for a in arguments
        ]
        counts.update((f"launch {name}", "launches"))
        sources[source] = name
        library.run(
            grid[0], block[0], (ctypes.c_void_p * len(values))(*(v.ctypes.data for v in values))
        )

    return launch


def _upload(array):
    assert isinstance(array, np.ndarray)
    counts["uploads"] += 1
    return DeviceArray(array.copy())


def _download(array):
    counts.update(("downloads", "waits"))
    return array._array.copy()


def cupy(free_bytes=2**33):
    """A namespace to use in place of the ``cupy`` module."""
    module = SimpleNamespace(
        __name__="stand_in",
        __version__="stand-in",
        fft=SimpleNamespace(),
        linalg=SimpleNamespace(),
        asarray=_upload,
        asnumpy=_download,
        RawKernel=_raw_kernel,
        cuda=SimpleNamespace(
            Device=lambda: SimpleNamespace(compute_capability="80"),
            runtime=SimpleNamespace(
                memGetInfo=lambda: (free_bytes, free_bytes),
                getDeviceCount=lambda: 1,
                driverGetVersion=lambda: 12090,
                runtimeGetVersion=lambda: 12090,
            ),
        ),
        get_default_memory_pool=lambda: SimpleNamespace(
            free_bytes=lambda: 0,
            used_bytes=lambda: 0,
            get_limit=lambda: int(os.environ.get("CUPY_GPU_MEMORY_LIMIT", 0)),
            free_all_blocks=lambda: None,
        ),
        **{name: getattr(np, name) for name in ("float32", "float64", "int32", "int64", "uint8")},
    )
    for path in FUNCTIONS:
        owner, _, name = path.rpartition(".")
        setattr(getattr(module, owner) if owner else module, name, _function(path))
    return module
