"""The doctor command. What it prints names no user, machine or path, so it can be passed on."""

import os
import platform
import re
from argparse import Namespace
from contextlib import suppress
from importlib import metadata
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING

from oxbatch.analysis.settings import METHODS
from oxbatch.backends import cards as survey
from oxbatch.backends import choice as backends
from oxbatch.backends.choice import Probe
from oxbatch.backends.faults import NoCardError, cuda_version, cupy_with_a_card, explain
from oxbatch.cluster.placement import workers_on
from oxbatch.errors import BackendError
from oxbatch.kernels.backend import Backend, CudaBackend
from oxbatch.version import __version__

from . import DONE, SOME_FAILED, say
from .inspecting import print_table

if TYPE_CHECKING:
    from oxbatch.uses.benchmark import Benchmark, Parity

_PACKAGES = ("scipy", "zarr", "pyarrow", "distributed", "prefect", "s3fs")


def doctor(arguments: Namespace) -> int:
    print(
        f"oxbatch {__version__}, Python {platform.python_version()}, {platform.system()} "
        f"{platform.machine()}, {os.cpu_count()} cores{_processor()}"
    )
    found = {name: backends.probe(name) for name in ("cupy", "numba", "numpy")}
    print_table([(n, "ready" if p.backend else "unavailable", p.reason) for n, p in found.items()])
    card = _describe_cards()
    ready = [name for name, probe in found.items() if probe.backend]
    if ready[0] == "cupy":
        print(
            f"--backend auto would run cupy from {backends.WORTH_A_CARD_S // 3600} h of signal a "
            f"worker, and {ready[1]} on less."
        )
    else:
        print(f"--backend auto would run {ready[0]}, the first of these that is ready.")
    print(", ".join(f"{package} {_version(package)}" for package in _PACKAGES))
    return _benchmark(found, card) if arguments.benchmark else DONE


def _processor() -> str:
    with suppress(OSError):
        if name := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return f" of {name[1]}"
    return ""


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _describe_cards() -> Backend | None:
    """Returns the first card, even if it has failed its self-test."""
    try:
        cupy = cupy_with_a_card()
        cards = survey.cards()
    except NoCardError:
        return None
    driver, built = cupy.cuda.runtime.driverGetVersion(), cupy.cuda.runtime.runtimeGetVersion()
    print(
        f"The driver runs CUDA {cuda_version(driver)}, and CuPy {cupy.__version__} is built for "
        f"{cuda_version(built)}."
    )
    for number, card in enumerate(cards):
        print(
            f"Card {card.id}: {card.name}, {card.memory_bytes / 2**30:.0f} GiB, for up to "
            f"{workers_on(card)} worker(s){'; the one that is tested here' if number == 0 else ''}"
        )
    return CudaBackend(cupy)


def _benchmark(found: dict[str, Probe], card: Backend | None) -> int:
    from oxbatch.uses import benchmark

    say("Checking parity and speed, which takes up to a minute once the kernels are compiled.")
    problems = [f"{name}: {probe.reason}" for name, probe in found.items() if probe.faulty]
    trial, parities = benchmark.Benchmark(), {}
    if numba := found["numba"].backend:
        parities["numba"] = trial.parity(numba)
    if card := found["cupy"].backend or card:
        try:
            parities["cupy"] = trial.parity(card)
        except Exception as error:  # NumPy has just done the same work.
            problems.append(f"cupy: {explain(error)}")
    print(
        f"\nParity with numpy, on {benchmark.PARITY_S} simulated seconds, "
        f"{benchmark.PARITY_MOVING:.0%} of them in motion. {benchmark.LEAST_SHARE:.0%} must agree."
    )
    _print_parity(parities)
    problems += [
        f"{name}: {', '.join(parity.failing)} differ from numpy's."
        for name, parity in parities.items()
        if parity.failing
    ]
    # The speed of wrong values is of no interest.
    sound = [
        name for name, parity in parities.items() if found[name].backend and not parity.failing
    ]
    print(
        f"\nSpeed of one worker, on two simulated wavelengths at 100 Hz, "
        f"{benchmark.SPEED_MOVING:.0%} in motion. Screening and copies are included."
    )
    try:
        _print_speed(trial, ["numpy", *sound])
    except BackendError as error:
        problems.append(f"cupy: {error}")
    print()
    for problem in dict.fromkeys(problems):
        print(f"FAILED {problem}")
    if not problems:
        print(
            f"PASSED on {' and '.join(parities)}.{' No card was tested.' if card is None else ''}"
        )
    return SOME_FAILED if problems else DONE


def _print_parity(parities: "dict[str, Parity]") -> None:
    rows: list[list[object]] = [["variable", "within", "seconds kept"]]
    for name in parities:
        rows[0] += [f"{name} agrees", "largest difference"]
    if parities:
        for variable, own in next(iter(parities.values())).agreements.items():
            rows.append(
                [variable, f"{own.tolerance:g}", "" if isnan(own.kept) else f"{own.kept:.1%}"]
            )
            for agreement in (parity.agreements[variable] for parity in parities.values()):
                rows[-1] += [f"{agreement.share:.1%}", f"{agreement.largest:.1e}"]
    print_table(rows)
    for name, parity in parities.items():
        print(f"On {name}, the batch changed {'no bit' if parity.batch_free else 'some values'}.")


def _print_speed(trial: "Benchmark", names: list[str]) -> None:
    from oxbatch.uses.benchmark import REPEATS, TIMED_S

    rows: list[tuple[object, ...]] = [
        ("back end", "hours timed", "best of", "s for an hour", "with every method")
    ]
    for name in names:
        times = (f"{trial.seconds_an_hour(name, methods):.4f}" for methods in ((), METHODS))
        rows.append((name, f"{TIMED_S[name] / 3600:.2g}", REPEATS[name], *times))
    print_table(rows)
