"""Time as it is logged."""

import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch.intake.clocks import clock, stamped

START = pd.Timestamp("2026-03-14 23:59:40")
ROWS = np.arange(2000)


def dates(start, layout="%Y-%m-%d %H:%M:%S.%f", rows=ROWS):
    return (start + pd.to_timedelta(rows * 20, "ms")).strftime(layout)


def jitter(size):
    return np.random.default_rng(0).uniform(-size, size, 2000)


STAMPS = {
    "ms": ROWS * 20,
    "us": ROWS * 20_000 + 5_000_000,
    "epoch s": 1.77e9 + ROWS / 50,
    "epoch ms": 1_770_000_000_000 + ROWS * 20,
    "epoch ns": 1_770_000_000 * 10**9 + ROWS * 20 * 10**6,
    "spreadsheet days": 46000.5 + ROWS / 50 / 86400,
    "ISO": dates(START, "%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": dates(START, "%d/%m/%Y %H:%M:%S.%f"),
    "month first": dates(START, "%m/%d/%Y %I:%M:%S.%f %p"),
    "time of day through midnight": dates(START, "%H:%M:%S.%f"),
    "whole seconds": dates(START, "%Y-%m-%d %H:%M:%S"),
    "rounded until they repeat": np.where(ROWS < 500, ROWS / 50, np.round(ROWS / 50, 1)),
    "shared by a packet": ROWS // 8 * 160,
    "bunched by packet": ROWS // 6 * 0.12 + ROWS % 6 * 1e-4 + jitter(0.004)[ROWS // 6],
    "jittered": ROWS / 50 + jitter(0.006),
    "jittered until they run backwards": ROWS / 50 + jitter(0.03),
    "one late packet": np.maximum(ROWS / 50, np.where((ROWS > 999) & (ROWS < 1020), 20.4, 0)),
    "one wild stamp": np.where(ROWS == 777, 0, 500 + ROWS / 50),
    "end of daylight saving": dates(
        pd.Timestamp("2026-10-25 00:59:40", tz="UTC").tz_convert("Europe/Berlin")
    ),
}


@pytest.mark.parametrize("name", STAMPS)
def test_each_kind_of_stamp_gives_the_same_samples(name, clean, same_as_clean):
    same_as_clean(clean.assign(time=STAMPS[name]).to_csv(index=False))


@pytest.mark.parametrize(
    "name", ["ms", "ISO", "shared by a packet", "bunched by packet", "jittered", "whole seconds"]
)
def test_a_gap_stays_a_gap(name, clean, take, monkeypatch):
    monkeypatch.setattr(clock, "_ROWS_AT_ONCE", 600)
    monkeypatch.setattr(stamped, "ROWS_AT_ONCE", 700)
    _, recording, signal = take(
        clean.assign(time=STAMPS[name]).drop(range(600, 1200)).to_csv(index=False)
    )
    assert (recording.rate_hz, recording.gaps) == (50, ((600, 1200),))
    np.testing.assert_array_equal(signal[1, 1200:], clean["ir"][1200:])


def test_single_dropped_rows_keep_the_rest_in_place(clean, take):
    kept = np.random.default_rng(1).random(2000) > 0.05
    kept[[0, -1]] = True
    _, recording, signal = take(clean[kept].to_csv(index=False))
    assert recording.rate_hz == 50
    np.testing.assert_array_equal(signal[0], np.where(kept, clean["red"], np.nan))


def test_a_long_gap_costs_no_space(clean, take, tmp_path):
    _, recording, _ = take(
        clean.assign(time=clean["time"] + 86400 * (ROWS >= 1000)).to_csv(index=False)
    )
    assert recording.gaps == ((1000, 1000 + 50 * 86400),)
    assert len(list((tmp_path / "archive/bed/signal").glob("c.*"))) == 2


def test_a_reset_is_marked_and_said(clean, take):
    result, recording, signal = take(clean.assign(time=ROWS % 1200 * 20).to_csv(index=False))
    assert recording.gaps == ((1200, 1250),) and "resets" in str(result)
    np.testing.assert_array_equal(signal[0, 1250:], clean["red"][1200:])


def test_the_start_of_daylight_saving_needs_the_time_zone(clean, same_as_clean, take):
    local = dates(pd.Timestamp("2026-03-29 00:59:40", tz="UTC").tz_convert("Europe/Berlin"))
    content = clean.assign(time=local).to_csv(index=False)
    assert same_as_clean(content, timezone="Europe/Berlin")[1].start == "2026-03-29T01:59:40+01:00"
    result, recording, _ = take(content)
    assert "--timezone" in str(result) and recording.gaps == ((1000, 181_000),)


def test_an_ambiguous_date_is_asked_about(clean, same_as_clean, take):
    content = clean.assign(
        time=dates(pd.Timestamp("2026-02-01 10:00"), "%d/%m/%Y %H:%M:%S.%f")
    ).to_csv(index=False)
    with pytest.raises(oxbatch.InputError, match="--date-order"):
        take(content)
    assert same_as_clean(content, date_order="dmy")[1].start == "2026-02-01T10:00:00"


def test_the_true_rate_wins_over_the_stated_one_and_is_said(clean, take):
    result, recording, _ = take(
        clean.assign(time=np.round(ROWS / 49.3, 3)).to_csv(index=False), rate_hz=50
    )
    assert recording.rate_hz == 49.3 and "not the stated 50" in str(result)


def test_a_rate_that_changes_is_brought_to_a_steady_one(take):
    time = np.cumsum(np.where(np.arange(3000) < 1500, 1 / 30, 1 / 26))
    result, recording, signal = take(
        pd.DataFrame({"time": time, "ppg": np.sin(time)}).to_csv(index=False)
    )
    assert "wanders" in str(result) and not recording.gaps
    expected = np.sin(recording.clock_origin_s + np.arange(recording.samples) / recording.rate_hz)
    assert (
        np.median(np.abs(signal[0] - expected)) < 0.01 and np.abs(signal[0] - expected).max() < 0.3
    )
