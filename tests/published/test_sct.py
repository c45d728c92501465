"""WO 03/001997 against its flow chart, least squares and known signals."""

import numpy as np
import pytest
from scipy.linalg import hadamard
from support.data import arms
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.kernels.published import sct
from oxbatch.kernels.timeline import Windows

PAIR = {"wavelengths_nm": (660, 940)}
SPANS = [(0, 500), (62, 562), (125, 625), (400, 700)]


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


def sinusoid_fit(samples, bpm):
    """WO 03/001997 equation 4 by least squares: the remainder's energy, and the amplitude."""
    angle = 2 * np.pi * bpm / 60 * np.arange(len(samples)) / 62.5
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    weights = np.linalg.lstsq(waves, samples)[0]
    return np.sum((samples - waves @ weights) ** 2), np.hypot(*weights)


def figure_8(rows, estimate, frequencies, largest):
    """Five or seven rates 4 apart, then three 2 apart, then three 1 apart."""

    def cost(bpm):
        remainders, amplitudes = np.transpose([sinusoid_fit(row, bpm) for row in rows])
        return -np.sum(amplitudes**2) if largest else remainders.sum()

    for step, reach in ((4, frequencies // 2), (2, 1), (1, 1)):
        estimate = min((estimate + step * n for n in range(-reach, reach + 1)), key=cost)
    return estimate


@pytest.mark.parametrize("largest", [False, True])
@pytest.mark.parametrize(
    ("searched", "frequencies"), [(range(1), 7), (range(1, 2), 5), (range(2), 7), (range(3), 5)]
)
def test_the_component_search_equals_figure_8(backend, searched, frequencies, largest):
    noise = np.random.default_rng(4).normal(0, 0.03, (3, 3000))
    signal, estimates = two_sources(4)[[0, 1, 0]] + noise, [66, 87, 140, 180]
    rates, energy = sct.search(
        backend, on(backend, signal), windows_of(backend, SPANS, 500), on(backend, estimates),
        searched, frequencies=frequencies, largest=largest,
    )  # fmt: skip
    for (start, stop), estimate, rate, removed in zip(
        SPANS, estimates, backend.download(rates), backend.download(energy).T, strict=True
    ):
        rows = signal[:, start:stop]
        assert rate == figure_8(rows[searched], estimate, frequencies, largest)
        expected = [row @ row - sinusoid_fit(row, rate)[0] for row in rows]
        np.testing.assert_allclose(removed, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("search_on", "expected"), [("infrared", 68), ("red", 80), ("pair", 80), ("all", 92)]
)
def test_the_chosen_channels_decide_the_frequency(backend, search_on, expected):
    waves = np.sin(2 * np.pi * np.outer([68, 80, 92], np.arange(1000)) / 3750)
    found = methods.component_transform(
        np.exp(-np.array([[0.001], [0.005], [0.025]]) * waves), 62.5,
        wavelengths_nm=(940, 660, 530), rates_bpm=[68, 80, 92], estimate_bpm=80,
        settings=oxbatch.Settings(sct={"search_on": search_on}), backend=backend.name,
    ).sel(time=8)  # fmt: skip
    assert found["best_rate"] == found["refined_rate"] == expected


def test_an_estimate_for_each_second_stays_on_its_second():
    light, estimates = patient(1, 20)[0], np.linspace(60, 79, 20)
    estimates[12] = np.nan
    found = methods.component_transform(light, 62.5, rates_bpm=72, estimate_bpm=estimates, **PAIR)
    np.testing.assert_array_equal(found["estimated_rate"], estimates)
    np.testing.assert_array_equal(found["refined_rate"].isnull(), np.isnan(estimates))


@pytest.mark.parametrize("estimate", [0, 1000, np.inf, "fast", [70, 72]])
def test_a_bad_estimate_is_refused(estimate):
    with pytest.raises(oxbatch.InputError, match="each of the signal's 20 seconds"):
        methods.component_transform(patient(1, 20)[0], 62.5, estimate_bpm=estimate, **PAIR)


def test_a_search_on_red_needs_red():
    settings = oxbatch.Settings(sct={"search_on": "red"})
    with pytest.raises(oxbatch.InputError, match="needs a red and an infrared"):
        methods.component_transform(-patient(1, 20)[0][1], 62.5, settings=settings)


@pytest.mark.parametrize("case", [{}, {"jitter": 0.2}, {"tapping": 3}], ids=str)
def test_the_search_starts_at_the_pulse_from_the_light_alone(case):
    light, spo2, _ = patient(102, 40, spo2=88, **case)
    trend = oxbatch.analyze(light, 62.5, methods=["sct"], **PAIR)
    error, kept = arms(trend["spo2_sct"] - spo2)
    assert error < 1 and kept > 0.95
    assert "pulse_rate_sct" not in trend


def test_breathing_alone_gives_no_saturation():
    breath = np.sin(2 * np.pi * 45 / 60 * np.arange(3750) / 62.5)
    light = patient(2, 60, pulse=0)[0] * np.exp(-np.outer([0.013, 0.01], breath))
    assert oxbatch.analyze(light, 62.5, methods=["sct"], **PAIR)["spo2_sct"].isnull().all()


def test_the_component_transform_takes_any_frequencies(backend):
    wave = 0.005 * np.sin(2 * np.pi * 77.3 / 60 * np.arange(1250) / 62.5)
    light = np.exp(-np.outer([0.8, 1], wave))
    found = methods.component_transform(
        light, 62.5, rates_bpm=[50, 77.3, 78.5], backend=backend.name, **PAIR
    ).sel(time=10)
    assert (found["best_rate"], found["refined_rate"]) == (77.3, 77)
    assert float(found["component"][0, 1]) == pytest.approx(0.005 * np.sqrt(250), rel=0.02)
    assert float(found["spo2"][1]) == pytest.approx(90, abs=0.01)


def test_any_basis_equals_least_squares(backend):
    draw = np.random.default_rng(0)
    windows, basis = draw.normal(size=(3, 50)), draw.normal(size=(4, 3, 50))
    basis[0, 2] = basis[0, 0] + basis[0, 1]
    component, remainder = methods.basis_transform(windows, basis, backend=backend.name)
    weights, same = methods.basis_transform(windows, basis, signed=True, backend=backend.name)
    np.testing.assert_array_equal(same, remainder)
    for index, functions in enumerate(basis):
        expected = np.linalg.lstsq(functions.T, windows.T)[0].T
        fitted = expected @ functions
        np.testing.assert_allclose(weights[:, index], expected)
        np.testing.assert_allclose(component[:, index], np.linalg.norm(fitted, axis=1))
        np.testing.assert_allclose(remainder[:, index], np.linalg.norm(windows - fitted, axis=1))


@pytest.mark.parametrize(("window", "function"), [([1, 3], [1, 1j]), ([1, 3j], [1, 1])])
def test_complex_numbers_are_refused_and_not_cut_to_their_real_part(window, function):
    with pytest.raises(oxbatch.InputError, match="must be real"):
        methods.basis_transform(np.array(window), np.array([function]))


def test_signed_components_of_a_complete_basis_add_up_to_the_window(backend):
    window, basis = np.random.default_rng(1).normal(size=16), 3.0 * hadamard(16)
    weights, _ = methods.basis_transform(window, basis, signed=True, backend=backend.name)
    np.testing.assert_allclose(weights, basis @ window / (basis**2).sum(axis=1))
    np.testing.assert_allclose(weights @ basis, window)
    assert weights.min() < 0 < methods.basis_transform(window, basis)[0].min()
