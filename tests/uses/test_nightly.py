import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import wards

import oxbatch
from oxbatch.results.names import TABLES
from oxbatch.ward import ranking


def night(folder, day):
    wards.log(folder, "growing.csv", f"2026-02-0{day} 23:00", seed=day, dip=6, duration_s=130)
    wards.log(folder, f"bed-{day}.csv", f"2026-02-0{day} 22:00", seed=10 + day, duration_s=60)


def test_three_nights_one_by_one_equal_one_catch_up_and_nothing_new_computes_nothing(
    tmp_path, monkeypatch
):
    one_by_one, at_once = (wards.set_up(tmp_path / name) for name in ("a", "b"))
    for day in (1, 2, 3):
        for config in (one_by_one, at_once):
            night(config.parent, day)
        report = oxbatch.nightly(one_by_one)
        assert not report.failures and len(report.ingested.results) == 2
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(oxbatch.nightly, [at_once] * 2))
    assert sorted(len(report.ingested.results) for report in both) == [0, 4]
    assert report.run.computed_parts < max(report.run.computed_parts for report in both) * 0.7
    for table in TABLES:
        pd.testing.assert_frame_equal(
            *(oxbatch.Results(tmp_path / name / "results").table(table) for name in "ab"),
            check_exact=True,
        )
    pages = [
        {path.name: path.read_text() for path in (tmp_path / name).glob("reports/*.html")}
        for name in "ab"
    ]
    assert pages[0] == pages[1] and sorted(pages[0]) == [
        *(f"ward-2026-02-0{day}.html" for day in (2, 3, 4)),
        "ward.html",
    ]

    monkeypatch.setattr("oxbatch.intake.finding.discovery.Found.digest", None)
    idle = oxbatch.nightly(one_by_one)
    assert (idle.ingested.results, idle.run.computed_parts, idle.pages) == ([], 0, [])


def test_a_bad_file_is_reported_and_one_being_written_is_left(cli, tmp_path):
    config = wards.set_up(tmp_path)
    for name in ("good.csv", "busy.csv"):
        wards.log(tmp_path, name, "2026-02-01 22:00", duration_s=20)
    os.utime(tmp_path / "drop/busy.csv")
    (tmp_path / "drop/bad.csv").write_text("no recording here")
    os.utime(tmp_path / "drop/bad.csv", (0, 0))
    status, _, message = cli("nightly", config, "--no-prefect")
    assert status == 1 and "bad.csv" in message and "1 still being written" in message
    assert oxbatch.Archive(tmp_path / "ward.zarr").ids() == ["good"]
    assert (
        "bad.csv" in (page := (tmp_path / "reports/ward.html").read_text()) and "busy.csv" in page
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("setle_s = 1", "Did you mean 'settle_s'"),
        ('[read]\ntimezone = "Mars"', "time zone"),
        ('settle_s = "soon"', "ward.toml"),
    ],
)
def test_a_mistake_in_the_file_is_named(line, message, tmp_path):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.nightly(wards.set_up(Path(tmp_path), line))


@pytest.mark.parametrize(
    ("variable", "chart"),
    [
        ("spo2", {91: 3, 91.6: 2, 93: 2, 94: 1, 95: 1, 96: 0}),
        ("pulse_rate", {40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3}),
        ("respiration_rate", {8: 3, 9: 1, 11: 1, 12: 0, 20: 0, 21: 2, 24: 2, 25: 3}),
    ],
)
def test_news2_sub_scores_follow_the_chart(variable, chart):
    assert ranking.news2(variable, np.array(list(chart))).tolist() == list(chart.values())
