"""Ingest is safe to repeat, and the archive keeps what it is given."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

import oxbatch
from oxbatch.archive.arrays import CHUNK
from oxbatch.errors import DamagedError

PAIR = {"rate_hz": 50, "wavelengths_nm": (660, 940)}


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file() and ".locks" not in path.parts
    }


def test_arrays_streams_and_appends_are_stored_without_loss_and_open_in_xarray(tmp_path):
    signal = np.random.default_rng(0).integers(2**40, size=(2, 2 * CHUNK + 99)) + 0.1
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    whole = archive.add(
        "ward/1",
        signal,
        subject=7,
        start=datetime(2026, 1, 1, tzinfo=UTC),
        references={"spo2": ([1, 2], [97, 96])},
        **PAIR,
    )
    archive.add("pieces", iter(np.array_split(signal[:, : CHUNK + 5], 7, axis=1)), **PAIR)
    assert (
        archive.append("pieces", signal[:, CHUNK + 5 :]).signal_checksums == whole.signal_checksums
    )
    for id in archive.ids():
        np.testing.assert_array_equal(archive.read(id), signal)
        opened = xr.open_zarr(str(archive.group(id)), consolidated=False, chunks=None)
        assert opened["signal"].dims == ("channel", "sample") and opened.rate_hz == 50
        np.testing.assert_array_equal(opened["signal"], signal)
    assert (
        archive.references("ward/1")["value"].tolist() == [97, 96]
        and archive["ward/1"].subject == "7"
    )
    assert archive.append("pieces", signal[:, :9], gap_s=2).gaps == (
        (whole.samples, whole.samples + 100),
    )
    assert archive.verify() == []


def test_the_same_file_changes_nothing_and_other_content_is_refused(clean, cli, tmp_path):
    source, archive = tmp_path / "bed.csv", tmp_path / "a"
    clean.to_csv(source, index=False)
    assert cli("ingest", source, "--into", archive, "--dry-run")[0] == 0 and not archive.exists()
    cli("ingest", source, "--into", archive)
    before = snapshot(archive)
    assert "1 unchanged" in cli("ingest", source, "--into", archive)[2]
    clean.assign(red=clean["red"] + (clean.index == 1500)).to_csv(source, index=False)
    for flags in ((), ("--append",)):
        status, _, message = cli("ingest", source, "--into", archive, *flags)
        assert status == 2 and "--replace" in message
    assert snapshot(archive) == before
    assert "1 replaced" in cli("ingest", source, "--into", archive, "--replace")[2]


@pytest.mark.parametrize("columns", [["time", "red", "ir", "spo2"], ["red", "ir", "spo2"]])
@pytest.mark.parametrize(
    "pieces", [[(0, 700), (0, 1500), (0, 2000)], [(0, 700), (700, 2000)]], ids=["growing", "sequel"]
)
def test_appending_ends_as_the_whole_file_would(columns, pieces, clean, take, tmp_path):
    table = clean.assign(spo2=95)[columns]
    for first, last in pieces + pieces[-1:]:
        result, _, signal = take(table[first:last].to_csv(index=False), append=True, rate_hz=50)
    assert result.status == "unchanged"
    np.testing.assert_array_equal(signal, clean[["red", "ir"]].T)
    np.testing.assert_allclose(
        oxbatch.Archive(tmp_path / "archive").references("bed")["time_s"], range(40)
    )


def test_a_later_file_is_placed_by_its_clock(clean, take):
    take(clean[:500].to_csv(index=False))
    assert take(clean[1500:].to_csv(index=False), append=True)[1].gaps == ((500, 1500),)


def test_one_truncated_file_among_five_is_reported_and_four_go_in(clean, cli, tmp_path):
    for name in ("a.csv", "b.csv.gz", "deep/c.csv", "deep/d.v2.CSV", "e.csv.gz"):
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        clean.to_csv(tmp_path / "in" / name, index=False)
    (tmp_path / "in/e.csv.gz").write_bytes((tmp_path / "in/e.csv.gz").read_bytes()[:5000])
    (tmp_path / "in/notes.pdf").write_text("x")
    status, _, message = cli("ingest", tmp_path / "in", "--into", tmp_path / "a")
    assert (
        status == 1 and "e.csv.gz" in message and "truncated" in message and "notes.pdf" in message
    )
    assert oxbatch.Archive(tmp_path / "a").ids() == ["a", "b", "deep/c", "deep/d.v2"]


def test_a_manifest_and_profiles_describe_mixed_sensors(clean, cli, tmp_path):
    (tmp_path / "in").mkdir()
    clean.to_csv(tmp_path / "in/one.csv", index=False)
    clean.to_csv(tmp_path / "in/two.csv", index=False, header=["n", "A", "B"])
    oxbatch.Curve("linear", (105, -25), (0.2, 2), name="ear curve").save(tmp_path / "ear.json")
    (tmp_path / "ear.toml").write_text(
        'rate_hz = 50\ncalibration = "ear.json"\n[channels]\n660 = "A"\n880 = "B"\n'
    )
    (tmp_path / "list.csv").write_text(
        "file;subject;sensor;start;timezone\none.csv;007;clip;2026-07-01 "
        "22:00;Europe/London\ntwo;008;ear;;\n"
    )
    assert (
        cli(
            "ingest",
            tmp_path / "in",
            "--into",
            tmp_path / "a",
            "--manifest",
            tmp_path / "list.csv",
            "--sensor",
            tmp_path / "ear.toml",
        )[0]
        == 0
    )
    oxbatch.run(tmp_path / "a", tmp_path / "r")
    summary = oxbatch.Results(tmp_path / "r").table("summary")
    assert summary[["subject", "sensor", "wavelengths_nm", "calibration"]].to_numpy().tolist() == [
        ["007", "clip", "660 940", "uncalibrated"], ["008", "ear", "660 880", "ear curve"],
    ]  # fmt: skip
    assert summary["start"][0] == "2026-07-01T22:00:00+01:00"
    np.testing.assert_allclose(summary["spo2_mean"], [93, 88], atol=0.3)


def test_a_killed_ingest_leaves_nothing_visible_and_the_next_one_tidies_up(tmp_path):
    script = f"""
import os, pathlib, time, numpy, oxbatch
def chunks():
    yield numpy.ones((2, {3 * CHUNK}))
    # Threads write the chunks. Die only once one is on disk, or there is nothing to tidy up.
    scratch, deadline = pathlib.Path({str(tmp_path / "a/.scratch")!r}), time.monotonic() + 60
    while not any(scratch.rglob("c.0.0")) and time.monotonic() < deadline:
        time.sleep(0.01)
    os._exit(9)
oxbatch.Archive({str(tmp_path / "a")!r}, create=True).add(
    "bed", chunks(), rate_hz=50, wavelengths_nm=(660, 940))"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    archive = oxbatch.Archive(tmp_path / "a")
    assert archive.ids() == [] and list((tmp_path / "a/.scratch").rglob("c.*"))
    archive.add("bed", np.ones((2, 9)), **PAIR)
    assert archive.ids() == ["bed"] and not list((tmp_path / "a/.scratch").iterdir())


def test_an_id_cannot_reach_outside_the_archive(tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    for id in ("../x", "/etc/x", "a/../../x", "..\\x", "", ".", "a\0b", "x" * 300):
        with pytest.raises(oxbatch.InputError, match="id"):
            archive.add(id, np.ones((2, 9)), **PAIR)
    odd = [".locks", "zarr.json", "a", "a/signal", "a%2Fsignal", "C:x", "<b>*?[1]", "病室 3"]
    for number, id in enumerate(odd):
        archive.add(id, np.full((2, 9), number), **PAIR)
    assert archive.ids() == sorted(odd) and [archive.read(id)[0, 0] for id in odd] == list(
        range(len(odd))
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    assert not oxbatch.run(archive, tmp_path / "r").failures
    assert sorted(oxbatch.Results(tmp_path / "r").table("summary")["recording"]) == sorted(odd)


def test_a_missing_chunk_is_an_error_never_zeros(tmp_path):
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    archive.add("bed", np.ones((2, 2 * CHUNK)), **PAIR)
    (tmp_path / "a/bed/signal/c.0.1").unlink()
    with pytest.raises(DamagedError, match=r"c\.0\.1 is missing"):
        archive.read("bed")


def test_other_folders_and_newer_formats_are_refused(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(oxbatch.InputError, match="not an oxbatch archive"):
        oxbatch.Archive(tmp_path, create=True)
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    oxbatch.run(archive, tmp_path / "r")
    oxbatch.Curve("linear", (110, -25), (0, 2)).save(tmp_path / "c.json")
    for name, opener in (
        ("a/zarr.json", oxbatch.Archive),
        ("r/run.json", lambda p: oxbatch.Results(p).run),
        ("c.json", oxbatch.Curve.load),
    ):
        content = json.loads((tmp_path / name).read_text())
        content.get("attributes", content)["format_version"] = 99
        (tmp_path / name).write_text(json.dumps(content))
        with pytest.raises(oxbatch.InputError, match=r"version 99.*Upgrade"):
            opener(tmp_path / name.partition("/")[0])
