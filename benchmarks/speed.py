"""Speed on one core, as ratios to peers timed in the same run. Usage: speed.py [SECTION...]"""

import re
import subprocess
import sys
import time
from contextlib import suppress

from common import cpu_seconds, in_turns, run_sections, table, ward_hour  # isort: skip

import neurokit2 as nk
import numba
import numpy as np
from brainflow.data_filter import DataFilter
from brainflow.exit_codes import BrainFlowError
from scale import share_in_analysis
from sklearn.decomposition import FastICA
from support import literal, nvrtc

import oxbatch
from oxbatch.backends.choice import probe, resolve
from oxbatch.kernels.backend import cuda_kernels, cuda_source
from oxbatch.kernels.published import sct
from oxbatch.kernels.published.dst import scan, scan_cpu
from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.signal import filters, spectra, tracker, tracker_cpu
from oxbatch.kernels.timeline import Timeline
from oxbatch.simulator import Scenario, simulate

EIGHT = (610, 630, 660, 700, 730, 800, 850, 940)
RATIOS = (110 - np.linspace(34.8, 105, 117)) / 25


def hour(wavelengths_nm=(660, 940), hours=1):
    scenario = Scenario(
        duration_s=3600 * hours,
        wavelengths_nm=wavelengths_nm,
        dip=5,
        motion="random",
        motion_spans=((600, 900),),
    )
    return simulate(scenario, seed=1).signal


def analyze(light, wavelengths_nm=(660, 940), backend="numba", **options):
    return lambda: oxbatch.analyze(
        light, 62.5, wavelengths_nm=wavelengths_nm, backend=backend, **options
    )


def beside_peak_finding():
    ward, moving = ward_hour(), ward_hour(((0, 3600),))
    eight = ward_hour(wavelengths_nm=EIGHT)

    def ours(light, wavelengths_nm=(660, 940), **options):
        return lambda: oxbatch.analyze(light, 100, wavelengths_nm=wavelengths_nm, **options)

    works = {
        "NeuroKit2's cleaning and peak finding": lambda: nk.ppg_findpeaks(
            nk.ppg_clean(-ward[1], 100), 100
        ),
        "`analyze`": ours(ward),
        "with every method": ours(ward, methods="all"),
        "with eight wavelengths": ours(eight, EIGHT),
        "wholly in motion": ours(moving),
        "wholly in motion, with every method": ours(moving, methods="all"),
    }
    times = in_turns(works.values())
    table(
        "A ward's hour at 100 Hz",
        ("What", "CPU s", "Times as fast as NeuroKit2"),
        ((label, f"{s:.3f}", f"{times[0] / s:.2f}") for label, s in zip(works, times, strict=True)),
    )


def whole_path():
    light = hour()
    nk.ppg_process(-light[1, :5000], 62.5)
    peer = cpu_seconds(lambda: nk.ppg_process(-light[1], 62.5), 1)
    starts = (np.arange(3580) * 62.5).astype(int)

    def brainflow():
        for n in starts:
            with suppress(BrainFlowError):  # It declines in motion.
                DataFilter.get_oxygen_level(*light[::-1, n : n + 1024].copy(), 62)

    DataFilter.disable_data_logger()
    timed = {
        "NeuroKit2 `ppg_process` (no SpO2)": peer,
        "BrainFlow `get_oxygen_level` each second": cpu_seconds(brainflow, 2),
        "`analyze`, defaults": cpu_seconds(analyze(light), 9),
        "`analyze`, defaults, `numpy` back end": cpu_seconds(analyze(light, backend="numpy"), 2),
    }
    table(
        "One recorded hour at 62.5 Hz",
        ("What", "CPU s", "Times as fast as `ppg_process`"),
        ((label, f"{s:.3f}", f"{peer / s:.0f}") for label, s in timed.items()),
    )


def prepared():
    backend = resolve("numba")
    change = filters.slope(backend, np.log(hour()[::-1]).astype(np.float32))
    timeline = Timeline.unbroken(backend, change.shape[1])
    return (
        backend,
        change,
        np.ascontiguousarray(filters.band_pass(backend, change, 34, 250)),
        timeline,
        timeline.windows(500),
    )


def against_literal_loops():
    backend, change, pair, _, windows = prepared()
    some = windows.start[5:-5:30]

    def each_window(work):
        return cpu_seconds(lambda: [work(start) for start in some], 2) * len(windows) / len(some)

    rows = [
        (
            "Saturation scan; a least-squares loop",
            lambda: scan.scan_power(backend, pair, windows, RATIOS, 6, 6, 1e-4),
            lambda n: literal.scan_power(pair[:, n : n + 500], RATIOS),
        ),
        (
            "ICA; scikit-learn's FastICA",
            lambda: separate_pair(backend, change, windows),
            lambda n: FastICA(2, random_state=0).fit(change[:, n : n + 500].T),
        ),
    ]
    table(
        "Kernels over an hour's windows (the slow way timed on every 30th)",
        ("Kernel; the slow way", "CPU s", "Slow way, CPU s", "Ratio"),
        (
            (label, f"{fast:.4f}", f"{slow:.1f}", f"{slow / fast:.0f}")
            for label, a, b in rows
            for fast, slow in [(cpu_seconds(a, 20), each_window(b))]
        ),
    )


def packed_share(function, arguments):
    """The share of floating-point instructions in a twin's machine code that work on vectors."""
    fresh = numba.jit(
        **{key: value for key, value in function.targetoptions.items() if key != "boundscheck"}
    )(function.py_func)
    fresh.compile(arguments)
    kinds = re.findall(
        r"\bv(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])[sd]\b", fresh.inspect_asm(arguments)
    )
    return f"{kinds.count('p')} of {len(kinds)}"


def limits():
    """Operations are counted from each kernel's loops; the limit is this
    core's best BLAS rate.
    """
    backend, change, pair, timeline, windows = prepared()
    peak = {}
    for kind in (np.float32, np.float64):
        square = np.ones((1000, 1000), dtype=kind)
        peak[kind] = 2e9 / cpu_seconds(lambda: square @ square)  # noqa: B023
    draw = np.random.default_rng(0)
    likelihood = draw.uniform(0.1, 1, (len(windows), 160)).astype(np.float32)
    drift, rates, combs = (
        tracker.drift_taps(1.6, 7),
        np.full(len(windows), 72.0),
        np.ones((112, 160), dtype=np.float32),
    )
    kernels = [
        (
            "Scan",
            128 * 285 + 24 * 2 * 155,
            np.float64,
            scan_cpu.scan,
            lambda: scan.scan_power(backend, pair, windows, RATIOS, 6, 6, 1e-4),
        ),
        (
            "Component search",
            13 * 500 * 4,
            np.float32,
            None,
            lambda: sct.search(backend, pair, windows, rates),
        ),
        (
            "ICA moments",
            500 * 22,
            np.float32,
            None,
            lambda: separate_pair(backend, change, windows),
        ),
        (
            "Tracker",
            2 * 160 * 27,
            np.float32,
            tracker_cpu.forward_backward,
            lambda: tracker.track(backend, likelihood, timeline.steps, drift, 1e-9),
        ),
        (
            "Spectra",
            2 * 2.5 * 512 * 9,
            np.float32,
            None,
            lambda: spectra.short_time(backend, change, windows),
        ),
        (
            "Combs",
            2 * 112 * 160,
            np.float32,
            None,
            lambda: filters.product(backend, np.ascontiguousarray(likelihood[:, :112]), combs),
        ),
    ]
    table(
        f"Distance from the core's limit: {peak[np.float32] / 1e9:.0f} GFLOP/s in float32, "
        f"{peak[np.float64] / 1e9:.0f} in float64",
        ("Kernel", "µs a window", "GFLOP/s", "Share of the limit", "Vector instructions"),
        (
            (
                label,
                f"{1e6 * each:.2f}",
                f"{count / each / 1e9:.1f}",
                f"{count / each / peak[kind]:.0%}",
                packed_share(twin, twin.signatures[0]) if twin else "",
            )
            for label, count, kind, twin, work in kernels
            for each in [cpu_seconds(work, 20) / len(windows)]
        ),
    )


def start_up():
    def launch(*arguments):
        return lambda: subprocess.run(
            [sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL
        )

    print(
        "\n`oxbatch --help`: "
        f"{cpu_seconds(launch('-m', 'oxbatch', '--help'), clock=time.perf_counter):.2f} s"
    )
    script = (
        "import numpy, oxbatch; from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        "    oxbatch.analyze(9 + numpy.random.rand(2, 5000), 100, wavelengths_nm=(660, 940), "
        "methods='all', backend='numba')\n"
        "print(len(seen.buffer) // 2)"
    )
    compiled = [
        subprocess.check_output([sys.executable, "-c", script], text=True).strip() for _ in range(2)
    ]
    print(f"Functions compiled by a second process: {compiled[1]}")


def gpu():
    table(
        "CUDA kernels as NVRTC compiles them: registers (bytes spilled)",
        ("Kernel", *nvrtc.ARCHITECTURES),
        (
            (
                name,
                *(
                    "{} ({})".format(*nvrtc.compile_kernel(cuda_source(name), arch))
                    for arch in nvrtc.ARCHITECTURES
                ),
            )
            for name in cuda_kernels()
        ),
    )
    if probe("cupy").backend is None:
        print(f"\nNo card was timed: {probe('cupy').reason}")
        return
    light = hour(hours=24)
    table(
        "24 hours by the wall clock, copies included",
        ("Methods", "numba, s", "cupy, s"),
        (
            (
                label,
                *(
                    round(
                        cpu_seconds(
                            analyze(light, backend=name, methods=names), 2, time.perf_counter
                        ),
                        2,
                    )
                    for name in ("numba", "cupy")
                ),
            )
            for label, names in (("default", ()), ("all", "all"))
        ),
    )


if __name__ == "__main__":
    run_sections(
        [
            beside_peak_finding,
            whole_path,
            against_literal_loops,
            limits,
            start_up,
            gpu,
            share_in_analysis,
        ]
    )
