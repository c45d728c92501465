"""WO 03/022141 through the public functions, against known answers."""

import numpy as np
import pytest
from scipy import signal
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.analysis.settings import EnvelopeSettings
from oxbatch.kernels.published.gaussian_derivative import kernel_taps
from oxbatch.simulator import Scenario, matching_curve, simulate


@pytest.mark.parametrize(("dc", "expected"), [("upper", 0.1 / 1.05), ("midline", 0.1)])
def test_envelopes_give_ac_over_either_dc(backend, dc, expected):
    light = 1 - 0.05 * np.sin(2 * np.pi * 1.1 * np.arange(1500) / 62.5)
    settings = oxbatch.Settings(envelope=EnvelopeSettings(dc=dc))
    found = methods.envelopes(
        light, 62.5, wavelengths_nm=[940], settings=settings, backend=backend.name
    )
    np.testing.assert_allclose(found["modulation"][0, 3:-3], expected, rtol=0.01)


def test_the_gaussian_derivative_finds_the_pulse_under_a_larger_slow_wave(backend):
    light, _, rate = patient(4, 30, bpm=132, second_peak=0.1)
    light = light[1] * (1 + 0.03 * np.sin(2 * np.pi * 0.3 * np.arange(light.shape[1]) / 62.5))
    found = methods.derivative_pulse_rate(light, 62.5, wavelengths_nm=[940], backend=backend.name)
    np.testing.assert_allclose(found["pulse_rate"][4:-4], rate[4:-4], atol=3)


@pytest.mark.parametrize("polarity", [1, -1])
def test_qrs_complexes_are_found_and_t_waves_are_not(backend, polarity):
    draw = np.random.default_rng(5)
    beats, time = np.cumsum(draw.uniform(0.5, 1.2, 30)), np.arange(360 * 28) / 360
    age = time - beats[:, None]
    ecg = (np.exp(-0.5 * (age / 0.012) ** 2) + 0.5 * np.exp(-0.5 * ((age - 0.27) / 0.05) ** 2)).sum(
        axis=0
    )
    found = methods.detect_qrs(
        polarity * ecg + np.sin(time) + draw.normal(0, 0.02, len(time)), 360, backend=backend.name
    )
    np.testing.assert_allclose(found, beats[beats < 28], atol=0.01)


def test_normalised_impedance_is_ac_over_dc(backend):
    light = patient(6, 24, perfusion=0.5, noise=1e-6)[0]
    trend = oxbatch.analyze(
        [30 * light[1] / light[1].mean()], 62.5, wavelengths_nm=["impedance"], backend=backend.name
    )
    np.testing.assert_allclose(trend["normalised_impedance"], 0.005, rtol=0.15)


def test_the_probe_check_passes_over_a_detector_with_shunted_light():
    wavelengths = (660, 880, 940)
    good = simulate(Scenario(duration_s=20, wavelengths_nm=wavelengths), seed=1).signal
    shunted = good + np.array([[0], [1e5], [0]])
    found = methods.probe_check([shunted, good], 62.5, wavelengths_nm=wavelengths)
    assert (found["chosen"] == 1).all() and not found["accepted"][0].any()
    assert float(matching_curve()(found["ratio"].median())) == pytest.approx(96, abs=0.5)
    assert (methods.probe_check(shunted, 62.5, wavelengths_nm=wavelengths)["chosen"] == -1).all()


def by_envelope(light, wavelengths_nm=(660, 940), **options):
    return oxbatch.analyze(
        light, 62.5, wavelengths_nm=wavelengths_nm, methods="envelope", **options
    )


@pytest.mark.parametrize("second_peak", [0.1, 0.7])
@pytest.mark.parametrize("bpm", [30, 45, 72, 130, 240])
def test_any_rate_is_neither_doubled_nor_halved(bpm, second_peak):
    light, spo2, rate = patient(bpm, 40, bpm=bpm, second_peak=second_peak, breaths=12)
    trend = by_envelope(light)
    error, kept = arms(trend["pulse_rate_envelope"] / rate - 1)
    assert error < 0.02 and kept > 0.9
    error, kept = arms(trend["spo2_envelope"] - spo2)
    assert error < 0.4 and kept > 0.9


@pytest.mark.parametrize(("breaths", "bpm"), [(10, 55), (20, 80), (30, 120), (40, 120), (36, 95)])
def test_a_sway_three_times_the_pulse_is_not_its_rate(breaths, bpm):
    light, _, rate = patient(3, 40, bpm=bpm, breaths=breaths)
    pleth = -np.log(light[1]) + 0.03 * np.sin(2 * np.pi * breaths / 60 * np.arange(2500) / 62.5)
    error, kept = arms(by_envelope(pleth, None)["pulse_rate_envelope"] - rate)
    assert error < 2 and kept > 0.9


def test_the_published_filter_passes_12_5_hz_and_finds_a_weak_pulse():
    settings = oxbatch.Settings.published()
    taps = np.diff(kernel_taps(settings.envelope.sigma_s))
    hz, response = signal.freqz(taps, fs=62.5)
    assert np.abs(response[hz > 12.5][0]) > np.abs(response).max() / np.sqrt(2)
    light, _, rate = patient(2, 40, perfusion=0.1)
    error, kept = arms(by_envelope(light, settings=settings)["pulse_rate_envelope"] - rate)
    assert error < 1.5 and kept > 0.9


def test_one_channel_has_the_pairs_pulse_rate():
    light, _, rate = patient(2, 24)
    alone = by_envelope(light[1], [940])
    np.testing.assert_allclose(alone["pulse_rate_envelope"][2:-2], rate[2:-2], atol=1.5)
    np.testing.assert_allclose(
        alone["pulse_rate_envelope"], by_envelope(light)["pulse_rate_envelope"], atol=0.01
    )
    assert alone["spo2_envelope"].isnull().all()


def no_pulse(kind):
    draw, time_s = np.random.default_rng(4), np.arange(62 * 120) / 62.5
    noise = draw.normal(size=len(time_s))
    if kind == "white":
        return 1e-3 * noise
    if kind == "wander":
        return 1e-4 * np.cumsum(noise)
    if kind == "flat":
        return 0 * noise
    return 0.01 * np.sin(2 * np.pi * kind / 60 * time_s) + 1e-5 * noise


@pytest.mark.parametrize("kind", ["white", "wander", "flat", 8, 15, 25, 33, 47])
def test_noise_or_breathing_alone_gives_nothing(kind):
    rows = np.exp(-np.outer([0.6, 1, 1], no_pulse(kind)))
    trend = by_envelope(1e5 * rows, (660, 940, "impedance"))
    for name in ("pulse_rate_envelope", "spo2_envelope", "normalised_impedance"):
        assert name not in trend or trend[name].isnull().all(), name
    assert "pulse_rate_envelope" in trend


def test_nothing_is_given_after_the_pulse_stops():
    light = patient(5, 60)[0]
    light[:, 1875:] = light[:, 1874:1875] * np.random.default_rng(0).normal(1, 1e-4, (2, 1875))
    rate = methods.derivative_pulse_rate(light, 62.5, wavelengths_nm=(660, 940))["pulse_rate"]
    depth = methods.envelopes(light, 62.5, wavelengths_nm=(660, 940))["modulation"]
    for values in (rate, *depth):
        assert values[:28].notnull().all() and values[33:].isnull().all()


def test_an_irregular_pulse_keeps_its_saturation():
    chunk = simulate(Scenario(duration_s=60, pulse_rate=110, fibrillation=((0, 60),)), seed=2)
    trend = by_envelope(chunk.signal, calibration=matching_curve())
    error, kept = arms(trend["spo2_envelope"] - chunk.truth["spo2"])
    assert error < 0.3 and kept > 0.95


def test_a_slow_venous_artefact_six_times_the_pulse_is_removed():
    light, spo2, _ = patient(6, 60, perfusion=1)
    wave = 0.03 * np.sin(2 * np.pi * 0.25 * np.arange(light.shape[1]) / 62.5)
    trend = by_envelope(light * np.exp(-np.outer([1.5, 1], wave)))
    error, kept = arms(trend["spo2_envelope"] - spo2)
    assert error < 0.5 and kept > 0.95


@pytest.mark.parametrize("fault", ["flat", "noise", "red is noise", "breathing"])
def test_the_probe_check_rejects_a_detector_with_no_pulse(fault):
    wavelengths = (660, 880, 940)
    good = simulate(Scenario(duration_s=30, wavelengths_nm=wavelengths), seed=1).signal
    noise = np.random.default_rng(1).normal(1e5, 100, good.shape)
    bad = {
        "flat": np.full_like(good, 1e5),
        "noise": noise,
        "red is noise": np.vstack([noise[:1], good[1:]]),
        "breathing": 1e5 * np.exp(-np.outer([0.6, 1, 1], no_pulse(15)[: good.shape[1]])),
    }[fault]
    found = methods.probe_check([bad, good], 62.5, wavelengths_nm=wavelengths)
    assert (found["chosen"] == 1).all() and not found["accepted"][0].any()
    alone = methods.probe_check(bad, 62.5, wavelengths_nm=wavelengths)
    assert (alone["chosen"] == -1).all() and alone["ratio"].isnull().all()
    assert alone.sizes["time"] == 30


def test_no_value_depends_on_the_blocks():
    light = patient(7, 200, second_peak=0.7)[0]
    light[:, 5000:5400] = np.nan
    one, several = (
        by_envelope(light, settings=oxbatch.Settings(block_s=block_s)) for block_s in (1800, 40)
    )
    for name in ("spo2_envelope", "pulse_rate_envelope"):
        assert one[name].notnull().mean() > 0.9
        np.testing.assert_allclose(one[name], several[name], atol=0.01)


@pytest.mark.parametrize("bpm", [50, 67, 95])
def test_a_tall_peaked_t_wave_is_no_complex(backend, bpm):
    time_s, beats = np.arange(20 * 250) / 250, np.arange(0.6, 19.5, 60 / bpm)
    since = time_s[:, None] - beats
    ecg = (np.exp(-0.5 * (since / 0.01) ** 2) + np.exp(-0.5 * ((since - 0.28) / 0.03) ** 2)).sum(1)
    found = methods.detect_qrs(ecg, 250, backend=backend.name)
    np.testing.assert_allclose(found, beats, atol=0.02)
