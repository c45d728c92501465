"""The kernels of WO 2006/016948 against literal slow versions and SciPy."""

import numpy as np
import pytest
from scipy import signal
from support import literal

from oxbatch.kernels.published.dst import power_curve, pulse_rate, scan, smoother, waveforms
from oxbatch.kernels.timeline import Timeline, Windows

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


def with_selected(pair):
    """A third row that is no mixture of the two, as another wavelength would be."""
    return np.vstack([pair, 0.7 * pair[0] + 0.2 * np.roll(pair[1], 2)])


@pytest.mark.parametrize(
    ("motion", "lags", "lag_step", "selected"),
    [(0, 6, 6, False), (3, 6, 6, False), (3, 8, 3, False), (3, 1, 1, False), (3, 8, 3, True)],
)
def test_the_fast_scan_equals_the_least_squares_loop(backend, motion, lags, lag_step, selected):
    pair = with_selected(two_sources(0, motion)) if selected else two_sources(0, motion)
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


@pytest.mark.parametrize("rows", [2, 3])
def test_bin_curves_are_the_residual_in_each_of_five_bins(backend, rows):
    pair, windows = with_selected(two_sources(1))[:rows], windows_of(backend, [(100, 370)], 270)
    bins = scan.split_bins(backend, windows, 120, 5, 6, 6)
    found = backend.download(
        scan.bin_power(
            backend, on(backend, pair), windows, bins, on(backend, RATIOS, float), 6, 6, 1e-4
        )
    )
    for trial, (residual, penalty) in enumerate(literal.scan_residuals(pair[:, 100:370], RATIOS)):
        first = pair[0, 100:340].astype(float) ** 2
        expected = (
            (residual[-120:] ** 2 + penalty * first[-120:] / first.sum()).reshape(5, 24).sum(axis=1)
        )
        np.testing.assert_allclose(found[:, 0, trial], expected, rtol=1e-4)


@pytest.mark.parametrize(("rows", "selected"), [(2, 0), (3, 2)])
def test_the_adaptive_canceller_equals_a_plain_nlms_loop(backend, rows, selected):
    pair, windows = with_selected(two_sources(2))[:rows], windows_of(backend, [(0, 200)], 200)
    bins = scan.split_bins(backend, windows, 100, 1, 6, 6)
    found = scan.adaptive_bin_power(
        backend, on(backend, pair), windows, bins, on(backend, [0.8], float), 6, 6, 1e-4
    )
    reference, taps, errors = 0.8 * pair[0] - pair[1], np.zeros(6), []
    for n in range(170):
        recent = reference[n : n + 36 : 6]
        errors.append(pair[selected, n] - taps @ recent)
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


def test_peaks_and_widths_follow_paragraphs_87_to_89(backend):
    axis, draw = np.linspace(34.8, 105, 117), np.random.default_rng(5)
    at, height, width = draw.uniform((30, -2.5, 1), (110, 0, 6), (40, 3, 3)).T[..., None]
    curves = 1e-3 * (0.004 + (10**height / (1 + ((axis - at) / width) ** 2)).sum(axis=0))
    found = power_curve.find_peaks(
        backend, on(backend, curves), on(backend, axis), interpolate=False
    )
    half = [0.014964670230367, 0.098294046682706, 0.204468276324813, 2.717182664241813]
    half.append(5.704485606695227)
    taps, expected = [*half, 0, *-np.array(half[::-1])], []
    for curve in curves:
        slope = np.convolve(np.pad(curve, 5, "edge"), taps, "valid")
        turns = [n for n in range(1, 117) if slope[n - 1] > 0 >= slope[n]]
        tops = [n - 1 + curve[n - 1 : n + 2].argmax() for n in turns]
        peaks = [axis[n] for n in tops if curve[n] >= 0.02 * curve.max()]
        area = curve.sum() - curve.min() * 117
        highest, lowest = max(peaks, default=np.nan), peaks[0] if len(peaks) > 1 else np.nan
        expected.append((highest, lowest, area, area / curve.max() * (axis[1] - axis[0])))
    own = [backend.download(values) for values in vars(found).values()]
    np.testing.assert_allclose(np.transpose(own), expected, rtol=1e-4)


def test_the_cancelled_waveform_is_the_least_squares_residual(backend):
    rows, timeline = with_selected(two_sources(6, count=1000)), Timeline.unbroken(backend, 990)
    ratio = np.where(np.arange(16) == 12, np.nan, np.linspace(0.45, 0.55, 16))
    given, windows = on(backend, rows), timeline.windows(500)
    found = waveforms.cancel(timeline, given, windows, on(backend, ratio, float), 6, 6, 1e-4)
    reference, left = map(backend.download, found)
    share, between = np.arange(62) / 62.5, slice(375, 437)
    sixth, seventh = (
        next(literal.scan_residuals(rows[:, start : start + 500], [ratio[second]]))[0][
            375 - start :
        ]
        for second, start in ((6, 125), (7, 187))
    )
    expected = (1 - share) * sixth[:62] + share * seventh[:62]
    np.testing.assert_allclose(left[between], expected, atol=1e-7)
    faded = ratio[6] + share * (ratio[7] - ratio[6])
    np.testing.assert_allclose(
        reference[between], faded * rows[0, between] - rows[1, between], atol=1e-7
    )
    unlagged, _ = next(literal.scan_residuals(rows[:, 687:990], ratio[15:], lags=1))
    np.testing.assert_allclose(left[960:990], unlagged[-30:], atol=1e-7)
    assert np.flatnonzero(np.isnan(left)).tolist() == [*range(719, 782), *range(990, 1000)]


def rates_of(backend, waves):
    """Each (wave, sample) row is a run of its own; the result is (wave, second)."""
    count, samples = np.shape(waves)
    starts = samples * np.arange(count)
    timeline = Timeline(
        backend, round(count * samples / 62.5), on(backend, [starts, starts + samples], np.int32)
    )
    found = pulse_rate.first_harmonic(timeline, on(backend, np.ravel(waves)), 1e-5)
    return backend.download(found.bpm).reshape(count, -1)


def lines(heights_by_bpm):
    time = np.arange(1000) / 62.5
    return sum(
        0.01 * height * np.sin(2 * np.pi * bpm / 60 * time + bpm)
        for bpm, height in heights_by_bpm.items()
    )


def test_the_pulse_rate_is_the_first_harmonic_even_if_another_line_is_higher(backend):
    cases = [
        (51.3, {51.3: 1}),
        (240, {240: 1}),
        (30, {30: 1, 60: 0.9, 90: 0.8, 120: 0.4, 150: 0.2}),
        (70, {70: 0.7, 140: 1, 210: 0.3}),
        (110, {110: 0.8, 220: 1}),
        (72, {18: 4, 72: 1, 144: 0.4}),
        (72, {36: 2, 72: 1, 144: 0.4}),
    ]
    found = rates_of(backend, [lines(heights) for _, heights in cases])
    np.testing.assert_allclose(found, [[bpm] * 16 for bpm, _ in cases], atol=0.3)


def test_noise_breathing_and_next_to_nothing_have_no_pulse_rate(backend):
    band = signal.butter(4, (0.33, 4.2), "bandpass", fs=62.5, output="sos")
    white = np.random.default_rng(7).normal(0, 0.01, (20, 1000))
    noise = signal.sosfiltfilt(band, np.vstack([white, white.cumsum(axis=1)]))
    breathing = [lines({bpm: 1, 2 * bpm: 0.3}) for bpm in (12, 20, 30, 42)]
    waves = [*noise, *breathing, np.zeros(1000), lines({72: 1.3e-3})]
    assert np.isnan(rates_of(backend, waves)).all()
    assert np.isfinite(rates_of(backend, [lines({72: 1.5e-3})])).all()  # An RMS just over 1e-5.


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


def test_the_two_way_smoother_is_the_mean_of_both_directions_within_each_run(backend):
    values = np.random.default_rng(8).normal(90, 2, 30)
    found = smoother.clip_and_smooth(
        backend,
        on(backend, values),
        on(backend, [1] * 30, bool),
        on(backend, [[0, 12], [10, 30]], np.int32),
        causal=False,
    )

    def forward(run):
        return run[0] + signal.lfilter([0.6], [1, -0.4], run - run[0])

    first, second = ((forward(r) + forward(r[::-1])[::-1]) / 2 for r in (values[:10], values[12:]))
    np.testing.assert_allclose(
        backend.download(found), [*first, np.nan, np.nan, *second], rtol=1e-6
    )


def test_the_smoother_clips_at_16_points_and_restarts_after_a_nan(backend):
    values = on(backend, [95, 50, np.nan, 70])
    found = smoother.clip_and_smooth(
        backend, values, on(backend, [1] * 4, bool), on(backend, [[0], [4]], np.int32)
    )
    np.testing.assert_allclose(
        backend.download(found), [95, 0.6 * 79 + 0.4 * 95, np.nan, 70], rtol=1e-6
    )
