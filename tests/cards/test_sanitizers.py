"""Whatever an analysis launches on a card stays within its arrays, and has no data race."""

import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import sanitizers, stand_in
from support.sanitizers import Launch

import oxbatch
from oxbatch.analysis import batch
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.inputs import checked
from oxbatch.analysis.settings import METHODS
from oxbatch.kernels.backend import CudaBackend, cuda_kernels
from oxbatch.simulator import Scenario, simulate


def planted(name, body):
    source = f'extern "C" __global__ void {name}(float* x) {{ const int t = threadIdx.x; {body} }}'
    return Launch(source, name, 2, 32, [np.zeros(64, np.float32)])


_SWAP = "__shared__ float s[32]; s[t] = t; BARRIER x[32 * blockIdx.x + t] = s[31 - t];"
SOUND = planted("sound", _SWAP.replace("BARRIER", "__syncthreads(); if (t % 2) return;"))
FAULTS = {
    "thread": {
        "data race": [
            planted("missing_barrier", _SWAP.replace("BARRIER", "")),
            planted("between_blocks", "__syncthreads(); x[t] += 1;"),
            planted("between_items", "x[32 * blockIdx.x + t] = x[32 * blockIdx.x + t / 2];"),
        ]
    },
    "address": {
        "heap-buffer-overflow": [
            planted("past_the_end", "x[32 * blockIdx.x + t + 1] = 1;"),
            planted("before_the_start", "if (t == 5) x[blockIdx.x] = x[t - 6];"),
        ],
        "out of bounds": [planted("past_a_row", "__shared__ float s[2][31]; s[0][t] = 1;")],
    },
}


@pytest.fixture(scope="module")
def launches():
    """Of a pair, and of every kind of channel: rest, motion and a gap, and two blocks a batch."""
    if not (shutil.which("g++") and sys.platform == "linux"):
        assert not os.environ.get("CI"), "CI must install g++"
        pytest.skip("running CUDA source on the CPU needs g++ on Linux")
    scenario = Scenario(
        duration_s=37, rate_hz=100, wavelengths_nm=(660, 940, 530), green_depth=0.1, dip=6,
        motion="random", motion_spans=((22, 32),), gaps=((8, 9),), accelerometer=True,
    )  # fmt: skip
    made = simulate(scenario, seed=3)
    ecg = np.sin(np.pi * 1.2 * np.arange(3700) / 100) ** 200
    signal = np.vstack([made.signal, made.acceleration, ecg, made.signal[1]])
    channels = (*scenario.wavelengths_nm, *["acceleration"] * 3, "ecg", "impedance")
    backend = CudaBackend(stand_in.cupy())
    with sanitizers.recording(backend.xp) as recorded:
        for count in (2, len(channels)):
            samples, sensor = checked(signal[:count], 100, channels[:count], None)
            blocks = [
                batch.prepare(cut(n, 100, 1800)[0], samples[:, :n], sensor) for n in (501, 3700)
            ]
            batch.analyze_batch(backend, blocks, sensor, oxbatch.Settings(methods=METHODS))
    assert {launch.name for launch in recorded} >= set(cuda_kernels())
    return recorded


@pytest.mark.parametrize("sanitizer", sanitizers.FLAGS)
def test_the_launches_of_an_analysis_are_clean_and_planted_faults_are_not(sanitizer, launches):
    faults = [(words, each) for words, group in FAULTS[sanitizer].items() for each in group]
    try:
        replayer = sanitizers.Replayer(sanitizer, [*launches, SOUND, *(f for _, f in faults)])
    except sanitizers.CannotStartError as error:
        pytest.skip(f"the {sanitizer} sanitizer cannot run on this kernel: {error}")

    if sanitizer == "thread":  # Its barriers are slow, and a race lies in the code, not the shape.
        launches = list({launch.source: launch for launch in reversed(launches)}.values())
    report, results = replayer.replay([*launches, SOUND])
    assert not report, report
    assert list(results.pop()[0][32:36]) == [31, 0, 29, 0]
    for launch, arguments in zip(launches, results, strict=True):
        for ours, recorded in zip(arguments, launch.after, strict=True):
            np.testing.assert_allclose(ours, recorded.ravel(), rtol=1e-5, err_msg=launch.name)

    for words, fault in faults:
        report, _ = replayer.replay([fault])
        assert words in report and fault.name in report, (fault.name, report)
    if sanitizer == "address":
        # A real launch too, with every array one element short.
        short = [a[:-1].copy() if a.ndim else a for a in launches[0].arguments]
        assert "overflow" in replayer.replay([replace(launches[0], arguments=short)])[0]
