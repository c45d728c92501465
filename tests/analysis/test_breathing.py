"""No breathing that is not there, and no rate but the true one."""

import numpy as np
import pytest
from support import data
from support.breathing import breather, paced, sine, ventilator

import oxbatch
from oxbatch import Flag
from oxbatch.analysis.summaries.events import breathing_pauses
from oxbatch.simulator import Scenario, simulate

APNOEAS = ((80, 100), (200, 230), (330, 375), (480, 540), (640, 730), (850, 870))


@pytest.fixture(params=["made up", "smartcare 2"])
def source(request):
    if request.param != "made up":
        request.getfixturevalue("public")
    return request.param


@pytest.fixture(params=["sine", "two sines", "made up", "smartcare 2"])
def shape(request):
    if request.param == "smartcare 2":
        request.getfixturevalue("public")
    return request.param


def analyze_light(light, rate_hz):
    return oxbatch.analyze(light, rate_hz, wavelengths_nm=(660, 940))


def rate_of(**patient):
    return oxbatch.analyze(breather(**patient)[0], 100)["respiration_rate"].to_numpy()


def assert_reads(rate, truth, tolerance=2, shown=0.9):
    assert np.mean(np.abs(rate - truth) > tolerance) <= 0.03 and np.isfinite(rate).mean() >= shown


def pauses_of(trend):
    return [(event.start_s, event.end_s) for event in breathing_pauses(trend["flags"].to_numpy())]


def assert_finds(trend, true):
    """Each pause within 5 s at both ends, no other, and no rate or breath inside."""
    np.testing.assert_allclose(pauses_of(trend), true, atol=5)
    inside = np.zeros(trend.sizes["time"], dtype=bool)
    for start, stop in true:
        inside[int(start) + 5 : int(stop) - 4] = True
    assert trend["respiration_rate"][inside].isnull().all()
    assert not inside[trend["breath_time"].to_numpy().astype(int)].any()
    assert trend["respiration_rate"][~inside].notnull().mean() > 0.85


@pytest.mark.parametrize("per_minute", [10, 16, 28])
@pytest.mark.parametrize("depths", [(0.25, 0.15, 0.05), (0.08, 0.05, 0.015)], ids=str)
def test_an_apnoea_is_a_pause_with_no_rate_and_no_breath(source, per_minute, depths):
    pleth, true = breather(
        31, 1000, per_minute, depths=depths, source=source, pauses=APNOEAS, uneven=0.07
    )
    assert_finds(oxbatch.analyze(pleth, 100), true)


@pytest.mark.parametrize("depth", [0.4, 1, 2.5])
@pytest.mark.parametrize("vascular", [0, 1])
def test_the_simulators_apnoeas_are_found_at_any_depth(depth, vascular):
    scenario = Scenario(
        duration_s=1000, breathing_depth=depth, vascular_depth=vascular * depth, apnoeas=APNOEAS
    )
    light = simulate(scenario, seed=32).signal
    assert_finds(oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940)), APNOEAS)


@pytest.mark.parametrize(
    "patient",
    [
        {"fibrillation": True, "per_minute": 14},
        {"fibrillation": True, "per_minute": 22, "bpm": 93},
        {"depths": (0.08, 0.05, 0.01), "jitter": 0.025, "high_pass": True},
    ],
    ids=["fibrillation", "fast in fibrillation", "shallow"],
)
def test_no_rate_is_carried_through_an_apnoea_in_noisy_beats(source, patient):
    pleth, true = breather(48, 600, source=source, pauses=[(130, 175), (340, 430)], **patient)
    trend = oxbatch.analyze(pleth, 100)
    rate, inside = trend["respiration_rate"].to_numpy(), np.zeros(600, dtype=bool)
    for start, stop in true:
        inside[int(start) + 5 : int(stop) - 4] = True
    # By chance, noise is as deep as such breathing for a breath or two.
    assert np.isfinite(rate[inside]).mean() < 0.1
    assert inside[trend["breath_time"].to_numpy().astype(int)].sum() <= 3
    assert_reads(rate[~inside], patient.get("per_minute", 15), shown=0.7)
    assert all(inside[int(start + stop) // 2] for start, stop in pauses_of(trend))


def test_a_wandering_vascular_wave_is_not_breathing(source):
    pleth, ((start, stop),) = breather(49, 480, source=source, wandering=0.5, pauses=[(120, 410)])
    trend = oxbatch.analyze(pleth, 100)
    assert trend["respiration_rate"][int(start) + 5 : int(stop) - 4].isnull().all()
    assert pauses_of(trend)[0][1] > start + 120
    alone = [
        rate_of(seed=seed, source=source, wandering=1, pauses=[(-1, 240)]) for seed in range(4)
    ]
    assert np.isfinite(alone).mean() < 0.15


@pytest.mark.parametrize("per_minute", [6, 8])
def test_slow_breathing_beside_such_a_wave_is_shown(source, per_minute):
    rate = rate_of(seed=50, per_minute=per_minute, source=source, wandering=0.3, uneven=0.07)
    assert_reads(rate, per_minute, shown=0.75)


@pytest.mark.parametrize(("per_minute", "bpm"), [(42, 70), (60, 100), (85, 140), (33, 70)])
def test_a_vascular_wave_does_not_make_fast_breathing_read_slower(source, per_minute, bpm):
    rate = rate_of(seed=51, per_minute=per_minute, bpm=bpm, source=source, wandering=1, uneven=0.05)
    assert_reads(rate, per_minute, per_minute / 10, shown=0.8)


def test_breathing_that_stops_for_good_stays_stopped():
    pleth, ((start, _),) = breather(33, 420, pauses=[(120, 500)])
    trend = oxbatch.analyze(pleth, 100)
    assert trend["respiration_rate"][int(start) + 5 :].isnull().all()
    assert pauses_of(trend)[0][0] == pytest.approx(start, abs=4)


@pytest.mark.parametrize(
    "patient",
    [
        {"uneven": 0.12},
        {"per_minute": 6, "inspiration": 0.2},
        {"pauses": [(100, 108), (300, 309)]},
        {"per_minute": lambda now: 30 if 200 < now < 400 else 14},
        {"per_minute": lambda now: 6 if now > 300 else 16},
    ],
    ids=["uneven", "slow", "brief holds", "faster", "slower"],
)
def test_breathing_that_goes_on_has_no_pause(source, patient):
    trend = oxbatch.analyze(breather(34, 900, source=source, **patient)[0], 100)
    assert not pauses_of(trend) and trend["respiration_rate"].notnull().mean() > 0.9


@pytest.mark.parametrize(
    ("usual", "brief"), [(12, 20), (20, 10), (14, 30), (12, 36), (16, 40), (30, 12), (24, 8)]
)
def test_a_brief_change_of_rate_is_no_pause_and_does_not_read_as_the_usual_rate(
    source, usual, brief
):
    spans = ((100, 120), (260, 290), (430, 490))
    pleth, _ = breather(
        42, 600, lambda now: brief if any(a < now < b for a, b in spans) else usual,
        bpm=90, source=source, uneven=0.04,
    )  # fmt: skip
    trend = oxbatch.analyze(pleth, 100)
    assert not pauses_of(trend) and trend["respiration_rate"].notnull().mean() > 0.7
    for start, stop in spans:
        assert_reads(trend["respiration_rate"][start + 10 : stop - 8], brief, brief / 5, shown=0)


def test_breathing_as_in_speech_is_no_pause(source):
    rates = np.random.default_rng(43).uniform(6, 16, 500)
    pleth, _ = breather(
        43, 480, lambda now: rates[int(now)] if 180 < now < 270 else 20,
        inspiration=0.2, source=source, uneven=0.1,
    )  # fmt: skip
    assert not pauses_of(oxbatch.analyze(pleth, 100))


def test_an_apnoea_is_told_from_the_fast_breaths_after_it_and_from_a_ramp():
    changes = ((150, 150, 30), (180, 190, 12), (300, 310, 22), (335, 345, 12))
    scenario = Scenario(
        duration_s=480, respiration_rate=12, respiration_rate_changes=changes,
        apnoeas=((110, 150),), vascular_depth=0.5,
    )  # fmt: skip
    made = simulate(scenario, seed=44)
    np.testing.assert_allclose(made.truth["respiration_rate"][[160, 320]], (30, 22), rtol=0.1)
    np.testing.assert_allclose(pauses_of(analyze_light(made.signal, 62.5)), [(110, 150)], atol=5)


def test_the_rate_follows_the_simulators_changes():
    changes = ((60, 180, 24), (240, 240, 10))
    scenario = Scenario(duration_s=360, respiration_rate_changes=changes, respiration_swing=0)
    made = simulate(scenario, seed=45)
    rate = analyze_light(made.signal, 62.5)["respiration_rate"].to_numpy()
    assert_reads(rate, made.truth["respiration_rate"], 1, shown=0.85)


def test_pauses_are_events_in_the_results_across_the_edges_of_blocks(tmp_path):
    pleth, true = breather(35, 600, pauses=[(100, 160), (340, 430)])
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    archive.add("bed", pleth, rate_hz=100)
    oxbatch.run(archive, tmp_path / "r", settings=oxbatch.Settings(block_s=120))
    results = oxbatch.Results(tmp_path / "r")
    events = results.table("events").query("kind == 'breathing_pause'")
    np.testing.assert_allclose(events[["start_s", "end_s"]], true, atol=4)
    assert results.table("summary")["breathing_pauses"].item() == 2


@pytest.mark.parametrize("high_pass", [False, True])
@pytest.mark.parametrize("inspiration", [1 / 2, 1 / 3, 1 / 5])
@pytest.mark.parametrize("per_minute", [6, 8, 10, 14])
def test_a_short_breath_is_not_counted_twice(source, per_minute, inspiration, high_pass):
    rate = rate_of(
        seed=36, per_minute=per_minute, inspiration=inspiration, high_pass=high_pass,
        depths=(0.4, 0.15, 0.02), source=source, uneven=0.02,
    )  # fmt: skip
    assert_reads(rate, per_minute)


@pytest.mark.parametrize("per_minute", [12, 15, 19])
def test_a_vascular_wave_is_not_breathing_even_at_half_its_rate(source, per_minute):
    rate = rate_of(seed=37, per_minute=per_minute, vascular=3, source=source, uneven=0.05)
    assert_reads(rate, per_minute, 2.5)


@pytest.mark.parametrize("inspiration", [0.2, 0.5])
@pytest.mark.parametrize("per_minute", [2, 2.5, 3, 3.5])
def test_breathing_below_the_range_is_not_counted_twice(source, per_minute, inspiration):
    rate = rate_of(
        seed=46, seconds=300, per_minute=per_minute, inspiration=inspiration, source=source,
        uneven=0.03,
    )  # fmt: skip
    assert_reads(rate, per_minute, 1, shown=0)


def swayed_rate(shape, bpm, breath, baseline=0.2, **others):
    light = paced(
        shape, bpm, 100, seconds=160, noise=3, swings=(baseline, 0.1), sinus=0.03, breath=breath,
        **others,
    )  # fmt: skip
    return analyze_light(light, 100)["respiration_rate"].to_numpy()


@pytest.mark.parametrize(("per_minute", "vascular"), [(12, 6), (12, 4), (15, 7.5), (18, 6)])
def test_a_vascular_wave_in_step_with_a_ventilator_does_not_take_over(source, per_minute, vascular):
    in_baseline = swayed_rate(source, 71, sine(per_minute), sway=sine(vascular, 0.2))
    assert_reads(in_baseline, per_minute, 1)
    in_beats_too = swayed_rate(source, 71, lambda now: sine(per_minute)(now) + sine(vascular)(now))
    assert_reads(in_beats_too, per_minute, 1, shown=0)


@pytest.mark.parametrize("inspiration", [1 / 2, 1 / 3])
@pytest.mark.parametrize("per_minute", [6, 8])
def test_a_slow_ventilator_that_lacks_a_harmonic_is_shown(source, per_minute, inspiration):
    assert_reads(swayed_rate(source, 71, ventilator(per_minute, inspiration)), per_minute, 1)


@pytest.mark.parametrize("baseline", [0.05, 0.2])
@pytest.mark.parametrize(
    ("per_minute", "bpm"), [(60, 73), (70, 91), (88, 121), (92, 121), (95, 121), (110, 141)]
)
def test_fast_breathing_that_sways_the_beats_too_is_not_its_image(
    source, per_minute, bpm, baseline
):
    rate = swayed_rate(source, bpm, sine(per_minute), baseline)
    assert_reads(rate, per_minute, 1, shown=0.9 if per_minute <= 90 else 0)


def test_the_noise_of_a_slow_pulse_is_not_breathing():
    rates = [rate_of(seed=seed, bpm=35, jitter=0.03, depths=(0, 0, 0)) for seed in range(12)]
    assert np.isfinite(rates).mean() < 0.1
    assert_reads(rate_of(seed=47, bpm=35, per_minute=12), 12)


def test_smartcares_vascular_waves_are_not_breathing(public):
    rate = oxbatch.analyze(data.smartcare()[0], 100, wavelengths_nm=(660, 940))["respiration_rate"]
    assert rate.min() > 12 and rate.notnull().mean() > 0.3


@pytest.mark.parametrize("rate_hz", [20, 25, 50, 100])
def test_a_steady_pulse_does_not_beat_against_the_samples_as_breathing(shape, rate_hz):
    for bpm, noise in ((33, 3), (52, 0), (61, 3), (73, 30), (88, 0), (131, 3), (203, 0)):
        light = paced(shape, bpm, rate_hz, noise=noise)
        trend = analyze_light(np.rint(light) if bpm % 2 else light, rate_hz)
        # A fast pulse of that shape, or with so few samples, cannot be told from tapping.
        doubtful = bpm > 100 and ("sine" in shape or rate_hz == 20)
        assert doubtful or trend["pulse_rate"].notnull().mean() > 0.9, bpm
        assert trend["respiration_rate"].isnull().all() and not trend.sizes["breath_time"], bpm


def test_what_a_noisy_pulse_leaves_in_the_baseline_is_not_fast_breathing():
    assert analyze_light(paced("sine", 55.4, 25, noise=30), 25)["respiration_rate"].isnull().all()


def test_a_slow_breath_whose_harmonic_is_as_clear_is_shown():
    rate = rate_of(seed=9107, per_minute=7, inspiration=0.5, depths=(0.4, 0.12, 0.02), uneven=0.03)
    assert_reads(rate, 7)


@pytest.mark.parametrize(("bpm", "rate_hz"), [(61, 25), (73, 100), (88, 50)])
def test_a_paced_heart_shows_a_pause(shape, bpm, rate_hz):
    light = paced(shape, bpm, rate_hz, seconds=200, noise=3, swings=(0.05, 0.05), stop_s=120)
    trend = analyze_light(light, rate_hz)
    assert_reads(trend["respiration_rate"][:112], 15, 1)
    assert trend["respiration_rate"][125:].isnull().all()
    np.testing.assert_allclose(pauses_of(trend), [(120, 200)], atol=5)


@pytest.mark.parametrize(
    ("rate_hz", "swings"),
    [(25, (0.01, 0)), (25, (0, 0.04)), (100, (0.005, 0)), (100, (0, 0.015))],
    ids=str,
)
def test_shallow_breathing_on_a_paced_heart_is_shown(shape, rate_hz, swings):
    light = paced(shape, 73, rate_hz, noise=3, swings=swings)
    assert_reads(analyze_light(light, rate_hz)["respiration_rate"], 15, 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_image_of_a_far_harmonic_does_not_halve_a_short_breath(seed):
    rate = rate_of(
        seed=seed, per_minute=11, inspiration=0.2, high_pass=True, depths=(0.4, 0.12, 0.02),
        uneven=0.03,
    )  # fmt: skip
    assert_reads(rate, 11)


@pytest.mark.parametrize("seed", range(3))
def test_beats_that_vary_at_random_show_little_breathing(seed):
    assert np.isfinite(rate_of(seed=seed, seconds=900, depths=(0, 0, 0))).mean() < 0.1


@pytest.mark.parametrize(
    ("per_minute", "bpm"), [(45, 60), (40, 60), (50, 75), (70, 130), (80, 150), (88, 190)]
)
def test_fast_breathing_is_measured_in_the_baseline(source, per_minute, bpm):
    rate = rate_of(seed=38, per_minute=per_minute, bpm=bpm, source=source, uneven=0.02)
    assert_reads(rate, per_minute, 4)


@pytest.mark.parametrize(("per_minute", "bpm"), [(100, 160), (110, 230), (3, 70)])
def test_what_lies_beyond_the_range_is_withheld(per_minute, bpm):
    trend = oxbatch.analyze(breather(39, per_minute=per_minute, bpm=bpm)[0], 100)
    assert (trend["flags"] & Flag.NO_BREATHING_RATE.value).all() and not pauses_of(trend)


@pytest.mark.parametrize("per_minute", [12, 15, 22])
def test_swinging_beats_on_a_high_passed_pleth_are_not_fast_breathing(per_minute):
    rate = rate_of(seed=40, per_minute=per_minute, bpm=60, depths=(0, 0.3, 0.04), high_pass=True)
    assert_reads(rate, per_minute)


def test_regular_ectopic_beats_are_not_breathing():
    scenario = Scenario(duration_s=300, bigeminy=((0, 300),), respiration_rate=12)
    made = simulate(scenario, seed=41)
    rate = oxbatch.analyze(-made.signal[1], 62.5)["respiration_rate"].to_numpy()
    assert_reads(rate, made.truth["respiration_rate"], shown=0)
