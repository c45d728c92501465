"""Who comes first on the ward's page, and that no recorded time misses it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from support import beds, wards
from support.beds import steady

import oxbatch
from oxbatch.ward import ranking


def test_the_worst_five_minutes_is_that_of_a_plain_search_wherever_it_starts():
    def by_hand(values):
        spells = (values[first : first + 300] for first in range(len(values) - 299))
        medians = [np.nanmedian(spell) for spell in spells if np.isfinite(spell).sum() >= 150]
        charted = int(min(medians) + 0.5)
        return sum(charted <= edge for edge in (91, 93, 95))

    for first in range(0, 620, 20):
        assert ranking.worst_spell("spo2", steady(900, 97, (first, 280, 80))) == 3
        assert ranking.worst_spell("spo2", steady(900, 97, (first, 140, 80))) == 0
    for rng in map(np.random.default_rng, range(8)):
        values = 95 + np.cumsum(rng.normal(0, 0.15, 600))
        values[rng.random(600) < 0.45] = np.nan
        assert ranking.worst_spell("spo2", values) == by_hand(values)


@pytest.mark.parametrize(
    ("oxygen", "high"),
    [(True, {93: 1, 94: 1, 95: 2, 96: 2, 97: 3, 100: 3}), (False, {93: 0, 96: 0, 100: 0})],
)
def test_scale_2_follows_the_chart(oxygen, high):
    chart = {83: 3, 84: 2, 85: 2, 86: 1, 87: 1, 88: 0, 92: 0} | high
    scores = ranking.news2(ranking.spo2_chart(2, oxygen=oxygen), np.array(list(chart)))
    assert scores.tolist() == list(chart.values())


def test_light_below_the_curve_ranks_first_among_beds_of_every_kind(tmp_path):
    """Pulses of known ratio, on the line 110 - 25 R, which is calibrated down to 80 %."""
    wards.set_up(tmp_path, 'calibration = ["curve.json"]\nsettle_s = 0\nleast_coverage = 0.3\n')
    oxbatch.Curve("linear", (110, -25), (0.4, 1.2)).save(tmp_path / "curve.json")
    seconds = np.arange(600 * 25) / 25
    phase = 2 * np.pi * 1.2 * seconds
    wave = -0.01 * (
        np.sin(phase) + 0.4 * np.sin(2 * phase)
    )  # Light falls fast and recovers slowly.
    noise = np.random.default_rng(0).normal(0, 3, (2, len(seconds)))
    ratio = np.interp(seconds, [60, 180, 420, 540], [0.52, 1.5, 1.5, 0.52])
    stamps = pd.date_range("2026-02-01 23:00", periods=len(seconds), freq="40ms")
    light = {"red": 1e5 * (1 + ratio * wave) + noise[0], "ir": 1e5 * (1 + wave) + noise[1]}
    # A ratio of 4 is no blood's, so this one has no value in the same minutes.
    odd = light | {"red": 1e5 * (1 + np.where(ratio > 1, 4, 0.52) * wave) + noise[0]}
    for name, columns in (("blue", light), ("odd", odd), ("wave", {"pleth": light["ir"]})):
        pd.DataFrame({"time": stamps, **columns}).to_csv(tmp_path / f"drop/{name}.csv", index=False)
    beds.log(tmp_path, "fast", "2026-02-01 23:00", steady(600, 91), pulse=135)
    beds.log(tmp_path, "well", "2026-02-01 23:00", steady(600))
    beds.log(tmp_path, "brief", "2026-02-01 23:00", steady(100))
    beds.log(tmp_path, "off", "2026-02-01 23:00", steady(3000, 97, (400, 2500, np.nan)))
    beds.run(tmp_path)

    rows, page = beds.table(tmp_path), beds.page(tmp_path)
    assert rows.index[1] == "odd" and "beyond the calibration" in rows["notes"]["odd"]
    assert rows["status"]["odd"] == "needs a look" and not rows["enough_data"]["odd"]
    rows = rows.drop("odd")
    assert list(rows.index) == ["blue", "fast", "brief", "off", "wave", "well"]
    assert rows["status"].tolist() == ["needs a look"] * 2 + ["unknown"] * 3 + ["scored"]
    assert rows["priority"][1:].fillna(-1).tolist() == [6, -1, -1, -1, 0]
    blue = rows.loc["blue"]
    assert (blue["news2_spo2"], blue["spo2_min"], blue["spo2_min_bound"]) == (3, 80, "below")
    # The ratio passes 0.8, which is 90 %, at 94.3 s and 505.7 s.
    assert blue["t90"] == pytest.approx(100 * 411.4 / 600, abs=3)
    assert rows["pulse_pauses"][["blue", "well"]].fillna(-1).tolist() == [0, -1]
    assert rows["source"][["blue", "well"]].tolist() == ["light", "device"]
    assert "below 80.0" in page and "well (device&#39;s own)" in page and ">unknown<" in page
    assert "uncalibrated" not in page
    assert rows["worst"]["blue"] == "Lowest SpO2 below 80 %"
    assert "below 80 %, too low to measure, for five minutes around 23:0" in page
    assert page.count('class="below" d="M') == 2 and page.count("Pulse through the night") == 2


def test_a_spell_is_not_halved_by_noon_or_by_a_new_file(tmp_path):
    wards.set_up(tmp_path, 'manifest = "beds.csv"\n')
    (tmp_path / "beds.csv").write_text("file,subject\na.csv,Ann\nb.csv,Bob\nc.csv,Bob\n")
    spo2 = steady(1200, 97, (460, 280, 80))
    beds.log(tmp_path, "a", "2026-02-01 11:50", spo2)
    beds.log(tmp_path, "b", "2026-02-01 23:00", spo2[:600])
    beds.log(tmp_path, "c", "2026-02-01 23:10", spo2[600:])
    beds.run(tmp_path)
    before, after = (beds.table(tmp_path, f"2026-02-0{day}") for day in (1, 2))
    assert before["news2_spo2"].to_dict() == {"Ann": 3}
    assert after["news2_spo2"].to_dict() == {"Ann": 3, "Bob": 3}
    assert after["t90"].tolist() == pytest.approx([100 * 140 / 600] * 2, abs=1e-3)
    assert after["recording"]["Bob"] == "b, c"


@pytest.mark.parametrize(
    ("zone", "schedule", "runs"),
    [
        ("Europe/Berlin", "0 6 * * *", ["03-28 06:00", "03-29 06:00", "03-30 06:00"]),
        ("America/New_York", "30 18 * * *", ["10-31 18:30", "11-01 18:30", "11-02 18:30"]),
        ("Pacific/Auckland", "0 3 * * 1,6", ["04-04 03:00", "04-06 03:00", "04-06 13:00"]),
    ],
)
def test_every_recorded_second_is_on_the_next_runs_page(tmp_path, zone, schedule, runs):
    """The lowest SpO2 of each stretch between runs is its first reading."""
    config = wards.set_up(tmp_path, f'schedule = "{schedule}"\n')
    config.write_text(config.read_text().replace("Europe/Berlin", zone))
    runs = [pd.Timestamp(f"2025-{when}", tz=zone) + pd.DateOffset(years=1) for when in runs]
    runs.insert(0, runs[0] - pd.Timedelta(hours=2))
    for low, (since, until) in zip((85, 80, 75), pairwise(runs), strict=True):
        minutes = int((until - since).total_seconds()) // 60
        beds.log(tmp_path, "bed", since, steady(minutes, 97, (0, 1, low)), step_s=60)
        beds.run(tmp_path)
        row = beds.table(tmp_path).loc["bed"]
        assert row["spo2_min"] == low and f">{low}.0<" in beds.page(tmp_path)
        assert pd.Timestamp(row["start"]) <= since and pd.Timestamp(row["end"]) == until
    nights = [pd.read_csv(path)["hours"].sum() for path in tmp_path.glob("reports/ward-*.csv")]
    assert sum(nights) == pytest.approx((runs[-1] - runs[0]).total_seconds() / 3600, abs=0.005)


def test_the_morning_is_shown_with_no_memory_and_a_late_file_stays_for_a_day(tmp_path):
    wards.set_up(tmp_path)
    beds.log(tmp_path, "early", "2026-02-02 09:00", steady(400, 85))
    beds.log(tmp_path, "bed", "2026-02-03 05:00", steady(400))
    beds.run(tmp_path)
    assert beds.lowest(tmp_path) == {"early": 85, "bed": 97}
    beds.log(tmp_path, "late", "2026-01-20 23:00", steady(400, 70))
    for start, shown in (("03 06:00", True), ("03 13:00", True), ("04 05:50", False)):
        beds.log(tmp_path, "bed", f"2026-02-{start}", steady(400))
        beds.run(tmp_path)
        assert ("late" in beds.lowest(tmp_path)) == shown
        assert ("Earlier, from 23:00 on Tue 20 Jan" in beds.page(tmp_path)) == shown
    assert beds.run(tmp_path).pages == []
