"""An append rewrites little, however large the results, and they stay in few files."""

import random

import pandas as pd
import pytest
from support.patients import patient
from support.stores import tables

import oxbatch
from oxbatch.analysis.sensor import Sensor
from oxbatch.archive import Recording
from oxbatch.archive.arrays import CHUNK
from oxbatch.results import layout, plan, snapshot
from oxbatch.results.snapshot import Holder, Pack, Place
from oxbatch.sensors.channels import Channel
from oxbatch.system.storage import Location

PAIR = {"rate_hz": 62.5, "wavelengths_nm": (660, 940)}
SMALL = layout.PACK_ROWS // 16
PART_S, ROWS_A_SECOND = 7200, 2.4


class Store:
    """Recordings as bare lengths. The parts that reach into the last 40 minutes are open."""

    def __init__(self, lengths_s):
        self.lengths_s, self.slots = dict(enumerate(lengths_s)), {}
        self.run()

    def run(self):
        """The rows that are written."""
        places, open_parts = {}, set()
        for key, length_s in self.lengths_s.items():
            for start_s in range(0, length_s, PART_S):
                is_open = start_s + PART_S > length_s - 2400
                name = f"{key:06}.{start_s // PART_S:05}.{length_s * is_open}"
                rows = int(ROWS_A_SECOND * min(PART_S, length_s - start_s))
                places[name] = Place(Holder(""), {"trend": (0, rows)})
                open_parts |= {name} if is_open else set()
        before = self.slots
        packs = [Pack("", slot, [], "", {}, dict.fromkeys(own)) for slot, own in before.items()]
        self.slots, _ = layout.lay_out(packs, places, open_parts)
        assert sorted(name for own in self.slots.values() for name in own) == sorted(places)
        changed = [own for slot, own in self.slots.items() if own != before.get(slot)]
        return sum(places[name].rows["trend"][1] for own in changed for name in own)


@pytest.mark.parametrize("seed", range(3))
def test_an_append_writes_its_own_rows_and_a_few_small_packs(seed):
    draw = random.Random(seed)
    store = Store(draw.choice((30, 3000, draw.randrange(1, 60_000))) for _ in range(300))
    for _ in range(15):
        added_s = draw.choice((5, 600, 8 * 3600, 200 * 3600))
        store.lengths_s[draw.randrange(300)] += added_s
        assert 0 < store.run() - ROWS_A_SECOND * added_s <= 5 * SMALL
        assert store.run() == 0


def test_a_little_more_of_a_night_rewrites_one_pack_even_if_it_begins_a_part():
    store = Store([8 * 3600] * 100)
    store.lengths_s[7] += 600
    assert store.run() <= SMALL + 600 * ROWS_A_SECOND


def test_recordings_that_all_began_as_stubs_are_still_cheap_to_continue():
    store = Store([30] * 500)
    store.lengths_s = dict.fromkeys(store.lengths_s, 8 * 3600)
    store.run()
    store.lengths_s[7] += 600
    assert store.run() <= 3 * SMALL


def test_a_pack_holds_more_than_ten_nights_whether_they_come_at_once_or_day_by_day():
    draw = random.Random(0)
    nights = [draw.randrange(6 * 3600, 10 * 3600) for _ in range(1200)]
    daily = Store([])
    for day in range(0, len(nights), 60):
        daily.lengths_s = dict(enumerate(nights[: day + 60]))
        daily.run()
    assert len(Store(nights).slots) <= len(daily.slots) < len(nights) / 10


@pytest.mark.parametrize("seed", range(20))
def test_only_open_parts_are_replaced_by_an_append(seed):
    draw = random.Random(seed)
    sensor = Sensor(draw.choice((25.0, 62.5, 256.0)), (Channel("pleth"),))
    block_s = draw.choice((30, 512, 1800))

    def parts(samples):
        stamps = tuple(str(min(end, samples)) for end in range(CHUNK, samples + CHUNK, CHUNK))
        recording = Recording(
            id="a", rate_hz=sensor.rate_hz, channels=sensor.channels, samples=samples,
            signal_checksums=stamps,
        )  # fmt: skip
        return list(plan._parts(recording, sensor, block_s, "a", ""))

    samples = draw.randrange(1, 20) * CHUNK + draw.choice((0, 1, draw.randrange(CHUNK)))
    later = {part.name for part in parts(samples + 9 * CHUNK)}
    staying = [part.name in later for part in parts(samples)]
    settled = [not part.is_open for part in parts(samples)]
    # One whose margin ends just where the recording does is called open, and stays.
    assert all(staying[: sum(settled)]) and sum(staying) - sum(settled) <= 1
    assert settled == sorted(settled, reverse=True)


def short_recordings(folder, count):
    archive = oxbatch.Archive(folder / "a", create=True)
    for number in range(count):
        archive.add(f"bed {number}", patient(1, 12)[0], **PAIR)
    oxbatch.run(archive, folder / "r")
    return archive, folder / "r"


def test_an_append_rewrites_only_its_own_pages_of_the_index(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "PACK_ROWS", 1)
    monkeypatch.setattr(snapshot, "_PACKS_A_PAGE", 2)
    archive, out = short_recordings(tmp_path, 6)
    before = set(out.glob("_index/*"))
    archive.append("bed 3", patient(2, 5)[0])
    oxbatch.run(archive, out)
    assert (len(before), len(set(out.glob("_index/*")) - before)) == (8, 3)
    assert len(tables(out)["trend"]) == 6 * 12 + 5 and oxbatch.Results(out).verify() == []


def test_a_part_that_outgrows_its_pack_is_never_seen_twice(tmp_path, monkeypatch):
    archive, out = short_recordings(tmp_path, 2)
    monkeypatch.setattr(layout, "PACK_ROWS", 1)
    move, seen = Location.move, []

    def watched(*arguments):
        move(*arguments)
        seen.append(len(pd.read_parquet(out / "trend")))

    monkeypatch.setattr(Location, "move", watched)
    monkeypatch.setattr(Location, "each", lambda _, call, names: [*map(call, [*names][::-1])][::-1])
    oxbatch.run(archive, out)
    assert max(seen) == 24 == len(tables(out)["trend"])
    assert len(list(out.glob("trend/part*"))) == 2 and len(pd.read_parquet(out / "trend")) == 24
