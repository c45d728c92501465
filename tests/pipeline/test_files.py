"""A file is on the disk before it takes its name, and its name is there before the work goes on."""

import os

from oxbatch.system.files import write_atomically


def test_the_content_is_flushed_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    target, flushed = tmp_path / "table", []
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.append((os.fstat(file).st_ino, target.exists()))
    )
    write_atomically(target, b"rows")
    assert flushed == [(target.stat().st_ino, False), (tmp_path.stat().st_ino, True)]
