"""Where beats are plain their count is the rate, however irregular or sudden."""

import numpy as np
import pytest
from support import rhythms
from support.patients import patient
from support.rhythms import TIME

import oxbatch
from oxbatch import Flag


@pytest.fixture(params=["made up", "smartcare 2", "emotibit"])
def source(request):
    if request.param != "made up":
        request.getfixturevalue("public")
    return request.param


def analyze(light, pleth=False):
    if pleth:
        return oxbatch.analyze(-light[1], rhythms.RATE_HZ)
    return oxbatch.analyze(light, rhythms.RATE_HZ, wavelengths_nm=(660, 940))


def assert_counts(trend, times, tolerance=8, missed=0.01):
    """The rate is within a beat in 95 % of seconds, few beats are missed, and none is invented."""
    found = trend["beat_time"].to_numpy()
    owner = np.searchsorted(times, found) - 1
    # A beat is timed by its upstroke, which comes a little after its onset.
    upstrokes = times + np.median(found - times[owner])
    error = (trend["pulse_rate"] - rhythms.counted(upstrokes))[5:-6]
    assert (abs(error) <= tolerance).mean() >= 0.95
    assert (found - times[owner]).max() < 0.25 and len(set(owner)) == len(found)
    assert len(found) >= (1 - missed) * len(times)


@pytest.mark.parametrize("pleth", [False, True], ids=["light", "pleth"])
@pytest.mark.parametrize(
    ("interval_s", "width", "size"),
    [
        (lambda t, n: 1.0 if 70 < t < 80 else 0.375, 0.55, lambda t, n: 1),
        (
            lambda t, n: 1 / 3 if 50 < t < 100 else 0.8,
            0.7,
            lambda t, n: 0.45 if 51 < t < 100 else 1,
        ),
        (lambda t, n: (0.54, 1.06)[n % 2], 1, lambda t, n: (1, 0.8)[n % 2]),
        (lambda t, n: (0.6, 1.0)[n % 2], 1, lambda t, n: (1, 0.6)[n % 2]),
        (lambda t, n: (0.8, 0.6, 1.0)[n % 3], 1, lambda t, n: (1, 1, 0.6)[n % 3]),
        (lambda t, n: 60 / 25, 1.3, lambda t, n: 1),
    ],
    ids=["infant's bradycardia", "75 to 180", "bigeminy", "small bigeminy", "trigeminy", "25"],
)
def test_sudden_and_ectopic_rhythms(source, pleth, interval_s, width, size):
    times = rhythms.onsets(interval_s)
    sizes = np.array([size(t, n) for n, t in enumerate(times)])
    assert_counts(
        analyze(rhythms.light(times, source=source, width=width, sizes=sizes), pleth), times
    )


@pytest.mark.parametrize("bpm", [90, 150])
def test_fibrillation_with_uneven_beats(source, bpm):
    draw = np.random.default_rng(bpm)
    times = rhythms.onsets(lambda *_: max(60 / bpm * draw.lognormal(0, 0.22), 0.28))
    sizes = np.clip(np.diff(times, prepend=-0.3) * bpm / 60, 0.5, 1.3)
    light = rhythms.light(times, source=source, width=(70 / bpm) ** 0.6, sizes=sizes)
    assert_counts(analyze(light), times, tolerance=10, missed=0.02)


@pytest.mark.parametrize("swing", [0.3, 0.8])
def test_a_pulse_of_290_with_laboured_breathing(swing):
    times = rhythms.onsets(lambda t, n: 60 / 290 * (1 + 0.01 * np.sin(n)))
    sizes = 1 + 0.2 * np.sin(2 * np.pi * times)
    trend = analyze(rhythms.light(times, width=0.35, sizes=sizes, breath=(60, swing)))
    assert (abs(trend["pulse_rate"] - 290) < 5).mean() >= 0.95


@pytest.mark.parametrize("pleth", [False, True], ids=["light", "pleth"])
@pytest.mark.parametrize(("bpm", "length_s"), [(70, 3.2), (150, 8), (70, 30)])
def test_asystole_is_a_pause_with_no_rate_and_no_beat(source, pleth, bpm, length_s):
    times = rhythms.onsets(lambda t, n: length_s if n == bpm else 60 / bpm)
    light = rhythms.light(
        times, source=source, width=(70 / bpm) ** 0.6, breath=(30, 0.1), noise=2e-5
    )
    trend = analyze(light, pleth)
    during = trend.sel(time=slice(times[bpm] + 0.3, times[bpm + 1]))
    assert during["pulse_rate"].isnull().all() and during["spo2"].isnull().all()
    assert (during["flags"] & Flag.NO_PULSE.value).all()
    assert abs(trend.sizes["beat_time"] - len(times)) <= 1
    long = trend["beat_interval_s"][trend["beat_interval_s"] > 1.5]
    np.testing.assert_allclose(long, [length_s], atol=0.05)


def test_asystole_in_a_weak_noisy_pulse_shows_no_rate():
    times = rhythms.onsets(lambda t, n: 10 if n == 70 else 60 / 70)
    trend = analyze(rhythms.light(times, sizes=0.06, breath=(15, 0)))
    assert trend["pulse_rate"][63:69].isnull().all() and trend["pulse_rate"][:55].notnull().all()


@pytest.mark.parametrize("first", range(12, 18))
def test_the_noise_in_one_pause_is_never_taken_for_the_pulse_in_the_next(first):
    lengths = {first: 3.3, first + 15: 6, first + 30: 10, first + 45: 20, first + 60: 35}
    times = rhythms.onsets(lambda t, n: lengths.get(n, 0.86))
    trend = analyze(rhythms.light(times, noise=2e-5))
    start, stop = times[first + 60 : first + 62]
    assert trend["pulse_rate"].sel(time=slice(start + 1, stop - 1)).isnull().all()
    assert trend["spo2"].sel(time=slice(stop + 2, 148)).notnull().all()


def test_an_infants_usual_rhythm_is_shown_beside_a_tachycardia_of_small_beats():
    times = rhythms.onsets(lambda t, n: 60 / (250 if 55 < t < 95 else 150))
    sizes = np.where((times > 55) & (times < 95), 0.35, 1)
    trend = analyze(rhythms.light(times, width=0.4, sizes=sizes, noise=2e-5))
    assert trend["spo2"].notnull().mean() > 0.95


def test_pauses_are_events_in_the_results(tmp_path):
    times = rhythms.onsets(lambda t, n: {40: 2.5, 70: 5.0, 110: 12.0}.get(n, 0.8))
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    archive.add("bed", rhythms.light(times), rate_hz=100, wavelengths_nm=(660, 940))
    # Blocks of 20 s put an edge inside both pauses, and make the summary read stored parts.
    oxbatch.run(archive, tmp_path / "r", settings=oxbatch.Settings(block_s=20))
    results = oxbatch.Results(tmp_path / "r")
    pauses = results.table("events").query("kind == 'pulse_pause'")
    np.testing.assert_allclose(pauses["start_s"], times[[70, 110]], atol=0.15)
    np.testing.assert_allclose(pauses["value"], [5, 12], atol=0.05)
    assert results.table("summary")["pulse_pauses"].item() == 2


@pytest.mark.parametrize("over_s", [10, 30])
def test_a_true_fall_to_70_is_shown_while_the_pulse_grows_fourfold(over_s):
    times, span = rhythms.onsets(lambda *_: 0.8), (60, 60 + over_s)
    spo2 = np.interp(TIME, span, (97, 70))
    light = rhythms.light(
        times, sizes=np.interp(times, span, (0.3, 1.2)), spo2=spo2, breath=(15, 0.03)
    )
    trend = analyze(light)
    assert (abs(trend["spo2"] - spo2[:: rhythms.RATE_HZ]) < 2).mean() >= 0.97
    assert_counts(trend, times)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("bpm", [26, 30])
def test_the_late_reflected_wave_of_a_slow_broad_pulse_is_no_beat(bpm, seed):
    light, _, rate = patient(seed, bpm=bpm)
    trend = oxbatch.analyze(light, 62.5, wavelengths_nm=(660, 940))
    assert (abs(trend["pulse_rate"] - rate) < 3).mean() >= 0.95
