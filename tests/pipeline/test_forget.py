"""After `forget` no id remains, everyone else's data is as it was, and nothing comes back."""

import shutil

import pytest
from support import wards
from support.stores import dying, tables, traces

import oxbatch
from oxbatch.simulator import matching_curve

IDS = ("zq-night", "Quist")


@pytest.fixture(scope="module")
def lived_in(tmp_path_factory):
    """A ward with an older snapshot, a recording's page, and the work of a killed run."""
    folder = tmp_path_factory.mktemp("lived")
    config = wards.set_up(folder / "ward", 'manifest = "beds.csv"\n', patient_pages=True)
    rows = ["file,subject", "zq-night-1.csv,Quist", "zq-night-2.csv,Quist", "other.csv,Olsen"]
    (config.parent / "beds.csv").write_text("\n".join(rows))
    for day, name in ((1, "zq-night-1"), (1, "other"), (2, "zq-night-2")):
        wards.log(
            config.parent, f"{name}.csv", f"2026-02-0{day} 22:00", len(name) + day, duration_s=20
        )
        oxbatch.nightly(config)
    results = config.parent / "results"
    oxbatch.report(results, "zq-night-1", out=config.parent / "reports/detail.html")
    with dying(3):
        oxbatch.run(config.parent / "ward.zarr", results, calibration=matching_curve(), shard_s=1)
    return config.parent


@pytest.fixture
def config(lived_in, tmp_path):
    return shutil.copytree(lived_in, tmp_path / "ward") / "ward.toml"


def remaining(config):
    return [
        name
        for place in ("ward.zarr", "results", "reports")
        for name in traces(config.parent / place, *IDS)
    ]


def test_a_subject_is_erased_everywhere_and_the_same_files_do_not_come_back(config, cli):
    before = tables(config.parent / "results")
    assert {"_work", "_previous", "_index", "ward.html", "patients"} <= {
        n.split("/")[0] for n in remaining(config)
    }
    status, printed, _ = cli("forget", config, "--subject", "Quist", "--dry-run")
    assert status == 0 and "zq-night-2" in printed and remaining(config)

    status, printed, _ = cli("forget", config, "--subject", "Quist")
    assert status == 0 and not remaining(config)
    assert "drop/zq-night-1.csv" in printed and "beds.csv" in printed
    for name, rows in tables(config.parent / "results").items():
        assert rows.equals(before[name].query("recording == 'other'").reset_index(drop=True))
    assert "Olsen" in (config.parent / "reports/ward.html").read_text()

    shutil.copy(config.parent / "drop/zq-night-1.csv", config.parent / "drop/renamed.csv")
    wards.log(config.parent, "zq-night-2.csv", "2026-02-02 23:00", duration_s=20)
    for _ in range(2):
        assert cli("nightly", config, "--no-prefect")[0] == 0
        assert not remaining(config) and oxbatch.Archive(config.parent / "ward.zarr").ids() == [
            "other"
        ]
    assert all(cli("verify", config.parent / name)[0] == 0 for name in ("ward.zarr", "results"))


def test_an_id_that_was_corrected_away_goes_from_the_older_snapshot_and_strays_are_named(config):
    manifest, results = config.parent / "beds.csv", config.parent / "results"
    manifest.write_text(manifest.read_text().replace("Quist", "Berg"))
    oxbatch.nightly(config)
    assert traces(results, "Quist")
    shutil.copy(results / "summary/part-000000.parquet", results / "summary/conflict.parquet")
    report = oxbatch.forget(config, subject="Quist")
    assert not report.recordings and not traces(results, "Quist")
    assert any("conflict.parquet" in line for line in report.out_of_reach)


@pytest.mark.parametrize("moment", range(0, 36, 7))
def test_an_interrupted_erasure_is_finished_by_the_same_command(config, moment):
    with dying(moment) as death:
        oxbatch.forget(config, subject="Quist")
    if death.came and remaining(config):
        oxbatch.forget(config, subject="Quist")
    assert not remaining(config)


def test_one_recording_goes_and_the_subjects_other_stays(config):
    archive, results = config.parent / "ward.zarr", config.parent / "results"
    report = oxbatch.forget(archive, recording="zq-night-1", results=results)
    assert not traces(archive, "zq-night-1") and not traces(results, "zq-night-1")
    assert tables(results)["summary"]["recording"].tolist() == ["other", "zq-night-2"]
    assert any("zq-night-1.csv" in line for line in report.out_of_reach)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--subject", "Quis"), "no subject 'Quis'"),
        (("--recording", "zq"), "no recording 'zq'"),
        (("--subject", "Quist", "--results", "typo"), "holds no results"),
    ],
)
def test_a_mistake_erases_nothing(config, cli, flags, message):
    before = remaining(config)
    status, _, said = cli("forget", config, *flags)
    assert status == 2 and message in said and remaining(config) == before


def test_results_that_have_lost_their_index_are_not_called_erased(config, cli):
    shutil.rmtree(config.parent / "results/_index")
    status, _, said = cli("forget", config, "--recording", "zq-night-1")
    assert status == 1 and "Run again" in said
    assert "zq-night-1" in oxbatch.Archive(config.parent / "ward.zarr").ids()
