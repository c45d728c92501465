"""Right within its uncertainty, or silent: in simulated motion, and in real motion replayed."""

from functools import cache

import numpy as np
import pytest
from support import replay
from support.data import verdict
from support.patients import band_noise, patient

import oxbatch
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.summary import oxygen_figures
from oxbatch.simulator import Scenario, matching_curve, simulate, ward_scenario

pytestmark = pytest.mark.filterwarnings("ignore:Red and infrared may be swapped")


def measured(scenario, seed, **options):
    made = simulate(scenario, seed=seed)
    axes = [] if made.acceleration is None else list(made.acceleration)
    trend = oxbatch.analyze(
        [*made.signal, *axes], scenario.rate_hz, calibration=matching_curve(),
        wavelengths_nm=(*scenario.wavelengths_nm, *["acceleration"] * len(axes)), **options,
    )  # fmt: skip
    return trend, made.truth


def pooled(results):
    """The errors of SpO2, its SD, the errors of the rate, and whether there is motion."""
    return np.hstack([
        [t["spo2"] - true["spo2"], t["spo2_sd"], t["pulse_rate"] - true["pulse_rate"],
         true["motion"]]
        for t, true in results
    ])  # fmt: skip


@pytest.mark.parametrize("strength", [1, 3, 8, 20])
@pytest.mark.parametrize(
    ("span", "block_s"),
    [((60, 120), 1800), ((-5, 120), 1800), ((40, 400), 1800), ((50, 320), 180)],
    ids=["a minute", "from the start", "to the end", "past a block's margin"],
)
def test_repeated_movement_is_never_taken_for_the_pulse(strength, span, block_s):
    error, sd, rate, moving = pooled(
        measured(
            Scenario(
                duration_s=360, perfusion=0.4, pulse_rate=68, pulse_rate_changes=((60, 110, 115),),
                motion="repeated", movement_rate=movement, motion_strength=strength,
                motion_spans=(span,),
            ),
            seed, settings=oxbatch.Settings(block_s=block_s),
        )
        for seed, movement in enumerate((60, 95, 130, 155))
    )  # fmt: skip
    _, wrong, covered = verdict(error[moving > 0], sd[moving > 0])
    assert wrong <= 0.03 and covered >= 0.9 and np.mean(np.abs(rate[moving > 0]) > 10) <= 0.05
    assert np.isfinite(error[moving == 0]).mean() >= 0.92


def test_green_and_acceleration_keep_the_pulse_through_exercise():
    def kept(**sensor):
        scenarios = (
            ward_scenario("exercise", seed=seed, duration_s=240, motion_strength=10, **sensor)
            for seed in range(4)
        )
        _, _, rate, moving = pooled(map(measured, scenarios, range(4)))
        assert np.mean(np.abs(rate) > 10) <= 0.02
        return np.mean(np.abs(rate[moving > 0]) <= 5)

    assert kept(wavelengths_nm=(660, 940, 530), green_depth=0.1) >= max(
        0.75, kept(accelerometer=False)
    )


@pytest.mark.parametrize("change", [lambda a: 981 * a, lambda a: 0 * a, lambda a: np.nan * a])
def test_acceleration_at_rest_changes_nothing_in_any_unit_or_state(change):
    made = simulate(Scenario(duration_s=60, accelerometer=True), seed=1)
    roles = (660, 940, *["acceleration"] * 3)
    both = oxbatch.analyze([*made.signal, *change(made.acceleration)], 62.5, wavelengths_nm=roles)
    assert both.identical(oxbatch.analyze(made.signal, 62.5, wavelengths_nm=roles[:2]))


@pytest.mark.parametrize("bpm", [60, 95, 150])
def test_a_plain_line_in_one_noisy_channel_is_a_pulse_and_the_noise_alone_is_not(bpm):
    rate = bpm + 8 * np.sin(np.arange(15000) / 2000)
    line = np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(rate) / 60 / 62.5)
    noise = 0.8 * band_noise(np.random.default_rng(bpm), len(line), 62.5, 1)
    error = oxbatch.analyze(line + noise, 62.5)["pulse_rate"] - rate[np.arange(240) * 125 // 2]
    assert (abs(error) < 5).mean() >= 0.9
    assert oxbatch.analyze(noise, 62.5)["pulse_rate"].notnull().mean() <= 0.01


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"dip": 8},
        {"perfusion": 0.1},
        {"venous": 3, "dip": 8},
        {"venous": 3, "dip": 8, "edge": 2},
    ],
    ids=str,
)
def test_the_truth_is_within_two_sd(case):
    rows = []
    for seed in range(130, 135):
        light, spo2, _ = patient(seed, **{"edge": 4} | case)
        trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
        rows.append([trend["spo2"] - spo2, trend["spo2_sd"]])
        np.testing.assert_allclose(
            trend["quality"], np.nan_to_num(1 / (1 + (trend["spo2_sd"] / 1.5) ** 2)), atol=1e-6
        )
    error, sd = np.hstack(rows)
    shown, _, covered = verdict(error, sd)
    assert covered >= 0.9 and shown >= 0.85
    assert "venous" in case or np.nanmedian(sd) <= 0.5


def odi(trend):
    return oxygen_figures(
        trend["spo2"].to_numpy(), EventSettings(), trend["dip_visible"].to_numpy()
    )[0]


@pytest.mark.parametrize(("strength", "offset_s"), [(3, -4), (10, -4), (3, 0), (10, 0), (10, 4)])
def test_movement_at_each_nadir_hides_no_dip(strength, offset_s):
    scenario = Scenario(
        duration_s=1200, dip=6, arousal_s=6, arousal_strength=strength, arousal_offset_s=offset_s
    )
    trend, _ = measured(scenario, 3)
    nadirs = np.nanmin(trend["spo2"].to_numpy().reshape(-1, 60), axis=1)
    assert np.mean(np.abs(nadirs - 90) <= 1.5) >= 0.9 and 54 <= odi(trend)["odi4"] <= 66


@pytest.mark.parametrize("bout_s", [47, 130, 600])
@pytest.mark.parametrize(
    "motion", [{"motion": "repeated"}, {"motion": "random", "motion_order": 2}], ids=str
)
def test_time_in_which_no_dip_could_be_seen_leaves_the_odi(motion, bout_s):
    spans = tuple((start, start + bout_s) for start in range(bout_s, 3600, 2 * bout_s))
    scenario = Scenario(duration_s=3600, dip=7, motion_strength=10, motion_spans=spans, **motion)
    figures = odi(measured(scenario, 4)[0])
    assert 45 <= figures["odi4"] <= 75 and 1500 <= figures["odi_s"] <= 2400


@pytest.mark.parametrize(
    ("motion", "strength", "given"), [("tapping", 3, 4), ("random", 1, 3), ("random", 3, 1)]
)
def test_dips_through_unbroken_motion_are_counted_or_the_odi_is_withheld(motion, strength, given):
    scenario = Scenario(duration_s=1800, dip=7, motion=motion, motion_strength=strength)
    counts = np.array([odi(measured(scenario, s)[0])["odi4"] for s in range(4)])
    assert np.isfinite(counts).sum() >= given and not (np.abs(counts - 60) > 15).any()


def test_dips_under_tapping_keep_their_depth():
    scenario = Scenario(duration_s=300, dip=8, motion="tapping")
    error = pooled(measured(scenario, seed) for seed in range(20, 24))[0]
    assert np.mean(np.abs(error) < 1.5) >= 0.97


@pytest.mark.parametrize("seed", range(4))
def test_a_rhythm_of_one_ratio_is_motion_for_as_long_as_it_lasts(seed):
    light, spo2, _ = patient(seed, seconds=360, spo2=96)
    time_s = np.arange(light.shape[1]) / 62.5
    phase = 2 * np.pi * (1.05 + 0.1 * seed) * time_s
    swing = (np.sin(phase) + 0.6 * np.sin(2 * phase + 1)) * ((time_s > 60) & (time_s < 300))
    light *= np.exp(np.outer([1.06, 1], 10 * np.log(light[1]).std() * swing))
    error = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))["spo2"] - spo2
    assert (abs(error) > 4).mean() <= 0.03 and error[305:].notnull().all()


@pytest.mark.parametrize("strength", [8, 20])
def test_a_sudden_large_rhythm_near_the_pulses_ratio_is_still_motion(strength):
    light, spo2, rate = patient(5, seconds=300, spo2=96, noise=3e-5)
    time_s = np.arange(light.shape[1]) / 62.5
    phase = 2 * np.pi * 1.7 * time_s
    swing = np.sin(phase) + 0.4 * np.sin(2 * phase + 1) + 0.2 * np.sin(3 * phase + 2)
    swing *= np.interp(time_s, (60, 62, 238, 240), (0, 1, 1, 0)) * strength * np.log(light[1]).std()
    light *= np.exp(-np.array([0.72 + 0.08 * np.sin(time_s / 17), 1 + 0 * time_s]) * swing)
    trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
    assert (abs(trend["spo2"] - spo2) > 3).mean() <= 0.03
    assert (abs(trend["pulse_rate"] - rate) > 10).mean() <= 0.03


def test_a_limb_that_swings_without_disturbing_the_light_changes_no_rate():
    scenario = Scenario(duration_s=240, pulse_rate=70, pulse_rate_changes=((0, 240, 120),))
    made = simulate(scenario, seed=2)
    swing = 1 + 0.3 * np.sin(2 * np.pi * 1.5 * np.arange(made.signal.shape[1]) / 62.5)
    trend = oxbatch.analyze([*made.signal, swing], 62.5, wavelengths_nm=(660, 940, "acceleration"))
    assert (abs(trend["pulse_rate"] - made.truth["pulse_rate"]) < 4).mean() > 0.97


@cache
def replay_verdict(part, strength):
    error, sd, _ = np.hstack([replay.errors(part, strength, dip) for dip in (0, 8)])
    return verdict(error, sd)


@pytest.mark.parametrize("part", replay.PARTS)
@pytest.mark.parametrize("strength", [1, 3, 10])
def test_real_motion_on_real_pulses_is_seldom_wrong(public, part, strength):
    _, wrong, covered = replay_verdict(part, strength)
    assert wrong <= 0.05 and covered >= 0.9


@pytest.mark.parametrize("part", replay.PARTS)
@pytest.mark.parametrize(("strength", "least"), [(1, 0.95), (3, 0.7)])
def test_real_motion_on_real_pulses_is_mostly_shown(public, part, strength, least):
    assert replay_verdict(part, strength)[0] >= least


@pytest.mark.parametrize("part", replay.PARTS)
def test_real_bursts_leave_the_nadirs(public, part):
    errors = np.concatenate([replay.nadir_errors(part, strength) for strength in (1, 3, 10)])
    assert np.mean(np.abs(errors) <= 1.5) >= 0.9
