"""Names line up with their columns, data is never a header, and what is left out is counted."""

import gzip
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from openpyxl import Workbook

import oxbatch
from oxbatch.intake.formats import decoding
from oxbatch.intake.formats.preamble import stated_rate


def lines(table, pattern):
    return "".join(
        pattern.format(n=n, t=t, red=red, ir=ir) + "\n"
        for n, (t, red, ir) in enumerate(table.itertuples(index=False), 1)
    )


def references(tmp_path, name="bed"):
    table = oxbatch.Archive(tmp_path / "archive").references(name)
    return {
        series: (rows["time_s"].tolist(), rows["value"].tolist())
        for series, rows in table.groupby("series")
    }


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Sample No  Red  IR", "{n}  {red}  {ir}"),
        ("Sample No Red IR", "{n} {red} {ir}"),
        ("Red LED IR LED", "{red} {ir}"),
        ("Row number  Red  IR  Battery level", "{n} {red} {ir} 97"),
        ("# n red ir", "{n} {red} {ir}"),
        ("# red ir", "{red},{ir}"),
        ("% red, ir", "{red}\t{ir}"),
        ('"red" "ir"', '"{n}" {red} {ir}'),
        ("red,ir", "{n},{red},{ir}"),
        ("red,ir", "{t},{red},{ir}"),
        ("time\tred\tir", "{n}\t{t}\t{red}\t{ir}"),
        ("time,red,ir", "{t},{red},{ir},7"),
        ("Time (s) Red IR", "{t} {red} {ir}"),
        ("time,660,940", "{t},{red},{ir}"),
        ("time,Red,IR\ns,counts,counts\n----,----,----", "{t},{red},{ir}"),
        ("Red LED,7.6\nIR,7.6\nred,ir", "{red},{ir}"),
        ('"the\nnote",red,ir', "a,{red},{ir}"),
        ("", "red={red}, ir={ir}, HRvalid=1"),
        ("Initializing...", "Red:{red}\tIR:{ir}"),
    ],
)
def test_names_line_up(header, row, clean, same_as_clean):
    same_as_clean(f"{header}\n{lines(clean, row)}", rate_hz=50)


def test_a_date_and_time_under_one_name_do_not_shift_the_others(clean, same_as_clean):
    body = lines(clean, "2026-03-14 22:30:{t:06.3f} {red} {ir}")
    assert same_as_clean("time red ir\n" + body)[1].start == "2026-03-14T22:30:00"


def test_a_serial_monitors_stamps_are_a_time_column(clean, same_as_clean):
    same_as_clean(lines(clean, "22:30:{t:06.3f} -> red={red}, ir={ir}"))


def test_commas_in_and_between_numbers_are_refused(clean, take):
    body = lines(clean, "{t:.2f},{red},{ir}").replace(".", ",")
    with pytest.raises(oxbatch.InputError, match="commas stand both in and between"):
        take("time,red,ir\n" + body)


@pytest.mark.parametrize(
    "waiting", [",,,", ",--,--,--", ",searching,no finger,low", "", ",-1,-1,0"]
)
def test_rows_before_the_first_reading_are_data(waiting, clean, take, tmp_path):
    light = clean.assign(red=clean["red"] // 200, ir=clean["ir"] // 200)
    body = lines(light[:100], "{red},{ir}" + waiting) + lines(
        light[100:], "{red},{ir},97%,70 bpm,2"
    )
    _, recording, signal = take("red,ir,spo2,pulse,pi\n" + body, rate_hz=50)
    assert list(map(str, recording.channels)) == ["660", "940"]
    np.testing.assert_array_equal(signal, light[["red", "ir"]].T)
    found = references(tmp_path)
    assert found["spo2"] == (list(range(2, 40)), [97] * 38)
    assert found["pulse_rate"][1] == [70] * 38


def test_a_first_row_of_start_up_values_is_no_header(clean, take):
    with pytest.raises(oxbatch.InputError, match="no names"):
        take("603,757\n" + lines(clean, "{red},{ir}"), rate_hz=50)
    signal = take("603,757\n" + lines(clean, "{red},{ir}"), rate_hz=50, channels={660: 1, 940: 2})[
        2
    ]
    assert signal[:, 0].tolist() == [603, 757] and signal.shape[1] == 2001


@pytest.mark.parametrize("blank", ["", '""', "NaN"])
def test_in_one_column_a_blank_line_is_a_missing_sample(blank, clean, take):
    cells = [blank if 200 <= n < 250 else str(value) for n, value in enumerate(clean["ir"])]
    recording = take("pleth\n" + "\n".join(cells) + "\n\n", rate_hz=50)[1]
    assert (recording.samples, recording.gaps) == (2000, ((200, 250),))


@pytest.mark.parametrize("end", ["\n\n", "\r\r\n"])
def test_double_spacing_is_no_gap(end, clean, take):
    recording = take(end.join(["pleth", *map(str, clean["ir"]), ""]), rate_hz=50)[1]
    assert (recording.samples, recording.gaps) == (2000, ())


@pytest.mark.parametrize("block", [2**22, 301])
def test_a_line_break_in_quotes_is_part_of_its_row(block, clean, same_as_clean, monkeypatch):
    monkeypatch.setattr(decoding.line_blocks, "__defaults__", (block,))
    note = np.where(clean.index % 37 == 0, 'probe "off"\r\n1,2,3\n\nput back', "")
    same_as_clean(clean.assign(note=note).to_csv(index=False))
    same_as_clean(clean.assign(note=note).iloc[:, ::-1].to_csv(index=False, sep=";"))


def test_two_stray_quotes_swallow_no_rows(clean, same_as_clean):
    rows = lines(clean, "{t},{red},{ir},").splitlines()
    rows[100], rows[130] = rows[100] + '"off', rows[130] + 'on 5"'
    same_as_clean("time,red,ir,note\n" + "\n".join(rows) + "\n")


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        ("Sample rate: 1 kHz", 1000), ("# Sampling Rate (Hz):= 62.50", 62.5), ("fs=100", 100),
        ("Sampling frequency;62,5;Hz", 62.5), ("Sample rate (kHz),0.25", 250),
        ("Sample interval: 20 ms", 50), ("Device: X1, sample_rate_hz=64, gain=2", 64),
        ("ECG sample rate: 250 Hz\nPPG sample rate: 25 Hz", 25), ("Sample rate: 1 000 Hz", 1000),
        ("Mains frequency: 50 Hz", None), ("Heart rate: 70", None), ("Baud rate: 9600", None),
        ("Accelerometer sample rate: 32", None), ("Offset 100", None),
        ("Sample rate: 5.000000E+2", 500), ("Sample rate: 3000 samples/min", 50),
        ("# 100 sps", 100),
        ("Sample rate: 3000 /min", 50), ("5 msec/sample", 200), ("Sample period: 1/128 s", 128),
        ("Temperature sample rate: 8 Hz", None), ("Interval=\t0.01 s", 100),
    ],
)  # fmt: skip
def test_stated_rates(text, rate_hz):
    assert stated_rate(text.split("\n"), None) == rate_hz


def test_a_rate_or_length_in_doubt_is_said(clean, take):
    body = lines(clean, "{red},{ir}")
    result, recording, _ = take("Sample rate: 1,000 Hz\nred,ir\n" + body)
    assert recording.rate_hz == 1000 and "read as 1000 Hz" in str(result)
    with pytest.raises(oxbatch.InputError, match=r"several sample rates.*--rate"):
        take("fs=100\nSample rate: 25\nred,ir\n" + body)
    with pytest.raises(oxbatch.InputError, match=r"averaging.*--rate"):
        take("Sample rate: 400 Hz\nSample averaging: 4\nred,ir\n" + body)
    for stated, doubted in (
        ("Samples: 2,000", False),
        ("Samples: 3000", True),
        ("Duration: 60 s", True),
    ):
        assert ("may be truncated" in str(take(f"fs=50\n{stated}\nred,ir\n{body}")[0])) == doubted


def test_the_fullest_sheet_is_read_and_the_others_are_named(clean, same_as_clean, take, tmp_path):
    book = Workbook(write_only=True)  # So that no sheet states its size.
    start = datetime(2026, 3, 14, 23, 59, 50)
    for title, count in (("Trial", 300), ("Night", 2000), ("Empty", 0)):
        sheet = book.create_sheet(title)
        sheet.append(["Date", "Time", "red", "ir"] * bool(count))
        for t, red, ir in clean[:count].itertuples(index=False):
            now = start + timedelta(seconds=t)
            sheet.append([now.date(), now.time(), red, ir])
    book.save(tmp_path / "bed.xlsx")
    result, recording = same_as_clean(tmp_path / "bed.xlsx")
    assert recording.start == start.isoformat() and "1 sheet: Trial (301 rows)" in str(result)
    assert take(tmp_path / "bed.xlsx", sheet="Trial")[1].samples == 300


def test_every_line_and_column_is_used_or_counted(clean, same_as_clean):
    rows = lines(clean, "{t},{red},{ir},3.7,97,x").splitlines()
    rows[5:5] = ["# a comment", "", "", rows[4], ",1,2,3.7,97,x"]
    rows[900] = rows[900].replace(",97,", ",error,")
    text = "\n".join(["Export", "time,red,ir,battery,spo2,note", *rows, "Total,1,2", "End", ""])
    said = str(same_as_clean(text)[0])
    for account in (
        "1 line(s) of headings", "1 comment(s)", "2 blank line(s)", "2 line(s) at the end",
        "1 row(s) with no time", "1 row(s) that repeat", "2 columns: battery, note",
        "1 cell(s) of spo2", "spo2: 40 kept, 1959 within a second",
    ):  # fmt: skip
        assert account in said


def test_rows_of_several_patients_or_devices_are_not_one_recording(clean, take, same_as_clean):
    for column in ({"Patient ID": clean.index // 1500}, {"device": clean.index % 2}):
        with pytest.raises(oxbatch.InputError, match="several sources"):
            take(clean.assign(**column).to_csv(index=False))
    same_as_clean(clean.assign(patient="A", device=clean.index // 1500).to_csv(index=False))


@pytest.mark.parametrize("name", ["Resp", "Resp (mV)"])
def test_a_belts_waveform_is_no_breathing_rate(name, clean, take):
    belt = (50 + 30 * np.sin(clean["time"] * 1.5)).round(1).where(clean.index % 10 == 0)
    result, recording, _ = take(clean.assign(**{name: belt}).to_csv(index=False))
    assert recording.series == () and name in " ".join(result.notes)


def test_readings_that_are_sparse_or_fractions(clean, take, tmp_path):
    each_second = clean.index % 50 == 0
    pulse = np.where(each_second, 70 + clean.index // 50 % 5, np.nan)
    take(clean.assign(pulse=pulse, spo2=0.97).to_csv(index=False))
    found = references(tmp_path)
    assert found["pulse_rate"] == (list(range(40)), pulse[each_second].tolist())
    assert found["spo2"][1] == [97] * 40


def test_light_under_unknown_names_is_asked_about_and_not_dropped(clean, take):
    table = clean.rename(columns={"red": "PPG1_SUB2", "ir": "PPG1_SUB3"}).assign(spo2=97)
    with pytest.raises(oxbatch.InputError, match="--channel"):
        take(table.to_csv(index=False))


def test_exports_that_name_their_signal_by_the_file(clean, take):
    stamps = [f"10-12-2022 12:12:{n // 25 / 2:06.3f}" for n in range(2000)]
    wave = "".join(f"{stamp},{value},\n" for stamp, value in zip(stamps, clean["ir"], strict=True))
    _, recording, signal = take(wave, "NOM_PLETHWaveExport.csv")
    assert (recording.rate_hz, recording.start[:10]) == (50, "2022-12-10")
    np.testing.assert_array_equal(signal, [clean["ir"]])
    numerics = (
        "Time,RelativeTime,NOM_PULS_OXIM_SAT_O2,NOM_PLETH_PULS_RATE,NOM_RESP_RATE\n"
        + "".join(f"10-12-2022 12:12:{n:02}.000,{8000 * n},97.5,71,-\n" for n in range(30))
    )
    assert take(numerics, "MPDataExport.csv")[1].series == ("spo2", "pulse_rate")
    _, recording, signal = take("1773527400.00\n64.000000\n" + lines(clean, "{ir}"), "BVP.csv")
    assert (recording.rate_hz, recording.start) == (64, "2026-03-14T22:30:00+00:00")
    np.testing.assert_array_equal(signal, [clean["ir"]])


@pytest.mark.parametrize(
    ("filler", "where"), [(b"\n", 0), (b"\n", 1), (b"# x\n", 1), (b"end\n", 1)]
)
def test_floods_of_lines_that_are_not_data_meet_a_limit(filler, where, clean, take, tmp_path):
    flood = gzip.compress(filler * 2**22) * 500
    data = gzip.compress(clean.to_csv(index=False).encode())
    tracemalloc.start()
    try:
        with pytest.raises(oxbatch.InputError, match="limit"):
            take(data + flood if where else flood + data, "bed.csv.gz")
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
