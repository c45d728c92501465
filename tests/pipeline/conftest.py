import shutil
from types import SimpleNamespace

import pandas as pd
import pytest
from support import analysis_cache
from support.object_store import object_store

import oxbatch
from oxbatch.results.names import TABLES
from oxbatch.simulator import simulate_ward
from oxbatch.system import storage


@pytest.fixture(autouse=True)
def each_block_analysed_once(request, monkeypatch):
    if not request.node.get_closest_marker("exact"):
        analysis_cache.install(monkeypatch)


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A small ward cut into many parts, and the tables of an undisturbed run on it."""
    folder = tmp_path_factory.mktemp("ward")
    archive = oxbatch.Archive(folder / "archive", create=True)
    simulate_ward(archive, recordings=4, duration_s=700, seed=5)
    (folder / "settings.toml").write_text("block_s = 30\n")
    with pytest.MonkeyPatch.context() as patch:
        analysis_cache.install(patch)
        oxbatch.run(archive, folder / "results", settings=oxbatch.Settings(block_s=30))
    return folder


@pytest.fixture
def ward(original, tmp_path):
    shutil.copytree(original / "archive", tmp_path / "archive")
    archive, out = tmp_path / "archive", tmp_path / "results"

    def run(**options):
        return oxbatch.run(archive, out, **{"settings": oxbatch.Settings(block_s=30)} | options)

    def assert_undisturbed(results=out, without=None):
        for table in TABLES:
            found, expected = (
                pd.read_parquet(f"{folder}/{table}") for folder in (results, original / "results")
            )
            found, expected = (
                rows[rows["recording"] != without].sort_values(
                    ["recording", *{"time_s"} & set(rows)], kind="stable", ignore_index=True
                )
                for rows in (found, expected)
            )
            pd.testing.assert_frame_equal(found, expected, check_exact=True)

    def staged():
        """With the command's tiny shards, a file for each part that is done."""
        return {path.name for path in out.glob("_work/*")}

    command = [
        "run",
        archive,
        "--out",
        out,
        "--settings",
        original / "settings.toml",
        "--no-prefect",
        "--shard-size",
        "1s",
    ]
    return SimpleNamespace(
        archive=archive,
        out=out,
        run=run,
        assert_undisturbed=assert_undisturbed,
        staged=staged,
        command=command,
    )


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setattr(storage, "RETRY_WAITS_S", (0.001,) * 8)
    with object_store(monkeypatch.setenv) as state:
        yield state
