"""Zips are read as the folders that they hold, and within limits."""

import io
import random
import stat
import struct
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import zarr
from support import wards
from support.exports import csv, every_layout, samples, statuses, stored, write, zipped

import oxbatch
from oxbatch.intake.finding import zips
from oxbatch.intake.finding.discovery import discover
from oxbatch.ward import WardConfig


def ingest(tmp_path, content, **options):
    write(tmp_path / "in", {"night.zip": content})
    return oxbatch.ingest(tmp_path / "in/night.zip", tmp_path / "archive", **options)


def test_a_zip_gives_what_its_folder_gives(tmp_path):
    folder = write(tmp_path / "plain/night", every_layout())
    zarr.open_group(folder / "lab.zarr").create_array("pleth", data=samples(7))
    files = {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
    oxbatch.ingest(folder, tmp_path / "expected", rate_hz=50)
    report = ingest(tmp_path, zipped(files), rate_hz=50)
    assert stored(tmp_path / "archive") == stored(tmp_path / "expected")
    assert statuses(report) == dict.fromkeys(["lab", "a", "deep/b", "probe", "wfdb/whole"], "added")
    assert [line.partition("night.zip/")[2] for line in report.skipped] == [
        "beds.csv: a table about recordings, not a recording.",
        "photo.jpg: not a kind of file that holds a recording.",
    ]
    found = oxbatch.Archive(tmp_path / "archive").read("wfdb/whole")
    np.testing.assert_array_equal(found, [[*samples(3), *samples(4)]])
    assert not list((tmp_path / "archive/.scratch").iterdir())


def test_in_a_folder_it_is_a_folder_of_its_name_to_ids_and_manifests(tmp_path):
    inner = zipped({"c.csv": csv(3), "third.zip": zipped({"d.csv": csv(4)})})
    files = {"a.csv": csv(1), "b.csv": csv(2), "inner.ZIP": inner}
    write(tmp_path / "in", {"night.zip": zipped(files)})
    rows = ["night/a.csv", "night.zip/b.csv", "night/inner/c", "gone.csv"]
    manifest = pd.DataFrame({"file": rows, "subject": list("ABCD")})
    report = oxbatch.ingest(tmp_path / "in", tmp_path / "archive", manifest=manifest)
    subjects = {id: each.subject for id, each in stored(tmp_path / "archive").items()}
    assert subjects == {"night/a": "A", "night/b": "B", "night/inner/c": "C"}
    assert "two levels" in report.failures[f"{tmp_path}/in/night.zip/inner.ZIP/third.zip"]
    assert "1 of its 4 rows matched no file" in report.remarks[-1]
    assert str(report) == "3 added, 1 failed."


def test_names_are_read_as_their_writers_meant_and_none_leads_outside(tmp_path):
    link = zipfile.ZipInfo("link.csv")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    outside = ["../up.csv", "a/../../up.csv", "..\\up.csv", f"{tmp_path}/abs.csv", "C:\\abs.csv"]
    names = ["K_ln.csv", "M__nchen.csv", "Gene\u0300ve.csv", "win\\bed.csv", "__MACOSX/._bed.csv"]
    content = zipped(dict.fromkeys([*names, *outside], csv(1)) | {link: "../../archive"})
    content = content.replace(b"K_ln", "Köln".encode("cp437"))
    report = ingest(tmp_path, content.replace(b"M__nchen", "München".encode()))
    assert statuses(report) == dict.fromkeys(["Genève", "Köln", "München", "win/bed"], "added")
    assert sum("leads outside" in line for line in report.skipped) == len(outside)
    assert len(report.skipped) == len(outside) + 2
    assert not list(tmp_path.rglob("*.csv"))


def in_directory(content, offset, layout, value):
    """With one field changed in the last member's entry in the zip's list."""
    changed = bytearray(content)
    struct.pack_into(layout, changed, content.rindex(b"PK\x01\x02") + offset, value)
    return bytes(changed)


GOOD = zipped({"good.csv": csv(1), "bad.csv": csv(2)}, zipfile.ZIP_STORED)


@pytest.mark.parametrize(
    ("content", "said", "others"),
    [
        (GOOD[:-40], "truncated or damaged", 0),
        (csv(1), "not a zip file", 0),
        (b"", "not a zip file", 0),
        (in_directory(GOOD, 24, "<I", 2**31), "more than 200 times", 0),
        (in_directory(GOOD, 8, "<H", 1), "encrypted", 1),
        (in_directory(GOOD, 10, "<H", zipfile.ZIP_BZIP2), "another method", 1),
        (in_directory(GOOD, 24, "<I", 500), "damaged", 1),
        (GOOD.replace(csv(2), csv(3)), "damaged", 1),
    ],
    ids=["cut", "text", "empty", "bomb", "encrypted", "bzip2", "understated", "altered"],
)
def test_a_bad_zip_or_member_fails_by_name_with_its_cause(content, said, others, tmp_path):
    report = ingest(tmp_path, content)
    ((path, problem),) = report.failures.items()
    assert path.endswith("night.zip/bad.csv" if others else "night.zip") and said in problem
    assert len(report.results) == others + 1 and (tmp_path / "archive").exists() == bool(others)


@pytest.mark.parametrize("limit", ["MOST_MEMBERS", "_LONGEST_LIST", "LARGEST_INNER_ZIP"])
def test_the_limits_hold_for_inner_zips_too(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(zips, limit, 100)
    inner = zipped({f"{number}.jpg": b"" for number in range(100)})
    (problem,) = ingest(tmp_path, zipped({"inner.zip": inner})).failures.values()
    assert "Unpack" in problem


def test_a_zip_damaged_anywhere_is_read_right_or_refused(tmp_path):
    content, chance = (
        zipped({"a.csv": csv(1, 20), "in.zip": zipped({"b.csv": csv(1, 20)})}),
        random.Random(0),
    )
    read = 0
    for _ in range(400):
        damaged = bytearray(content)
        for _ in range(chance.randint(1, 3)):
            damaged[chance.randrange(len(content))] = chance.choice([0, 255, chance.randrange(256)])
        write(tmp_path, {"night.zip": damaged})
        for found in (f for f in discover([tmp_path / "night.zip"])[0] if not f.problem):
            try:
                with found.files()[0].open() as file:
                    assert file.read() == csv(1, 20)
                read += 1
            except oxbatch.InputError as error:
                assert "zip" in str(error)
    assert 100 < read < 700


def test_numpy_files_and_workbooks_are_not_such_zips(tmp_path):
    arrays, book = io.BytesIO(), io.BytesIO()
    np.savez(arrays, pleth=samples(1))
    pd.DataFrame({"pleth": samples(2)}).to_excel(book, index=False)
    content = zipped({"a.npz": arrays.getvalue(), "b.xlsx": book.getvalue()})
    assert statuses(ingest(tmp_path, content, rate_hz=50)) == {"a": "added", "b": "added"}


def test_a_ward_takes_a_zip_once_and_forgets_one_of_its_recordings(tmp_path):
    ward = WardConfig.load(wards.set_up(tmp_path, "backend = 'numpy'\n"))
    files = {"a.csv": csv(1), "b.csv": csv(2)}
    write(tmp_path / "drop", {"night.zip": zipped(files)[:500]})
    assert oxbatch.nightly(ward).waiting == [str(tmp_path / "drop/night.zip")]
    ward = replace(ward, settle_s=0)
    write(tmp_path / "drop", {"night.zip": zipped(files)})
    assert statuses(oxbatch.nightly(ward).ingested) == {"night/a": "added", "night/b": "added"}
    erased = oxbatch.forget(ward, recording="night/a")
    assert f"the source file {tmp_path}/drop/night.zip/a.csv" in erased.out_of_reach
    write(tmp_path / "drop", {"night.zip": zipped(files | {"c.csv": csv(3)}), "a.csv": csv(1)})
    again = statuses(oxbatch.nightly(ward).ingested)
    assert again == {"a": "forgotten", "night/a": "forgotten", "night/c": "added"}
    assert not oxbatch.nightly(ward).ingested.results
