"""Manifests, references and cohorts: every row and column is used or named."""

import gzip
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch.cohorts.cohort import join_cohort, read_readings
from oxbatch.intake import ReadOptions
from oxbatch.intake.manifest import Manifest

SUMMARY = pd.DataFrame(
    {
        "recording": ["a", "b", "c"],
        "subject": ["007", "007", "8"],
        "start": ["2026-03-14T22:30:00", "2026-03-20T22:30:00", "2026-10-25T00:30:00"],
        "duration_s": [28800, 28800, 28800],
    }
)


@pytest.fixture
def read(tmp_path):
    """Gives what a reader returns for a text, and its warnings."""

    def run(reader, text, **options):
        (tmp_path / "t.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            arguments = (tmp_path / "t.csv", SUMMARY)[:: 1 if reader is read_readings else -1]
            table = reader(*arguments, ReadOptions(**options))[0]
        return table, " ".join(str(warning.message) for warning in caught)

    return run


@pytest.mark.parametrize(
    ("header", "first", "second", "options"),
    [
        ("time_s", "60", "7200", {}),
        ("Time (min)", "1", "120", {}),
        ("draw_time", "1", "120", {"time": "draw_time", "time_unit": "min"}),
        ("time", "14/03/2026 22:31", "2026-03-15 00:30:00", {}),
        ("Date,Time", "14.03.2026,22:31", "15.03.2026,00:30", {}),
        ("draw date,draw time", "3/14/2026,10:31 PM", "3/15/2026,12:30 AM", {}),
        ("time", "22:31:00", "00:30:00", {}),
        ("time", "00:01:00", "02:00:00", {"time_unit": "s"}),
        ("time", "46095.93819444", "46096.02083333", {}),
        ("timestamp", "1773523860", "1773531000", {"timezone": "Europe/Berlin"}),
        ("time", "2026-03-14T21:31Z", "2026-03-15 00:30", {"timezone": "Europe/Berlin"}),
    ],
)
def test_each_way_to_give_the_time(header, first, second, options, read):
    text = f"recording,{header},sao2\na,{first},97\na,{second},88\n"
    table, _ = read(read_readings, text, **options)
    assert table[["time_s", "value"]].to_numpy().tolist() == [[60, 97], [7200, 88]]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("draw_time", (30, 50)),
        ("Zeitpunkt", (30, 50)),
        ("collected", ("2026-03-14 22:31", "2026-03-14 23:00")),
        ("date", ("2026-03-14", "2026-03-15")),
    ],
)
def test_a_column_that_may_be_the_time_is_asked_about(name, cells, read):
    text = f"recording,{name},sao2\na,{cells[0]},97\na,{cells[1]},88\n"
    with pytest.raises(oxbatch.InputError, match=rf"t\.csv: {name} may be the time.*--time none"):
        read(read_readings, text)
    assert read(read_readings, text, time="none")[0]["time_s"].isna().all()


def test_a_time_that_reads_two_ways_is_asked_about(read):
    with pytest.raises(oxbatch.InputError, match="the time from the start or times of day"):
        read(read_readings, "recording,time,sao2\na,00:01:00,97\na,02:00:00,88\n")


def test_rows_that_are_not_used_are_counted(read):
    rows = ["a,30,97,x", ",50,96,x", ",70,95,x", "z,1,90,x", "a,90,,x", "a,,94,x", "a,99999,93,x"]
    table, said = read(
        read_readings, "\n".join(["Gases", "recording,time_s,sao2,value", *rows, ""])
    )
    assert table["value"].tolist() == [97, 94, 93]
    for account in (
        "1 line(s) above", "2 row(s) that name no recording",
        "1 row(s) whose recording, such as 'z'",
        "1 row(s) with no saturation", "1 reading(s) have no time", "1 reading(s) lie outside",
        "1 column: value",
    ):  # fmt: skip
        assert account in said


def test_a_reading_in_the_repeated_hour_is_ambiguous(read):
    times = ("02:30", "02:30+01:00", "03:30")
    text = "recording,time,sao2\n" + "".join(f"c,2026-10-25 {time},95\n" for time in times)
    table, said = read(read_readings, text, timezone="Europe/Berlin")
    assert table["time_s"].tolist() == [3 * 3600, 4 * 3600]
    assert "1 row(s) whose time is ambiguous" in said


def test_a_subject_and_a_date_find_the_recording(read):
    text = "patient,time,sao2\n007,2026-03-20 22:31,91\n007,2026-03-15 00:30,92\n"
    table, _ = read(read_readings, text)
    assert table[["recording", "time_s"]].to_numpy().tolist() == [["b", 60], ["a", 7200]]


def test_a_cohorts_doubts_are_said(read):
    rows = ["a,Dark,30,NA", "b,dark ,forty,EU", "c,dark,50,NA", "c,dark,50,NA", ",light,9,EU"]
    table, said = read(join_cohort, "\n".join(["recording,tone,age,region", *rows, ""]))
    assert table["tone"].tolist() == ["dark"] * 3 and table["region"].tolist() == ["NA", "EU", "NA"]
    for account in ("differ only in case", "'forty' is not a number", "that repeat", "name no rec"):
        assert account in said


def test_a_table_in_a_workbook_or_a_frame_is_the_same_table(read, tmp_path):
    when = pd.to_datetime(["2026-03-14 22:31", "2026-03-15 00:30"])
    frame = pd.DataFrame({"recording": "a", "Date": when.date, "Time": when.time, "SaO2": [97, 88]})
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"notes": ["see the next sheet"] * 30}).to_excel(book, sheet_name="Read me")
        frame.to_excel(book, sheet_name="Gases", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (
        tmp_path / "t.xlsx",
        tmp_path / "t.parquet",
        frame,
        frame.set_index("recording"),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert read_readings(source, SUMMARY, ReadOptions())[0]["time_s"].tolist() == [60, 7200]


def manifest(tmp_path, text, **options):
    (tmp_path / "m.csv").write_text(text)
    found = Manifest(tmp_path / "m.csv", ReadOptions(**options))
    return [entry.start and entry.start.isoformat() for entry in found.entries.values()], " ".join(
        found.notes
    )


@pytest.mark.parametrize(
    "other", ["2026-03-14 22:30", "14 March 2026 22:30", "14/03/2026 22:30", ""]
)
def test_a_manifests_dates_each_keep_their_own_form(other, tmp_path):
    starts, _ = manifest(tmp_path, f"file,start\na,{other}\nb,04.03.2026 22:30\n", date_order="dmy")
    assert starts == ["2026-03-14T22:30:00" if other else None, "2026-03-04T22:30:00"]


def test_a_manifest_is_accounted_for(tmp_path):
    text = "file,start date,start time,MRN\na,2026-03-04,22:30,1\n,2026-03-05,22:30,2\n"
    starts, said = manifest(tmp_path, text)
    assert starts == ["2026-03-04T22:30:00"] and "1 column: MRN" in said and "1 row(s)" in said
    assert manifest(tmp_path, "file,start\na,46085.9375\n")[0] == ["2026-03-04T22:30:00"]
    with pytest.raises(oxbatch.InputError, match="--date-order"):
        manifest(tmp_path, "file,start\na,14.03.2026 22:30\nb,04/03/2026 22:30\n")


def test_a_start_in_the_repeated_hour_is_said_to_be_ambiguous(clean, take):
    listed = pd.DataFrame({"file": ["bed.csv"], "start": ["2026-10-25 02:30"]})
    result = take(clean.to_csv(index=False), manifest=listed, timezone="Europe/Berlin")[0]
    assert "02:30:00 is ambiguous" in str(result)


def test_a_huge_table_is_refused_before_it_is_held(tmp_path):
    rows = gzip.compress(b"bed.csv,patient 1\n" * 2**18)
    (tmp_path / "m.csv.gz").write_bytes(gzip.compress(b"file,subject\n") + rows * 430)
    pd.DataFrame({"file": np.zeros(21_000_000, np.int8)}).to_parquet(tmp_path / "m.parquet")
    tracemalloc.start()
    try:
        for name in ("m.csv.gz", "m.parquet"):
            with pytest.raises(oxbatch.InputError, match=rf"{name}.*limit"):
                Manifest(tmp_path / name, ReadOptions())
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
