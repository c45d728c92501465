"""The spectral stage and what it stands on, each part against a slow and literal answer."""

from collections import Counter

import numpy as np
import pytest
from scipy import ndimage
from support import stand_in
from support.patients import patient

import oxbatch
from oxbatch.kernels.backend import NUMPY
from oxbatch.kernels.estimator import disturbed, pipeline, scene
from oxbatch.kernels.excerpt import Excerpt
from oxbatch.kernels.loops import each
from oxbatch.kernels.screening.orientation import pulse_slope
from oxbatch.kernels.signal import filters, spectra, tracker
from oxbatch.kernels.timeline import PERIOD, RATE_HZ, Timeline, Windows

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


def test_spectra_of_cut_empty_and_repeated_windows_equal_numpys(backend):
    samples = rng(4).normal(size=(2, 900))
    start, length = rng(5).integers(0, 400, 37), rng(6).integers(0, 501, 37)
    start[:4], length[:4] = (400, 0, 0, 7), (500, 0, 0, 3)
    repeats = rng(7).integers(1, 4, 37)
    start, length = start.repeat(repeats), length.repeat(repeats)
    windows = Windows(on(backend, start, np.int32), on(backend, start + length, np.int32), 500)
    found = backend.download(spectra.short_time(backend, on(backend, samples), windows))
    for window, (first, count) in enumerate(zip(start, length, strict=True)):
        taper = np.hanning(2 * count + 1)[1::2] * 4 / max(count, 1)
        tapered = np.pad(samples[:, first : first + count] * taper, ((0, 0), (0, 512 - count)))
        np.testing.assert_allclose(
            found[:, 0, window] + 1j * found[:, 1, window],
            np.fft.rfft(tapered)[:, : spectra.BINS],
            atol=2e-6,
        )


def test_blends_are_weighted_means_that_stay_within_a_run(backend):
    values = rng(8).normal(size=(30, 5))
    values[[0, 12, 14]] = np.nan
    runs_s = [(1, 12), (13, 14), (15, 30)]
    timeline = Timeline(backend, 30, on(backend, np.transpose(runs_s) * 125 // 2, np.int32))
    rows = on(backend, values)

    @each(backend, 30, 5)
    def found(second, column):
        return (
            spectra.blended(timeline, lambda other: rows[other, column], second, 2),
            spectra.averaged(timeline, lambda other: rows[other, column], second, 4),
            spectra.blended_row(timeline, rows, second, 8, 5)[column],
        )

    for own, taps in zip(found, (np.bartlett(7), np.ones(9), np.bartlett(19)), strict=True):
        for run in (slice(*ends) for ends in runs_s):
            total, weight = (
                ndimage.convolve1d(part, taps, axis=0, mode="constant")
                for part in (values[run], np.ones_like(values[run]))
            )
            np.testing.assert_allclose(backend.download(own)[run], total / weight, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_an_excerpts_runs_are_the_allowed_samples_near_what_is_wanted(backend, seed):
    draw, seconds = rng(seed), 160
    runs = np.sort(draw.choice(np.arange(0, 9900, 25), 16, replace=False)).reshape(-1, 2).T
    wanted, allowed = draw.random((2, seconds)) < [[0.012 * seed], [0.8]]
    whole = Timeline(backend, seconds, on(backend, runs, np.int32))
    excerpt = Excerpt.around(whole, on(backend, wanted, bool), 4, on(backend, allowed, bool))

    core = ndimage.maximum_filter1d(wanted.reshape(-1, 2).any(axis=1), 5)
    kept = ndimage.maximum_filter1d(core, 3)
    inside = np.zeros(whole.samples, dtype=bool)
    for first, last in runs.T:
        inside[first:last] = allowed[int(np.ceil(first / RATE_HZ))]
    inside = (inside & core.repeat(PERIOD))[kept.repeat(PERIOD)]
    edges = np.flatnonzero(np.diff(np.r_[False, inside, False]))
    np.testing.assert_array_equal(backend.download(excerpt.periods), np.flatnonzero(kept))
    np.testing.assert_array_equal(backend.download(excerpt.timeline.runs), edges.reshape(-1, 2).T)


@pytest.mark.parametrize("hertz", [0.5, 1.3, 4, 9])
def test_the_filters_gain_is_what_it_does_to_a_sine(hertz):
    wave = np.cos(2 * np.pi * hertz * (np.arange(801) - 400) / RATE_HZ).astype(np.float32)
    filtered = pulse_slope(NUMPY, wave)
    assert scene.filter_gain(hertz) == pytest.approx(filtered[400], abs=2e-3)


def test_the_spectral_stage_takes_at_most_85_launches_and_one_wait(device, monkeypatch):
    spent = Counter()

    def charged(function, sign):
        def run(*arguments):
            before = stand_in.counts.copy()
            result = function(*arguments)
            for name, count in (stand_in.counts - before).items():
                spent[name] += sign * count
            return result

        return run

    monkeypatch.setattr(Excerpt, "around", charged(Excerpt.around, 1))
    monkeypatch.setattr(pipeline, "look", charged(disturbed.look, 1))
    monkeypatch.setattr(scene, "expect", charged(scene.expect, -1))
    light = patient(seconds=30, rate_hz=50)[0].astype(float)
    light[:, 500:1000] *= 1 + rng(9).normal(0, 0.02, (2, 500))
    oxbatch.analyze(light, 50, wavelengths_nm=(660, 940), backend="cupy")
    assert 40 < spent["launches"] <= 85
    assert spent["waits"] == 1
