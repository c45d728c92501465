"""A store whose JSON is nested without end is damaged, and is said to be."""

import shutil
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("released")


@pytest.mark.parametrize(
    "pattern", ["*/archive*/zarr.json", "*/archive*/*/zarr.json", "*/*/run.json"]
)
def test_deep_json_in_a_store_gets_a_message(pattern, cli, tmp_path):
    shutil.copytree(RELEASED, tmp_path / "copy")
    file = min((tmp_path / "copy").glob(pattern))
    file.write_text("[" * 100_000)
    store = file.parents[pattern.count("/") - 2]
    status, out, err = cli("verify", store)
    assert status != 0 and store.name in out + err
