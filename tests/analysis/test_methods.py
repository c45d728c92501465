"""The publications' further results, through `oxbatch.methods`, against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import arms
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
