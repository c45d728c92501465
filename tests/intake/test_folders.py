"""Every file in a folder is accounted for, and no two share an id unasked."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import wards
from support.exports import csv, samples, statuses, stored, write

import oxbatch
from oxbatch.archive import store
from oxbatch.intake import one_file, workers


def test_every_file_is_taken_or_named(tmp_path):
    names = [".hidden.csv", "~$book.xlsx", "README.txt", "notes.pdf"]
    folder = write(tmp_path / "in", dict.fromkeys(["a.csv", ".git/b.csv", *names], csv(1)))
    (folder / "linked").symlink_to(write(tmp_path / "elsewhere", {"c.csv": csv(2)}))
    (folder / "copy.csv").symlink_to(folder / "a.csv")
    (folder / "broken.csv").symlink_to(tmp_path / "nothing")
    (folder / "loop.csv").symlink_to(folder / "loop.csv")
    os.mkfifo(folder / "pipe.csv")
    report = oxbatch.ingest(folder, tmp_path / "archive")
    assert statuses(report) == {"a": "added"}
    named = sorted(line.partition(": ")[0] for line in report.skipped)
    assert named == sorted(str(path) for path in folder.iterdir() if path.name != "a.csv")


@pytest.mark.parametrize("mode", [{}, {"replace": True}, {"append": True}], ids=str)
def test_two_files_with_one_id_neither_overwrite_nor_merge(mode, tmp_path):
    folder, archive = write(tmp_path / "in", {"a.txt": csv(1)}), tmp_path / "archive"
    oxbatch.ingest(folder, archive)
    write(folder, {"a.csv": csv(2), "b.csv": csv(3), "b.txt": csv(4), "b.tsv": csv(3)})
    failures = oxbatch.ingest(folder, archive, **mode).failures
    assert list(failures) == [str(folder / "a.csv"), str(folder / "b.txt")]
    assert f"that of {folder / 'a.txt'}" in failures[str(folder / "a.csv")]
    for id, seed in (("a", 1), ("b", 3)):
        np.testing.assert_array_equal(oxbatch.Archive(archive).read(id), [samples(seed)])


def test_files_are_joined_when_that_is_asked_for(tmp_path):
    write(tmp_path, {"mon/a.csv": csv(1), "tue/a.csv": csv(2), "wed/a.txt": csv(3)})
    oxbatch.ingest([tmp_path / "mon", tmp_path / "tue"], tmp_path / "archive", append=True)
    manifest = pd.DataFrame({"file": ["a.txt"], "recording": ["a"]})
    oxbatch.ingest(tmp_path / "wed", tmp_path / "archive", append=True, manifest=manifest)
    assert stored(tmp_path / "archive")["a"].samples == 900


def test_a_ward_keeps_an_id_for_a_file_that_has_left_and_surveys_once_when_idle(
    tmp_path, cli, monkeypatch
):
    ward = wards.set_up(tmp_path, "settle_s = 0\nbackend = 'numpy'\n")
    write(tmp_path / "drop", {"a.csv": csv(1), "notes.pdf": b""})
    assert "notes.pdf: not a kind" in cli("nightly", ward, "--no-prefect")[2]
    surveys, marks = [], store.marks
    monkeypatch.setattr(store, "marks", lambda where: surveys.append(where) or marks(where))
    assert oxbatch.nightly(ward).run.recordings == 1 and len(surveys) == 1
    (tmp_path / "drop/a.csv").unlink()
    write(tmp_path / "drop", {"a.txt": csv(2)})
    assert "that of a.csv" in oxbatch.nightly(ward).failures[str(tmp_path / "drop/a.txt")]
    write(tmp_path / "drop", {"a.txt": csv(1, 400)})
    assert statuses(oxbatch.nightly(ward).ingested) == {"a": "appended"}


def test_a_file_that_is_erased_while_it_is_read_does_not_come_back(tmp_path, monkeypatch):
    folder, archive = write(tmp_path / "in", {"a.csv": csv(1)}), tmp_path / "archive"
    oxbatch.ingest(folder, archive)
    real = one_file.stage_file

    def erased_meanwhile(*arguments):
        oxbatch.forget(archive, recording="a")
        return real(*arguments)

    monkeypatch.setattr(one_file, "stage_file", erased_meanwhile)
    assert statuses(oxbatch.ingest(folder, archive, replace=True)) == {"a": "forgotten"}
    assert not stored(archive)


POISON = """
import os
from oxbatch.intake import one_file
real = one_file.stage_file
one_file.stage_file = lambda f, r, *a: os._exit(9) if "poison" in r.found.name else real(f, r, *a)
"""
UNGUARDED = """
import sys, pandas, oxbatch, poison
from oxbatch.intake import workers
workers._WORTH_A_FORK_S = 0
workers._SERVE = workers._SERVE.replace("from", "import poison; from")
rows = pandas.DataFrame({"file": ["0.csv", "0-poison.csv"], "recording": "0"})
report = oxbatch.ingest(*sys.argv[1:], workers=2, manifest=rows, append=True)
print(report, *report.failures.items(), {"dask", "prefect"} & set(sys.modules))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_script_needs_no_guard_and_a_file_that_kills_its_process_fails_alone(tmp_path):
    files = {f"{number}.csv": csv(number) for number in range(4)}
    oxbatch.ingest(write(tmp_path / "in", files), tmp_path / "expected")
    write(tmp_path, {"in/0-poison.csv": csv(9)})
    write(tmp_path, {"script.py": UNGUARDED.encode(), "poison.py": POISON.encode()})
    command = [sys.executable, tmp_path / "script.py", tmp_path / "in", tmp_path / "archive"]
    (tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    (line,) = subprocess.check_output(command, text=True, env=environment).splitlines()
    assert not [*tmp_path.glob("temporary/*"), *tmp_path.glob("archive/.scratch/*")]
    assert line.startswith("1 failed, 4 added.") and line.endswith("set()")
    assert "0-poison.csv', 'every worker that took it died" in line
    assert stored(tmp_path / "archive") == stored(tmp_path / "expected")


def test_new_interpreters_give_what_threads_give(tmp_path, monkeypatch):
    folder = write(tmp_path / "in", {"a.csv": csv(1), "b.csv": b"junk", "c.csv": csv(2)})
    expected = oxbatch.ingest(folder, tmp_path / "expected")
    monkeypatch.setattr(workers, "_can_fork", lambda: False)
    monkeypatch.setattr(workers, "_WORTH_A_START_S", 0)
    monkeypatch.setattr(one_file, "stage_file", None)
    assert oxbatch.ingest(folder, tmp_path / "archive", workers=2) == expected
    assert stored(tmp_path / "archive") == stored(tmp_path / "expected")
