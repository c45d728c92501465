"""The plain ratio, against equations 1 to 8 of WO 2010/001245 as they are printed."""

import numpy as np
import pytest
from scipy import signal
from support.patients import patient

import oxbatch

PAIR = {"wavelengths_nm": (660, 940)}
SECONDS = range(7, 24)


def measured_ratio(light, backend, points="family", median_s=1):
    settings = oxbatch.Settings(methods=["ratio"], median_s=median_s, ratio={"points": points})
    trend = oxbatch.analyze(light, 62.5, settings=settings, backend=backend.name, **PAIR)
    return (110 - trend["spo2_ratio"].to_numpy()) / 25


def by_equation_8(red, infrared):
    x = [(infrared[t + 1] - infrared[t]) * red[t] for t in range(len(red) - 1)]
    y = [(red[t + 1] - red[t]) * infrared[t] for t in range(len(red) - 1)]
    return np.linalg.lstsq(np.array(x)[:, None], y)[0][0]


def by_equation_5(red, infrared):
    t1, t2 = infrared.argmax(), infrared.argmin()
    return np.log(red[t1] / red[t2]) / np.log(infrared[t1] / infrared[t2])


LITERAL = {"family": by_equation_8, "two": by_equation_5}


def test_each_window_gives_what_the_equations_give_on_the_filtered_light(backend):
    light = patient(2, 30, spo2=90, dip=15, venous=1.0)[0]
    taps = signal.firwin(301, 250 / 60, fs=62.5) - signal.firwin(301, 20 / 60, fs=62.5)
    filtered = np.exp([np.convolve(row, taps, "same") for row in np.log(light)])
    family, two = (measured_ratio(light, backend, points) for points in ("family", "two"))
    assert np.ptp(family[SECONDS]) > 0.1 and np.ptp(two[SECONDS]) > 0.1
    for second in SECONDS:
        middle = int(second * 62.5)
        window = filtered[:, middle - 251 : middle + 250]
        y, x = np.log(window[:, :-1] / window[:, 1:])
        assert family[second] == pytest.approx(np.linalg.lstsq(x[:, None], y)[0][0], abs=2e-4)
        # Equation 7 is true only to first order in the change from one sample to the next.
        assert family[second] == pytest.approx(by_equation_8(*window), abs=5e-3)
        assert two[second] == pytest.approx(by_equation_5(*window[:, 1:]), abs=2e-4)


@pytest.mark.parametrize("points", LITERAL)
def test_light_by_equation_1_gives_the_ratio_of_equation_4(backend, points):
    saturation, time = 0.9, np.arange(1250) / 62.5
    oxygenated, reduced = np.array([0.32, 1.21]), np.array([3.2, 0.69])
    absorption = saturation * oxygenated + (1 - saturation) * reduced
    path = 1 + 0.01 * (np.sin(7 * time) + 0.4 * np.sin(14 * time))
    light = np.array([[2e5], [5e5]]) * np.exp(-absorption[:, None] * path)
    expected = absorption[0] / absorption[1]
    assert LITERAL[points](*light) == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(measured_ratio(light, backend, points, 7), expected, atol=1e-3)


def test_it_gives_a_value_where_the_default_estimator_finds_no_pulse():
    light = patient(3, 40, spo2=100, pulse=0, venous=1.0)[0]
    trend = oxbatch.analyze(light, 62.5, methods=["ratio"], **PAIR)
    assert trend["spo2"].isnull().all() and "pulse_rate_ratio" not in trend
    venous = 110 - 25 * by_equation_8(*light)
    np.testing.assert_allclose(trend["spo2_ratio"], venous, atol=1)
