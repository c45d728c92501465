"""WO 2006/016948 from light to results, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support import data, stand_in
from support.patients import patient

import oxbatch
from oxbatch import methods
from oxbatch.analysis.published import dst
from oxbatch.methods._whole import whole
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


TIME = np.arange(1250) / 62.5
PULSE = 0.005 * (np.sin(2 * np.pi * 1.2 * TIME) + 0.4 * np.sin(2 * np.pi * 2.4 * TIME + 1))
MOTION = 0.012 * np.sin(2 * np.pi * 3.1 * TIME)
MIXED = np.exp(-np.outer([0.6, 1], PULSE) - np.outer([1.4, 1], MOTION))
"""By 110 - 25 R, the pulse is at 95 % and the motion at 75 %."""
MIDDLE = slice(440, -440)


def test_each_reference_holds_one_source_and_cancelling_it_leaves_the_other(backend):
    found = methods.clean_pleth(MIXED, 62.5, backend=backend.name, **PAIR)
    expected = {
        "pleth": PULSE + MOTION,
        "cleaned": PULSE,
        "motion": MOTION,
        "primary_reference": (1.4 - 0.6) * PULSE,
        "secondary_reference": (0.6 - 1.4) * MOTION,
    }
    for name, wave in expected.items():
        # Over one window the sources are slightly correlated, which moves the stronger one's peak.
        limit = 0.1 if name == "motion" else 0.03
        np.testing.assert_allclose(found[name][MIDDLE], 100 * wave[MIDDLE], atol=limit)
    assert found["arterial"][10] == pytest.approx(95, abs=0.1)
    assert found["venous"][10] == pytest.approx(75, abs=0.1)


def test_at_rest_the_pulse_is_left_whole_and_there_is_no_primary_reference():
    light = np.exp(-np.outer([0.613, 1], PULSE))
    for settings in (None, oxbatch.Settings.published()):
        found = methods.clean_pleth(light, 62.5, settings=settings, **PAIR).isel(sample_time=MIDDLE)
        np.testing.assert_allclose(found["cleaned"], 100 * PULSE[MIDDLE], atol=0.01)
        assert found["primary_reference"].isnull().all() and found["motion"].isnull().all()


@pytest.mark.parametrize(("selected_nm", "size"), [(660, 0.6), (805, 0.85), (940, 1)])
def test_any_wavelength_can_be_the_selected_signal(backend, selected_nm, size):
    light = np.vstack([MIXED, np.exp(-0.85 * PULSE - 1.1 * MOTION)])
    options = {
        "wavelengths_nm": (660, 940, 810),
        "settings": oxbatch.Settings(dst={"selected_nm": selected_nm}),
        "backend": backend.name,
    }
    found = methods.clean_pleth(light, 62.5, **options)
    np.testing.assert_allclose(found["cleaned"][MIDDLE], 100 * size * PULSE[MIDDLE], atol=0.03)
    assert found["arterial"][10] == pytest.approx(95, abs=0.2)


def test_a_selected_wavelength_must_be_in_nanometres():
    with pytest.raises(oxbatch.InputError, match="selected_nm must be 0 or a wavelength"):
        oxbatch.Settings(dst={"selected_nm": 0.66})


def test_the_published_embodiment_reads_its_bins_as_the_text_does():
    light = simulate(replace(TAPPING, motion="random", motion_spans=((20, 40),)), seed=2).signal
    found = methods.saturation_transform(light, 62.5, settings=oxbatch.Settings.published(), **PAIR)
    power = found["bin_power"].astype(float)
    area = power.sum("saturation") - 117 * power.min("saturation")
    np.testing.assert_allclose(found["bin_peak_area"], area, rtol=1e-4)
    widest = (area / power.max("saturation")).max("bin") * (105 - 34.8) / 116
    np.testing.assert_array_equal(found["confident"], widest <= 8)
    assert found["confident"][5:15].all() and found["confident"][25:35].mean() < 0.5
    assert np.isin(found["bin_arterial"], found["saturation"]).all()
    red, infrared = (found["rms"].sel(wavelength=nm) for nm in (660, 940))
    np.testing.assert_allclose(found["seed"], 110 - 25 * red / infrared, atol=0.01)


def test_a_snapshot_that_fails_the_correlation_test_loses_even_its_good_bins():
    burst = 0.05 * np.sin(2 * np.pi * 3 * TIME) * np.exp(-(((TIME - 11.4) / 0.15) ** 2))
    light = np.exp(-np.outer([0.6, 1], PULSE) - np.outer([1, -1], burst))
    found = methods.saturation_transform(
        light, 62.5, settings=oxbatch.Settings.published(), **PAIR
    ).sel(time=10)
    assert found["correlation"] < 0.75 < found["bin_correlation"].max()
    assert np.isnan(found["spo2"])


@pytest.mark.parametrize("bpm", [30, 45, 72, 130, 200, 235])
@pytest.mark.parametrize("case", ["plain", "dicrotic", "sway"])
def test_the_pulse_rate_is_neither_doubled_nor_halved_nor_the_breathing(bpm, case):
    light, _, rate = patient(bpm, 40, bpm=bpm, second_peak=0.8 if case == "dicrotic" else 0.4)
    if case == "sway":
        light *= np.exp(0.03 * np.sin(2 * np.pi * min(bpm / 2.5, 28) / 60 * np.arange(2500) / 62.5))
    found = methods.saturation_transform(light, 62.5, **PAIR)["pulse_rate"]
    error, kept = data.arms(found / rate - 1)
    assert error < 0.025 and kept > 0.9


def test_one_channel_has_a_pulse_rate_and_no_saturation():
    trend = oxbatch.analyze(1 + PULSE, 62.5, methods=("dst",))
    np.testing.assert_allclose(trend["pulse_rate_dst"], 72, atol=0.3)
    assert trend["spo2_dst"].isnull().all()


@pytest.mark.parametrize("breathing", [0, 0.01])
def test_noise_or_breathing_alone_gives_nothing(breathing):
    sway = breathing * np.sin(2 * np.pi * 0.3 * np.arange(3750) / 62.5)
    noise = np.random.default_rng(0).normal(0, 1e-4, (2, 3750))
    found = methods.saturation_transform(np.exp(noise - np.outer([1.4, 1], sway)), 62.5, **PAIR)
    assert found["pulse_rate"].isnull().all() and found["spo2"].isnull().all()


def by_dst(light, settings=None, wavelengths_nm=(660, 940), **options):
    return methods.saturation_transform(
        light, 62.5, wavelengths_nm=wavelengths_nm, settings=settings, **options
    )


def drift(seed, samples):
    walk = np.random.default_rng(seed).standard_normal(samples).cumsum()
    return np.exp(-np.outer([0.6, 1], 0.003 * walk / walk.std()))


@pytest.mark.parametrize(("settings", "most"), [(None, 0.02), (oxbatch.Settings.published(), 0.1)])
def test_drift_alone_gives_no_saturation(settings, most):
    kept = [by_dst(drift(seed, 7500), settings)["spo2"].notnull().mean() for seed in range(4)]
    assert np.mean(kept) < most


def test_a_slow_irregular_pulse_is_no_drift(backend):
    beats = np.random.default_rng(0).uniform(0.9, 2, 20).cumsum() - 1
    age = np.maximum(TIME[:, None] - beats, 0)
    pulse = 0.01 * ((1 - np.exp(-((age / 0.1) ** 2))) * np.exp(-age / 0.5)).sum(axis=1)
    found = by_dst(np.exp(-np.outer([0.6, 1], pulse)), backend=backend.name)
    assert found["pulse_rate"].isnull().all()
    np.testing.assert_allclose(found["spo2"], 95, atol=0.2)


def test_a_sway_of_higher_saturation_below_the_published_band_is_not_arterial():
    sway = 0.005 * np.sin(2 * np.pi * 24 / 60 * TIME)
    found = by_dst(np.exp(-np.outer([1.4, 1], PULSE) - sway))
    np.testing.assert_allclose(found["spo2"][4:-4], 75, atol=0.5)


def test_the_published_vote_reads_high_in_noise_and_the_default_does_not():
    noise = np.random.default_rng(0).normal(0, 1e-4, (2, len(TIME)))
    light = np.exp(noise - np.outer([1.2, 1], PULSE / 20))
    assert float(by_dst(light)["spo2"].median()) == pytest.approx(80, abs=1)
    published = by_dst(light, oxbatch.Settings.published())
    assert float(published["arterial"].median()) == pytest.approx(80, abs=1)
    assert published["spo2"].median() > 81.5


@pytest.mark.parametrize("test", ["entry", "eigenvalue"])
def test_a_bad_channel_matters_only_if_it_is_scanned(backend, test):
    noise = np.random.default_rng(0).normal(1, 1e-3, len(TIME))
    settings = oxbatch.Settings(dst={"correlation_test": test})
    alone = by_dst(MIXED, settings)["spo2"]
    assert alone.notnull().all()
    for extra in (np.nan * TIME, 0 * TIME, 1 + 0 * TIME, 1 + 0.02 * np.sin(9 * TIME), noise):
        light = np.vstack([MIXED, extra])
        found = by_dst(light, settings, (660, 940, 530), backend=backend.name)
        np.testing.assert_allclose(found["spo2"], alone, atol=0.05)
    selected = oxbatch.Settings(dst={"selected_nm": 530})
    assert by_dst(light, selected, (660, 940, 530))["spo2"].isnull().all()


@pytest.mark.parametrize("bpm", [260, 265, 280, 300])
def test_a_pulse_beyond_250_a_minute_is_not_read_at_a_side_band(bpm):
    cycles = np.cumsum(bpm / 60 * (1 + 0.02 * np.sin(2 * np.pi * 0.23 * TIME))) / 62.5
    light = np.exp(-np.outer([0.6, 1], 0.01 * np.sin(2 * np.pi * cycles)))
    assert by_dst(light)["pulse_rate"].isnull().all()


def test_a_span_beyond_the_window_is_the_whole_window():
    longer = by_dst(MIXED, oxbatch.Settings(dst={"span": 600}))
    np.testing.assert_array_equal(longer["spo2"], by_dst(MIXED)["spo2"])


def test_the_pulse_rate_follows_a_real_oximeters(public):
    light, device = data.smartcare()
    found = methods.saturation_transform(light, 100, **PAIR)["pulse_rate"]
    error = np.abs(found.to_numpy() - device["PULSE_BPM"])
    assert error.mean() < 2 and error.max() < 15 and error.notna().mean() > 0.8


def test_it_takes_at_most_30_launches_and_never_waits_for_the_card(device):
    with whole(MIXED, 62.5, (660, 940), "cupy", pair=True) as w:
        dst.measure(w.light, w.settings.dst)  # The constants go to the card once.
        stand_in.counts.clear()
        dst.measure(w.light, w.settings.dst)
        assert stand_in.counts["launches"] <= 30
        assert stand_in.counts["waits"] == stand_in.counts["uploads"] == 0
