"""Each step of WO 03/022141 against a slow, literal version of its text."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import interpolate, ndimage, signal
from support import stand_in
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.analysis.published.envelope import METHOD
from oxbatch.kernels.published import envelope
from oxbatch.kernels.timeline import Timeline
from oxbatch.methods._whole import whole

PAIR = {"wavelengths_nm": (660, 940)}
TIME_S = np.arange(1750) / 62.5


def swaying_light():
    """At 72 a minute, under a sway that the high-pass only weakens."""
    return patient(1, 28)[0] * (1 + 0.01 * np.sin(2 * np.pi * 0.45 * TIME_S))


def literal_extremes(wave, reach):
    minima = signal.argrelmin(wave, order=reach)[0]
    return np.array([a + wave[a:b].argmax() for a, b in pairwise([0, *minima])]), minima


def literal_envelope(wave, knots, interpolation):
    if interpolation == "linear":
        return np.interp(np.arange(len(wave)), knots, wave[knots])
    slopes = np.pad((wave[knots[2:]] - wave[knots[:-2]]) / (knots[2:] - knots[:-2]), 1)
    return interpolate.CubicHermiteSpline(knots, wave[knots], slopes)(np.arange(len(wave)))


def trimmed_median(values):
    cut = round(0.05 * len(values))
    return np.median(np.sort(values)[cut:-cut])


@pytest.mark.parametrize("options", [METHOD.published, METHOD.defaults], ids=["published", "own"])
def test_envelopes_and_their_medians_follow_the_text(backend, options):
    settings = oxbatch.Settings(envelope=options)
    found = methods.envelopes(
        swaying_light(), 62.5, settings=settings, backend=backend.name, **PAIR
    )
    inner, reach = slice(400, -400), int(options.window_s * 62.5 / 2)
    for nm in (660, 940):
        own = found.sel(wavelength=nm)
        smooth, baseline = (
            np.convolve(own["light"], signal.firwin(taps, hz, fs=62.5), "same")
            for taps, hz in ((51, options.high_hz), (501, 0.5))
        )
        upper, lower = (
            baseline + literal_envelope(smooth - baseline, knots, options.interpolation)
            for knots in literal_extremes(smooth - baseline, 31)
        )
        for name, expected in (("filtered", smooth), ("upper", upper), ("lower", lower)):
            np.testing.assert_allclose(own[name][inner], expected[inner], atol=2e-5)
        dc = upper if options.dc == "upper" else (upper + lower) / 2
        for second in range(10, 19):
            frame = slice(int(second * 62.5) - reach, int(second * 62.5) + reach + 1)
            expected = trimmed_median((upper - lower)[frame]) / np.median(dc[frame])
            assert float(own["modulation"][second]) == pytest.approx(expected, rel=0.015)


def test_the_published_preset_has_the_texts_band_and_frame():
    options = oxbatch.Settings.published().envelope
    assert (options.low_hz, options.high_hz, options.window_s) == (0.5, 10, 3)


@pytest.mark.parametrize(("seed", "period"), [(0, 13), (1, 40), (2, 80)])
def test_extremes_are_those_of_scipy_within_each_run(backend, seed, period):
    draw = np.random.default_rng(seed)
    # At the shortest period, the second channel has as many extremes as there can be.
    waves = np.array([draw.normal(size=1250), np.sin(np.arange(1250) * 2 * np.pi / 9 + 0.1)])
    waves[1] += 1e-3 * draw.normal(size=1250)
    waves = waves.astype(np.float32)
    runs = np.array([[1, 640], [600, 1201]], dtype=np.int32)
    timeline, rows = Timeline(backend, 20, backend.upload(runs)), backend.upload(waves)
    periods = np.where(backend.download(timeline.run) >= 0, period, np.nan).astype(np.float32)
    found = envelope.find_extremes(timeline, envelope.Filtered(rows, rows), backend.upload(periods))
    expected = [
        low + np.array(literal_extremes(wave[low:high], round(0.6 * period)))
        for wave in waves
        for low, high in runs.T
    ]
    count = backend.download(found.so_far)[-1]
    np.testing.assert_array_equal(backend.download(found.sample)[:, :count], np.hstack(expected))


def test_the_pulse_rate_is_the_fundamental_where_the_biggest_peak_is_a_harmonic(backend):
    light, _, rate = patient(2, 24, bpm=36, second_peak=0.6)
    found = methods.derivative_pulse_rate(light, 62.5, backend=backend.name, **PAIR)
    assert (found["biggest_peak"][4:-4] > 1.8 * rate[4:-4]).all()
    np.testing.assert_allclose(found["pulse_rate"][4:-4], rate[4:-4], atol=1)


@pytest.mark.parametrize("sigma_s", [0.04, 0.08])
def test_the_filter_is_the_kernel_of_0092_and_the_peak_is_its_spectrums(backend, sigma_s):
    light = swaying_light()[1]
    found = methods.derivative_pulse_rate(
        light, 62.5, wavelengths_nm=[940], sigma_s=sigma_s, backend=backend.name
    )
    level = -np.log(light)
    level -= np.convolve(level, signal.firwin(301, 0.5, fs=62.5), "same")
    t = np.arange(-30, 31) / 62.5 - 0.5 / 62.5  # A difference lies between its two samples.
    kernel = -t / (sigma_s**3 * np.sqrt(2 * np.pi)) * np.exp(-(t**2) / (2 * sigma_s**2))
    expected = ndimage.convolve1d(level, kernel / 62.5)
    np.testing.assert_allclose(
        found["filtered"][200:-200], expected[200:-200], atol=0.01 * expected[200:-200].max()
    )
    for second in range(8, 21):
        frame = expected[int(second * 62.5) - 250 :][:500]
        hz, power = signal.periodogram(frame, 62.5, "hann", 2**15)
        assert float(found["biggest_peak"][second]) == pytest.approx(
            60 * hz[power.argmax()], abs=0.5
        )


def test_a_card_needs_at_most_20_launches_and_no_wait(device):
    with whole(swaying_light(), 62.5, (660, 940), "cupy", pair=True) as w:
        METHOD.measure(w.light, METHOD.defaults)  # Makes what the methods share.
        stand_in.counts.clear()
        METHOD.measure(w.light, METHOD.defaults)
        assert stand_in.counts["launches"] <= 20 and not stand_in.counts["waits"]
        stand_in.counts.clear()
        w.light.timeline.median(w.light.sign, 3)
        assert stand_in.counts["launches"] == 1
