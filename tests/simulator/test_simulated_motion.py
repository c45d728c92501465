"""Repeated movement, arousals and the accelerometer, measured from the samples."""

import numpy as np
import pytest
from scipy import signal

RATE_HZ = 62.5


@pytest.fixture
def parts(made):
    """The pulse and the motion as absorbances, from the same patient still and moving."""

    def split(**fields):
        still = -np.log(made(**fields | {"motion_strength": 0, "arousal_strength": 0}).signal)
        return still, -np.log(made(**fields).signal) - still

    return split


def harmonics(rows, frequency_hz, count=4):
    """(harmonic, row) RMS within 0.15 Hz of each multiple of the frequency."""
    hz, power = signal.periodogram(rows, RATE_HZ, "hann", detrend="constant")
    near = [np.abs(hz - k * frequency_hz) < 0.15 for k in range(1, count + 1)]
    return np.sqrt([power[..., band].sum(axis=-1) * hz[1] for band in near])


@pytest.mark.parametrize(("rate", "strength"), [(55, 3), (110, 20), (160, 8)])
def test_repeated_movement_has_its_strength_harmonics_and_floor(rate, strength, parts):
    pulse, motion = parts(
        motion="repeated", movement_rate=rate, motion_strength=strength, movement_swing=0, seed=rate
    )
    assert motion[1].std() / pulse[1].std() == pytest.approx(strength, rel=0.07)
    lines = harmonics(motion[1], rate / 60, 6)
    between = harmonics(motion[1], rate / 120, 9)[2::2]
    assert np.all(lines[:4] > 2 * between) and np.all(between > 0.005 * motion[1].std())
    assert 0.5 < lines[1] / lines[0] < 1.5
    assert np.sum(lines**2) / motion[1].var() == pytest.approx(0.87, abs=0.06)


def test_its_colour_differs_by_harmonic_and_drifts(parts):
    motion = parts(motion="repeated", movement_rate=90, movement_swing=0, movement_floor=0)[1]
    sizes = np.array([harmonics(piece, 1.5) for piece in np.split(motion, 6, axis=1)])
    ratios = sizes[..., 0] / sizes[..., 1]
    assert ratios.min() >= 0.5 and ratios.max() <= 2
    assert np.ptp(np.log(ratios).mean(axis=0)) > np.log(1.4)
    assert np.all(ratios.max(axis=0) > 1.08 * ratios.min(axis=0))


def test_it_wanders_less_than_the_pulse(made, parts):
    fields = {"motion": "repeated", "movement_rate": 72, "movement_floor": 0, "duration_s": 300}
    band = signal.butter(3, (0.9, 1.5), "bandpass", fs=RATE_HZ, output="sos")
    phase = np.unwrap(np.angle(signal.hilbert(signal.sosfiltfilt(band, parts(**fields)[1][1]))))
    rates = np.diff(phase[500:-500:500]) / (2 * np.pi) * 60 / 8
    assert rates.mean() == pytest.approx(72, rel=0.01)
    assert 0.2 < rates.std() < 0.6 * made(**fields).truth["pulse_rate"].std()


def test_it_starts_within_two_seconds_and_only_when_the_truth_says(made, parts):
    fields = {"motion": "repeated", "motion_spans": ((40, 80),)}
    seconds = parts(**fields)[1][1].reshape(-1, 125).std(axis=1)
    assert not seconds[:20].any() and not seconds[40:].any()
    assert seconds[20] > 0.5 * seconds[21:39].mean()
    assert np.flatnonzero(made(**fields).truth["motion"]).tolist() == list(range(40, 80))


@pytest.mark.parametrize("wavelengths", [(530, 660, 940), (940, 810, 530, 660), (530, 880)])
@pytest.mark.parametrize("depth", [0.1, 1])
def test_green_is_the_least_disturbed(wavelengths, depth, parts):
    pulse, motion = parts(
        motion="repeated", wavelengths_nm=wavelengths, green_depth=depth, perfusion=0.5
    )
    clarity = dict(zip(wavelengths, pulse.std(axis=1) / motion.std(axis=1), strict=True))
    assert clarity[530] / clarity[max(wavelengths)] == pytest.approx(4, rel=0.2)
    assert max(clarity, key=clarity.get) == 530


def test_green_depth_scales_only_the_green_pulse(made):
    full, shallow = (
        np.log(made(wavelengths_nm=(530, 660, 940), green_depth=depth).signal).std(axis=1)
        for depth in (1, 0.1)
    )
    np.testing.assert_allclose(shallow / full, [0.1, 1, 1], rtol=1e-6)


def test_harmonics_above_nyquist_do_not_fold_back(parts):
    motion = parts(motion="repeated", movement_rate=160, movement_floor=0, rate_hz=12.5)[1][1]
    hz, power = signal.periodogram(motion, 12.5, "hann")
    assert power[np.abs((hz / (160 / 60) + 0.5) % 1 - 0.5) > 0.1].sum() < 0.001 * power.sum()


AROUSALS = {"dip": 8, "arousal_s": 6, "arousal_offset_s": 2, "duration_s": 600}


def test_arousals_move_at_each_nadir_with_a_shifting_colour(made, parts):
    pulse, motion = parts(**AROUSALS, arousal_strength=7)
    truth = made(**AROUSALS).truth
    assert np.argmin(truth["spo2"][:60]) == 30
    assert np.flatnonzero(truth["motion"]).tolist() == [
        60 * dip + second for dip in range(10) for second in range(29, 35)
    ]
    into_s = np.arange(motion.shape[1]) / RATE_HZ % 60
    assert not motion[:, (into_s < 29) | (into_s > 35)].any()
    bursts = motion[:, (into_s > 29.3) & (into_s < 34.7)]
    assert bursts[1].std() / pulse[1, into_s < 25].std() == pytest.approx(7, rel=0.12)
    ratios = [red.std() / infrared.std() for red, infrared in np.array_split(bursts, 40, axis=1)]
    assert 0.5 < min(ratios) < max(ratios) / 1.3 and max(ratios) < 2


def test_an_arousal_quickens_and_shrinks_the_pulse_for_a_while(made):
    chunk = made(**AROUSALS, arousal_strength=0, pulse_swing=0, interval_jitter=0)
    onsets = chunk.beat_time_s
    beats = np.split(-np.log(chunk.signal[1]), np.ceil(onsets * RATE_HZ).astype(int))[1:-1]
    rises, rates = np.array([beat.max() - beat[0] for beat in beats]), 60 / np.diff(onsets)
    into_s = onsets[:-1] % 60
    peak, calm = np.abs(into_s - 34.2) < 0.6, (into_s < 28) | (into_s > 50)
    np.testing.assert_allclose(rates[calm], 72, rtol=1e-6)
    assert rates[peak].mean() == pytest.approx(72 * 1.2, rel=0.01)
    assert rises[peak].mean() / rises[calm].mean() == pytest.approx(0.65, abs=0.04)


def test_a_still_accelerometer_reads_gravity_and_noise_and_changes_no_light(made):
    fields = {"motion": "repeated", "motion_spans": ((60, 90),), "gaps": ((100, 104),)}
    plain, chunk = made(**fields), made(**fields, accelerometer=True)
    assert plain.acceleration is None and chunk.acceleration.shape == (3, 7500)
    np.testing.assert_array_equal(chunk.signal, plain.signal)
    np.testing.assert_array_equal(np.isnan(chunk.acceleration[1:]), np.isnan(chunk.signal))
    still = chunk.acceleration[:, :3750]
    assert np.linalg.norm(still.mean(axis=1)) == pytest.approx(1, abs=0.001)
    np.testing.assert_allclose(still.std(axis=1), 0.003, rtol=0.1)


@pytest.mark.parametrize(
    "fields",
    [{"motion": "repeated", "movement_rate": 96}, {"motion": "tapping", "tapping_hz": 1.6}],
)
def test_acceleration_has_the_rhythm_with_weights_of_its_own(fields, made, parts):
    axes = made(**fields, accelerometer=True, motion_strength=10).acceleration
    assert np.linalg.norm(axes.std(axis=1)) == pytest.approx(0.6, rel=0.1)
    assert np.all(np.sum(harmonics(axes, 1.6, 6) ** 2, axis=0) > 0.75 * axes.var(axis=1))
    felt, seen = harmonics(axes, 1.6, 2), harmonics(parts(**fields)[1][1], 1.6, 2)
    assert np.abs(np.log(felt[1] / felt[0] / (seen[1] / seen[0]))).max() > 0.3


@pytest.mark.parametrize("fields", [{"motion": "random"}, AROUSALS], ids=["random", "arousals"])
def test_irregular_acceleration_is_related_to_the_artefact_and_no_copy(fields, made, parts):
    axes = made(**fields, accelerometer=True).acceleration
    hz, coherence = signal.coherence(axes, parts(**fields)[1][1], RATE_HZ, nperseg=256)
    typical = coherence[:, (hz > 1) & (hz < 3)].mean(axis=1)
    assert np.all((typical > 0.4) & (typical < 0.85))
