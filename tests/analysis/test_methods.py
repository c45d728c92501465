"""The publications' further results, through `oxbatch.methods`, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import arms, f1
from support.patients import patient

import oxbatch
from oxbatch import methods, plots
from oxbatch.analysis.settings import (
    METHODS,
    DstSettings,
    EnvelopeSettings,
    IcaSettings,
    SctSettings,
)
from oxbatch.simulator import Scenario, simulate

PAIR = {"wavelengths_nm": (660, 940)}
TAPPING = Scenario(duration_s=40, motion="tapping", spo2=95, venous_drop=20, tapping_hz=2.9)


@pytest.mark.parametrize(
    "settings",
    [
        oxbatch.Settings.published(),
        oxbatch.Settings(
            dst=DstSettings(
                canceller="adaptive",
                span=250,
                correlation_test="eigenvalue",
                axis=(*range(60, 80, 2), *range(80, 104)),
            ),
            sct=SctSettings(harmonics=3, criterion="component"),
            ica=IcaSettings(order=4, lags=(3,)),
            envelope=EnvelopeSettings(interpolation="linear", dc="upper"),
        ),
    ],
    ids=["published", "alternatives"],
)
def test_every_option_measures_a_resting_patient(backend, settings):
    trend = oxbatch.analyze(
        patient(2, 24, spo2=86)[0],
        62.5,
        methods="all",
        settings=settings,
        backend=backend.name,
        **PAIR,
    )
    for name in (f"spo2_{method}" for method in METHODS):
        error, kept = arms(trend[name] - 86)
        assert error < 1 and kept > 0.9, name


def test_the_cleaned_pleth_and_the_separated_pulse_recover_the_still_one(backend):
    options = {"backend": backend.name, **PAIR}
    still = methods.clean_pleth(
        simulate(replace(TAPPING, motion="none"), seed=3).signal, 62.5, **PAIR
    )["pleth"][250:-250]
    moved = simulate(TAPPING, seed=3).signal
    cleaned, separated = (
        methods.clean_pleth(moved, 62.5, **options),
        methods.separate_sources(moved, 62.5, **options),
    )

    def likeness(wave):
        return np.corrcoef(wave[250:-250], still)[0, 1]

    assert likeness(cleaned["pleth"]) < 0.5
    assert likeness(cleaned["cleaned"]) > 0.97 and likeness(separated["pulse"]) > 0.9
    assert abs(likeness(separated["interference"])) < 0.2


def modulated_beats(seconds, skew_s=0.0, breaths=12):
    """One beat a second, whose height at phase p crests with breathing ``skew_s * p`` later."""
    time = np.arange(int(seconds * 62.5)) / 62.5
    phase, middle = time % 1, time // 1 + 0.1
    shape = (
        np.where(phase < 0.2, np.sin(np.pi * phase / 0.4), np.cos(np.pi * (phase - 0.2) / 1.6)) ** 2
    )
    return time, shape * (1 + 0.15 * np.cos(2 * np.pi * breaths / 60 * (middle - skew_s * phase)))


def test_the_stack_gives_contour_indices_breaths_and_ridge_skew(backend):
    time, pleth = modulated_beats(60, skew_s=0.8)
    trend = oxbatch.analyze(pleth, 62.5, backend=backend.name)
    assert f1(trend["beat_time"].to_numpy(), np.arange(60) + 0.1, 0) > 0.99
    np.testing.assert_allclose(trend["breath_interval_s"][2:-1], 5, atol=0.2)
    assert float(trend["beat_width_s"].median()) == pytest.approx(0.5, abs=0.03)
    assert float(trend["beat_crest_time_s"].median()) == pytest.approx(0.2, abs=0.06)
    assert float(trend["breath_amplitude_variation"].median()) == pytest.approx(27, abs=3)
    assert float(trend["breath_ridge_skew_s"].median()) == pytest.approx(0.8, abs=0.15)
    stacked = methods.pulse_stack(pleth, 62.5, backend=backend.name)
    assert float(stacked["ridge_skew"].median()) == pytest.approx(0.8, abs=0.15)
    assert stacked["surface"].notnull().all() and len(time) == 25 * stacked.sizes["surface_time"]


def test_a_spline_baseline_removes_a_curved_drift_that_a_line_leaves(backend):
    time, pleth = modulated_beats(40, breaths=0)

    def spread(baseline):
        stack = methods.pulse_stack(
            pleth + 0.4 * np.sin(time), 62.5, baseline=baseline, backend=backend.name
        )["stack"][2:-2]
        return float(stack.sel(phase=0.5, method="nearest").std())

    assert spread("spline") < 0.6 * spread("linear")


@pytest.mark.parametrize(("breaths", "bpm"), [(4, 60), (8, 55), (15, 72), (30, 90), (60, 150)])
def test_breathing_from_4_to_60_a_minute_from_one_pleth_channel(breaths, bpm):
    trend = oxbatch.analyze(-patient(7, 180, breaths=breaths, bpm=bpm)[0][1], 62.5)
    error, kept = arms(trend["respiration_rate"] - breaths)
    assert error < 0.5 and kept > 0.9
    assert trend.sizes["breath_time"] == pytest.approx(3 * breaths, abs=2)
    assert trend["spo2"].isnull().all() and (trend["quality"] > 0.5).all()


def test_breathing_faster_than_half_the_pulse_is_not_reported_as_its_image():
    rate = oxbatch.analyze(-patient(8, 180, breaths=45, bpm=80)[0][1], 62.5)["respiration_rate"]
    assert (np.abs(rate - 45) > 3).mean() < 0.1


def test_indices_are_given_against_the_patients_own_baseline():
    pleth = np.concatenate([-patient(9, 240, second_peak=height)[0][1] for height in (0.3, 0.6)])
    changes = methods.index_changes(oxbatch.analyze(pleth, 62.5), baseline_s=180)[
        "reflection_index_change"
    ]
    np.testing.assert_allclose(changes[:3], 0, atol=0.05)
    np.testing.assert_allclose(changes[5:], 1, atol=0.15)


def test_each_plot_draws_its_data():
    light = simulate(TAPPING, seed=1).signal
    transform = methods.saturation_transform(light, 62.5, **PAIR)
    figures = [
        plots.power_curve(transform),
        plots.power_surface(transform),
        plots.component_transform(methods.component_transform(light, 62.5, **PAIR)),
        plots.sources(methods.separate_sources(light, 62.5, **PAIR)),
        plots.envelopes(methods.envelopes(light, 62.5, **PAIR)),
        plots.stack(methods.pulse_stack(light, 62.5, **PAIR)),
        plots.trend(oxbatch.analyze(light, 62.5, **PAIR)),
    ]
    for figure in figures:
        figure.draw_without_rendering()
        assert (
            np.isfinite(figure.axes[0].lines[0].get_xydata()).any() and figure.axes[0].get_ylabel()
        )
