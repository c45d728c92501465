"""The pulse stack of WO 2010/001245, against known answers."""

import doctest
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from support import data
from support.breathing import breather, paced
from support.data import arms, f1
from support.patients import band_noise, patient

import oxbatch
from oxbatch import methods, plots
from oxbatch.kernels.estimator import Estimate
from oxbatch.simulator import Scenario, simulate

PAIR = {"wavelengths_nm": (660, 940)}


def modulated_beats(seconds, skew_s=0.0, breaths=12, depth=0.15):
    """One beat a second, whose height at phase p crests with breathing ``skew_s * p`` later."""
    time = np.arange(int(seconds * 62.5)) / 62.5
    phase, middle = time % 1, time // 1 + 0.1
    shape = (
        np.where(phase < 0.2, np.sin(np.pi * phase / 0.4), np.cos(np.pi * (phase - 0.2) / 1.6)) ** 2
    )
    return time, shape * (1 + depth * np.cos(2 * np.pi * breaths / 60 * (middle - skew_s * phase)))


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


def test_cuts_breaths_and_ridges_lie_where_the_formula_puts_them(backend):
    stacked = methods.pulse_stack(modulated_beats(60, skew_s=0.8)[1], 62.5, backend=backend.name)
    np.testing.assert_allclose(stacked["foot_time"], np.arange(1, 59), atol=0.04)
    np.testing.assert_allclose(stacked["beat_time"], np.arange(1, 59) + 0.1, atol=0.01)
    np.testing.assert_allclose(stacked["crest_phase"], 0.22, atol=0.04)
    np.testing.assert_allclose(stacked["breath_time"], np.arange(5, 60, 5) + 0.16, atol=0.1)
    ridges = stacked["ridge_time"].dropna("phase")
    expected = np.arange(5, 60, 5)[:, None] + 0.8 * ridges["phase"].to_numpy()
    np.testing.assert_allclose(ridges, expected, atol=0.1)
    np.testing.assert_allclose(stacked["respiration_rate"][2:-2], 12, atol=0.1)
    # A filtered valley moves a little with the heights on either side, which leans the ridge.
    np.testing.assert_allclose(stacked["differential_phase"], 360 * 0.8 / 5, rtol=0.15)
    np.testing.assert_allclose(stacked["amplitude_variation"], 27, atol=1)


@pytest.mark.parametrize("baseline", ["linear", "spline", "none"])
def test_every_point_of_a_ridge_is_a_maximum_of_the_surface(baseline):
    stacked = methods.pulse_stack(breather(3, 60)[0], 100, baseline=baseline, points=16)
    surface = CubicSpline(stacked["beat_time"], stacked["stack"])
    inside = stacked["surface"].sel(surface_time=slice(3, 56))
    np.testing.assert_allclose(inside, surface(inside["surface_time"]), atol=1e-5)
    ridge_s = stacked["ridge_time"].to_numpy()
    assert np.isfinite(ridge_s).sum() > 80
    for breath, column in np.argwhere(np.isfinite(ridge_s)):
        assert (
            surface(ridge_s[breath, column] + np.array([-0.02, 0, 0.02]))[:, column].argmax() == 1
        )


def test_the_breaths_do_not_depend_on_how_the_stack_is_shown():
    pleth = breather(3, 60)[0]
    usual, other = (
        methods.pulse_stack(pleth, 100, **options)["breath_time"]
        for options in ({}, {"points": 8, "baseline": "none"})
    )
    assert len(usual) > 12
    np.testing.assert_array_equal(usual, other)


@pytest.mark.parametrize("second_peak", [0.4, 0.8])
@pytest.mark.parametrize(("bpm", "breaths"), [(30, 6), (72, 15), (200, 8), (240, 60)])
def test_each_beat_is_cut_once_and_each_breath_counted_once(bpm, breaths, second_peak):
    light, _, pulse = patient(1, 120, bpm=bpm, breaths=breaths, second_peak=second_peak)
    stacked = methods.pulse_stack(light, 62.5, **PAIR)
    assert stacked.sizes["beat_time"] == pytest.approx(2 * pulse.mean() - 2, abs=3)
    error, kept = arms(stacked["respiration_rate"] - breaths)
    assert error < 0.5 and kept > 0.9


def test_a_sway_of_four_times_the_pulse_moves_no_cut_and_the_pleth_may_be_upside_down():
    still, swayed = (
        methods.pulse_stack(sign * breather(0, 60, 12, depths=(sway, 0.15, 0.05))[0], 100)
        for sign, sway in ((1, 0), (-1, 4))
    )
    assert still.sizes["beat_time"] > 65
    np.testing.assert_allclose(swayed["beat_time"], still["beat_time"], atol=0.02)


def test_noise_and_breathing_alone_give_no_beats_and_no_rate():
    draw, time = np.random.default_rng(0), np.arange(7500) / 62.5
    white = draw.standard_normal(len(time))
    for pleth in (white, white.cumsum(), np.sin(np.pi * time / 2) + 0.01 * white):
        stacked = methods.pulse_stack(pleth, 62.5)
        assert stacked.sizes["beat_time"] == stacked.sizes["breath_time"] == 0
        for name in ("surface", "respiration_rate", "compliance_index", "severity_index"):
            assert stacked[name].isnull().all()
    for edge in (2, "brick"):
        stacked = methods.pulse_stack(band_noise(draw, len(time), 62.5, edge), 62.5)
        assert stacked["respiration_rate"].isnull().all()


def test_beats_with_no_breathing_give_no_rate_unless_irregular_breaths_are_asked_for():
    for bpm in (47, 101, 171):
        stacked = methods.pulse_stack(paced("made up", bpm, 100, seconds=60), 100, **PAIR)
        assert stacked.sizes["beat_time"] > 0.9 * bpm and stacked.sizes["breath_time"] == 0
    pleth = breather(1, 600, jitter=0.03, depths=(0, 0, 0))[0]
    assert methods.pulse_stack(pleth, 100)["respiration_rate"].notnull().mean() < 0.1
    every = methods.pulse_stack(pleth, 100, irregularity=math.inf)
    assert every["respiration_rate"].notnull().mean() > 0.9


def test_nothing_is_drawn_or_counted_across_a_gap_or_an_apnoea():
    pleth, [(start, stop)] = breather(2, 300, pauses=[(200, 240)])
    pleth[6000:8000] = pleth[8300:9000] = np.nan
    stacked = methods.pulse_stack(pleth, 100)
    assert stacked["surface"].sel(surface_time=slice(60, 89.9)).isnull().all()
    rate = stacked["respiration_rate"]
    assert rate[60:90].isnull().all() and rate.sel(time=slice(start, stop)).isnull().all()
    error, kept = arms(rate - 15)
    assert error < 1 and kept > 0.6
    plots.stack(stacked, 40).draw_without_rendering()


def test_the_indices_follow_a_change_of_phase_of_variation_and_of_height():
    pleth = np.append(
        modulated_beats(120, 0.2, depth=0.1)[1], modulated_beats(120, 0.7, depth=0.2)[1]
    )
    settings = oxbatch.Settings(events={"index_baseline_s": 120})
    stacked = methods.pulse_stack(pleth, 62.5, settings=settings)
    own = methods.stack_indices(oxbatch.analyze(pleth, 62.5), baseline_s=120)
    for indices in (stacked, own):
        np.testing.assert_allclose(indices["compliance_index"], [0, 0, 36, 36], atol=4)
        np.testing.assert_allclose(indices["severity_index"], [0, 0, 1, 1], atol=0.1)
    time, pleth = modulated_beats(240)
    shrinking = methods.pulse_stack(
        pleth * np.interp(time, (120, 180), (1, 0.6)), 62.5, settings=settings
    )
    np.testing.assert_allclose(shrinking["height_change"], [0, 0, -0.2, -0.4], atol=0.03)


def swaying_beats(breaths):
    """80 equal beats a minute on a sway. Diastole is flat, so the sway moves the cuts."""
    time = np.arange(7500) / 62.5
    phase = time * 80 / 60 % 1 + np.array([[-1], [0], [1]])
    waves = np.exp(-0.5 * ((phase - 0.18) / 0.07) ** 2)
    waves += 0.45 * np.exp(-0.5 * ((phase - 0.42) / 0.13) ** 2)
    return waves.sum(axis=0) + 0.16 * np.sin(2 * np.pi * breaths / 60 * time)


@pytest.mark.parametrize("breaths", [15, 24, 30])
def test_a_sway_that_is_taken_off_leaves_no_differential_phase(breaths):
    pleth = swaying_beats(breaths)
    for baseline in ("linear", "spline"):
        stacked = methods.pulse_stack(pleth, 62.5, baseline=baseline)
        assert float(stacked["respiration_rate"].median()) == pytest.approx(breaths, abs=0.5)
        assert stacked["differential_phase"].isnull().all()
        assert stacked["compliance_index"].isnull().all()
    assert methods.stack_indices(oxbatch.analyze(pleth, 62.5))["compliance_index"].isna().all()


def test_a_sway_that_is_left_on_leans_the_ridges_by_one_beat():
    stacked = methods.pulse_stack(swaying_beats(15), 62.5, baseline="none")
    np.testing.assert_allclose(stacked["differential_phase"], -360 * 15 / 80, atol=12)
    np.testing.assert_allclose(stacked["compliance_index"], 0, atol=5)


def test_a_minute_has_a_phase_only_if_most_of_its_ridges_were_followed():
    skew_s = [0.4] * 8 + [3.0] * 7 + [0.4] * 7 + [np.nan] * 4 + [-3.0] * 4
    breaths = {"time_s": np.arange(30) * 4.0, "interval_s": 4.0, "amplitude_variation": 10.0}
    indices = methods.stack_indices(pd.DataFrame(breaths | {"ridge_skew_s": skew_s}))
    np.testing.assert_allclose(indices["differential_phase"], [36, np.nan])


def test_a_lasting_rate_beyond_a_limit_is_an_alert():
    pleth = breather(4, 300, lambda now: 15 if now < 150 else 30, bpm=110)[0]
    stacked = methods.pulse_stack(pleth, 100)
    assert stacked["fast_breathing"][175:295].all() and not stacked["fast_breathing"][:145].any()
    assert not stacked["slow_breathing"].any()


def test_the_indices_come_from_a_runs_breaths_as_from_analyze(tmp_path):
    trends = {}
    for seed, name in enumerate(("first", "second")):
        light = simulate(Scenario(duration_s=120), seed=seed).signal.round()
        pd.DataFrame({"red": light[0], "ir": light[1]}).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
        trends[name] = oxbatch.analyze(light, 62.5, **PAIR)
    files = sorted(tmp_path.glob("*.csv"))
    oxbatch.ingest(files, tmp_path / "archive", rate_hz=62.5, channels={660: "red", 940: "ir"})
    oxbatch.run(tmp_path / "archive", tmp_path / "results")
    breaths = oxbatch.Results(tmp_path / "results").table("breaths")
    indices = methods.stack_indices(breaths, baseline_s=60)
    assert indices.notna().all().all()
    for name, trend in trends.items():
        expected = methods.stack_indices(trend, baseline_s=60)
        pd.testing.assert_frame_equal(indices.loc[name], expected, atol=0.01)
    assert methods.stack_indices(breaths[:0]).index.names == ["recording", "minute"]


def test_bad_arguments_are_refused_by_name():
    pleth = modulated_beats(20)[1]
    for name, value in (("baseline", "cubic"), ("points", 4), ("irregularity", math.nan)):
        with pytest.raises(oxbatch.InputError, match=name):
            methods.pulse_stack(pleth, 62.5, **{name: value})
    for wrong in (pd.DataFrame({"time_s": [1.0]}), methods.pulse_stack(pleth, 62.5), "results"):
        with pytest.raises(oxbatch.InputError, match="ridge_skew_s"):
            methods.stack_indices(wrong)


def test_the_stack_needs_nothing_of_the_default_estimator(monkeypatch):
    def refuse(*arguments, **fields):
        raise AssertionError("The default estimator was asked.")

    pleth = modulated_beats(60)[1]
    monkeypatch.setattr(Estimate, "__init__", refuse)
    assert methods.pulse_stack(pleth, 62.5).sizes["breath_time"] == 11
    with pytest.raises(AssertionError, match="was asked"):
        oxbatch.analyze(pleth, 62.5)


def test_breathing_on_bidmc(public):
    errors = []
    for pleth, _, breaths in itertools.islice(data.bidmc(), 8):
        centres, rate = data.agreed_breathing(breaths)
        errors.append(
            methods.pulse_stack(pleth, 125)["respiration_rate"][centres].to_numpy() - rate
        )
    errors = np.concatenate(errors)
    assert np.nanmean(np.abs(errors)) < 0.8 and np.isfinite(errors).mean() > 0.2


def test_the_examples_run():
    failed, attempted = doctest.testmod(methods.stack)
    assert attempted and not failed
