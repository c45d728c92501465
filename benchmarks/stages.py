"""Where a ward's hour goes, and how far its hottest loops are from the core's limits."""

import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

from common import cpu_seconds, run_sections, table, ward_hour  # isort: skip

import numpy as np

import oxbatch
from oxbatch.analysis import api, batch, contour, stages
from oxbatch.backends.choice import resolve
from oxbatch.kernels.estimator import pipeline
from oxbatch.kernels.loops import on_numpy
from oxbatch.kernels.loops.program import CONVERSIONS, Operation

REPEATS = 15
STAGES = {
    "Mending and screening": ((api, "prepare"), (batch, "screen")),
    "Resampling": ((batch, "join"),),
    "Filtering, and beats in the raw light": ((pipeline, "survey"),),
    "Spectra of the disturbed seconds": ((pipeline, "look"),),
    "Beats again, in the cleaned pleth": ((pipeline, "find_cycles"),),
    "Counting, smoothing and outlining": ((stages, "estimate"),),
    "Breathing": ((contour, "track_breathing"),),
    "The beats' contours": ((stages, "describe"),),
    "Flags, tables and the Dataset": ((oxbatch, "analyze"),),
}


def analyze(light, backend="numba"):
    return oxbatch.analyze(light, 100, wavelengths_nm=(660, 940), backend=backend)


def least(work, spent):
    """The least that each entry of ``spent`` comes to in a run of the work."""
    best = defaultdict(lambda: np.inf)
    for _ in range(REPEATS):
        spent.clear()
        work()
        best.update({name: min(seconds, best[name]) for name, seconds in spent.items()})
    return best


def timed(function, name, spent, open_calls):
    """Time within another timed call counts for the inner one alone."""

    def call(*arguments, **keywords):
        open_calls.append(name)
        began = time.perf_counter()
        result = function(*arguments, **keywords)
        took = time.perf_counter() - began
        spent[open_calls.pop()] += took
        if open_calls:
            spent[open_calls[-1]] -= took
        return result

    return call


def by_stage():
    light, spent, open_calls = ward_hour(), Counter(), []
    with ExitStack() as patches:
        for name, places in STAGES.items():
            for owner, function in places:
                wrapped = timed(getattr(owner, function), name, spent, open_calls)
                patches.enter_context(patch.object(owner, function, wrapped))
        best = least(lambda: analyze(light), spent)
    rows = ((name, f"{1e3 * best[name]:.1f}") for name in STAGES)
    table("A ward's hour", ("Stage", "ms"), (*rows, ("All", f"{1e3 * sum(best.values()):.1f}")))


def wrap_loops(backend, wrap):
    for loops in resolve(backend).loops.values():
        code = loops[0].code
        name = f"{code.co_filename.rpartition('kernels/')[2].removesuffix('.py')}: {code.co_name}"
        loops[:] = [replace(loop, launch=wrap(loop.launch, name)) for loop in loops]


def hottest_loops():
    """The `numpy` back end counts each loop's operations, on whole numbers too, as it does them."""
    light, operations, spent, running = ward_hour(), Counter(), Counter(), []
    real = on_numpy._Items._value

    def counting(items, expression, active):
        if running and isinstance(expression, Operation) and expression.name not in CONVERSIONS:
            operations[running[-1]] += len(active)
        return real(items, expression, active)

    for backend in ("numpy", "numba"):
        analyze(light, backend)
    wrap_loops("numpy", lambda launch, name: timed(launch, name, Counter(), running))
    with patch.object(on_numpy._Items, "_value", counting):
        analyze(light, "numpy")
    wrap_loops("numba", lambda launch, name: timed(launch, name, spent, []))
    best = least(lambda: analyze(light), spent)
    square = np.ones((1000, 1000), dtype=np.float32)
    limit = 2e9 / cpu_seconds(lambda: square @ square)
    table(
        f"{len(best)} loops take {1e3 * sum(best.values()):.1f} ms; the limit is {limit / 1e9:.0f} "
        "GFLOP/s",
        ("Loop", "ms", "Billions of operations a second", "Share of the limit"),
        (
            (name, f"{1e3 * took:.2f}", f"{rate / 1e9:.1f}", f"{rate / limit:.0%}")
            for name, took in Counter(best).most_common(12)
            if (rate := operations[name] / took)
        ),
    )


if __name__ == "__main__":
    run_sections([by_stage, hottest_loops])
