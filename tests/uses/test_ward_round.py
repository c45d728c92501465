"""The morning round: its reasons, times and strips, and the patients' pages that it links to."""

import gc
import os
import re
import shutil
from datetime import datetime
from html import unescape
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from support import beds, processes, wards
from support.beds import steady
from support.pages import everything_in, recording_data, unpacked

import oxbatch
from oxbatch.reports import strip
from oxbatch.reports.ward_clock import Axis, time_text
from oxbatch.uses import drawing
from oxbatch.ward.outline import outline_of

OCCUPANCY = 'occupancy = "stays.csv"\n'
NIGHT, BERLIN = "2026-02-01 22:00", ZoneInfo("Europe/Berlin")
QUIST = "Quíst <Ø'q>"


def rows(folder, night=None):
    """Each patient's part of the list, by name."""
    items = beds.page(folder, night).partition("</ol>")[0].split('<li id="')[1:]
    return {unescape(re.search(r"</span> <.*?>(.*?)<", item)[1]): item for item in items}


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", "", html)).split())


def patient_pages(folder):
    return sorted(folder.glob("reports/patients/*/*.html"))


def spo2_on(page):
    values = unpacked(recording_data(page)["columns"]["spo2"])
    return set(values[np.isfinite(values)].round())


def assert_links_lead_somewhere(folder):
    for page in folder.glob("reports/**/*.html"):
        for target in set(re.findall(r'<(?:a href|script src)="([^"#]+)', page.read_text("utf-8"))):
            assert not os.path.isabs(target) and (page.parent / target).is_file(), target


def test_each_reason_has_its_points_and_its_clock_time(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    dips = [(first, 20, 91) for first in range(100, 3600, 200)]
    beds.log(tmp_path, "a", NIGHT, steady(3600, 97, (1650, 300, 90), (3000, 15, 77)))
    beds.log(tmp_path, "b", NIGHT, steady(3600, 97, (9, 1, 96)), steady(3600, 70, (600, 360, 135)))
    beds.log(tmp_path, "c", NIGHT, steady(3600, 97, *dips))
    beds.log(tmp_path, "d", NIGHT, steady(3600, 90, (2400, 360, 98)))
    beds.log(tmp_path, "e", NIGHT, steady(3600, 97, (300, 3200, np.nan)))
    stays = [f"{bed},{bed.upper()},{NIGHT},,{'2,yes' if bed == 'd' else ','}" for bed in "abcde"]
    beds.occupy(tmp_path, *stays, more=",spo2_scale,oxygen")
    beds.run(tmp_path)
    said, table = {name: words(row) for name, row in rows(tmp_path).items()}, beds.table(tmp_path)
    assert list(said) == list(table.index)
    for name, text in (
        ("A", "Worst: Lowest SpO2 77 % at 22:50 on Sun 1 Feb"),
        ("A", "+3 SpO2 about 90 % for five minutes around 22:30"),
        ("B", "+3 ▼ Worst: Pulse about 135 a minute for five minutes around 22:13 on Sun 1 Feb"),
        ("C", "+2 Dips of SpO2 by 4 % or more, at a rate of 18 an hour"),
        (
            "D",
            "+3 ▼ Worst: SpO2 about 98 % for five minutes, "
            "too high on oxygen (scale 2), around 22:43",
        ),
        ("E", "Too little SpO2 to rule out a problem. No reading for 89 % of the time"),
    ):
        assert text in said[name]
    for name, text in said.items():
        assert sum(map(int, re.findall(r"\+(\d) ", text))) == table["priority"].fillna(0)[name]
    assert table.loc["A", ["worst", "worst_at"]].tolist() == [
        "Lowest SpO2 77 %",
        "2026-02-01 22:50:00+01:00",
    ]
    assert ["Pulse" in row.partition("<svg")[2] for row in map(rows(tmp_path).get, "AB")] == [0, 1]
    assert not (tmp_path / "reports/patients").exists()


def test_the_headline_gives_what_scored_and_the_wards_lowest_spo2(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    beds.log(tmp_path, "a", NIGHT, steady(900, 93), 118)
    beds.log(tmp_path, "b", NIGHT, steady(900, 97, (600, 20, 80)))
    beds.log(tmp_path, "c", NIGHT, steady(900, 97, (300, 20, 86)))
    beds.occupy(tmp_path, f"a,A,{NIGHT},", f"b,{QUIST},{NIGHT},", f"c,C,{NIGHT},")
    beds.run(tmp_path)
    page = beds.page(tmp_path)
    assert words(re.search(r'(?s)<div class="verdict">(.*?)</div>', page)[1]) == (
        "▲ 1 of 3 needs a look: "
        "A: SpO2 about 93 % for five minutes; pulse about 118 a minute for five minutes. "
        f"Lowest SpO2 on the ward: 80 % in {QUIST} at 22:10 on Sun 1 Feb."
    )
    first_row = re.search(r"<tr[^>]*><td.*?</tr>", page)[0]
    assert re.findall(r"<td(.*?)>", first_row) == [""] * 2 + [' class="number"'] * 12


@pytest.mark.parametrize("seed", range(4))
def test_a_strip_hides_no_nadir_and_no_gap(seed):
    draw = np.random.default_rng(seed)
    count, began = int(draw.integers(20_000, 90_000)), 1.77e9 + draw.uniform(0, 1000)
    spo2, (nadir, blip, off) = draw.normal(96, 1, count), draw.permutation([0.2, 0.5, 0.8]) * count
    nadir, blip, off = int(nadir), int(blip), int(off)
    spo2[nadir], spo2[blip], spo2[off : off + 1000] = draw.uniform(40, 80), np.nan, np.nan
    own = pd.DataFrame({"spo2": spo2, "second": range(count), "moment": began + np.arange(count)})
    own = own.assign(recording="bed", pulse_rate=70, respiration_rate=np.nan, spo2_below=np.nan)
    # A second monitor reads well for some of the same time.
    steps = outline_of(pd.concat([own, own[:500].assign(spo2=99)], ignore_index=True)).steps
    assert len(steps) < 700 and steps["spo2_s"].sum() == count - 1001
    assert steps.nsmallest(1, "spo2_low")[["second", "spo2_low"]].values.tolist() == [
        [nadir, spo2[nadir]]
    ]

    drawn = strip.strip_of(steps, "spo2", Axis(began, began + count, BERLIN), [])
    x, y = np.array(re.findall(r"-?[\d.]+", drawn.band), float).reshape(-1, 2).T
    assert y.max() == pytest.approx(strip.HEIGHT * drawn.depth(spo2[nadir]), abs=0.5)
    assert y.max() < strip.HEIGHT
    assert x[y.argmax()] / strip.WIDTH == pytest.approx(nadir / count, abs=0.002)

    def covers(path, second):
        boxes = re.findall(r"M([\d.]+) \d+H([\d.]+)", path)
        return any(
            float(a) - 0.1 <= strip.WIDTH * second / count <= float(b) + 0.1 for a, b in boxes
        )

    assert covers(drawn.blanks, off + 500) and covers(drawn.gaps, blip)
    assert not covers(drawn.blanks + drawn.gaps, nadir)


@pytest.mark.parametrize(
    ("start", "hours", "labels"),
    [
        ("2026-03-28T23:00Z", 4, ["00:00", "01:00", "03:00", "04:00", "05:00"]),
        ("2026-10-24T23:00Z", 4, ["01:00", "02:00", "02:00", "03:00", "04:00"]),
        ("2026-02-01T21:00Z", 8, ["22:00", "00:00", "02:00", "04:00", "06:00"]),
    ],
)
def test_an_axis_follows_the_wall_clock_when_it_changes(start, hours, labels):
    began = datetime.fromisoformat(start).timestamp()
    ticks = Axis(began, began + 3600 * hours, BERLIN).ticks()
    assert ticks == list(zip([0, 0.25, 0.5, 0.75, 1], labels, strict=True))


def test_an_hour_that_comes_twice_is_told_apart():
    began = datetime.fromisoformat("2026-10-24T23:30Z").timestamp()
    times = [time_text(began + 3600 * hour, BERLIN) for hour in range(4)]
    assert times == ["01:30", "02:30 CEST", "02:30 CET", "03:30"]


@pytest.fixture(scope="module")
def shared_once(tmp_path_factory):
    """Olsen reads 96, and has the bed before and after Quist, who reads 81. Berg has another."""
    folder = tmp_path_factory.mktemp("round") / "ward"
    wards.set_up(folder, OCCUPANCY, patient_pages=True)
    beds.log(folder, "bed", NIGHT, steady(900, 96, (300, 300, 81)))
    for day, level in ((1, 93), (2, 94)):
        beds.log(folder, f"side-{day}", f"2026-02-0{day} 23:00", steady(300, level))
    beds.occupy(
        folder,
        f"bed,Olsen,{NIGHT},2026-02-01 22:02,no",
        "bed,Olsen,2026-02-01 22:02,2026-02-01 22:05,yes",
        f"bed,{QUIST},2026-02-01 22:05,2026-02-01 22:10,",
        "bed,Olsen,2026-02-01 22:10,2026-02-01 22:30,",
        f"side-1,Berg,{NIGHT},2026-02-02 12:00,",
        "side-2,Berg,2026-02-02 12:00,,",
        more=",oxygen",
    )
    beds.run(folder)
    return folder


@pytest.fixture
def shared(shared_once, tmp_path):
    return shutil.copytree(shared_once, tmp_path / "ward")


def test_a_patients_page_holds_their_own_stay_alone(shared):
    found = [(page.name.partition("_")[0], spo2_on(page)) for page in patient_pages(shared)]
    assert found == [
        ("Berg", {93}), ("Olsen", {96}), ("Olsen", {96}), ("Quist-q", {81}), ("Berg", {94}),
    ]  # fmt: skip
    for page in patient_pages(shared):
        text = everything_in(page)
        assert sum(name in text for name in ("Berg", "Olsen", QUIST)) == 1
    assert "Their pages: bed from 22:00 on Sun 1 Feb · bed from 22:10" in words(
        rows(shared, "2026-02-02")["Olsen"]
    )
    berg = rows(shared)["Berg"]
    assert f'href="ward-2026-02-02.html#{berg.partition(chr(34))[0]}">1–2 Feb<' in berg
    assert_links_lead_somewhere(shared)


def test_only_pages_that_changed_or_went_missing_are_drawn(shared):
    def drawn():
        return [Path(page).name.rpartition("_")[0] for page in beds.run(shared).patient_pages]

    assert drawn() == []
    beds.log(shared, "side-2", "2026-02-02 23:05", steady(60, 92))
    assert drawn() == ["Berg_side-2"] and spo2_on(patient_pages(shared)[-1]) == {92, 94}
    patient_pages(shared)[0].unlink()
    shutil.rmtree(shared / "reports/scripts")
    assert drawn() == ["Berg_side-1"]
    stays = shared / "stays.csv"
    stays.write_text(stays.read_text().replace(QUIST, "Dahl"))
    assert drawn() == ["Dahl_bed"] and not list(shared.glob("reports/patients/*/Quist*"))
    config = shared / "ward.toml"
    config.write_text(config.read_text() + "patient_nights = 1\n")
    assert drawn() == [] and os.listdir(shared / "reports/patients") == ["2026-02-03"]
    assert_links_lead_somewhere(shared)


@pytest.mark.parametrize("memory", ["kept", "lost"])
def test_forget_reaches_every_page_and_its_data(shared, memory):
    def holding(*needles):
        files = [path for path in (shared / "reports").rglob("*") if path.is_file()]
        return [f.name for f in files if any(n in f.name + everything_in(f) for n in needles)]

    if memory == "lost":
        (shared / "reports/.nightly.json").unlink()
    cohort = pd.DataFrame({"recording": ["bed"], "subject": [QUIST]})
    oxbatch.study(shared / "results", cohort=cohort, report=shared / "reports/study.html")
    assert len(holding(QUIST)) == 4
    report = oxbatch.forget(shared / "ward.toml", subject=QUIST)
    assert holding(QUIST, "Quist", "Quíst") == ["study.html"]
    assert [line for line in report.out_of_reach if "mentions" in line] == [
        f"{shared / 'reports/study.html'}, which mentions the id"
    ]
    assert set.union(*map(spo2_on, patient_pages(shared))) == {93, 94, 96}
    assert_links_lead_somewhere(shared)


def test_a_page_that_cannot_be_drawn_says_so_and_is_tried_again(shared, monkeypatch):
    page = patient_pages(shared)[0]
    page.unlink()
    with monkeypatch.context() as patch:
        patch.setattr("oxbatch.reports.patient.recording_page", None)
        report = oxbatch.nightly(shared / "ward.toml")
    assert list(report.failures) == [str(page)] and "could not be drawn" in page.read_text()
    assert beds.run(shared).patient_pages == [str(page)] and spo2_on(page) == {93}


def test_pages_are_drawn_on_the_wards_cluster_and_here_once_it_is_gone(shared, monkeypatch):
    config, pages = shared / "ward.toml", patient_pages(shared)
    with processes.scheduler() as (address, _), processes.worker(address, "--no-nanny"):
        config.write_text(config.read_text() + f"scheduler = '{address}'\n")
        shutil.rmtree(shared / "reports/patients")
        with monkeypatch.context() as patch:
            patch.setattr(drawing, "_draw", None)
            assert beds.run(shared).patient_pages == list(map(str, pages))
    pages[0].unlink()
    monkeypatch.setattr("oxbatch.cluster.dask_pool.CONNECT_S", 0.1)
    assert beds.run(shared).patient_pages == [str(pages[0])]
    gc.collect()  # So that the client that failed to connect is not finalised inside a later test.
    assert [spo2_on(page) for page in pages] == [{93}, {96}, {96}, {81}, {94}]
