"""Which column is the time, how it is written, and whose it is."""

import numpy as np
import pandas as pd
import pytest

import oxbatch

START = pd.Timestamp("2026-03-14 22:29:50")
ROWS = np.arange(2000)
MOMENTS = START + pd.to_timedelta(ROWS * 20, "ms")
DAYS = (MOMENTS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")


def written(layout, moments=MOMENTS):
    """As strftime, with %L for milliseconds and %l for them without leading zeros."""
    return [
        m.strftime(
            layout.replace("%L", f"{m.microsecond // 1000:03}").replace(
                "%l", f"{m.microsecond // 1000}"
            )
        )
        for m in moments
    ]


def csv(table, **columns):
    return (
        pd.DataFrame(columns)
        .join(table.drop(columns="time").reset_index(drop=True))
        .to_csv(index=False)
    )


@pytest.mark.parametrize(
    "layout",
    ["%H:%M:%S:%L", "%H:%M:%S:%l", "%H:%M:%S,%L", "%H.%M.%S.%L", "%H.%M.%S", "%H-%M-%S-%L",
     "%Hh%Mm%S.%Ls", "%I:%M:%S.%L %p", "%M:%S.%L", "%H%M%S.%L",
     "0 days %H:%M:%S.%f", "%H:%M:%S.%LZ"],
)  # fmt: skip
def test_times_of_day(layout, clean, same_as_clean):
    assert same_as_clean(csv(clean, time=written(layout)))[1].start is None


@pytest.mark.parametrize(
    "layout",
    ["%Y%m%dT%H%M%S.%L", "%Y%m%d_%H%M%S.%L", "%Y%m%d%H%M%S.%L", "%d-%b-%Y %H:%M:%S.%L",
     "%b %d, %Y %I:%M:%S.%L %p", "%a %b %d %H:%M:%S.%L %Y", "'[%H:%M:%S.%L %d/%m/%Y]'",
     "%I:%M:%S%p %b %d, %Y", "%d%b%Y:%H:%M:%S.%L", "%Y年%m月%d日 %H:%M:%S.%L", "%d.%m.%y %H.%M.%S",
     "%Y/%m/%d %H:%M:%S:%L", "%Y-%m-%d_%H-%M-%S.%L", "%d. März %Y, %H:%M:%S,%L"],
)  # fmt: skip
def test_dates(layout, clean, same_as_clean):
    start = same_as_clean(csv(clean, time=written(layout)))[1].start
    assert abs(pd.Timestamp(start) - START) < pd.Timedelta("5ms")


@pytest.mark.parametrize(
    "columns",
    [
        lambda m: {"Date": written("%d/%m/%Y", m), "Time": written("%H:%M:%S.%L", m)},
        lambda m: {"Uhrzeit": written("%H:%M:%S,%L", m), "Datum": written("%d.%m.%Y", m)},
        lambda m: {"date": written("%Y%m%d", m), "time": written("%H:%M:%S.%L", m)},
        lambda m: {"Date": pd.Series(m.date).mask(pd.Series(m.date).duplicated()), "Time": m.time},
        lambda m: {
            "Date": (m.normalize() - pd.Timestamp("1899-12-30")).days,
            "Time": (m - m.normalize()) / pd.Timedelta("1D"),
        },
        lambda m: {n: getattr(m, n) for n in ("year", "month", "day", "hour", "minute", "second")},
        lambda m: {"time": (m - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D") + 693960},
    ],
)
def test_a_date_and_a_time_belong_together(columns, clean, take):
    moments = MOMENTS + pd.to_timedelta((ROWS >= 1000) * 2, "D")
    _, recording, _ = take(csv(clean, **columns(moments)))
    assert recording.rate_hz == 50 and recording.gaps == ((1000, 1000 + 50 * 2 * 86400),)
    assert abs(pd.Timestamp(recording.start) - START) < pd.Timedelta("5ms")


def test_the_order_of_a_date_is_never_guessed_in_silence(clean, take):
    moments = MOMENTS - pd.Timedelta("10D")
    result, recording, _ = take(csv(clean, time=written("%d.%m.%Y %H:%M:%S.%L", moments)))
    assert recording.start[:10] == "2026-03-04" and "order dmy" in str(result)
    content = csv(clean, time=written("%y-%m-%d %H:%M:%S.%L", moments))
    with pytest.raises(oxbatch.InputError, match="--date-order dmy or --date-order ymd"):
        take(content)
    assert take(content, date_order="ymd")[1].start[:10] == "2026-03-04"
    with pytest.raises(oxbatch.InputError, match="cannot all be in the order mdy"):
        take(csv(clean, time=written("%d/%m/%Y %H:%M:%S.%L")), date_order="mdy")


@pytest.mark.parametrize(
    "rival",
    [
        {"T": 36.5 + ROWS / 1000},
        {"timestamp": 1773527400},
        {"rise_time": 0.1 + ROWS % 7 / 100},
        {"Time": written("%H:%M")},
        {"date": "2026-03-14", "dob": "1950-01-02"},
    ],
)
def test_the_time_column_is_the_one_that_keeps_time(rival, clean, same_as_clean):
    same_as_clean(csv(clean, **rival, time_ms=ROWS * 20))


def test_a_coarse_date_gives_the_start_to_a_fine_counter(clean, same_as_clean):
    content = csv(clean, timestamp=written("%Y-%m-%d %H:%M:%S"), millis=ROWS * 20 + 777)
    assert same_as_clean(content)[1].start == START.isoformat()


def test_doubtful_time_columns(clean, take, same_as_clean):
    with pytest.raises(oxbatch.InputError, match=r"temperature.*--time"):
        take(csv(clean, T=36.5 + ROWS / 1000))
    with pytest.raises(oxbatch.InputError, match=r"disagree.*--time"):
        take(csv(clean, time_s=ROWS / 50, time_ms=ROWS * 10))
    with pytest.raises(oxbatch.InputError, match="backwards"):
        take(clean[::-1].to_csv(index=False))
    same_as_clean(csv(clean, T=36.5 + np.sin(ROWS / 99)), rate_hz=50)
    assert take(csv(clean, host_time=ROWS / 50 + 9 * (ROWS > 99)))[1].gaps == ((100, 550),)


@pytest.mark.parametrize(("burst", "gap_s"), [(250, 25), (100, 600), (60, 0.5)])
@pytest.mark.parametrize("scale", [1, 1000])
def test_bursts_keep_their_rate(burst, gap_s, scale, clean, take):
    time_s = ROWS / 50 + ROWS // burst * gap_s
    _, recording, signal = take(csv(clean, time=np.round(time_s * scale, 3)))
    assert recording.rate_hz == 50 and len(recording.gaps) == 1999 // burst
    np.testing.assert_array_equal(signal[0, np.round(time_s * 50).astype(int)], clean["red"])


@pytest.mark.parametrize(
    ("rate_hz", "stamps"),
    [
        (90, np.floor(ROWS / 0.9) / 100),
        (60, np.floor(ROWS / 60 * 64) / 64),
        (50, ROWS // 5 / 10 + ROWS % 5 / 100),
        (64, np.where(ROWS < 96, np.interp(ROWS, [0, 3, 96], [0, 0.36, 1.4]), ROWS / 64 - 0.1)),
    ],
    ids=["rounded", "Windows clock", "sent in packets", "first packet"],
)
def test_coarse_stamps_give_no_false_rate_or_gaps(rate_hz, stamps, clean, take):
    result, recording, signal = take(csv(clean, time_s=stamps))
    assert (recording.rate_hz, recording.gaps) == (rate_hz, ()) and "uneven" in str(result)
    np.testing.assert_array_equal(signal[0], clean["red"])


def test_short_bursts_are_told_from_packets_by_the_waveform(clean, take):
    recording = take(clean[ROWS % 20 < 12].to_csv(index=False))[1]
    assert (recording.rate_hz, len(recording.gaps)) == (50, 99)


def test_tenths_of_a_millisecond_are_told_by_the_pulse(clean, take, same_as_clean):
    fast = csv(clean, time=ROWS * 200)
    assert "as the pulse shows" in str(same_as_clean(fast)[0])
    same_as_clean(fast, rate_hz=50)
    assert take(csv(clean[::5], time=ROWS[::5] * 20))[1].rate_hz == 10


def wave(time_s):
    return np.sin(2 * np.pi * 1.3 * time_s)


@pytest.mark.parametrize(
    "names",
    [
        ("timestamps_ecg", "timestamps_ppg_1_red", "timestamps_ppg_1_ir", "acc_time"),
        ("time", "time.1", "time.2", "time.3"),
    ],
)
def test_each_column_is_placed_by_its_own_time(names, clean, take):
    ecg_s, acc_s = np.arange(2600) / 64 - 0.33, np.delete(np.arange(1000) / 25, np.s_[500:600])
    columns = [
        (names[0], ecg_s), ("ecg", wave(ecg_s)),
        (names[1], clean["time"]), ("ppg_1_red", clean["red"]),
        (names[2], clean["time"]), ("ppg_1_ir", clean["ir"]),
        (names[3], acc_s), ("acc_x", wave(acc_s)),
    ]  # fmt: skip
    table = pd.DataFrame({name: pd.Series(values) for name, values in columns})
    result, recording, signal = take(table.to_csv(index=False))
    assert recording.rate_hz == 50 and "sample(s) of ecg from before or after" in str(result)
    np.testing.assert_array_equal(signal[:2], clean[["red", "ir"]].T)
    np.testing.assert_allclose(signal[2], wave(clean["time"]), atol=0.003)
    known = np.isfinite(signal[3])
    assert not known[1001:1198].any() and known.sum() >= 1797
    assert np.percentile(np.abs(signal[3] - wave(clean["time"]))[known], 99) < 0.02


def test_signals_at_two_rates_in_one_set_of_rows(clean, take):
    time_s = np.arange(10_000) / 250
    table = clean.set_axis(ROWS * 5).reindex(range(10_000)).assign(time=time_s, ecg=wave(time_s))
    _, recording, signal = take(table.to_csv(index=False))
    assert (recording.rate_hz, recording.gaps) == (250, ())
    np.testing.assert_array_equal(signal[:2, ::5], clean[["red", "ir"]].T)
    np.testing.assert_allclose(signal[2], wave(time_s), atol=1e-12)


def test_of_two_whole_sensors_the_first_is_taken_and_said(clean, same_as_clean):
    table = clean.rename(columns={"red": "red_1", "ir": "ir_1"}).assign(red_2=5, ir_2=7)
    assert "2 columns: red_2, ir_2" in str(same_as_clean(table.to_csv(index=False))[0])


@pytest.fixture
def numerics(take, tmp_path):
    def ingest(stamps, order=slice(None), **options):
        table = pd.DataFrame({"time": stamps, "spo2": 90 + np.arange(len(stamps)) % 10})
        result, recording, _ = take(table[order].to_csv(index=False), **options)
        found = oxbatch.Archive(tmp_path / "archive").references("bed")
        assert found["value"].tolist() == table["spo2"].tolist()
        return found["time_s"].to_numpy(), recording.start, str(result)

    return ingest


SECONDS = np.arange(600)


def local(utc, count=600, step="1s"):
    moments = pd.date_range(utc, periods=count, freq=step, tz="UTC").tz_convert("Europe/Berlin")
    return moments.tz_localize(None)


@pytest.mark.parametrize(
    ("stamps", "start"),
    [
        (np.round(46095.9375 + SECONDS / 86400, 8), "2026-03-14T22:30:00"),
        (740055.9375 + SECONDS / 86400, "2026-03-14T22:30:00"),
        (1773527400000 + 1000 * SECONDS, "2026-03-14T22:30:00+00:00"),
        (1000 * SECONDS, None),
        (written("%I:%M:%S", local("2026-03-14 11:55")), None),
        (written("%H:%M:%S", local("2026-03-14 22:55")), None),
        (written("%Y-%m-%d %H:%M", local("2026-03-14 21:30:20")), "2026-03-14T22:30:20"),
    ],
)
def test_numerics_have_the_same_clock(stamps, start, numerics):
    time_s, found, _ = numerics(stamps)
    np.testing.assert_allclose(time_s, SECONDS)
    assert found == start


@pytest.mark.parametrize("order", [np.s_[::-1], np.random.default_rng(0).permutation(600)])
def test_numerics_are_put_in_order(order, take, tmp_path):
    table = pd.DataFrame({"time": local("2026-03-14 21:30"), "spo2": 90 + SECONDS % 10})
    assert take(table.iloc[order].to_csv(index=False))[1].start == "2026-03-14T22:30:00"
    found = oxbatch.Archive(tmp_path / "archive").references("bed")
    assert (found["time_s"].tolist(), found["value"].tolist()) == (
        list(SECONDS),
        list(table["spo2"]),
    )


@pytest.mark.parametrize(
    ("utc", "step_s", "ambiguous"),
    [
        ("2026-10-25 00:55", 1, False),
        ("2026-10-25 01:55", 1, False),
        ("2026-10-24 23:55", 1, False),
        ("2026-10-24 20:00", 3600, False),
        ("2026-03-29 00:55", 1, False),
        ("2026-10-25 00:10", 1, True),
    ],
)
def test_the_repeated_hour_is_settled_or_said_to_be_ambiguous(
    utc, step_s, ambiguous, numerics, clean, take
):
    time_s, start, said = numerics(local(utc, step=f"{step_s}s"), timezone="Europe/Berlin")
    np.testing.assert_allclose(time_s, SECONDS * step_s)
    assert pd.Timestamp(start) == pd.Timestamp(utc, tz="UTC") and ("ambiguous" in said) == ambiguous
    began = pd.Timestamp(utc) + pd.Timedelta("280s")
    result, recording, _ = take(
        csv(clean, time=local(began, 2000, "20ms")), timezone="Europe/Berlin"
    )
    assert pd.Timestamp(recording.start) == began.tz_localize("UTC") and recording.gaps == ()
    assert ("ambiguous" in str(result)) == ambiguous
