"""Choose where the kernels run, and say why."""

import warnings
from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np

from .errors import BackendError, OxbatchWarning, unknown
from .kernels.backend import NUMPY, Backend, CudaBackend

NAMES = ("auto", "numpy", "numba", "cupy")


@dataclass(frozen=True)
class Probe:
    """A back end, or None; the reason either way; and whether its absence is a fault."""

    backend: Backend | None
    reason: str
    faulty: bool = False


def resolve(name: str = "auto") -> Backend:
    """The back end called ``name``; for ``auto``, the best that works here."""
    if name not in NAMES:
        raise unknown("back end", name, NAMES)
    for candidate in ("cupy", "numba", "numpy") if name == "auto" else (name,):
        found = probe(candidate)
        if found.backend is not None:
            return found.backend
        if name == "auto" and found.faulty:
            warnings.warn(f"Not using {candidate}: {found.reason}", OxbatchWarning, stacklevel=3)
    raise BackendError(
        f"The {name} back end cannot run here: {found.reason} Use the auto back end instead."
    )


@cache
def probe(name: str) -> Probe:
    if name == "numpy":
        return Probe(NUMPY, f"NumPy {np.__version__} is always available.")
    return _probe_numba() if name == "numba" else _probe_cupy()


def _probe_numba() -> Probe:
    try:
        numba = import_module("numba")
    except ImportError as error:
        return Probe(None, f"Numba does not import ({error}). Install it again.", faulty=True)
    return Probe(Backend("numba"), f"Numba {numba.__version__} is installed.")


def _probe_cupy() -> Probe:
    try:
        cupy = import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            return Probe(
                None, "CuPy is not installed. With an NVIDIA card, add the cuda12 or cuda13 extra."
            )
        return Probe(
            None, f"CuPy does not import ({str(error).strip().splitlines()[-1]}).", faulty=True
        )
    try:
        if not cupy.cuda.is_available():
            return Probe(None, "CuPy is installed, and finds no NVIDIA card or driver.")
        backend = CudaBackend(cupy)
        disagreement = _self_test(backend)
    except Exception as error:  # Whatever a driver raises, the CPU can still do the work.
        disagreement = f"{type(error).__name__}: {error}"
    if disagreement:
        return Probe(None, f"the card failed its self-test ({disagreement}).", faulty=True)
    return Probe(backend, f"CuPy {cupy.__version__} has a card, and it agrees with NumPy.")


def _self_test(backend: Backend) -> str:
    """Run every CUDA kernel on a made-up signal; name any variable that differs from NumPy."""
    from .analysis.batch import analyse, prepare
    from .analysis.blocks import cut
    from .analysis.sensor import Sensor
    from .analysis.settings import METHODS, Settings
    from .channels import Channel

    phase = 2 * np.pi * 1.2 * np.arange(1000) / 50
    pulse = sum(np.sin(k * phase) / k**1.5 for k in range(1, 6))
    light = np.exp(-np.outer((0.006, 0.01), pulse)) + np.random.default_rng(0).normal(
        0, 1e-4, (2, 1000)
    )
    sensor = Sensor(50.0, (Channel("light", 660), Channel("light", 940)))
    settings = Settings(methods=METHODS)
    prepared = [prepare(block, light, sensor) for block in cut(1000, 50.0, settings.block_s)]
    ours, reference = (analyse(b, prepared, sensor, settings)[0]["trend"] for b in (backend, NUMPY))
    differing = [
        name
        for name in ("spo2", "pulse_rate", *(f"spo2_{method}" for method in METHODS))
        if not np.allclose(ours[name], reference[name], rtol=0, atol=0.1)
    ]
    return f"{', '.join(differing)} differ from NumPy's" if differing else ""
