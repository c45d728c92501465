"""Numerics and side tables as monitors, charts and people write them."""

import h5py
import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch.cohorts.cohort import join_cohort, read_readings
from oxbatch.intake import ReadOptions

ROWS = np.arange(240)
MINUTES = pd.date_range("2026-03-14 22:30", periods=240, freq="min")
SPO2, PULSE = 95 + ROWS % 4, 70 + ROWS % 6


@pytest.fixture
def stored(take, tmp_path):
    """The result's text, the start, and the readings with a column for each series."""

    def ingest(content, **options):
        text = content if isinstance(content, str) else pd.DataFrame(content).to_csv(index=False)
        result, recording, _ = take(text, **options)
        found = oxbatch.Archive(tmp_path / "archive").references("bed")
        return str(result), recording.start, found.pivot(index="time_s", columns="series")["value"]

    return ingest


@pytest.mark.parametrize(
    "times",
    [
        {"Date": MINUTES.date, "Time": MINUTES.strftime("%H%M")},
        {"Date": MINUTES.date, "Time": MINUTES.strftime("%H.%M")},
        {"Date": MINUTES.date, "Time": MINUTES.strftime("%I:%M"), "AM/PM": MINUTES.strftime("%p")},
        {"Time": MINUTES.strftime("%Y-%m-%d %I:%M:%S")},
        {"Time": MINUTES.strftime("%Y%m%d%H%M")},
        {"Time": MINUTES.strftime("%Y-%m-%d %H:%M IST")},
        {"storetime": MINUTES + pd.Timedelta("15min"), "charttime": MINUTES},
    ],
)
def test_a_chart_through_midnight(times, stored):
    _, start, found = stored(times | {"O2 Saturation": SPO2})
    assert start == "2026-03-14T22:30:00"
    assert found["spo2"].to_dict() == dict(zip(60 * ROWS, SPO2, strict=True))


def test_whose_date_and_whose_zone(stored):
    for name in ("Admission Date", "DOB"):
        assert stored({name: "2026-03-01", "Time": MINUTES.time, "spo2": SPO2})[1] is None
    start = stored({"Time (UTC)": MINUTES, "spo2": SPO2}, timezone="Europe/Berlin")[1]
    assert start == "2026-03-14T23:30:00+01:00"
    with pytest.raises(oxbatch.InputError, match="different times"):
        stored({"filed": MINUTES + pd.Timedelta("15min"), "taken": MINUTES, "spo2": SPO2})
    elapsed = [f"{row // 60:02}:{row % 60:02}" for row in ROWS]
    assert stored({"Time (mm:ss)": elapsed, "spo2": SPO2})[2].index.tolist() == list(ROWS)


@pytest.mark.parametrize("blank", [np.s_[30:60], np.s_[:200]])
def test_a_blank_in_fixed_columns_shifts_nothing(blank, stored):
    cells = SPO2.astype(object)
    cells[blank] = ""
    rows = [f"{t:>6}{s:>6}{p:>7}".rstrip() for t, s, p in zip(ROWS, cells, PULSE, strict=True)]
    found = stored("\n".join(["time_s  SpO2  Pulse", *rows, ""]))[2]
    np.testing.assert_array_equal(found["spo2"], np.where(cells == "", np.nan, SPO2))
    assert found["pulse_rate"].tolist() == list(PULSE)


def test_a_short_row_an_alarm_and_a_code(stored):
    rows = [f"{t},{s},{p}" for t, s, p in zip(ROWS, SPO2, PULSE, strict=True)]
    rows[50:53] = ["50,70", "51,84*,71", "52,127,255"]
    said, _, found = stored("\n".join(["time_s,spo2,pulse", *rows, ""]))
    assert found.loc[49.5:52.5].to_dict("index") == {51: {"pulse_rate": 71, "spo2": 84}}
    assert "1 cell(s) of spo2" in said


def test_unusual_names_of_readings(stored, cli, tmp_path):
    found = stored({"time_s": ROWS, "SpO2 pre": SPO2, "SpO2 post": SPO2 - 5})[2]
    assert (found["spo2_pre"] - found["spo2_post"] == 5).all()
    with pytest.raises(oxbatch.InputError, match="--reading spo2=COLUMN"):
        stored({"time_s": ROWS, "Sättigung": SPO2})
    flags = ("--into", tmp_path / "a", "--reading", "spo2=Sättigung")
    assert cli("ingest", tmp_path / "bed.csv", *flags)[0] == 0
    assert oxbatch.Archive(tmp_path / "a").references("bed")["value"].tolist() == list(SPO2)


def test_rows_of_two_patients_or_two_colours_are_refused(stored, clean, take):
    with pytest.raises(oxbatch.InputError, match="several sources"):
        stored({"MRN": ROWS % 2, "time_s": ROWS // 2, "spo2": SPO2})
    turns = clean.melt("time", var_name="led", value_name="ppg").sort_values("time")
    with pytest.raises(oxbatch.InputError, match="several sources"):
        take(turns.to_csv(index=False))


def test_a_second_header_costs_no_rows_in_silence(clean, take):
    text = clean[:500].to_csv(index=False) + clean[500:].assign(spo2=97).to_csv(index=False)
    with pytest.raises(oxbatch.InputError, match="line 502"):
        take(text)


def test_stamps_in_two_columns_on_some_rows_or_in_ticks(clean, take, same_as_clean):
    moments = pd.Timestamp("2026-03-14 22:30") + pd.to_timedelta(clean.index * 20, "ms")
    split = clean.assign(time=moments.strftime("%H:%M:%S"), ms=moments.microsecond // 1000)
    assert take(split.drop(range(300, 315)).to_csv(index=False))[1].gaps == ((300, 315),)
    same_as_clean(clean.assign(time=split["time"].where(split["ms"] == 0)).to_csv(index=False))
    same_as_clean(
        clean.assign(time=split["time"] + "." + split["ms"].astype(str)).to_csv(index=False)
    )
    same_as_clean("".join(f'"{line}"\n' for line in clean.to_csv(index=False).splitlines()))
    with pytest.raises(oxbatch.InputError, match="ticks"):
        take(clean.assign(time=clean.index * 512).to_csv(index=False))


def test_arrays_that_start_apart_are_not_paired(clean, take, tmp_path):
    with h5py.File(tmp_path / "bed.h5", "w") as file:
        for name, start in (("ppg", 1773527400), ("ecg", 1773527405)):
            file.create_dataset(name, data=clean["ir"]).attrs.update(fs=50, start_time=start)
    result, recording, _ = take(tmp_path / "bed.h5")
    assert (len(recording.channels), recording.start) == (1, "2026-03-14T22:30:00+00:00")
    assert "cannot be paired in time" in str(result)


def test_blood_gases_are_arterial_and_not_the_oximeters(tmp_path):
    summary = pd.DataFrame({"recording": ["a"], "subject": "1", "start": None, "duration_s": 900})
    text = "recording,time,spo2,O2Hb,source\n,min,%,%,\na,1,95,86,arterial\na,2,95,70,Venous\n"
    (tmp_path / "t.csv").write_text(text)
    with pytest.warns(oxbatch.OxbatchWarning) as said:
        gases = read_readings(tmp_path / "t.csv", summary, ReadOptions(), covariates=False)[0]
    assert gases[["time_s", "value"]].to_numpy().tolist() == [[60, 86]]
    assert any("not arterial" in str(warning.message) for warning in said)
    with pytest.warns(oxbatch.OxbatchWarning, match="cohort_start"):
        join_cohort(summary, pd.DataFrame({"recording": ["a"], "start": ["early"]}), ReadOptions())


def test_numerics_that_are_exported_again_must_agree_with_those_stored(stored):
    table = pd.DataFrame({"time": MINUTES, "spo2": SPO2})
    stored(table[:100].drop(range(40, 60)))
    for changed in (table[:100].assign(spo2=80), table.assign(spo2=80), table[:100]):
        with pytest.raises(oxbatch.InputError, match=r"differ from those stored.*--replace"):
            stored(changed, append=True)
    assert "unchanged" in stored(table[70:100], append=True)[0]
    assert stored(table[70:], append=True)[2]["spo2"].tolist() == [*SPO2[:40], *SPO2[60:]]


def test_a_reading_goes_once_to_the_wanted_of_two_recordings():
    summary = pd.DataFrame(
        {"recording": ["a", "b"], "subject": "1", "start": "2026-03-14T22:30:00", "duration_s": 900}
    )
    table = pd.DataFrame({"subject": "1", "time": MINUTES[[1, 2, 2]], "sao2": 90})
    with pytest.warns(oxbatch.OxbatchWarning, match=r"1 row\(s\) that repeat"):
        found = read_readings(table, summary.assign(wanted=[False, True]), ReadOptions())[0]
    assert found[["recording", "time_s"]].to_numpy().tolist() == [["b", 60], ["b", 120]]
