"""WO 2006/016948 from light to results, against known answers."""

import numpy as np
import pytest
from scipy import signal

import oxbatch
from oxbatch import methods
from oxbatch.simulator import Scenario, matching_curve, multiplexed_stream, simulate

PAIR = {"wavelengths_nm": (660, 940)}
TAPPING = Scenario(duration_s=40, motion="tapping", spo2=95, venous_drop=20, tapping_hz=2.9)


def test_the_power_curve_peaks_at_arterial_and_venous_saturation(backend):
    light = simulate(TAPPING, seed=1).signal
    found = methods.saturation_transform(
        light, 62.5, calibration=matching_curve(), backend=backend.name, **PAIR
    )
    assert found.sizes["saturation"] == 117
    assert float(found["arterial"].median()) == pytest.approx(95, abs=0.5)
    assert float(found["venous"].median()) == pytest.approx(75, abs=1)


@pytest.mark.parametrize("shared_dark", [False, True])
def test_a_demodulated_stream_equals_the_light_that_made_it(shared_dark):
    multiplexing = oxbatch.Multiplexing((660, 810, 940), shared_dark=shared_dark)
    scenario = Scenario(duration_s=12, wavelengths_nm=(660, 810, 940), rate_hz=625, noise=0)
    raw = np.hstack([chunk.signal for chunk in multiplexed_stream(scenario, multiplexing, seed=1)])
    light, rate_hz = methods.demodulate(raw[0], 625 * multiplexing.cycle_samples, multiplexing)
    assert rate_hz == 62.5
    low_pass = signal.firwin(519, 7.5, window=("kaiser", 11.2), fs=625)
    expected = signal.resample_poly(
        simulate(scenario, seed=1).signal, 1, 10, axis=1, window=low_pass
    )
    np.testing.assert_allclose(light[:, 30:-30], expected[:, 30:-30], rtol=5e-5)
