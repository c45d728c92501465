"""Filters, resampling, moving statistics and the tracker, each against an independent answer."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, signal

from oxbatch.kernels.published.dst import demodulate
from oxbatch.kernels.signal import filters, moving, resample, spectra, statistics, tracker
from oxbatch.kernels.signal.interpolate import through
from oxbatch.kernels.timeline import Timeline, Windows

rng = np.random.default_rng


def on(backend, values, dtype=np.float32):
    return backend.upload(np.asarray(values, dtype=dtype))


def test_convolution_equals_numpys(backend):
    rows = rng(0).normal(size=(2, 1111))
    found = backend.download(
        filters.convolve(backend, on(backend, rows), filters.band_pass_taps, 34, 250)
    )
    expected = [np.convolve(row, filters.band_pass_taps(34, 250), "same") for row in rows]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_band_pass_is_the_windowed_design_with_no_dc_and_no_lag(backend):
    design = signal.firwin(301, (34 / 60, 250 / 60), pass_zero=False, fs=62.5)
    np.testing.assert_allclose(filters.band_pass_taps(34, 250), design, atol=5e-4)
    wave = 0.01 * np.sin(2 * np.pi * 1.5 * np.arange(2000) / 62.5)
    found = filters.band_pass(backend, filters.slope(backend, on(backend, 3 + wave)), 34, 250)
    np.testing.assert_allclose(backend.download(found)[200:-200], wave[200:-200], atol=5e-5)


@pytest.mark.parametrize("rate_hz", [25, 29.97, 100, 1000])
def test_resampling_keeps_a_sine_and_removes_mains(backend, rate_hz):
    def wave(time_s):
        return np.sin(2 * np.pi * 3 * time_s)

    time_s = np.arange(int(10 * rate_hz)) / rate_hz
    mains = np.sin(2 * np.pi * 60 * time_s) * (rate_hz > 200)
    start = np.array([2, 4]) * rate_hz
    origin = on(backend, [np.floor(start), start % 1], np.float64)
    found = resample.resample(backend, on(backend, [wave(time_s) + mains]), origin, rate_hz / 62.5)
    np.testing.assert_allclose(
        backend.download(found)[0], wave(2 + np.arange(250) / 62.5), atol=2e-3
    )


def test_short_time_spectra_equal_scipys(backend):
    samples = rng(1).normal(size=(1, 1500))
    timeline = Timeline.unbroken(backend, 1500)
    found = backend.download(
        spectra.short_time(backend, on(backend, samples), timeline.windows(500))
    )
    taper = signal.windows.hann(1001)[1::2]
    for second in (4, 11):
        start = int(second * 62.5) - 250
        expected = (
            np.fft.rfft(samples[0, start : start + 500] * taper, 512)[: spectra.BINS]
            * 2
            / taper.sum()
        )
        np.testing.assert_allclose(
            found[0, 0, second] + 1j * found[0, 1, second], expected, atol=1e-5
        )


@pytest.mark.parametrize("seed", range(3))
def test_moving_statistics_equal_pandas_within_each_group(backend, seed):
    draw = rng(seed)
    values = np.where(draw.random(90) < 0.2, np.nan, draw.integers(9, size=90))
    group = np.cumsum(draw.random(90) < 0.08)
    rolling = pd.Series(values).groupby(group).rolling(7, center=True, min_periods=1)
    for function, expected in (
        (moving.moving_mean, rolling.mean()),
        (moving.moving_median, rolling.median()),
    ):
        with np.errstate(invalid="ignore"):
            found = function(backend, on(backend, values), on(backend, group, np.int32), 3)
        np.testing.assert_allclose(backend.download(found), expected, rtol=1e-6)


def test_tracker_equals_the_sum_over_every_path_and_stops_at_a_runs_end(backend):
    likelihood = rng(2).uniform(0.05, 1, (8, 4))
    drift, jump = tracker.drift_taps(1.0, 1), 0.01
    runs = on(backend, [[0, 4], [3, 8]], np.int32)
    posterior, evidence = map(
        backend.download,
        tracker.track(backend, on(backend, likelihood), runs, on(backend, drift), jump),
    )
    for first, last in ((0, 3), (4, 8)):
        expected = np.zeros((last - first, 4))
        for path in itertools.product(range(4), repeat=last - first):
            moves = [
                jump + (drift[b - a + 1] if abs(b - a) < 2 else 0)
                for a, b in itertools.pairwise(path)
            ]
            expected[range(len(path)), path] += (
                np.prod(moves) * likelihood[range(first, last), path].prod()
            )
        np.testing.assert_allclose(posterior[first:last], expected / expected[0].sum(), rtol=1e-4)
        assert evidence[first:last].prod() == pytest.approx(expected[0].sum(), rel=1e-4)
    assert not posterior[3].any()


def test_window_statistics_equal_numpys(backend):
    rows = rng(3).normal(size=(3, 400)) + 2 * rng(4).normal(size=400)
    windows = Windows(on(backend, [10], np.int32), on(backend, [310], np.int32), 320)
    products = statistics.moments(backend, on(backend, rows), windows)
    part = rows[:, 10:310]
    size = np.sqrt(np.mean(part**2, axis=1))
    correlation = part @ part.T / 300 / np.outer(size, size)
    np.testing.assert_allclose(
        backend.download(statistics.rms(backend, products))[0], size, rtol=1e-5
    )
    assert backend.download(statistics.agreement(backend, products))[0] == pytest.approx(
        correlation.min(), abs=1e-5
    )
    least = np.linalg.eigvalsh(correlation)[0]
    assert backend.download(statistics.agreement(backend, products, eigenvalue=True))[
        0
    ] == pytest.approx(1 - least, abs=1e-5)
    slope = np.linalg.lstsq(part[:1].T, part[1])[0][0]
    assert backend.download(statistics.slope_ratios(products))[1, 0] == pytest.approx(
        slope, rel=1e-5
    )


def test_interpolation_equals_scipys(backend):
    knots, at = np.cumsum(rng(5).integers(30, 70, 12)), np.arange(150, 400, 7)
    values = rng(6).normal(size=12)
    slopes = np.pad((values[2:] - values[:-2]) / (knots[2:] - knots[:-2]), 1)
    arguments = [
        on(backend, knots, int),
        on(backend, values),
        on(backend, 0 * knots, int),
        on(backend, at, int),
        on(backend, 0 * at, int),
    ]
    for spline, expected in (
        (False, np.interp(at, knots, values)),
        (True, interpolate.CubicHermiteSpline(knots, values, slopes)(at)),
    ):
        np.testing.assert_allclose(
            backend.download(through(backend, *arguments, spline=spline)), expected, atol=1e-5
        )


@pytest.mark.parametrize(("shared_dark", "slots"), [(False, [15, 5, 27, 7]), (True, [17, 27, 7])])
def test_demodulation_drops_settling_samples_and_subtracts_ambient(backend, shared_dark, slots):
    cycle = np.repeat(slots, 8).astype(float).reshape(-1, 8)
    cycle[:, :4] = 999
    found = demodulate.demodulate(
        on(backend, np.tile(cycle.ravel(), 5), float), 2, 8, 4, shared_dark=shared_dark
    )
    np.testing.assert_array_equal(backend.download(found), [[10] * 5, [20] * 5])


def test_decimation_has_519_taps_and_110_db_and_equals_scipys(backend):
    taps = demodulate.decimation_taps(625)
    assert len(taps) == 519
    assert np.abs(signal.freqz(taps, worN=np.arange(13, 312), fs=625)[1]).max() < 10 ** (-109 / 20)
    rows = rng(7).normal(size=(2, 2000))
    found = backend.download(demodulate.decimate(backend, on(backend, rows, float), 625, 10))
    expected = signal.resample_poly(rows, 1, 10, axis=1, window=taps)
    np.testing.assert_allclose(found[:, 26:-26], expected[:, 26:-26], atol=1e-12)
