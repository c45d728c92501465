"""The pulse stack of WO 2010/001245, against known answers."""

import numpy as np
import pytest
from support.data import f1
from support.patients import patient

import oxbatch
from oxbatch import methods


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


def test_indices_are_given_against_the_patients_own_baseline():
    pleth = np.concatenate([-patient(9, 240, second_peak=height)[0][1] for height in (0.3, 0.6)])
    changes = methods.index_changes(oxbatch.analyze(pleth, 62.5), baseline_s=180)[
        "reflection_index_change"
    ]
    np.testing.assert_allclose(changes[:3], 0, atol=0.05)
    np.testing.assert_allclose(changes[5:], 1, atol=0.15)
