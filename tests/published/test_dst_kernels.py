"""The kernels of WO 2006/016948 against literal slow versions and SciPy."""

import numpy as np
import pytest
from scipy import signal
from support import literal

from oxbatch.kernels.published.dst import power_curve, scan, smoother
from oxbatch.kernels.timeline import Windows

RATIOS = (110 - np.linspace(34.8, 105, 117)) / 25
SPANS = [(0, 500), (62, 562), (125, 625), (400, 700), (1500, 2600), (900, 910)]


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


@pytest.mark.parametrize(
    ("motion", "lags", "lag_step"), [(0, 6, 6), (3, 6, 6), (3, 8, 3), (3, 1, 1)]
)
def test_the_fast_scan_equals_the_least_squares_loop(backend, motion, lags, lag_step):
    pair = two_sources(0, motion)
    found = scan.scan_power(
        backend,
        on(backend, pair),
        windows_of(backend, SPANS, 1100),
        on(backend, RATIOS, float),
        lags,
        lag_step,
        1e-4,
    )
    for power, (start, stop) in zip(backend.download(found), SPANS, strict=True):
        long_enough = stop - start > (lags - 1) * lag_step
        expected = (
            literal.scan_power(pair[:, start:stop], RATIOS, lags=lags, lag_step=lag_step)
            if long_enough
            else 0
        )
        np.testing.assert_allclose(power, expected, rtol=1e-5)


def test_bin_curves_are_the_residual_in_each_of_five_bins(backend):
    pair, windows = two_sources(1), windows_of(backend, [(100, 370)], 270)
    bins = scan.split_bins(backend, windows, 120, 5, 6, 6)
    found = backend.download(
        scan.bin_power(
            backend, on(backend, pair), windows, bins, on(backend, RATIOS, float), 6, 6, 1e-4
        )
    )
    for trial, (residual, penalty) in enumerate(literal.scan_residuals(pair[:, 100:370], RATIOS)):
        selected = pair[0, 100:340].astype(float) ** 2
        expected = (
            (residual[-120:] ** 2 + penalty * selected[-120:] / selected.sum())
            .reshape(5, 24)
            .sum(axis=1)
        )
        np.testing.assert_allclose(found[:, 0, trial], expected, rtol=1e-4)


def test_the_adaptive_canceller_equals_a_plain_nlms_loop(backend):
    pair, windows = two_sources(2), windows_of(backend, [(0, 200)], 200)
    bins = scan.split_bins(backend, windows, 100, 1, 6, 6)
    found = scan.adaptive_bin_power(
        backend, on(backend, pair), windows, bins, on(backend, [0.8], float), 6, 6, 1e-4
    )
    reference, taps, errors = 0.8 * pair[0] - pair[1], np.zeros(6), []
    for n in range(170):
        recent = reference[n : n + 36 : 6]
        errors.append(pair[0, n] - taps @ recent)
        taps += 0.05 * errors[-1] * recent / (6e-4 * np.mean(pair[0, :200] ** 2) + recent @ recent)
    assert backend.download(found).item() == pytest.approx(np.sum(np.square(errors[70:])), rel=1e-3)


def test_peak_picking_takes_the_highest_saturation_not_the_highest_peak(backend):
    axis = np.linspace(34.8, 105, 117)

    def peak(at, height):
        return height / (1 + ((axis - at) / 1.0) ** 2)

    curves = [peak(70.2, 1) + peak(96.3, 0.1), peak(70.2, 1) + peak(96.3, 0.01), axis]
    found = power_curve.find_peaks(backend, on(backend, curves), on(backend, axis))
    np.testing.assert_allclose(backend.download(found.arterial), [96.3, 70.2, np.nan], atol=0.03)
    np.testing.assert_allclose(backend.download(found.venous), [70.2, np.nan, np.nan], atol=0.03)
    assert backend.download(found.width)[1] == pytest.approx(np.pi, rel=0.1)


def test_the_voter_follows_paragraphs_91_and_92(backend):
    peaks = np.array([[90, 97, 80, 93, 99], [1, 1, 1, 1, 1]]).T
    seeds = np.array([[91, 85, 85, 85, 85], [1, 1, 1, 1, 1]]).T
    passed = np.array([[1, 1, 1, 1, 0], [0, 0, 0, 0, 0]]).T
    found = power_curve.vote(
        backend, on(backend, peaks), on(backend, seeds), on(backend, passed, bool)
    )
    np.testing.assert_allclose(backend.download(found), [(97 + 93 + 91.5) / 3, np.nan], rtol=1e-6)


@pytest.mark.parametrize("confident", [False, True])
def test_both_smoothers_equal_scipys_filter_with_unit_gain(backend, confident):
    values = 90 + np.append(0, np.random.default_rng(3).normal(2, 1, 199))
    b0, b1, b2, *poles = smoother.filter_coefficients()[int(confident)]
    assert (b0 + b1 + b2) / (1 - sum(poles)) == pytest.approx(1)
    assert b0 == pytest.approx(0.6 if confident else 0.0201)
    found = smoother.clip_and_smooth(
        backend,
        on(backend, values),
        on(backend, [confident] * 200, bool),
        on(backend, [[0], [200]], np.int32),
    )
    np.testing.assert_allclose(
        backend.download(found),
        90 + signal.lfilter([b0, b1, b2], [1, *-np.array(poles)], values - 90),
        atol=1e-4,
    )


def test_the_smoother_clips_at_16_points_and_restarts_after_a_nan(backend):
    values = on(backend, [95, 50, np.nan, 70])
    found = smoother.clip_and_smooth(
        backend, values, on(backend, [1] * 4, bool), on(backend, [[0], [4]], np.int32)
    )
    np.testing.assert_allclose(
        backend.download(found), [95, 0.6 * 79 + 0.4 * 95, np.nan, 70], rtol=1e-6
    )
