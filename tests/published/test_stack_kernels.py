"""The steps of the pulse stack, against literal versions of WO 2010/001245."""

import itertools

import numpy as np
import pytest
from scipy import signal

from oxbatch.kernels.published.stack import ridges, segments


def test_a_turning_point_is_ignored_for_its_duration_or_its_amplitude():
    points = [
        (0.0, 0.0, True),
        (0.1, 0.0, False),  # Too soon.
        (0.4, 0.7, False),  # A dicrotic notch.
        (1.0, 0.1, True),
        (1.5, -0.6, False),  # Too far below.
        (2.0, 0.5, True),  # Near enough to the start of its own segment.
        (3.0, 3.0, False),
        (4.0, 3.0, False),
        (5.0, 3.0, True),  # Later than the longest beat.
        (6.0, 3.0, True),
    ]
    time_s, amplitude, is_cut = map(np.array, zip(*points, strict=True))
    taken = segments.segmentation_logic(time_s, amplitude, np.full(len(points), 0.5))
    np.testing.assert_array_equal(taken, np.flatnonzero(is_cut))


@pytest.mark.parametrize("seed", range(5))
def test_every_valley_is_a_turning_point_with_its_steepest_rise(seed):
    wave = np.convolve(np.random.default_rng(seed).standard_normal(2000), np.hanning(15))
    slope = np.gradient(wave)
    valleys, steepest = segments.rising_valleys(wave, slope)
    assert len(valleys) > 20
    for valley, rise in zip(valleys, steepest, strict=True):
        assert wave[valley - 1] > wave[valley] < wave[valley + 1]
        peak = valley
        while peak + 1 < len(wave) and wave[peak + 1] > wave[peak]:
            peak += 1
        assert slope[rise] == slope[valley : peak + 1].max()


def test_beats_are_projected_down_onto_the_line_between_their_ends():
    def wave(sample):
        return np.sin(sample / 9) + (sample / 100) ** 2

    cuts = np.array([10.3, 61.0, 130.8, 170.5])
    cut = segments.Segments(cuts, cuts[:-1] + 5, np.array([True, False, True]))
    stack = segments.stack_beats(wave(np.arange(200)), cut, 11, "linear")
    for row, (start, end) in zip(stack, (cuts[:2], cuts[2:]), strict=True):
        for height, phase in zip(row, np.linspace(0, 1, 11), strict=True):
            line = (1 - phase) * wave(start) + phase * wave(end)
            assert height == pytest.approx(wave(start + phase * (end - start)) - line, abs=1e-5)


def test_a_crest_is_found_between_the_points():
    phase, height = segments.crests(2 - (np.linspace(0, 1, 9) - np.array([[0.3], [0.55]])) ** 2)
    np.testing.assert_allclose([*phase, *height], [0.3, 0.55, 2, 2])


def test_a_ripple_is_no_breath():
    time_s = np.arange(0, 100, 0.5)
    crest = np.cos(2 * np.pi * time_s / 10) + 0.45 * np.cos(4 * np.pi * time_s / 10)
    assert len(signal.find_peaks(crest)[0]) == 19
    np.testing.assert_allclose(ridges.find_breaths(time_s, crest, 1), range(10, 100, 10), atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_rate_is_the_frequency_of_the_maxima(seed):
    breath_s = np.cumsum(np.random.default_rng(seed).lognormal(1, 0.2, 100))
    at_s = np.arange(20, breath_s[-1] - 20)
    expected = []
    for second in at_s:
        near = [time for time in breath_s if abs(time - second) < 16]
        intervals = [later - earlier for earlier, later in itertools.pairwise(near)]
        is_even = np.std(intervals) <= 0.2 * np.mean(intervals)
        expected.append(60 / np.mean(intervals) if is_even else np.nan)
    assert 0 < np.isnan(expected).mean() < 1
    np.testing.assert_allclose(ridges.breathing_rate(breath_s, at_s, 0.2), expected)


@pytest.mark.parametrize("skew_s", [-6, 0, 1.5])
def test_a_ridge_is_followed_however_far_it_leans_and_ends_where_it_breaks(skew_s):
    time_s, phase = np.arange(0, 60, 0.5), np.linspace(0, 1, 21)
    stack = np.cos(2 * np.pi * (time_s[:, None] - skew_s * phase) / 4)
    breath_s, period_s = np.array([20.3, 23.8]), np.full(2, 4)
    ridge_s = ridges.trace_ridges(time_s, stack, 0, breath_s, period_s)
    np.testing.assert_allclose(ridge_s, np.array([[20], [24]]) + skew_s * phase, atol=0.01)
    np.testing.assert_allclose(ridges.ridge_skew(ridge_s, phase, period_s), skew_s, atol=0.01)
    stack[:, 15:] *= -1
    broken = ridges.trace_ridges(time_s, stack, 0, breath_s, period_s)
    assert np.isfinite(broken[:, :15]).all() and np.isnan(broken[:, 15:]).all()
    assert np.isnan(ridges.ridge_skew(broken, phase, period_s)).all()


def test_a_ridge_that_bends_has_no_skew():
    phase = np.linspace(0.15, 0.75, 30)
    ridge_s = 20 + np.array([-1.9 * phase, phase**2, 0.9 * np.tanh(40 * (phase - 0.3))])
    skew_s = ridges.ridge_skew(ridge_s, phase, np.full(3, 4))
    np.testing.assert_allclose(skew_s, [-1.9, 0.9, np.nan])
