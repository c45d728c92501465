"""Ordinary mishaps end with nothing lost, doubled or stale, and a message that names the cause."""

import shutil

import duckdb
import pandas as pd
import pytest
import zarr
from support import wards
from support.patients import patient
from support.stores import dying, tables

import oxbatch
from oxbatch.results import layout
from oxbatch.simulator import matching_curve

PAIR = {"rate_hz": 62.5, "wavelengths_nm": (660, 940)}


@pytest.fixture
def done(ward, original):
    shutil.copytree(original / "results", ward.out)
    return ward


def files(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and ".locks" not in path.parts
    }


def nightly(cli, config, *flags):
    status, _, message = cli("nightly", config, "--no-prefect", *flags)
    return status, message


def summary(config, *columns):
    return oxbatch.Results(config.parent / "results").table("summary", columns).to_numpy().tolist()


@pytest.mark.parametrize("unmounted", [("ward.zarr",), ("ward.zarr", "results")])
def test_nightly_changes_nothing_while_the_archives_disk_is_away(cli, tmp_path, unmounted):
    config = wards.set_up(tmp_path / "ward")
    wards.log(config.parent, "bed.csv", "2026-02-01 22:00", duration_s=20)
    nightly(cli, config)
    for name in unmounted:
        (config.parent / name).rename(tmp_path / name)
        (config.parent / name).mkdir()
    before = files(config.parent)
    status, message = nightly(cli, config)
    assert status == 2 and "disk is mounted" in message and files(config.parent) == before
    assert nightly(cli, config, "--force")[0] == 0 and summary(config, "recording") == [["bed"]]


def test_another_archive_in_the_same_place_or_one_that_lost_most_is_refused(done, cli):
    for name in ("sim-0001", "sim-0002", "sim-0003"):
        shutil.rmtree(done.archive / name)
    status, _, message = cli(*done.command)
    assert status == 2 and "3 of the 4" in message and "no longer in the archive" in message
    shutil.rmtree(done.archive)
    oxbatch.Archive(done.archive, create=True)
    status, _, message = cli(*done.command)
    assert status == 2 and "another archive" in message
    done.assert_undisturbed()
    assert cli(*done.command, "--force")[0] == 0 and pd.read_parquet(done.out / "trend").empty


@pytest.mark.parametrize("pieces", [1, 2])
def test_a_corrected_patient_or_rate_is_taken_up(cli, tmp_path, pieces):
    config = wards.set_up(tmp_path, 'manifest = "beds.csv"\nsettle_s = 0\n[read]\nrate_hz = 50\n')
    light = patient(1, 40, rate_hz=100)[0]
    for number, part in enumerate(
        pd.DataFrame(light.T, columns=["red", "ir"]).groupby(lambda row: row * pieces // 4000)
    ):
        part[1].to_csv(tmp_path / f"drop/{number}.csv", index=False)

    def run(subject):
        rows = (f"{number}.csv,bed,{subject}" for number in range(pieces))
        (tmp_path / "beds.csv").write_text("\n".join(["file,recording,subject", *rows]))
        status, message = nightly(cli, config)
        assert status == 0
        return message, summary(config, "subject", "duration_s")

    assert run("ann")[1] == [["ann", 80]]
    message, rows = run("bob")
    assert rows == [["bob", 80]] and "corrected" in message
    assert "ann<" not in (tmp_path / "reports/ward.html").read_text()
    config.write_text(config.read_text().replace("50", "100"))
    assert run("bob")[1] == [["bob", 40]]
    assert "nothing new" in run("bob")[0]
    for file in (tmp_path / "drop").iterdir():
        file.unlink()
    assert run("cy")[1] == [["cy", 40]]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (("a.csv,Z,zed", "z.csv,A,ann"), [["A", "ann", 30], ["Z", "zed", 20]]),
        (("a.csv,B,bob", "z.csv,Z,zed"), [["B", "bob", 20], ["Z", "zed", 30]]),
        (("z.csv,Z,zed",), [["A", "ann", 20], ["Z", "zed", 30]]),
    ],
    ids=["swapped", "renamed", "no longer listed"],
)
def test_a_corrected_id_moves_the_recording(cli, tmp_path, rows, expected):
    config = wards.set_up(tmp_path, 'manifest = "beds.csv"\n')
    for name, seconds in (("a.csv", 20), ("z.csv", 30)):
        wards.log(tmp_path, name, "2026-02-01 22:00", seconds, duration_s=seconds)
    for listed in (("a.csv,A,ann", "z.csv,Z,zed"), rows, rows):
        (tmp_path / "beds.csv").write_text("\n".join(["file,recording,subject", *listed]))
        status, message = nightly(cli, config)
    assert status == 0 and "nothing new" in message
    assert summary(config, "recording", "subject", "duration_s") == expected


def test_files_of_one_recording_that_disagree_on_its_subject_change_nothing(cli, tmp_path):
    config = wards.set_up(tmp_path, 'manifest = "beds.csv"\n')
    for number in (1, 2):
        wards.log(tmp_path, f"{number}.csv", f"2026-02-01 22:0{number}", number, duration_s=20)
    for second in ("ann", "bob"):
        (tmp_path / "beds.csv").write_text(f"file,recording,subject\n1.csv,A,ann\n2.csv,A,{second}")
        status, message = nightly(cli, config)
    assert (
        status == 1 and "different subjects" in message and summary(config, "subject") == [["ann"]]
    )


def test_an_archive_restored_from_an_older_copy_catches_up(cli, tmp_path):
    config = wards.set_up(tmp_path / "ward")
    for start in ("22:00:00", "22:00:20"):
        if start.endswith("20"):
            shutil.copytree(config.parent / "ward.zarr", tmp_path / "backup")
        wards.log(config.parent, "bed.csv", f"2026-02-01 {start}", duration_s=20)
        nightly(cli, config)
    shutil.rmtree(config.parent / "ward.zarr")
    shutil.copytree(tmp_path / "backup", config.parent / "ward.zarr")
    assert nightly(cli, config)[0] == 0 and summary(config, "duration_s") == [[40]]


def test_a_row_that_leaves_the_manifest_corrects_nothing(cli, tmp_path):
    config = wards.set_up(tmp_path, 'manifest = "beds.csv"\n')
    wards.log(tmp_path, "bed.csv", "2026-02-01 22:00", duration_s=20)
    for row in ("bed.csv,ann", "other.csv,bob"):
        (tmp_path / "beds.csv").write_text(f"file,subject\n{row}\n")
        assert nightly(cli, config)[0] == 0 and summary(config, "subject") == [["ann"]]


def test_a_copy_over_an_older_copy_holds_the_new_rows_alone(ward, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "PACK_ROWS", 2000)
    copy = tmp_path / "copy"
    for change in (
        ward.run,
        lambda: ward.run(calibration=matching_curve(), methods="ratio"),
        lambda: oxbatch.forget(ward.archive, recording="sim-0004", results=ward.out),
        lambda: ward.run(settings=None),
    ):
        change()
        shutil.copytree(ward.out, copy, dirs_exist_ok=True)
        for name, rows in tables(ward.out).items():
            count = duckdb.execute(
                "select count(*) from read_parquet(?)", [f"{copy}/{name}/*.parquet"]
            )
            assert count.fetchone()[0] == len(pd.read_parquet(copy / name)) == len(rows)
        assert oxbatch.Results(copy).verify() == []


def test_verify_finds_an_extra_part_and_repair_moves_it_aside(done, cli):
    shutil.copy(done.out / "trend/part-000000.parquet", done.out / "trend/mine.parquet")
    status, printed, _ = cli("verify", done.out)
    assert status == 1 and "mine.parquet is extra" in printed
    assert len(oxbatch.Results(done.out).table("trend")) == 2800
    assert "mine.parquet is extra" in cli(*done.command)[2]
    cli("verify", done.out, "--repair")
    assert cli("verify", done.out)[0] == 0 and list(done.out.glob("_extra/trend/mine*"))
    done.assert_undisturbed()


def test_a_curve_for_the_wrong_sensor_changes_nothing(done, cli, tmp_path):
    oxbatch.Curve("linear", (110, -25), (0.2, 2), wavelengths_nm=(730, 850)).save(
        tmp_path / "c.json"
    )
    before = files(done.out)
    status, _, message = cli(*done.command, "--calibration", tmp_path / "c.json")
    assert status == 2 and "730, 850" in message and files(done.out) == before


def test_a_run_in_which_most_fail_as_they_are_read_changes_no_table(done, cli):
    for number in (1, 2, 3):
        (done.archive / f"sim-000{number}/signal/c.0.0").unlink()
    status, _, message = cli(*done.command, "--methods", "ratio", "--workers", 0)
    assert status == 2 and "c.0.0 is missing" in message
    done.assert_undisturbed()


def test_an_empty_or_missing_file_is_not_done(done):
    (done.out / "beats/part-000000.parquet").write_bytes(b"")
    (done.out / "summary/part-000000.parquet").unlink()
    assert done.run().computed_parts == 24
    done.assert_undisturbed()


def test_a_lost_index_is_named_and_made_again(done):
    shutil.rmtree(done.out / "_index")
    assert "_index" in oxbatch.Results(done.out).verify()[0]
    done.run()
    done.assert_undisturbed()


@pytest.mark.parametrize("lost", ["run.json", "_index"])
def test_results_that_have_lost_their_record_are_still_kept_from_an_emptied_archive(
    done, cli, tmp_path, lost
):
    (done.out / lost).rename(tmp_path / lost)
    for name in ("sim-0001", "sim-0002", "sim-0003"):
        shutil.rmtree(done.archive / name)
    status, _, message = cli(*done.command)
    assert status == 2 and "3 of the 4" in message
    done.assert_undisturbed()


def test_every_reader_sees_one_whole_snapshot_at_every_moment_of_a_switch(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "PACK_ROWS", 1)
    archive, out, seen = oxbatch.Archive(tmp_path / "a", create=True), tmp_path / "r", set()
    for seed in range(2):
        archive.add(f"bed {seed}", patient(seed, 12)[0], **PAIR)
    for moment in range(99):
        oxbatch.run(archive, out)
        pinned = oxbatch.Results(out).snapshot()
        with dying(moment) as death:
            oxbatch.run(archive, out, calibration=matching_curve())
        now = tables(out)
        (curve,) = {*now["trend"]["calibration"], *now["summary"]["calibration"]}
        assert len(now["trend"]) == len(pd.read_parquet(out / "trend")) == 24
        assert set(pinned.table("trend")["calibration"]) == {"uncalibrated"}
        seen.add(curve)
        if not death.came:
            break
    assert len(seen) == 2


def test_appending_to_one_recording_rewrites_one_pack_of_each_kind(ward, monkeypatch):
    monkeypatch.setattr(layout, "PACK_ROWS", 21_000)  # Two parts to a small pack.
    ward.run()
    before = files(ward.out)
    oxbatch.Archive(ward.archive).append("sim-0004", patient(seconds=5)[0])
    monkeypatch.setattr(layout, "PACK_ROWS", 16 * 10**6)
    ward.run()
    changed = [p for p, content in files(ward.out / "trend").items() if before.get(p) != content]
    assert 0 < len(changed) <= 4 < len(list(ward.out.glob("trend/*"))) / 2


def test_a_moved_archive_is_found_again(done, tmp_path):
    moved = done.archive.rename(tmp_path / "elsewhere")
    oxbatch.report(done.out, "sim-0001", out=tmp_path / "page.html")
    assert "cannot be drawn" not in (tmp_path / "page.html").read_text()
    assert oxbatch.run(moved, done.out, settings=oxbatch.Settings(block_s=30)).computed_parts == 0
    assert oxbatch.Results(done.out).run["archive"] == str(moved)


def test_a_users_own_zarr_attribute_is_no_damage_and_is_kept(done):
    zarr.open_group(done.archive / "sim-0001").attrs["checked by"] = "a colleague"
    archive = oxbatch.Archive(done.archive)
    assert archive.verify() == [] and done.run().computed_parts == 0
    archive.append("sim-0001", patient(seconds=5)[0])
    assert zarr.open_group(done.archive / "sim-0001").attrs["checked by"] == "a colleague"
