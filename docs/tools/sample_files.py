"""Write the small simulated files that the reference's examples use.

Usage: python docs/tools/sample_files.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

import oxbatch
from oxbatch.simulator import Scenario, add_simulated, matching_curve, simulate

FILES = {
    "ward.zarr": "An archive of four recordings of 3 minutes, `bed-1` to `bed-4`, of the subjects "
    "`P1` to `P4`",
    "results": "That archive's results, by the calibration in `curve.json`",
    "curve.json": "The simulated sensor's true calibration",
    "gases.csv": "Reference readings, with the columns `recording`, `time_s` and `sao2`",
    "cohort.csv": "Each `subject`'s `site` and `age`",
    "night.csv": "A sensor's export of 2 minutes, with the columns `time`, `red` and `ir`",
    "finger.toml": "A sensor profile for that export",
    "settings.toml": "Settings that add the `ratio` method",
    "ward.toml": "A ward whose folder `drop` holds one such export, and that has not yet been run",
}

_PROFILE = """\
name = "finger"
calibration = "curve.json"

[channels]
660 = "red"
940 = "ir"
"""
_WARD = """\
name = "Ward 7"
drop = "drop"
archive = "nightly/archive"
results = "nightly/results"
reports = "nightly/reports"
settle_s = 0
workers = 0
"""


def write(folder: Path) -> None:
    (folder / "drop").mkdir(parents=True)
    matching_curve().save(folder / "curve.json")
    (folder / "finger.toml").write_text(_PROFILE)
    (folder / "settings.toml").write_text('methods = ["ratio"]\n')
    (folder / "ward.toml").write_text(_WARD)
    _write_export(folder)
    _write_study(folder)


def _write_export(folder: Path) -> None:
    red, infrared = simulate(Scenario(duration_s=120, rate_hz=50), seed=1).signal
    time = pd.date_range("2026-03-02 23:00", periods=len(red), freq="20ms")
    export = pd.DataFrame({"time": time, "red": red, "ir": infrared})
    export.to_csv(folder / "night.csv", index=False)
    export.to_csv(folder / "drop" / "bed-7.csv", index=False)


def _write_study(folder: Path) -> None:
    archive, gases = oxbatch.Archive(folder / "ward.zarr", create=True), []
    for number in range(1, 5):
        id = f"bed-{number}"
        scenario = Scenario(duration_s=180, spo2=99 - number, swing=22, swing_period_s=180)
        add_simulated(
            archive, id, scenario, seed=number, subject=f"P{number}", start="2026-03-02T23:00+00:00"
        )
        truth = archive.references(id).query("series == 'spo2'")[15::15]
        gases.append(truth.assign(recording=id, sao2=truth["value"].round(1)))
    pd.concat(gases)[["recording", "time_s", "sao2"]].to_csv(folder / "gases.csv", index=False)
    (folder / "cohort.csv").write_text(
        "subject,site,age\nP1,north,54\nP2,south,61\nP3,north,47\nP4,south,72\n"
    )
    oxbatch.run(archive, folder / "results", calibration=folder / "curve.json")


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Give the name of a folder that does not exist yet.")
    write(Path(sys.argv[1]))
