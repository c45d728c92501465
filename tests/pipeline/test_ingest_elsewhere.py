"""Ingest from S3, and on a Dask cluster: both must give what a local ingest gives."""

import pytest
from support import processes, wards
from support.exports import csv, every_layout, statuses, stored, write, zipped

import oxbatch
from oxbatch.intake import batch
from oxbatch.intake.groups import Taking
from oxbatch.simulator import matching_curve

FILES = every_layout() | {"night.zip": zipped({"z.csv": csv(8)}), "junk.csv": b"no,numbers\n"}


def upload(s3, files):
    s3.files.pipe({f"{s3.url}/in/{name}": content for name, content in files.items()})
    return f"{s3.url}/in"


def test_s3_gives_what_a_disk_gives_and_is_not_downloaded_twice(s3, tmp_path, cli):
    files = FILES | {"clip.toml": b'rate_hz = 50\ncalibration = "curves/clip.json"\n'}
    files["beds.csv"] = b"file,subject,nurse\na.csv,P1,Kim\n"
    matching_curve((660, 940)).save(tmp_path / "curve.json")
    files["curves/clip.json"] = (tmp_path / "curve.json").read_bytes()
    folder, prefix = write(tmp_path / "in", files), upload(s3, files)

    def ingest(source, archive):
        tables = ("--manifest", f"{source}/beds.csv", "--sensor", f"{source}/clip.toml")
        status, _, said = cli("ingest", source, "--into", archive, *tables)
        return status, [
            line for line in said.replace(str(source), "").split("\n") if "|" not in line
        ]

    assert ingest(prefix, tmp_path / "archive") == ingest(folder, tmp_path / "expected")
    assert stored(tmp_path / "archive") == stored(tmp_path / "expected")
    assert len(stored(tmp_path / "archive")) == 5

    upload(s3, {"deep/b.csv.gz": FILES["deep/b.csv.gz"], "probe/ir.log": FILES["probe/red.log"]})
    oxbatch.forget(tmp_path / "archive", subject="P1")
    fetched = set()
    s3.fails = lambda method, path: method == "GET" and fetched.add(path.partition("/in/")[2])
    said = "\n".join(ingest(prefix, tmp_path / "archive")[1])
    assert "note: /beds.csv: " in said and "nurse" in said
    assert "a: forgotten" in said and "other content as 'probe'" in said and "3 unchanged" in said
    assert "probe/ir.log" in fetched and not fetched & {"a.csv", "deep/b.csv.gz", "wfdb/w1.dat"}


def test_one_object_is_named_as_one_file_is(s3, tmp_path):
    prefix = upload(s3, FILES)
    for name, id in (
        ("a.csv", "a"),
        ("wfdb/whole", "whole"),
        ("wfdb/w1.dat", "w1"),
        ("probe/", "probe"),
        ("night.zip", "z"),
    ):
        report = oxbatch.ingest(f"{prefix}/{name}", f"{s3.url}/archive", rate_hz=50)
        assert statuses(report) == {id: "added"}
    for missing in (f"{prefix}/a", "s3://no-such-bucket/in"):
        with pytest.raises(oxbatch.InputError, match="no such object or prefix"):
            oxbatch.ingest(missing, tmp_path / "archive")


def test_a_cold_or_overwritten_object_fails_alone(s3, tmp_path, monkeypatch):
    prefix = upload(s3, {"cold.csv": csv(1), "fine.csv": csv(2), "new.csv": csv(3)})
    s3.status, s3.code = "403 Forbidden", "InvalidObjectState"
    s3.fails = lambda method, path: method == "GET" and path.endswith("cold.csv")
    real = batch.take_all
    monkeypatch.setattr(
        batch, "take_all", lambda *given: upload(s3, {"new.csv": csv(4)}) and real(*given)
    )
    failures = oxbatch.ingest(prefix, tmp_path / "archive").failures
    assert "cold storage" in failures[f"{prefix}/cold.csv"]
    assert "changed while" in failures[f"{prefix}/new.csv"]
    assert list(stored(tmp_path / "archive")) == ["fine"]


@pytest.mark.parametrize("mode", ["add", "replace", "append"])
def test_a_task_that_is_run_twice_doubles_nothing(mode, tmp_path, monkeypatch):
    write(tmp_path, {"mon/a.csv": csv(1), "tue/a.csv": csv(2), "wed/a.csv": csv(2, 400)})
    sources = [tmp_path / day for day in ("mon", "tue", "wed")]
    options = {} if mode == "add" else {mode: True}
    expected = oxbatch.ingest(sources, tmp_path / "expected", **options)
    once = Taking.__call__
    monkeypatch.setattr(Taking, "__call__", lambda *given: once(*given) and once(*given))
    assert list(oxbatch.ingest(sources, tmp_path / "archive", **options).failures) == list(
        expected.failures
    )
    assert stored(tmp_path / "archive") == stored(tmp_path / "expected")


UNRELIABLE = """
import os
from oxbatch.intake import one_file
from oxbatch.intake.finding import found
from oxbatch.system.storage import Location
def stage_file(folder, request, *rest, real=one_file.stage_file):
    return os._exit(9) if request.id == "poison" else real(folder, request, *rest)
def read(self, name, real=Location.read):
    return None if self.url.endswith("unmounted") else real(self, name)
def begins_as(self, files, real=found.Found.begins_as):
    return self.path.parent.name != "private" and real(self, files)
one_file.stage_file, Location.read, found.Found.begins_as = stage_file, read, begins_as
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A worker that one file kills, and that cannot see some folders."""
    (preload := tmp_path_factory.mktemp("cluster") / "unreliable.py").write_text(UNRELIABLE)
    settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with (
        processes.scheduler(env=settings) as (address, _),
        processes.worker(address, "--name", "node-7", "--preload", preload),
    ):
        yield address


def test_a_cluster_says_and_stores_what_this_machine_does(cluster, cli, tmp_path, monkeypatch):
    write(tmp_path / "in", FILES)
    monkeypatch.chdir(tmp_path)

    def ingest(archive, *options):
        status, _, said = cli("ingest", "in", "--into", archive, "--rate", 50, *options)
        return status, [
            line for line in said.splitlines() if "|" not in line and "Wait" not in line
        ]

    expected = ingest("expected", "--no-prefect")
    assert ingest("archive", "--scheduler", cluster, "--no-prefect") == expected
    assert expected[0] == 1 and stored("archive") == stored("expected")
    assert not list((tmp_path / "archive/.scratch").iterdir())


@pytest.mark.parametrize(
    ("source", "archive", "unseen"),
    [("private", "archive", "source"), ("in", "unmounted", "archive")],
)
def test_a_worker_that_cannot_see_is_named_before_anything_changes(
    source, archive, unseen, cluster, cli, tmp_path
):
    folder = write(tmp_path / source, {"a.csv": csv(1)})
    status, _, said = cli(
        "ingest", folder, "--into", tmp_path / archive, "--scheduler", cluster, "--no-prefect"
    )
    assert status == 2 and "node-7" in said and f"cannot see the {unseen}" in said
    assert not (tmp_path / archive).exists()


def test_a_ward_ingests_on_its_cluster_where_a_deadly_file_fails_alone(cluster, tmp_path):
    ward = wards.set_up(tmp_path, f"settle_s = 0\nbackend = 'numpy'\nscheduler = '{cluster}'\n")
    write(tmp_path / "drop", {"a.csv": csv(1), "poison.csv": csv(2), "z.csv": csv(3)})
    report = oxbatch.nightly(ward)
    assert statuses(report.ingested) == {"a": "added", "poison": "failed", "z": "added"}
    assert "every worker that took it died" in report.failures[str(tmp_path / "drop/poison.csv")]
    assert report.run.recordings == 2 and list(stored(tmp_path / "ward.zarr")) == ["a", "z"]


def test_a_cluster_takes_s3_into_s3(s3, tmp_path):
    files = {name: FILES[name] for name in ("a.csv", "night.zip")}
    oxbatch.ingest(write(tmp_path / "in", files), tmp_path / "expected")
    with processes.scheduler() as (address, _), processes.worker(address, "--no-nanny"):
        for status in ("added", "unchanged"):
            report = oxbatch.ingest(upload(s3, files), f"{s3.url}/archive", scheduler=address)
            assert statuses(report) == {"a": status, "night/z": status}
    assert stored(f"{s3.url}/archive") == stored(tmp_path / "expected")
    assert not s3.files.find(f"{s3.url}/archive/.scratch")
