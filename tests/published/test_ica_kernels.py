"""WO 03/039340's separation against fine searches, scikit-learn and known mixtures."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.decomposition import FastICA

from oxbatch.kernels.published.ica.pair import separate_pair
from oxbatch.kernels.published.ica.separation import separate
from oxbatch.kernels.timeline import Windows

EVERY_WAY = [
    ("cumulants", 3), ("cumulants", 4), ("joint", 3), ("joint", 4), ("mutual-information", 3),
]  # fmt: skip


def on(backend, values, dtype=np.float32):
    return backend.upload(np.asarray(values, dtype=dtype))


def windows_of(backend, spans, length):
    return Windows(*(on(backend, edge, np.int32) for edge in zip(*spans, strict=True)), length)


def in_one_window(backend, method, signal, *options):
    """The mixing matrix, the unmixing matrix and the skewnesses."""
    length = signal.shape[1]
    windows = windows_of(backend, [(0, length)], length)
    found = method(backend, on(backend, signal), windows, *options)
    return [backend.download(each)[0] for each in (found.mixing, found.unmixing, found.skewness)]


def mixture(seed, mixing, count=4000):
    draw = np.random.default_rng(seed)
    sources = np.array(
        [draw.exponential(size=count), draw.uniform(-5, 5, count), draw.laplace(size=count)]
    )[: len(mixing[0])]
    return np.asarray(mixing) @ sources, sources


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_angle_is_the_best_of_a_fine_search(backend, seed):
    pair = mixture(seed, [[1, 1], [0.5, 1.2]], 500)[0]
    mixing, _, skew = in_one_window(backend, separate_pair, pair)
    colouring = np.linalg.cholesky(np.cov(pair, bias=True))
    angles = np.linspace(-np.pi / 2, np.pi / 2, 3600, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    skews = stats.skew(directions.T @ np.linalg.solve(colouring, pair), axis=1)
    best = np.argmax(skews[:1800] ** 2 + skews[1800:] ** 2)
    best = max(best, best + 1800, key=skews.__getitem__)
    column = colouring @ directions[:, best]
    assert mixing[1, 0] / mixing[0, 0] == pytest.approx(column[1] / column[0], abs=3e-3)
    assert skew[0] == pytest.approx(skews[best], abs=1e-2)


@pytest.mark.parametrize(("algorithm", "order"), EVERY_WAY)
def test_separating_four_channels_agrees_with_fastica_and_the_truth(backend, algorithm, order):
    mixing = np.array([[1, 1, 1], [0.5, 1.2, 1], [0.8, 0.9, 0.2], [0.7, 1.1, -0.5]])
    mixed, sources = mixture(5, mixing, 100_000 if order == 4 else 20_000)
    columns, rows, _ = in_one_window(backend, separate, mixed, 3, order, algorithm)
    np.testing.assert_allclose(rows @ columns, np.eye(3), atol=1e-4)
    column, unmixing = columns[:, 0], rows[0]
    peer = FastICA(3, random_state=0).fit(mixed.T)
    theirs = peer.mixing_[:, np.abs(stats.skew(peer.transform(mixed.T))).argmax()]
    np.testing.assert_allclose(column / column[0], mixing[:, 0], atol=0.04)
    np.testing.assert_allclose(column / column[0], theirs / theirs[0], atol=0.04)
    assert np.corrcoef(unmixing @ mixed, sources[0])[0, 1] > 0.999


def test_ica_does_not_amplify_noise_when_there_is_one_source(backend):
    draw = np.random.default_rng(6)
    pair = np.outer([1, 0.6], draw.normal(size=500)) + 1e-3 * draw.exponential(size=(2, 500))
    results = [in_one_window(backend, separate, pair, 2, order, way) for way, order in EVERY_WAY]
    for mixing, unmixing, skew in (in_one_window(backend, separate_pair, pair), *results):
        assert mixing[1, 0] / mixing[0, 0] == pytest.approx(0.6, abs=1e-3)
        assert not unmixing[1].any() and skew[1] == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_equals_the_sweep(backend, seed):
    pair = mixture(seed, np.random.default_rng(seed).uniform(-1, 1, (2, 2)), 500)[0]
    swept = in_one_window(backend, separate, pair, 2, 3)
    for ours, theirs in zip(in_one_window(backend, separate_pair, pair), swept, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_the_joint_iteration_ends_where_scipy_finds_the_least_correlations(backend, seed, order):
    pair = mixture(seed, [[1, 1], [0.5, 1.2]], 500)[0]
    pair -= pair.mean(axis=1, keepdims=True)
    white = np.linalg.solve(np.linalg.cholesky(np.cov(pair, bias=True)), pair)

    def correlations(outputs):
        x, y = outputs / outputs.std(axis=1, keepdims=True)
        r = np.mean(x * y)
        if order == 3:
            return np.array([r, np.mean(x * x * y), np.mean(x * y * y)])
        fourth = np.mean([x**3 * y, x**2 * y**2, x * y**3], axis=1)
        return np.append(r, fourth - [3 * r, 1 + 2 * r * r, 3 * r])

    def at(angles):
        return correlations(np.column_stack([np.cos(angles), np.sin(angles)]) @ white)

    least = min(2 * optimize.least_squares(at, [a, a + np.pi / 2]).cost for a in (0, 0.5, 1))
    joint, rotated = (
        np.sum(correlations(in_one_window(backend, separate, pair, 2, order, way)[1] @ pair) ** 2)
        for way in ("joint", "cumulants")
    )
    assert joint == pytest.approx(least, rel=1e-3) and joint < rotated


@pytest.mark.parametrize("seed", range(3))
def test_the_least_mutual_information_is_that_of_scipys_entropies(backend, seed):
    pair = mixture(seed, [[1, 1], [0.5, 1.2]], 500)[0]
    white = np.linalg.solve(np.linalg.cholesky(np.cov(pair, bias=True)), pair)
    angles = np.radians(np.arange(0, 180, 0.25))
    turned = np.column_stack([np.cos(angles), np.sin(angles)]) @ white
    entropies = stats.differential_entropy(turned, axis=1, method="vasicek")
    sums = entropies[:360] + entropies[360:]
    outputs = in_one_window(backend, separate, pair, 2, 3, "mutual-information")[1] @ pair
    found = stats.differential_entropy(outputs, axis=1, method="vasicek").sum()
    np.testing.assert_allclose(np.cov(outputs, bias=True), np.eye(2), atol=1e-4)
    assert found - sums.min() < 0.03 * np.ptp(sums)


def test_mutual_information_separates_sources_with_no_third_or_fourth_cumulant(backend):
    sources = np.random.default_rng(7).choice([-1, 0, 1], (2, 2000), p=[1 / 6, 2 / 3, 1 / 6])
    pair = np.array([[1, 1], [0.5, 1.2]]) @ sources
    mixing = in_one_window(backend, separate, pair, 2, 3, "mutual-information")[0]
    np.testing.assert_allclose(np.sort(mixing[1] / mixing[0]), [0.5, 1.2], atol=0.03)


@pytest.mark.parametrize(("algorithm", "order"), EVERY_WAY)
def test_a_window_that_is_cut_short_uses_its_own_samples_alone(backend, algorithm, order):
    pair = mixture(8, [[1, 1], [0.5, 1.2]], 600)[0]
    windows = windows_of(backend, [(100, 400), (0, 0), (5, 6)], 500)
    with np.errstate(all="ignore"):
        mixing = separate(backend, on(backend, pair), windows, 2, order, algorithm).mixing
    alone = in_one_window(backend, separate, pair[:, 100:400], 2, order, algorithm)[0]
    np.testing.assert_allclose(backend.download(mixing)[0], alone, atol=2e-3)
    assert np.isfinite(backend.download(mixing)).all()
