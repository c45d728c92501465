"""WO 03/022141 through the public functions, against known answers."""

import numpy as np
import pytest
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.analysis.settings import EnvelopeSettings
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
