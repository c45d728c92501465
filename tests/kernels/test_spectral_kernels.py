"""The spectral stage and what it stands on, each part against a slow and literal answer."""

import numpy as np
import pytest

from oxbatch.kernels import filters, tracker

rng = np.random.default_rng


def on(backend, values, dtype=np.float32):
    return backend.upload(np.asarray(values, dtype=dtype))


@pytest.mark.parametrize(("count", "inner", "columns"), [(1, 1, 1), (5, 3, 7), (37, 128, 182)])
def test_a_product_with_a_banded_matrix_equals_numpys(backend, count, inner, columns):
    rows, matrix = rng(0).normal(size=(count, inner)), rng(1).normal(size=(inner, columns))
    matrix = np.triu(np.tril(matrix, 9), -20)
    found = filters.product(backend, on(backend, rows), on(backend, matrix))
    np.testing.assert_allclose(backend.download(found), rows @ matrix, atol=2e-5)


@pytest.mark.parametrize("samples", [1, 40, 2048, 6500])
@pytest.mark.parametrize("sigma", [0.2, 2.2, 18.5])
def test_convolution_equals_numpys_at_any_length(backend, samples, sigma):
    rows, taps = rng(2).normal(size=(2, samples)), filters.gaussian_taps(sigma)
    found = filters.convolve(backend, on(backend, rows), filters.gaussian_taps, sigma)
    expected = [np.convolve(row, taps)[len(taps) // 2 :][:samples] for row in rows]
    np.testing.assert_allclose(backend.download(found), expected, atol=2e-6)


@pytest.mark.parametrize("states", [3, 63, 182])
def test_the_tracker_equals_dense_matrices_in_float64(backend, states):
    score, drift = rng(3).normal(0, 4, (30, states)), tracker.drift_taps(0.75, 7)
    score[4, 1] = np.nan
    likelihood = tracker.likelihood_of(backend, on(backend, score))
    runs = [(2, 12), (12, 13), (15, 27), (30, 30)]
    posterior, _ = tracker.track(
        backend, likelihood, on(backend, np.transpose(runs), np.int32), on(backend, drift), 1e-9
    )
    seen = np.exp(np.fmax(score - np.nanmax(score, axis=1, keepdims=True), -20))
    move = 1e-9 + sum(chance * np.eye(states, k=k) for k, chance in enumerate(drift, -7))
    expected = np.zeros_like(seen)
    for first, last in runs:
        for step in range(first, last):
            before = after = np.ones(states)
            for other in range(first, step):
                before = move @ (before * seen[other])
            for other in range(last - 1, step, -1):
                after = move @ (after * seen[other])
            expected[step] = before * seen[step] * after / (before * seen[step] @ after)
    np.testing.assert_allclose(backend.download(posterior), expected, rtol=1e-3, atol=1e-12)

    state, sd, mass = map(backend.download, tracker.best_state(backend, posterior, 4))
    for step in (2, 12, 20):
        near = expected[step] * (np.abs(np.arange(states) - expected[step].argmax()) <= 4)
        centre = np.average(np.arange(states), weights=near)
        spread = np.average((np.arange(states) - centre) ** 2, weights=near) ** 0.5
        found = state[step], sd[step], mass[step]
        assert found == pytest.approx((centre, spread, near.sum()), abs=1e-3)
