"""A plot refuses what it cannot draw, and says what to give it."""

import math

import pytest
from support.patients import patient

import oxbatch
from oxbatch import methods, plots

SOURCES = {
    plots.power_curve: methods.saturation_transform,
    plots.power_surface: methods.saturation_transform,
    plots.component_transform: methods.component_transform,
    plots.sources: methods.separate_sources,
    plots.envelopes: methods.envelopes,
    plots.stack: methods.pulse_stack,
    plots.trend: oxbatch.analyze,
}


@pytest.fixture(scope="module")
def found():
    light = patient(1, 20)[0]
    return {plot: make(light, 62.5, wavelengths_nm=(660, 940)) for plot, make in SOURCES.items()}


@pytest.mark.parametrize("plot", SOURCES)
def test_the_wrong_dataset_is_refused_with_the_name_of_the_right_one(found, plot):
    other = found[plots.sources if plot is plots.envelopes else plots.envelopes]
    for wrong in (other[["sample_time"]], other["sample_time"], None):
        with pytest.raises(oxbatch.InputError, match=SOURCES[plot].__name__):
            plot(wrong)


@pytest.mark.parametrize(
    "plot",
    [plots.power_curve, plots.component_transform, plots.sources, plots.envelopes, plots.stack],
)
def test_a_time_outside_the_signal_is_refused(found, plot):
    assert plot(found[plot], 19).axes
    for time_s in (999, -999, math.nan):
        with pytest.raises(oxbatch.InputError, match=r"from 0 to (19|20) s"):
            plot(found[plot], time_s)
