"""Random sequences of changes and kills, against a model that is a plain dictionary."""

import random
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support.patients import patient
from support.stores import dying, lapse_soon, tables, traces

import oxbatch
from oxbatch.results import layout
from oxbatch.simulator import matching_curve

RATE_HZ = 25
CURVES = (None, matching_curve())


@cache
def light(seed):
    return patient(seed, 60, rate_hz=RATE_HZ, spo2=85 + seed % 14)[0].round()


class Model:
    """A recording is (seed, seconds, subject). ``shown`` is what the results were made of."""

    def __init__(self, place, folder, seed):
        self.draw, self.folder = random.Random(seed), folder
        self.archive, self.out = oxbatch.Archive(f"{place}/a", create=True), f"{place}/r"
        self.held, self.curve, self.numbers = {}, 0, iter(range(100 * seed, 10**6))
        oxbatch.run(self.archive, self.out)
        self.shown = ({}, 0)

    def store(self, id, wanted, mortal, **mode):
        seed, seconds, subject = wanted
        file = self.folder / f"{id}.csv"
        pd.DataFrame(light(seed)[:, : seconds * RATE_HZ].T, columns=["red", "ir"]).to_csv(
            file, index=False
        )
        with mortal as death:
            report = oxbatch.ingest(
                file, self.archive.location.url, rate_hz=RATE_HZ, subject=subject, **mode
            )
            assert not report.failures
        if not death.came or self.is_stored(id, wanted):
            self.held[id] = wanted

    def is_stored(self, id, described):
        seed, seconds, subject = described
        stored = self.archive.find(id)
        return (
            stored is not None
            and stored.subject == subject
            and np.array_equal(self.archive.read(id), light(seed)[:, : seconds * RATE_HZ])
        )

    def ingest(self, mortal, _):
        number = next(self.numbers)
        self.store(f"bed{number}x", (number, 10, f"p{number}x"), mortal)

    def append(self, mortal, id):
        seed, seconds, subject = self.held[id]
        self.store(id, (seed, min(seconds + 7, 60), subject), mortal, append=True)

    def replace(self, mortal, id):
        self.store(id, (next(self.numbers), 12, self.held[id][2]), mortal, replace=True)

    def correct(self, mortal, id):
        self.store(id, (*self.held[id][:2], f"p{next(self.numbers)}x"), mortal, append=True)

    def recalibrate(self, mortal, id):
        self.curve = 1 - self.curve
        self.run(mortal, id)

    def run(self, mortal, _):
        with mortal as death:
            assert not oxbatch.run(
                self.archive, self.out, calibration=CURVES[self.curve], shard_s=1
            ).failures
        if not death.came or not self.results_are(self.shown):
            self.shown = (dict(self.held), self.curve)

    def forget(self, mortal, id):
        after = ({key: value for key, value in self.shown[0].items() if key != id}, self.shown[1])
        with mortal as death:
            oxbatch.forget(self.archive, recording=id, results=self.out)
        if death.came and id in self.archive.location.names():
            assert self.results_are(self.shown) or self.results_are(after)
            oxbatch.forget(self.archive, recording=id, results=self.out)
        subject, self.shown = self.held.pop(id)[2], after
        assert not traces(self.out, id, subject) and not traces(self.archive.location, id, subject)

    def results_are(self, shown):
        held, curve = shown
        fresh = [fresh_tables(self.folder.parent, id, *held[id], curve) for id in sorted(held)]
        return all(
            len(rows) == sum(len(own[name]) for own in fresh)
            and (
                rows.empty
                or rows.equals(pd.concat([own[name] for own in fresh], ignore_index=True))
            )
            for name, rows in tables(self.out).items()
        )

    def step(self):
        actions = (
            ["ingest"] * 2 + ["append", "replace", "correct", "recalibrate", "forget"] + ["run"] * 3
        )
        action = self.draw.choice(actions) if len(self.held) > 1 else "ingest"
        longest = 40 if action in ("run", "recalibrate", "forget") else 8
        moment = self.draw.randrange(longest) if self.draw.random() < 0.4 else 10**9
        getattr(self, action)(dying(moment), self.draw.choice(sorted(self.held) or [None]))
        assert self.archive.ids() == sorted(self.held), action
        assert all(self.is_stored(*item) for item in self.held.items()), action
        assert self.results_are(self.shown), action


@cache
def fresh_tables(folder, id, seed, seconds, subject, curve):
    folder /= f"fresh-{id}-{seed}-{seconds}-{subject}-{curve}"
    archive = oxbatch.Archive(folder / "a", create=True)
    signal = light(seed)[:, : seconds * RATE_HZ]
    archive.add(id, signal, rate_hz=RATE_HZ, wavelengths_nm=(660, 940), subject=subject)
    oxbatch.run(archive, folder / "r", calibration=CURVES[curve])
    return tables(folder / "r")


@pytest.mark.parametrize(("where", "seed", "steps"), [("disk", 1, 50), ("s3", 3, 14)])
def test_the_tables_are_always_a_fresh_runs_or_the_last_whole_snapshot(
    where, seed, steps, request, tmp_path, monkeypatch
):
    lapse_soon(monkeypatch, 0.05)
    monkeypatch.setattr(layout, "PACK_ROWS", 8000)
    model = Model(request.getfixturevalue("s3").url if where == "s3" else tmp_path, tmp_path, seed)
    for _ in range(steps):
        model.step()
    model.run(dying(10**9), None)
    assert model.results_are(model.shown)
    assert oxbatch.Results(model.out).verify() == model.archive.verify() == []
