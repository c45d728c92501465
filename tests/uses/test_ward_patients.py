"""Patients, not files: occupancy, handovers in the manifest, and erasure from shared beds."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import beds, wards
from support.beds import steady
from support.stores import dying, traces

import oxbatch

OCCUPANCY, MANIFEST = 'occupancy = "stays.csv"\n', 'manifest = "beds.csv"\n'
FIRST, SECOND, THIRD = (f"2026-02-0{day}" for day in (2, 3, 4))


def subjects(folder):
    summary = oxbatch.Results(folder / "results").table("summary", ["recording", "subject"])
    return dict(summary.fillna("").query("recording != 'other'").to_numpy())


def remaining(folder, id):
    return [n for place in ("ward.zarr", "results", "reports") for n in traces(folder / place, id)]


def test_a_patient_has_one_row_across_beds_and_keeps_their_scale(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    beds.log(tmp_path, "one", "2026-02-01 22:00", steady(1800, 89, (600, 600, 98), (1200, 600, 70)))
    beds.log(tmp_path, "two", "2026-02-01 22:00", steady(1200, 96, (600, 600, 92), (700, 5, 86)))
    beds.occupy(
        tmp_path,
        "one,007,2026-02-01 21:00,2026-02-01 22:10,2,",
        "two,007,2026-02-01 22:10,2026-02-01 22:20,,",
        "two,=Eve(),2026-02-01 20:00,2026-02-01 22:10,2,yes",
        "one,=Eve(),2026-02-01T21:10Z,2026-02-01 22:20,,no",
        "six,Max,2026-02-01 12:00,,,",
        "six,Old,2026-01-01 12:00,2026-01-02 12:00,,",
        more=",spo2_scale,oxygen",
    )
    report, rows = beds.run(tmp_path), beds.table(tmp_path)
    assert list(rows.index) == ["one", "'=Eve()", "Max", "007"]
    assert rows["recording"].tolist() == ["one", "two, one", "six", "one, two"]
    assert rows["news2_spo2"].fillna(-1).tolist() == [3, 2, -1, 0]
    assert beds.lowest(tmp_path) == {"one": 70, "'=Eve()": 96, "007": 86}
    assert rows["t90"]["007"] == pytest.approx(100 * 605 / 1200, abs=1e-3)
    assert rows["status"]["Max"] == "unknown" and "on air" in rows["notes"]["007"]
    for said in ("had nobody in this bed", "no recording: six", "0 (scale 2)"):
        assert said in beds.page(tmp_path)
    assert "six" in report.remarks[0]


def test_a_change_to_the_table_redraws_the_nights_that_it_touches(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    for day, level in ((1, 91), (2, 92), (3, 93)):
        beds.log(tmp_path, "bed", f"2026-02-0{day} 23:00", steady(400, level))
    for second in ("Bob", "Bea"):
        beds.occupy(
            tmp_path,
            "bed,Ann,2026-02-01 20:00,2026-02-02 07:00",
            f"bed,{second},2026-02-02 20:00,2026-02-03 05:00",
            "bed,Cy,2026-02-03 20:00,",
        )
        report = beds.run(tmp_path)
    assert [Path(page).name for page in report.pages] == [f"ward-{SECOND}.html"]
    found = [beds.lowest(tmp_path, night) for night in (FIRST, SECOND, THIRD, None)]
    assert found == [{"Ann": 91}, {"Bea": 92}, {"Cy": 93}, {"Cy": 93}]


def test_two_monitors_at_once_give_the_worse_and_are_said(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    for bed, level in (("a", 97), ("b", 85)):
        beds.log(tmp_path, bed, "2026-02-01 22:00", steady(360, level))
    beds.occupy(tmp_path, "a,Ann,2026-02-01 20:00,", "b,Ann,2026-02-01 21:00,")
    beds.run(tmp_path)
    row = beds.table(tmp_path).loc["Ann"]
    assert row[["priority", "t90", "hours"]].tolist() == [3, 100, 0.1] and "at once" in row["notes"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("a,Ann,2026-02-01 20:00,,", "a,Bob,2026-02-02 20:00,,"), "overlap"),
        (("a,Ann,2026-10-25 02:30,,",), r"ambiguous.*02:30:00\+02:00"),
        (("a,Ann,2026-03-28 20:00,2026-03-29 02:30,",), "does not exist"),
        (("a,Ann,2026-02-02 20:00,2026-02-01 20:00,",), "does not end after"),
        (("a,,2026-02-01 20:00,,",), "lacks"),
        (("a,Ann,20:00,,",), "no dates"),
        (("a,Ann,2026-02-01 20:00,soon,",), "stays.csv"),
        (("a,Ann,2026-02-01 20:00,,3",), "1 or 2"),
    ],
)
def test_a_table_that_could_mistake_a_patient_is_refused(tmp_path, rows, message):
    config = wards.set_up(tmp_path, OCCUPANCY)
    beds.occupy(tmp_path, *rows, more=",spo2_scale")
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.nightly(config)
    assert not (tmp_path / "ward.zarr").exists()


def name(folder, subject, id="bed"):
    (folder / "beds.csv").write_text(f"file,recording,subject\nbed.csv,{id},{subject}\n")
    return beds.run(folder)


@pytest.fixture(scope="module")
def handed_over_once(tmp_path_factory):
    """The monitor reads every 4 s, so that a reading outlasts its second."""
    folder = tmp_path_factory.mktemp("handed") / "ward"
    wards.set_up(folder, MANIFEST, patient_pages=True)
    beds.log(folder, "other", "2026-01-01 23:00", steady(30))
    for day, subject, level in ((1, "Quist", 85), (2, "Berg", 97)):
        beds.log(folder, "bed", f"2026-02-0{day} 23:00", steady(100, level), step_s=4)
        name(folder, subject)
    return folder


@pytest.fixture
def handed_over(handed_over_once, tmp_path):
    return shutil.copytree(handed_over_once, tmp_path / "ward")


def nights(folder):
    return [beds.lowest(folder, night) for night in (FIRST, SECOND)]


def test_a_new_patient_in_a_log_that_grew_leaves_the_earlier_night(handed_over):
    assert nights(handed_over) == [{"Quist": 85}, {"Berg": 97}]
    assert "Berg" not in beds.page(handed_over, FIRST) and "Quist" not in beds.page(handed_over)
    assert "named a new patient" in beds.page(handed_over) and subjects(handed_over) == {"bed": ""}
    # Neither a lost memory nor a new id undoes it, and a correction mends the latest patient alone.
    shutil.rmtree(handed_over / "reports")
    name(handed_over, "Berg", id="bay")
    assert nights(handed_over) == [{"Quist": 85}, {"Berg": 97}]
    assert "corrected" in str(name(handed_over, "Borg", id="bay"))
    assert nights(handed_over) == [{"Quist": 85}, {"Borg": 97}]
    (handed_over / "drop/bed.csv").unlink()
    name(handed_over, "Quist", id="bay")
    assert nights(handed_over) == [{"Quist": 85}, {"Quist": 97}]
    assert subjects(handed_over) == {"bay": "Quist"}


def test_occupancy_confirms_that_a_handover_was_a_correction(handed_over):
    config = handed_over / "ward.toml"
    config.write_text(config.read_text() + OCCUPANCY)
    beds.occupy(handed_over, "bed,Berg,2026-02-01 12:00,")
    beds.run(handed_over)
    assert nights(handed_over) == [{"Berg": 85}, {"Berg": 97}]
    assert subjects(handed_over) == {"bed": "Berg"} and not traces(
        handed_over / "ward.zarr", "Quist"
    )


def test_light_is_handed_over_too_when_the_id_changes_with_the_patient(tmp_path):
    wards.set_up(tmp_path, MANIFEST)
    beds.log(tmp_path, "other", "2026-01-01 23:00", steady(30))
    for start, subject in (("11:58", "Quist"), ("12:01", "Berg")):
        wards.log(tmp_path, "bed.csv", f"2026-02-02 {start}", duration_s=30)
        name(tmp_path, subject, id=f"stay-{start[:2]}")
    assert [list(beds.table(tmp_path, n).index) for n in (FIRST, SECOND)] == [["Quist"], ["Berg"]]

    oxbatch.forget(tmp_path / "ward.toml", subject="Quist")
    source = pd.read_csv(tmp_path / "drop/bed.csv")[["red", "ir"]].to_numpy().T
    signal = oxbatch.Archive(tmp_path / "ward.zarr").read("stay-12")
    assert np.isnan(signal[:, :-750]).all() and np.allclose(signal[:, -750:], source[:, 750:])
    assert not remaining(tmp_path, "Quist")


@pytest.mark.parametrize(
    ("subject", "left"), [("Quist", [{}, {"Berg": 97}]), ("Berg", [{"Quist": 85}, {}])]
)
def test_either_patient_of_a_handover_is_erased_alone(handed_over, subject, left):
    with pytest.raises(oxbatch.InputError, match="ward's file"):
        oxbatch.forget(handed_over / "ward.zarr", subject=subject)
    assert oxbatch.forget(handed_over / "ward.toml", subject=subject).shared == ["bed"]
    beds.log(handed_over, "bed", "2026-02-03 23:00", steady(100, 93), step_s=4)
    beds.run(handed_over)
    assert not remaining(handed_over, subject) and nights(handed_over) == left
    assert list(beds.lowest(handed_over, THIRD).values()) == [93]


@pytest.fixture(scope="module")
def occupied_once(tmp_path_factory):
    """Quist reads 81 wherever they are. The manifest wrongly gives them all of the shared bed."""
    folder = tmp_path_factory.mktemp("occupied") / "ward"
    wards.set_up(folder, OCCUPANCY + MANIFEST, patient_pages=True)
    beds.log(folder, "bed", "2026-02-01 22:00", steady(1800, 96, (600, 600, 81), (1200, 600, 98)))
    beds.log(folder, "zq-side", "2026-02-01 23:00", steady(300, 81))
    beds.occupy(
        folder,
        "bed,Olsen,2026-02-01 20:00,2026-02-01 22:10",
        "bed,Quist,2026-02-01 22:10,2026-02-01 22:20",
        "bed,Berg,2026-02-01 22:20,",
        "zq-side,Quist,2026-02-01 22:20,",
    )
    name(folder, "Quist")
    return folder


@pytest.fixture
def occupied(occupied_once, tmp_path):
    return shutil.copytree(occupied_once, tmp_path / "ward")


def assert_only_quist_is_gone(folder):
    assert not remaining(folder, "Quist") and not remaining(folder, "zq-side")
    assert beds.table(folder)["spo2_min"].to_dict() == {"Olsen": 96, "Berg": 98}
    readings = oxbatch.Archive(folder / "ward.zarr").references("bed").query("series == 'spo2'")
    for values in (readings["value"], oxbatch.Results(folder / "results").table("trend")["spo2"]):
        counts = values.value_counts()
        assert 81 not in counts and counts[96] == 600 and counts[98] >= 600


def test_a_patient_is_erased_from_a_shared_bed_and_does_not_come_back(occupied, cli):
    assert beds.lowest(occupied)["Quist"] == 81 and subjects(occupied)["bed"] == ""
    oxbatch.report(occupied / "results", "bed", out=occupied / "reports/bed.html")
    oxbatch.forget(occupied / "ward.toml", subject="Quist", dry_run=True)
    assert "Quist" in beds.page(occupied)
    status, printed, _ = cli("forget", occupied / "ward.toml", "--subject", "Quist")
    assert status == 0 and "stays.csv" in printed and "source file(s) bed.csv" in printed
    assert not (occupied / "reports/bed.html").exists()
    assert_only_quist_is_gone(occupied)
    beds.log(occupied, "bed", "2026-02-01 22:30", steady(60, 98))
    assert "were erased" in beds.run(occupied).remarks[0]
    assert_only_quist_is_gone(occupied)
    assert oxbatch.Archive(occupied / "ward.zarr").verify() == []


@pytest.mark.parametrize("moment", [5, 14])
def test_an_interrupted_erasure_from_a_shared_bed_is_finished(occupied, moment):
    with dying(moment):
        oxbatch.forget(occupied / "ward.toml", subject="Quist")
    oxbatch.forget(occupied / "ward.toml", subject="Quist")
    assert_only_quist_is_gone(occupied)
