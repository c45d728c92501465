"""Text as it is saved: each form equals the clean file, or gets a message that names the doubt."""

import numpy as np
import pandas as pd
import pytest

import oxbatch
from oxbatch.intake.formats import decoding
from oxbatch.intake.names import meaning
from oxbatch.intake.options import ReadOptions
from oxbatch.intake.tables import SideTable

POSITIONS = {"channels": {660: 2, 940: 3}, "time": "1"}


def csv(table, **options):
    return table.to_csv(index=False, **options)


def with_line(text, number, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:number], line, *lines[number:]])


def grouped(table, mark):
    return table.assign(
        **{
            name: [f"{value:,}".replace(",", mark) for value in table[name]]
            for name in ("red", "ir")
        }
    )


FORMS = {
    **{
        encoding: lambda t, e=encoding: ("Gerät µ\n" + csv(t)).encode(e)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {s!r}": lambda t, s=s: csv(t, sep=s) for s in ";\t| "},
    "decimal comma": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal comma": lambda t: csv(t, decimal=","),
    "thousands": lambda t: csv(grouped(t, ",")),
    "German thousands": lambda t: csv(grouped(t, "."), sep=";", decimal=","),
    "aligned": lambda t: t.to_string(index=False) + "\n",
    "spaces after commas": lambda t: csv(t).replace(",", ", "),
    "all quoted": lambda t: csv(t, quoting=1),
    "CRLF": lambda t: csv(t, lineterminator="\r\n"),
    "CR": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    "upper case": lambda t: csv(t).upper(),
    "columns reordered": lambda t: csv(t[["ir", "time", "red"]].assign(note="ok")),
    "title rows": lambda t: (
        "sep=,\nExport,v2\n0x02,0x00,0x2b\nstart time,1596743748320\n\n" + csv(t)
    ),
    "numbers above the header": lambda t: "1,2,3\n" + csv(t),
    "units row": lambda t: with_line(csv(t.assign(time=t.index * 20)), 1, "ms,counts,counts\n"),
    "footer": lambda t: csv(t) + "\nstop time,1596743752048\nTotal,123,456\nCollection Halted,,\n",
    "trailing commas": lambda t: csv(t).replace("\n", ",\n"),
    "empty rows": lambda t: with_line(with_line(csv(t), 900, "\n"), 50, ",,\n") + ",,\n\n",
    "header repeated": lambda t: with_line(csv(t), 1000, "time,red,ir\n"),
    "comment": lambda t: with_line(csv(t), 1000, "# probe checked\n"),
    "rows repeated": lambda t: csv(t.loc[t.index.repeat(2)]),
    "rows replayed": lambda t: csv(pd.concat([t[:500], t[494:]])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_equals_the_clean_file(form, clean, same_as_clean):
    same_as_clean(FORMS[form](clean))


@pytest.mark.parametrize("form", ["utf-16", "CR", "footer", "title rows", "rows repeated"])
def test_block_edges_change_nothing(form, clean, same_as_clean, monkeypatch):
    monkeypatch.setattr(decoding.line_blocks, "__defaults__", (1001,))
    same_as_clean(FORMS[form](clean))


def test_files_with_no_names_or_numbers_for_names(clean, same_as_clean, take):
    same_as_clean(csv(clean, header=False), **POSITIONS)
    same_as_clean("1,2,3,4,5,6\n" + csv(clean, header=False), **POSITIONS)
    same_as_clean(csv(clean[["red", "ir"]], header=["660", "940"]), rate_hz=50)
    same_as_clean("Sample rate: 50 Hz\n" + csv(clean[["red", "ir"]]))
    with pytest.raises(oxbatch.InputError, match="--channel"):
        take(csv(clean, header=False))
    signal = take(
        csv(clean[["ir"]] / 1000, sep=";", decimal=",", header=["Pleth"]), rate_hz=50, decimal=","
    )[2]
    np.testing.assert_allclose(signal[0], clean["ir"] / 1000)


def test_empty_cells_are_missing_samples(clean, take):
    table = clean.astype(float)
    table.loc[100:299, ["red", "ir"]] = np.nan
    table.loc[500, "red"] = np.nan
    for content, options in (
        (csv(table), {}),
        (csv(table, na_rep="NA"), {}),
        (csv(table[["red", "ir"]]), {"rate_hz": 50}),
    ):
        _, recording, signal = take(content, **options)
        np.testing.assert_array_equal(signal, table[["red", "ir"]].T)
        assert recording.gaps == ((100, 300),)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda t: "", {}, "empty"),
        (lambda t: "time,red,ir\n", {}, "no rows"),
        (lambda t: bytes(range(256)) * 9, {}, "not text"),
        (lambda t: csv(t[["red", "ir"]]), {}, "--rate"),
        (lambda t: csv(t.assign(time=t.index)), {}, "--rate"),
        (lambda t: csv(t), {"rate_hz": 100}, "50 Hz.*100 Hz"),
        (lambda t: csv(t), {"channels": {660: "rad"}}, "Did you mean 'red'"),
        (lambda t: csv(t.assign(RED2=t["red"])), {}, "could each be"),
        (lambda t: with_line(csv(t), 700, "14.0,oops,5\n"), {}, "line 701.*'oops'"),
        (lambda t: with_line(csv(t), 700, "14,0,5,6\n"), {}, "line 701.*4 cells"),
        (lambda t: csv(t)[:-9], {}, "truncated"),
        (lambda t: csv(t)[:-3], {}, "truncated"),
        (
            lambda t: csv(grouped(t[["red", "ir"]], ","), sep=";"),
            {"rate_hz": 50},
            "ambiguous.*--decimal",
        ),
        (lambda t: "1," * 2**20, {}, "limit"),
        (lambda t: ("1," * 5000 + "\n") * 9, {}, "limit"),
        (lambda t: csv(t.assign(time=t["time"] + 9e7 * (t.index > 99))), {}, "limit"),
        (lambda t: csv(t.assign(hr=60 + t.index // 100)), {"channels": {"pleth": "hr"}}, "rates"),
        (
            lambda t: csv(pd.DataFrame({"time_s": range(99), "ppg": 70 + np.arange(99) % 5})),
            {},
            "rates",
        ),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_the_cause(
    make, options, message, clean, take, tmp_path
):
    with pytest.raises(oxbatch.InputError, match=rf"bed\.csv.*{message}"):
        take(make(clean), **options)
    assert not (tmp_path / "archive").exists()


def test_a_truncated_file_can_be_taken_on_request(clean, take):
    assert take(csv(clean)[:-9], allow_truncated=True)[1].samples == 1999


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("RED_ADC", "660"), ("IR Value", "940"), ("ppgRed", "660"), ("Infra-Red", "940"),
        ("led_green", "530"),
        ("660nm", "660"), ("IR 880 nm", "880"), ("nm_730", "730"), (" PLETH", "pleth"),
        ("PPG2", "pleth"),
        ("Ambient", "ambient"), (" II", "ecg"), ("ECG (mV)", "ecg"), ("SPO2_PCT", "spo2"),
        ("SpO₂ (%)", "spo2"),
        ("Sp O2", "spo2"), ("SpO2 4", "spo2_4"),
        ("PULSE_BPM", "pulse_rate"), ("HR (1/min)", "heart_rate"),
        ("TIMESTAMP_MS", "ms"),
        ("Time [s]", "s"), ("t (µs)", "us"), ("Red Drv 1", None), ("SPO2_STATUS", None),
        ("BATTERY_PCT", None),
        ("hired", None), ("COUNTER", None), ("start time", None),
    ],
)  # fmt: skip
def test_usual_names(name, expected):
    found = meaning(name)
    assert ((found.channel and str(found.channel)) or found.series or found.time_unit) == expected
    assert bool(found) == bool(expected)


def test_a_devices_own_readings_become_references_and_its_pleth_is_not_raw(
    clean, same_as_clean, tmp_path
):
    table = clean.assign(PLETH=5, SPO2_PCT=np.where(clean.index < 100, 0, 96.5), PULSE_BPM=71)
    result, _ = same_as_clean(csv(table))
    assert "red as 660 nm" in result.message and "SPO2_PCT as reference spo2" in result.message
    readings = oxbatch.Archive(tmp_path / "archive").references("bed").groupby("series")
    assert readings["time_s"].agg(list).to_dict() == {
        "pulse_rate": list(range(40)),
        "spo2": list(range(2, 40)),
    }


def test_numerics_alone_are_kept_as_references(take, tmp_path):
    rows = [f" 09:25:{second:02},97,0,58,0,,AS AO,600000\n" for second in range(60)]
    result, recording, _ = take(
        "\ufeffTime,SpO2 1,SpO2 3,Pulse 1,ECG 3\n" + "".join(rows) + "Collection Halted,,,,,,,\n"
    )
    assert (recording.samples, recording.series, recording.readings) == (
        0,
        ("spo2_1", "pulse_rate_1"),
        120,
    )
    assert "header names fewer columns" in str(result) and "no waveform" in str(result)
    assert not oxbatch.run(tmp_path / "archive", tmp_path / "results").failures


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda t: t.rename(columns={"red": "ir", "ir": "red"}), "swapped.*--channel"),
        (lambda t: t.assign(red=2e5 - t["red"], ir=2e5 - t["ir"]), "not raw light"),
    ],
)
def test_misleading_signals_are_named_and_stored_as_they_are(change, note, clean, take):
    table = change(clean)
    result, _, signal = take(csv(table))
    assert pd.Series(result.notes).str.contains(note).any()
    np.testing.assert_array_equal(signal, table[["red", "ir"]].T)


@pytest.mark.parametrize(
    "content",
    [
        b"recording,SpO2 (%),Subject ID,tone\na,97.5,007,Jos\xc3\xa9\nb,88,8,\n",
        "Readings\r\n\r\nRecording;SPO2;subject;tone;\r\na;97,5;007;José;\r\n;;;;\r\nb;88;8;;\r\nTotal;185,5;;;\r\n".encode(
            "utf-16"
        ),
        'recording\tspo2\tpatient\ttone\n"a"\t97.5 %\t="007"\t José\nb\t88%\t8\tn/a'.encode(
            "utf-8-sig"
        ),
    ],
)
def test_small_tables_go_through_the_same_reading(content, tmp_path):
    (tmp_path / "table.csv").write_bytes(content)
    table = SideTable(tmp_path / "table.csv", ["recording"], ReadOptions()).frame
    assert table.fillna("").to_dict("list") == {
        "recording": ["a", "b"],
        "spo2": [97.5, 88],
        "subject": ["007", "8"],
        "tone": ["José", ""],
    }


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 1000"])
def test_a_spoilt_first_row_is_named_and_not_dropped(tmp_path, cell):
    rows = "".join(f"{1000 + n % 7},{2000 + n % 5}\n" for n in range(300))
    (tmp_path / "bed.csv").write_text(f"red,ir\n{cell},2000\n{rows}")
    report = oxbatch.ingest(tmp_path / "bed.csv", tmp_path / "archive", rate_hz=50)
    assert "line 2 is not data" in str(report.failures)
