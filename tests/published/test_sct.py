"""WO 03/001997 against its flow chart, least squares and known signals."""

import numpy as np
import pytest
from support import literal

from oxbatch import methods
from oxbatch.kernels.published import sct
from oxbatch.kernels.timeline import Windows

PAIR = {"wavelengths_nm": (660, 940)}
SPANS = [(0, 500), (62, 562), (125, 625), (400, 700)]


def on(backend, values, dtype=np.float32):
    return backend.upload(np.asarray(values, dtype=dtype))


def windows_of(backend, spans, length):
    return Windows(*(on(backend, edge, np.int32) for edge in zip(*spans, strict=True)), length)


def two_sources(seed, motion=3.0, count=3000):
    draw = np.random.default_rng(seed)
    time = np.arange(count) / 62.5
    pulse = np.sin(2 * np.pi * 1.23 * time) + 0.4 * np.sin(2 * np.pi * 2.46 * time)
    moved = motion * np.sin(2 * np.pi * 3.1 * time + 1)
    return (
        0.01 * (np.outer([1, 0.5], pulse) + np.outer([1, 1.3], moved))
        + draw.normal(0, 1e-5, (2, count))
    ).astype(np.float32)


@pytest.mark.parametrize("largest", [False, True])
def test_the_component_search_equals_figure_8(backend, largest):
    pair, spans, estimates = two_sources(4), SPANS[:4], [66, 80, 140, 180]
    rates, energy = sct.search(
        backend,
        on(backend, pair),
        windows_of(backend, spans, 500),
        on(backend, estimates),
        largest=largest,
    )
    for (start, stop), estimate, rate, removed in zip(
        spans, estimates, backend.download(rates), backend.download(energy).T, strict=True
    ):
        assert rate == literal.component_search(pair[0, start:stop], estimate, largest)
        expected = [
            row @ row - literal.sinusoid_fit(row, rate)[0]
            for row in pair[:, start:stop].astype(float)
        ]
        np.testing.assert_allclose(removed, expected, rtol=1e-3)


def test_the_component_transform_takes_any_frequencies(backend):
    wave = 0.005 * np.sin(2 * np.pi * 77.3 / 60 * np.arange(1250) / 62.5)
    light = np.exp(-np.outer([0.8, 1], wave))
    found = methods.component_transform(
        light, 62.5, rates_bpm=[50, 77.3, 78.5], backend=backend.name, **PAIR
    ).sel(time=10)
    assert (found["best_rate"], found["refined_rate"]) == (77.3, 77)
    assert float(found["component"][0, 1]) == pytest.approx(0.005 * np.sqrt(250), rel=0.02)
    assert float(found["spo2"][1]) == pytest.approx(90, abs=0.01)


def test_any_basis_equals_least_squares(backend):
    draw = np.random.default_rng(0)
    windows, basis = draw.normal(size=(3, 50)), draw.normal(size=(4, 3, 50))
    basis[0, 2] = basis[0, 0] + basis[0, 1]
    component, remainder = methods.basis_transform(windows, basis, backend=backend.name)
    for index, functions in enumerate(basis):
        fitted = (functions.T @ np.linalg.lstsq(functions.T, windows.T)[0]).T
        np.testing.assert_allclose(component[:, index], np.linalg.norm(fitted, axis=1))
        np.testing.assert_allclose(remainder[:, index], np.linalg.norm(windows - fitted, axis=1))
