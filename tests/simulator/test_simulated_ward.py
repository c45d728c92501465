"""Seeds keep their samples, streams have no seams, and every kind reaches an archive."""

import re
import tracemalloc
from dataclasses import fields
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import oxbatch
from oxbatch.simulator import (
    Scenario,
    add_simulated,
    sensor,
    simulate,
    simulate_ward,
    stream,
    ward_scenario,
)
from oxbatch.simulator.ward import ALL_KINDS

RELEASED = {
    # For each recording of the default ward: the last red and infrared samples before 30 s.
    "sim-0001": [249784, 218238],
    "sim-0002": [236793, 236105],
    "sim-0003": [158061, 204085],
    "sim-0004": [146098, 215223],
    "sim-0005": [255791, 214391],
    "sim-0006": [142986, 147504],
    "sim-0007": [258597, 220755],
    "sim-0008": [152239, 160245],
}
EVERYTHING = {
    "motion": "repeated", "coupling": 1, "accelerometer": True, "dip": 6, "arousal_s": 5,
    "ectopic_chance": 0.1, "fibrillation": ((20, 40),), "pauses": ((50, 95),), "venous_lag_s": 10,
    "pulse_rate_changes": ((10, 30, 120),), "perfusion_changes": ((5, 100, 4),), "noise": 0,
}  # fmt: skip


def test_the_default_ward_keeps_its_kinds_and_samples(tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    simulate_ward(archive, recordings=8, duration_s=50, seed=3)
    assert {id: archive.read(id, 0, 30)[:, -1].tolist() for id in archive.ids()} == RELEASED


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    scenario = Scenario(duration_s=120, **EVERYTHING)
    whole = simulate(scenario, seed=2)
    monkeypatch.setattr(sensor, "_CHUNK_SAMPLES", 401)
    pieced = simulate(scenario, seed=2)
    for name in ("signal", "acceleration", "beat_time_s"):
        np.testing.assert_allclose(getattr(pieced, name), getattr(whole, name), rtol=0, atol=1e-9)
    for name, values in whole.truth.items():
        np.testing.assert_allclose(pieced.truth[name], values, rtol=0, atol=1e-9)


def test_a_stream_holds_no_more_as_it_goes_on(monkeypatch):
    monkeypatch.setattr(sensor, "_CHUNK_SAMPLES", 2000)
    chunks = stream(Scenario(duration_s=1e6, rate_hz=10, **EVERYTHING), seed=1)
    tracemalloc.start()
    try:
        held = [tracemalloc.get_traced_memory()[0] for _ in islice(chunks, 14)]
    finally:
        tracemalloc.stop()
    # Keeping every beat would add 160 kB.
    assert held[-1] - held[3] < 80_000


def intervals(chunk):
    return np.diff(chunk.beat_time_s)


SIGNS = {
    "exercise": lambda c: np.ptp(c.truth["pulse_rate"]) > 35 and c.truth["motion"].sum() == 90,
    "arousals": lambda c: 3 <= np.sum(np.diff(c.truth["motion"]) > 0) <= 6,
    "ectopic": lambda c: np.sum(intervals(c)[1:] > 1.5 * intervals(c)[:-1]) > 25,
    "fibrillation": lambda c: np.median(np.abs(np.diff(np.log(intervals(c))))) > 0.12,
    "pauses": lambda c: np.sum(intervals(c) > 3) == 2,
    "tachycardia": lambda c: np.diff(c.truth["pulse_rate"]).max() > 4,
    "infant": lambda c: c.truth["pulse_rate"].min() < 100 < 120 < np.median(c.truth["pulse_rate"]),
}


@pytest.mark.parametrize("kind", SIGNS)
def test_each_kind_shows_its_sign_and_fits_any_length(kind):
    assert SIGNS[kind](simulate(ward_scenario(kind, seed=4, duration_s=300), seed=4))
    brief = simulate(ward_scenario(kind, seed=5, duration_s=1, rate_hz=10), seed=5)
    assert brief.signal.shape == (2, 10) and np.all(brief.signal > 0)


def test_acceleration_is_stored_after_the_light(cli, tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    scenario = Scenario(duration_s=10, motion="random", accelerometer=True)
    add_simulated(archive, "arm", scenario, seed=1)
    made = simulate(scenario, seed=1)
    np.testing.assert_array_equal(archive.read("arm"), [*made.signal, *made.acceleration])
    with pytest.raises(oxbatch.InputError, match="accelerometer"):
        add_simulated(archive, "x", scenario, seed=1, multiplexing=oxbatch.Multiplexing((660, 940)))
    with_axes = ["660", "940", *["acceleration"] * 3]
    for flags, roles in (
        (["--accelerometer"], with_axes),
        (["--kind=exercise"], with_axes),
        (["--kind=exercise", "--multiplexed"], ["multiplexed"]),
    ):
        assert cli("simulate", tmp_path / "a", "--duration=2s", "--replace", *flags)[0] == 0
        assert list(map(str, archive["sim-0001"].channels)) == roles
    assert cli("simulate", tmp_path / "b", "--accelerometer", "--multiplexed")[0] == 2
    assert not (tmp_path / "b").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"motion": "repeat"}, "Did you mean 'repeated'"),
        ({"motion": "repeated", "motion_strength": 21}, "motion_strength must be from 0 to 20"),
        ({"movement_rate": 2}, "movement_rate must be from 30 to 240; got 2"),
        ({"venous_lag_s": -1}, "venous_lag_s must be"),
        ({"ectopic_chance": np.nan}, "ectopic_chance must be"),
        ({"arousal_s": 5}, "needs a dip"),
        ({"bigeminy": True}, r"bigeminy must be a tuple of \(start_s, end_s\)"),
        ({"pauses": (10, 20)}, "pauses must be a tuple"),
        ({"pauses": ((20, 10),)}, "in order"),
        ({"spo2_changes": ((10, 80),)}, r"\(start_s, end_s, spo2\)"),
        ({"perfusion_changes": ((0, 20, 1), (10, 30, 2))}, "without overlap"),
        ({"pulse_rate_changes": ((5, 5, 400),)}, "pulse_rate_changes must be from 20 to 300"),
    ],
)
def test_a_wrong_field_is_named(given, message):
    with pytest.raises(oxbatch.InputError, match=message):
        Scenario(**given)


def test_the_manual_names_every_field_and_kind_and_the_help_every_kind(cli):
    manual = (Path(__file__).parents[2] / "docs/simulator.md").read_text("utf-8")
    names = [*(field.name for field in fields(Scenario)), *ALL_KINDS]
    assert [name for name in names if f"`{name}`" not in manual] == []
    usage = re.sub(r"\s+", "", cli("simulate", "--help")[1])
    assert [kind for kind in ALL_KINDS if kind not in usage] == []
