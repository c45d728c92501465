"""The CPU time of all that surrounds the estimator, and the part of it that no card can take over.

Usage: python benchmarks/host.py [SECTION...]. It needs no card.
"""

import inspect
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest import mock

from common import cpu_seconds, run_sections, table, ward_hour  # isort: skip

import numpy as np

import oxbatch
from oxbatch.analysis import batch
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.inputs import checked
from oxbatch.kernels.backend import Backend, CudaBackend

RATE_HZ, WAVELENGTHS_NM = 100, (660, 940)
ROUNDS = 9
HOURS_IN_A_BATCH = 4


def hours():
    """A simulated hour with a tenth in motion, as floats, as counts, and as counts with faults."""
    light = ward_hour().astype(np.float64)
    faulty = light.copy()
    for start, gain in ((0, 1.3), (180_000, 1 / 1.3)):
        faulty[:, start + 5000] = faulty[:, start + 20_000 : start + 23_000] = 0
        faulty[:, start + 60_000 :] *= gain
    return {
        "Floats": light,
        "Counts": light.round().astype(np.int32),
        "Counts with a dropout, a gap and a step in each half hour": faulty.round().astype(
            np.int32
        ),
    }


@contextmanager
def estimates_remembered():
    """The estimator runs once for each batch, and costs nothing after that."""
    real, known = batch.optical_stage, {}

    def stage(joined, *rest):
        key = joined.level[0, ::997].tobytes()
        if key not in known:
            known[key] = real(joined, *rest)
        return known[key]

    with mock.patch.object(batch, "optical_stage", stage):
        yield


@contextmanager
def kernels_timed():
    """Gives a list that gains the CPU time of each call from the analysis into the kernels."""
    spent = []

    def timed(kernel):
        def call(*arguments, **keywords):
            began = time.process_time()
            result = kernel(*arguments, **keywords)
            spent.append(time.process_time() - began)
            return result

        return call

    modules = [each for name, each in sys.modules.items() if name.startswith("oxbatch.analysis.")]
    with ExitStack() as patches:
        for module in modules:
            for name, function in inspect.getmembers(module, inspect.isfunction):
                launches = "backend" in inspect.signature(function).parameters
                if launches and function.__module__.startswith("oxbatch.kernels."):
                    patches.enter_context(mock.patch.object(module, name, timed(function)))
        yield spent


def beside_neurokit(measure, light):
    """Milliseconds, and their share of NeuroKit2's on the same hour. The two take turns, so that
    both meet the same load.
    """
    import neurokit2

    pleth = -light[1].astype(float)

    def peaks():
        neurokit2.ppg_findpeaks(neurokit2.ppg_clean(pleth, RATE_HZ), RATE_HZ)

    measure()
    ours, theirs = np.transpose([(measure(), cpu_seconds(peaks, 1)) for _ in range(ROUNDS)])
    return f"{1000 * np.median(ours):.1f}", f"{np.median(ours / theirs):.3f}"


HEADER = ("An hour at 100 Hz", "CPU, ms", "Share of NeuroKit2's cleaning and peak finding")


def around_the_estimator():
    def measured(light):
        def analyze():
            oxbatch.analyze(light, RATE_HZ, wavelengths_nm=WAVELENGTHS_NM, backend="numba")

        with estimates_remembered():
            return beside_neurokit(lambda: cpu_seconds(analyze, 2), light)

    rows = ((name, *measured(light)) for name, light in hours().items())
    table("`analyze` without the estimator and breathing", HEADER, rows)


class Packing(Backend):
    """The CPU, which packs its uploads as for a card."""

    upload_all = CudaBackend.upload_all


def left_on_the_host():
    """From samples to tables, less every kernel. Launches and the bus are left out too."""
    backend, settings = Packing("numba"), oxbatch.Settings()

    def measured(light):
        samples, sensor = checked(light, RATE_HZ, WAVELENGTHS_NM, None)
        blocks = cut(samples.shape[1], RATE_HZ, settings.block_s) * HOURS_IN_A_BATCH

        def work():
            prepared = [batch.prepare(b, samples[:, b.first : b.last], sensor) for b in blocks]
            batch.analyze_batch(backend, prepared, sensor, settings)

        def on_the_host():
            with kernels_timed() as spent:
                return (cpu_seconds(work, 1) - sum(spent)) / HOURS_IN_A_BATCH

        with estimates_remembered():
            work()
            return beside_neurokit(on_the_host, light)

    rows = ((name, *measured(light)) for name, light in hours().items())
    table("The time that stays on the host, beside a card", HEADER, rows)


if __name__ == "__main__":
    run_sections([around_the_estimator, left_on_the_host])
