"""What the ward is told when data is undated, missing, late or erased."""

import os
import time

import pandas as pd
import pytest
from support import beds, wards
from support.beds import steady

import oxbatch

OCCUPANCY = 'occupancy = "stays.csv"\n'
NIGHT, NEXT_NIGHT = "2026-02-01 22:00", "2026-02-02 22:00"


def top(folder):
    return beds.page(folder).partition("<h2")[0]


def test_undated_numerics_end_when_they_were_written(tmp_path, cli):
    wards.set_up(tmp_path, OCCUPANCY)
    beds.occupy(tmp_path, f"u,Ann,{NIGHT},2026-02-02 06:00", "u,Bob,2026-02-02 06:00,")
    path = tmp_path / "drop/u.csv"
    pd.DataFrame({"time_s": range(1800), "SpO2": 80}).to_csv(path, index=False)
    os.utime(path, (pd.Timestamp("2026-02-02 05:55+01:00").timestamp(),) * 2)
    beds.run(tmp_path)
    assert beds.lowest(tmp_path) == {"Ann": 80}
    assert beds.table(tmp_path)["end"]["Ann"] == "2026-02-02 05:55:00+01:00"
    assert "0.50 h" in cli("info", tmp_path / "ward.zarr")[1]


def test_a_dead_logger_counts_as_a_sensor_that_came_off(tmp_path):
    wards.set_up(tmp_path, OCCUPANCY)
    beds.log(tmp_path, "whole", NIGHT, steady(1800))
    beds.log(tmp_path, "off", NIGHT, steady(1800, 97, (360, 1440, float("nan"))))
    beds.log(tmp_path, "late", "2026-02-01 22:24", steady(360))
    for bed in ("dead", "left"):
        beds.log(tmp_path, bed, NIGHT, steady(360))
    beds.occupy(
        tmp_path,
        *(f"{bed},{bed},2026-02-01 14:00,,," for bed in ("off", "late", "dead")),
        "left,left,2026-02-01 14:00,2026-02-01 22:06,,",
        "whole,whole,2026-02-01 14:00,,2,yes",
        more=",spo2_scale,oxygen",
    )
    beds.run(tmp_path)
    rows = beds.table(tmp_path).loc[["off", "late", "dead", "left", "whole"]]
    assert rows["coverage"].tolist() == pytest.approx([0.2, 0.2, 0.2, 1, 1], abs=0.005)
    assert rows["status"].tolist() == ["unknown"] * 3 + ["scored", "needs a look"]
    assert "not recorded" in rows["notes"]["dead"] and rows["main_fault"]["dead"] == "gap"
    assert rows["notes"].str.contains("too high", na=False).tolist() == [False] * 4 + [True]


def test_silent_unsettled_and_failed_beds_are_named_at_the_top_and_old_data_is_warned_of(tmp_path):
    wards.set_up(tmp_path, 'manifest = "beds.csv"\n')
    (tmp_path / "beds.csv").write_text("file,subject\nmute.csv,Ann\nold.csv,Bob\nnew.csv,Bob\n")
    for bed, start in (("mute", NIGHT), ("old", NIGHT), ("new", NEXT_NIGHT), ("busy", NEXT_NIGHT)):
        beds.log(tmp_path, bed, start, steady(60))
    os.utime(tmp_path / "drop/busy.csv")
    (tmp_path / "drop/bad.csv").write_text("red,ir\n" + "1000,2000\n1001,2001\n" * 50)
    os.utime(tmp_path / "drop/bad.csv", (0, 0))
    report = oxbatch.nightly(tmp_path / "ward.toml")
    assert beds.page(tmp_path).count("under [read]") == 1 and "earlier data" in top(tmp_path)
    for said in ("taken in: mute (Ann).", "busy.csv", "ends on Monday 02 February 2026 at 22:01"):
        assert said in top(tmp_path)
    assert "over a day: ward.html ends at 2026-02-02 22:01" in str(report)
    (tmp_path / "drop/bad.csv").unlink()
    beds.log(tmp_path, "now", pd.Timestamp(int(time.time()) - 7200, unit="s", tz="UTC"), steady(60))
    assert beds.run(tmp_path).stale is None


def test_a_log_that_is_passed_over_after_an_erasure_is_said_to_be(tmp_path):
    config = wards.set_up(tmp_path, OCCUPANCY)
    beds.log(tmp_path, "bay", NIGHT, steady(60))
    beds.occupy(tmp_path, f"bay,Quist,{NIGHT},")
    beds.run(tmp_path)
    assert "needs a new file" in str(oxbatch.forget(config, subject="Quist"))
    assert "needs a new file" in top(tmp_path) and "bay" not in beds.page(tmp_path)
    beds.occupy(tmp_path, f"bay,Berg,{NEXT_NIGHT},")
    beds.log(tmp_path, "bay", NEXT_NIGHT, steady(60))
    beds.run(tmp_path)
    assert "why there is no recording of bay" in top(tmp_path)
    assert "Check their loggers" not in top(tmp_path)


def test_the_remedies_for_a_removed_row_and_an_open_stay_work(tmp_path):
    config = wards.set_up(tmp_path, OCCUPANCY)
    olsen, quist = f"bed,Olsen,{NIGHT},2026-02-01 22:01", "bed,Quist,2026-02-01 22:01,"
    beds.log(tmp_path, "bed", NIGHT, steady(120, 97, (60, 60, 81)))
    beds.occupy(tmp_path, olsen, quist)
    beds.run(tmp_path)
    beds.occupy(tmp_path, olsen)
    with pytest.raises(oxbatch.InputError, match="put them back"):
        oxbatch.forget(config, subject="Quist")
    beds.occupy(tmp_path, olsen, quist)
    assert "has no end" in str(oxbatch.forget(config, subject="Quist"))
    beds.log(tmp_path, "bed", "2026-02-01 22:02", steady(120, 81, (60, 60, 95)))
    beds.run(tmp_path)
    note = beds.table(tmp_path)["notes"]["bed"]
    assert "erased before it came in" in note and "nobody" not in note
    beds.occupy(tmp_path, olsen, quist + "2026-02-01 22:03", "bed,Berg,2026-02-01 22:03,")
    assert "has no end" not in str(oxbatch.forget(config, subject="Quist"))
    assert beds.lowest(tmp_path) == {"Olsen": 97, "Berg": 95}


def test_a_faulty_row_is_named_by_its_cells(tmp_path):
    config = wards.set_up(tmp_path, OCCUPANCY)
    beds.occupy(tmp_path, *[f"a,Ann,{NIGHT},,no"] * 2, f"b,Bob,{NIGHT},,2 l/min", more=",oxygen")
    with pytest.raises(oxbatch.InputError, match=f"recording 'b' and start '{NIGHT}', oxygen"):
        oxbatch.nightly(config)
