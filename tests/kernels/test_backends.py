"""The back ends agree, and the CUDA source compiles."""

from functools import cache

import numpy as np
import pytest
from support import nvrtc, stand_in
from support.patients import patient

import oxbatch
from oxbatch.analysis import batch, stream
from oxbatch.analysis.blocks import cut
from oxbatch.analysis.inputs import checked
from oxbatch.analysis.settings import METHODS
from oxbatch.kernels.backend import cuda_kernels, cuda_source
from oxbatch.simulator import Scenario, simulate


def analyze(light, backend, rate_hz=62.5, wavelengths_nm=(660, 940), **options):
    return oxbatch.analyze(
        light, rate_hz, wavelengths_nm=wavelengths_nm, methods="all", backend=backend, **options
    )


def _in_motion(backend, seconds, rate_hz, wavelengths):
    scenario = Scenario(
        duration_s=seconds, rate_hz=rate_hz, wavelengths_nm=wavelengths, dip=6, motion="random",
        motion_spans=((50, 80), (300, 400)), gaps=((30, 33),),
    )  # fmt: skip
    light = simulate(scenario, seed=3).signal
    return analyze(light, backend, rate_hz, wavelengths)


_remembered = cache(_in_motion)


def in_motion(backend, *signal):
    """The name ``cupy`` stands for a card in one case and for the stand-in in another."""
    return (_in_motion if backend == "cupy" else _remembered)(backend, *signal)


@pytest.mark.parametrize(
    ("wavelengths", "rate_hz"), [((660, 940), 100), ((660, 730, 850, 940), 62.5)]
)
def test_back_ends_agree_within_a_tenth_on_99_percent_of_seconds(backend, wavelengths, rate_hz):
    seconds = 100 if backend.on_device else 600
    other = "numba" if backend.name == "numpy" else "numpy"
    ours, theirs = (
        in_motion(name, seconds, rate_hz, wavelengths) for name in (backend.name, other)
    )
    assert ours.backend == backend.name
    for name in (
        "spo2",
        "spo2_sd",
        "pulse_rate",
        "respiration_rate",
        *(f"spo2_{method}" for method in METHODS),
    ):
        assert ours[name].notnull().mean() > 0.5, name
        assert (
            np.isclose(ours[name], theirs[name], rtol=0, atol=0.1, equal_nan=True).mean() >= 0.99
        ), name
    np.testing.assert_allclose(ours["beat_time"], theirs["beat_time"], atol=0.005)


def test_copies_and_launches_do_not_grow_with_the_batch(device):
    def counted(seconds, block_s):
        light = patient(seconds=seconds, rate_hz=50)[0]
        stand_in.counts.clear()
        analyze(light, "cupy", 50, settings=oxbatch.Settings(block_s=block_s))
        return dict(stand_in.counts)

    counted(20, 1800)  # The filters' constants go to the card once, and stay.
    few, many = counted(24, 1800), counted(40, 20)
    assert few["uploads"] == 2 and few["downloads"] <= 4
    assert {name.removeprefix("launch ") for name in few if "launch" in name} >= set(cuda_kernels())
    assert many.pop("launches") <= 1.1 * few.pop("launches")
    assert few == many


@pytest.mark.parametrize("kernel", cuda_kernels())
def test_cuda_source_compiles_without_spills(kernel):
    pytest.importorskip("cuda.bindings", reason="NVRTC is installed on Linux alone")
    for architecture in nvrtc.ARCHITECTURES:
        registers, spilled = nvrtc.compile_kernel(cuda_source(kernel), architecture)
        assert registers > 0 and spilled == 0


def test_nvrtc_does_reject_bad_source():
    pytest.importorskip("cuda.bindings", reason="NVRTC is installed on Linux alone")
    with pytest.raises(SyntaxError, match="undefined"):
        nvrtc.compile_kernel(cuda_source("product").replace("float", "flaot"), "sm_80")


def test_the_stand_in_does_reject_host_arrays_and_host_reads(device):
    array = device.upload(np.ones(3))
    for misuse in (
        lambda: array + np.ones(3),
        lambda: float(array[0]),
        lambda: np.sum(array),
        lambda: array[np.arange(2)],
    ):
        with pytest.raises(TypeError):
            misuse()


@pytest.mark.exact
def test_a_blocks_values_do_not_depend_on_what_shares_its_batch(backend):
    wavelengths = (660, 940, 530, *["acceleration"] * 3)
    blocks = []
    for seed, motion in enumerate(("none", "repeated", "random", "none", "tapping")):
        scenario = Scenario(
            duration_s=31 + 7 * seed, wavelengths_nm=wavelengths[:3], green_depth=0.1, dip=6,
            motion=motion, motion_spans=((12, 15 + 9 * seed),), accelerometer=True,
        )  # fmt: skip
        made = simulate(scenario, seed=seed)
        samples, sensor = checked(
            np.vstack([made.signal, made.acceleration]), 62.5, wavelengths, None
        )
        blocks.append(batch.prepare(cut(samples.shape[1], 62.5, 1800)[0], samples, sensor))
    settings = oxbatch.Settings(methods=METHODS)
    for block, together in zip(
        blocks, batch.analyze_batch(backend, blocks, sensor, settings), strict=True
    ):
        (alone,) = batch.analyze_batch(backend, [block], sensor, settings)
        assert np.isfinite(alone["trend"]["spo2"]).any()
        if backend.xp.__name__ == "cupy":  # Its FFT and sums are arranged by the batch's shape.
            for name in ("spo2", "pulse_rate"):
                np.testing.assert_allclose(together["trend"][name], alone["trend"][name], atol=0.1)
        else:
            np.testing.assert_equal(together, alone)


@pytest.mark.exact
def test_batches_shrink_after_running_out_of_memory_and_no_value_changes(monkeypatch):
    light, settings = patient(seconds=200)[0], oxbatch.Settings(block_s=20)
    expected = analyze(light, "numba", settings=settings)
    real, sizes = stream.analyze_batch, []

    def cramped(backend, prepared, *rest):
        sizes.append(len(prepared))
        if len(prepared) > 2:
            raise MemoryError
        return real(backend, prepared, *rest)

    monkeypatch.setattr(stream, "analyze_batch", cramped)
    assert analyze(light, "numba", settings=settings).identical(expected)
    assert sizes[0] == 10 and sizes[-1] <= 2
