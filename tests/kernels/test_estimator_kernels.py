"""The estimator's parts, each against a slow and literal answer; and its tuning constants."""

import ast
import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, ndimage, stats

from oxbatch.kernels.estimator import continuity, harmonics, smoother, tuning
from oxbatch.kernels.excerpt import Excerpt
from oxbatch.kernels.loops import Settled, each
from oxbatch.kernels.signal import filters, moving
from oxbatch.kernels.timeline import Timeline, centre_of

rng = np.random.default_rng


def timeline_of(backend, seconds, runs_s):
    runs = np.ceil(np.array(runs_s).T * 62.5).astype(np.int32)
    return Timeline(backend, seconds, backend.upload(runs))


def test_the_kalman_smoother_equals_the_dense_gaussian_posterior(backend):
    draw, count = rng(0), 24
    angle, late = draw.normal(0.6, 0.05, (2, count)), draw.uniform(0, 1, (2, count))
    precision = draw.uniform(100, 9000, (2, count)) * (draw.random((2, count)) < 0.7)
    scale = draw.uniform(5e-4, 1e-3, count)
    evidence = smoother.Evidence(
        *(backend.upload(a.astype(np.float32)) for a in (angle, precision, late))
    )
    timeline = timeline_of(backend, count, [(0, 10), (12, 24)])
    found = backend.download(smoother.kalman(timeline, evidence, backend.upload(scale)))

    for model, (wander, keep) in enumerate(smoother._models()):
        for channel, run in ((0, slice(0, 10)), (1, slice(12, 24))):
            n = run.stop - run.start
            # Every angle and speed is a linear function of the first angle and the speed's steps.
            speed = np.tril(keep ** np.abs(np.subtract.outer(range(n), range(n))))
            speed = speed * np.sqrt(wander * np.r_[scale[run][0], (1 - keep**2) * scale[run][:-1]])
            level = np.c_[np.ones(n), np.cumsum(speed, axis=0) - speed]
            seen = precision[channel, run] > 0
            observe = (level + late[channel, run, None] * np.c_[np.zeros(n), speed])[seen]
            total = observe @ observe.T + np.diag(1 / precision[channel, run][seen])
            surprise = angle[channel, run][seen] - np.pi / 4
            gain = level @ observe.T @ np.linalg.inv(total)
            mean, variance, fit = found[:, model, channel, run]
            np.testing.assert_allclose(mean, np.pi / 4 + gain @ surprise, atol=1e-5)
            expected = np.diag(level @ level.T - gain @ observe @ level.T)
            np.testing.assert_allclose(variance, expected, rtol=1e-3)
            constant = np.log(precision[channel, run][seen] / (2 * np.pi)).sum() / 2
            likelihood = stats.multivariate_normal(cov=total).logpdf(surprise)
            assert fit.sum() + constant == pytest.approx(likelihood, abs=1e-2)
    assert not found[..., 10:12].any()


def test_the_ceiling_is_the_least_grown_size_and_stops_at_a_long_gap(backend):
    size = np.where(rng(1).random(200) < 0.1, rng(2).normal(0, 0.3, 200), np.inf).astype(np.float32)
    size[90:110] = np.inf
    timeline = timeline_of(backend, 200, [(0, 40), (43, 90), (110, 200)])
    found = continuity._lower_envelope(timeline, backend.upload(size.copy()))
    ceiling, reference = map(backend.download, found)
    for group in (np.arange(90), np.arange(110, 200)):
        grown = size[group] + np.log(2) * np.abs(group[:, None] - group) / tuning.DOUBLING_S
        np.testing.assert_allclose(ceiling[group], grown.min(axis=1), atol=1e-5)
        np.testing.assert_array_equal(reference[group], group[grown.argmin(axis=1)])


def test_the_hidden_noise_is_the_lesser_generalised_eigenvalue():
    noise = np.array([[1.0, 1.2], [1.2, 1.6]])
    on = 7 * noise + 30 * np.outer([1, 0.5], [1, 0.5])
    assert linalg.eigh(on, noise)[0][0] == pytest.approx(7)
    scale = harmonics._hidden_scale(*(matrix[np.triu_indices(2)] for matrix in (on, noise)))
    assert scale == pytest.approx(7 * tuning.NOISE_MARGIN, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_spreading_equals_scipys(backend, seed):
    seeds, through = rng(seed).random((2, 120)) < [[0.1], [0.8]]
    found = moving.spread(backend, backend.upload(seeds), backend.upload(through))
    expected = ndimage.binary_propagation(seeds & through, mask=through)
    np.testing.assert_array_equal(backend.download(found), expected)


@pytest.mark.parametrize("radius", [1, 2, 4, 8])
def test_the_usual_value_is_the_median_within_its_run(backend, radius):
    values = rng(radius).integers(0, 12, 120).astype(np.float32)
    values[rng(0).random(120) < 0.3] = np.nan
    timeline, given = timeline_of(backend, 120, [(0, 50), (52, 120)]), backend.upload(values)
    reach = Settled(radius)

    @each(backend, 120)
    def usual(second):
        return timeline.usual(given, second, reach)

    first, second = (
        pd.Series(part).rolling(2 * radius + 1, center=True, min_periods=1).median()
        for part in (values[:50], values[52:])
    )
    np.testing.assert_array_equal(backend.download(usual), np.r_[first, np.nan, np.nan, second])


def test_an_excerpt_holds_the_wanted_seconds_and_keeps_their_runs_apart(backend):
    whole, second = timeline_of(backend, 120, [(8, 60.5), (62, 112)]), np.arange(120)
    wanted = backend.upload(np.isin(second, (20, 21, 58, 100)))
    excerpt = Excerpt.around(whole, wanted, 4, whole.run >= 0)
    taken = excerpt.take(backend.upload(np.arange(whole.samples)[None]))

    @each(backend, 120)
    def restored(origin):
        place = excerpt.place(origin)
        if place < 0:
            return -1, -1
        return excerpt.origin(place), (2 * taken[0, centre_of(place)] + 1) // 125

    kept = np.r_[16:26, 54:61, 62:64, 96:106]
    for found in map(backend.download, restored):
        np.testing.assert_array_equal(found, np.where(np.isin(second, kept), second, -1))
    assert excerpt.timeline.runs.shape == (2, 4)


@pytest.mark.exact
def test_products_and_filters_round_a_row_alike_wherever_it_lies(backend):
    rows, matrix = (
        rng(n).normal(size=s).astype(np.float32) for n, s in enumerate([(61, 131), (131, 37)])
    )

    def computed(part):
        product = filters.product(backend, backend.upload(part), backend.upload(matrix))
        filtered = filters.convolve(
            backend, backend.upload(part.ravel()), filters.gaussian_taps, 9.0
        )
        return backend.download(product), backend.download(filtered)

    product, filtered = computed(rows)
    np.testing.assert_allclose(product, rows.astype(float) @ matrix, atol=1e-4)
    for first in (1, 7, 58):
        np.testing.assert_array_equal(computed(rows[first:])[0], product[first:])
        np.testing.assert_array_equal(computed(rows[first:])[1][40:], filtered[first * 131 + 40 :])


def test_there_are_at_most_60_tuning_constants_and_each_has_its_reason():
    statements = ast.parse(inspect.getsource(tuning)).body[1:]
    assert len(statements) <= 2 * 60
    assert [type(statement) for statement in statements] == [ast.Assign, ast.Expr] * (
        len(statements) // 2
    )
