"""WO 03/039340's separation against fine searches, scikit-learn and known mixtures."""

import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import FastICA

from oxbatch.kernels.published import ica
from oxbatch.kernels.timeline import Windows


def on(backend, values, dtype=np.float32):
    return backend.upload(np.asarray(values, dtype=dtype))


def windows_of(backend, spans, length):
    return Windows(*(on(backend, edge, np.int32) for edge in zip(*spans, strict=True)), length)


def mixture(seed, mixing, count=4000):
    draw = np.random.default_rng(seed)
    sources = np.array(
        [draw.exponential(size=count), draw.uniform(-5, 5, count), draw.laplace(size=count)]
    )[: len(mixing[0])]
    return np.asarray(mixing) @ sources, sources


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_angle_is_the_best_of_a_fine_search(backend, seed):
    pair = mixture(seed, [[1, 1], [0.5, 1.2]], 500)[0]
    ratio, skew = map(
        backend.download,
        ica.pulse_ratio(backend, on(backend, pair), windows_of(backend, [(0, 500)], 500)),
    )
    colouring = np.linalg.cholesky(np.cov(pair, bias=True))
    angles = np.linspace(-np.pi / 2, np.pi / 2, 3600, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    skews = stats.skew(directions.T @ np.linalg.solve(colouring, pair), axis=1)
    best = np.argmax(skews[:1800] ** 2 + skews[1800:] ** 2)
    best = max(best, best + 1800, key=skews.__getitem__)
    column = colouring @ directions[:, best]
    assert ratio[0] == pytest.approx(column[1] / column[0], abs=3e-3)
    assert skew[0] == pytest.approx(skews[best], abs=1e-2)


@pytest.mark.parametrize("order", [3, 4])
def test_separating_four_channels_agrees_with_fastica_and_the_truth(backend, order):
    mixing = np.array([[1, 1, 1], [0.5, 1.2, 1], [0.8, 0.9, 0.2], [0.7, 1.1, -0.5]])
    mixed, sources = mixture(5, mixing, 100_000)
    separated = ica.separate(
        backend, on(backend, mixed), windows_of(backend, [(0, 100_000)], 100_000), 3, order
    )
    column, unmixing = (
        backend.download(separated.mixing)[0, :, 0],
        backend.download(separated.unmixing)[0, 0],
    )
    peer = FastICA(3, random_state=0).fit(mixed.T)
    theirs = peer.mixing_[:, np.abs(stats.skew(peer.transform(mixed.T))).argmax()]
    np.testing.assert_allclose(column / column[0], mixing[:, 0], atol=0.04)
    np.testing.assert_allclose(column / column[0], theirs / theirs[0], atol=0.04)
    assert np.corrcoef(unmixing @ mixed, sources[0])[0, 1] > 0.999


def test_ica_does_not_amplify_noise_when_there_is_one_source(backend):
    draw = np.random.default_rng(6)
    pair = np.outer([1, 0.6], draw.normal(size=500)) + 1e-3 * draw.exponential(size=(2, 500))
    ratio, _ = ica.pulse_ratio(backend, on(backend, pair), windows_of(backend, [(0, 500)], 500))
    assert backend.download(ratio)[0] == pytest.approx(0.6, abs=1e-3)
