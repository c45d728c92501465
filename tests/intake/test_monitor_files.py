"""EDF and WFDB: what a header says of length, timing and scale is held against the file."""

from datetime import datetime

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from support.binary_files import edf, wfdb_samples
from support.tables import opened, said, values

from oxbatch import InputError
from oxbatch.intake.formats import aligning, wfdb_record
from oxbatch.intake.formats import edf as edf_module

COUNTS = np.random.default_rng(2).integers(-2000, 2000, (10, 50))
PLETH = {"Pleth": COUNTS}
PHYSICAL = COUNTS.ravel() / 4 + 500


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(aligning, "ROWS_AT_ONCE", 130)
    monkeypatch.setattr(wfdb_record, "ROWS_AT_ONCE", 101)
    monkeypatch.setattr(edf_module, "_BYTES_AT_ONCE", 400)


@pytest.mark.parametrize("seed", range(20))
def test_signals_in_pieces_align_as_they_would_whole(seed):
    random = np.random.default_rng(seed)
    rates = random.choice([1, 25, 62.5, 100, 128], 3)
    signals = [random.normal(size=int(rate * 6)) for rate in rates]
    pieces = [np.split(s, np.sort(random.integers(0, len(s), 7))) for s in signals]
    found = np.hstack([rows.columns for rows in aligning.side_by_side(pieces, rates)])
    times = np.arange(6 * max(rates)) / max(rates)
    for row, signal, rate in zip(found, signals, rates, strict=True):
        assert_allclose(row, np.interp(times, np.arange(len(signal)) / rate, signal), atol=1e-5)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (edf(PLETH, bdf=True), ""),
        (edf(PLETH, records=-1), ""),
        (edf(PLETH, record_s="1,0", fields={"low": "0,0", "high": "1000\0\0\0\0"}), ""),
        (edf(PLETH, records=4), "counts 4 data records and the file holds 10"),
        (edf(PLETH, records=0), "holds 10"),
        (edf(PLETH) + b"end", "3 bytes"),
        (edf(PLETH) + bytes(300), "300 bytes of padding"),
        (edf(PLETH, kind="EDF+C", onsets=[0] * 10), "taken as continuous"),
        (edf(PLETH, fields={"low": 250, "least": -1000}), f"{(COUNTS < -1000).sum()} samples"),
    ],
    ids=range(9),
)
def test_an_edf_is_read_whole(content, note, tmp_path):
    table = opened(tmp_path / "a.edf", content)
    assert_allclose(values(table, "Pleth"), PHYSICAL, atol=1e-9)
    assert note in said(table) and bool(note) == bool(table.notes)
    assert (table.rates_hz, table.units) == ([50], ["mV"])
    assert table.start == datetime(2026, 3, 14, 22, 30)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (edf(PLETH, records=99999999), "10 whole data records of 99999999"),
        (edf(PLETH, records=4)[:-7], "not whole records"),
        (edf(PLETH, fields={"samples": 49}), "not whole records"),
        (edf(PLETH, fields={"samples": 99999999}), "truncated"),
        (edf(PLETH, fields={"high": 0}), "physical minimum and maximum of Pleth"),
        (edf(PLETH, fields={"low": "n/a"}), "physical minimum of Pleth"),
        (edf(PLETH, fields={"high": "1,000"}), "--decimal"),
        (edf(PLETH, fields={"least": 2000}), "digital minimum and maximum"),
        (edf(PLETH, fields={"least": 0, "most": 65535}), "signed 16-bit"),
        (edf(PLETH, record_s="0"), "last no time"),
        (edf(PLETH, kind="EDF+D"), "lacks the annotation"),
        (edf(PLETH, kind="EDF+D", onsets=[0, 1, 2, 2.5, *range(4, 10)]), "record 4 starts at 2.5"),
    ],
    ids=range(12),
)
def test_an_edf_that_contradicts_itself_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        values(opened(tmp_path / "a.edf", content), 0)


def test_an_edfs_flags_settle_it(tmp_path):
    table = opened(tmp_path / "a.edf", edf(PLETH, fields={"high": "1,000"}), decimal=".")
    assert_allclose(values(table, 0), PHYSICAL, atol=1e-9)
    table = opened(tmp_path / "a.edf", edf(PLETH)[:-7], allow_truncated=True)
    assert len(values(table, 0)) == 450 and "93 bytes" in said(table)


def test_a_bad_range_in_a_numeric_costs_only_that_numeric(tmp_path):
    table = opened(tmp_path / "a.edf", edf({"SpO2": COUNTS[:, :1], **PLETH}, fields={"high": 0}))
    assert np.isnan(values(table, "SpO2")).all() and "Left out SpO2" in said(table)
    assert_allclose(values(table, "Pleth"), PHYSICAL, atol=1e-9)


@pytest.mark.parametrize("kind", ["EDF+C", "EDF+D"])
def test_onsets_place_the_records(kind, tmp_path):
    onsets = 0.25 + np.array([*range(6), *range(20, 24)])
    table = opened(tmp_path / "a.edf", edf(PLETH, kind=kind, onsets=onsets))
    assert_allclose(values(table, 0), np.insert(PHYSICAL, 300, np.full(700, np.nan)), atol=1e-9)
    assert table.start == datetime(2026, 3, 14, 22, 30, 0, 250_000)
    assert ("jump" in said(table)) == (kind == "EDF+C")


def test_a_slower_edf_signal_is_interpolated_across_blocks(tmp_path):
    table = opened(tmp_path / "a.edf", edf({**PLETH, "Slow": COUNTS[:, :20]}))
    expected = np.interp(np.arange(500) / 50, np.arange(200) / 20, COUNTS[:, :20].ravel() / 4 + 500)
    assert_allclose(values(table, 0, 1)[1], expected)


FRAMES = np.cumsum(np.random.default_rng(3).integers(-2, 3, (1000, 2)), axis=0) + 20


def record(folder, form="16", *, frames=FRAMES, first="a 2 50 1000", edit=("", ""), name="a"):
    """Two signals, whose physical values are (count - 3) / 4."""
    (folder / f"{name}.dat").write_bytes(wfdb_samples(frames, form))
    lines = [
        f"{name}.dat {form} 4(3)/NU 12 0 {own[0]} {(own.sum() + 2**15) % 2**16 - 2**15} 0 {label}"
        for label, own in zip(("RED", "IR"), frames.T, strict=True)
    ]
    (folder / f"{name}.hea").write_text("\n".join([first, *lines]).replace(*edit))
    return folder / f"{name}.hea"


@pytest.mark.parametrize("first", ["a 2 50 1000", "a 2 50"])
@pytest.mark.parametrize("form", ["8", "16", "24", "32", "61", "80", "160", "212", "310", "311"])
def test_each_storage_format_across_the_block_edges(form, first, tmp_path):
    frames, expected = FRAMES.copy(), (FRAMES - 3) / 4
    if form != "8":
        bits = {"61": 16, "80": 8, "160": 16, "212": 12, "310": 10, "311": 10}.get(form, form)
        frames[101, 1], expected[101, 1] = -(2 ** (int(bits) - 1)), np.nan
    table = opened(record(tmp_path, form, frames=frames, first=first))
    assert_array_equal(values(table, "IR", "RED"), expected.T[::-1])
    assert not table.notes


@pytest.mark.parametrize("form", ["508", "516", "524"])
def test_each_flac_format_across_the_block_edges(form, tmp_path):
    scales = {"fmt": [form] * 2, "adc_gain": [4, 4], "baseline": [3, 3]}
    wfdb.wrsamp("a", 50, ["NU"] * 2, ["RED", "IR"], d_signal=FRAMES, write_dir=tmp_path, **scales)
    table = opened(tmp_path / "a.hea")
    assert_array_equal(values(table, 0, 1), (FRAMES.T - 3) / 4)
    assert not table.notes


def test_skew_offset_and_odd_units_in_a_folder_named_like_a_pattern(tmp_path):
    (folder := tmp_path / "bed [1]*").mkdir()
    path = record(folder, edit=("16 4(3)/NU", "16+6 4(3)/a.u."))
    path.write_text(path.read_text().replace("16+6", "16:120+6", 1))
    (folder / "a.dat").write_bytes(b"prefix" + (folder / "a.dat").read_bytes())
    table = opened(path)
    red, infrared = values(table, "RED", "IR")
    assert_array_equal(red, np.append(FRAMES[120:, 0] - 3, [np.nan] * 120) / 4)
    assert_array_equal(infrared, (FRAMES[:, 1] - 3) / 4)
    assert table.units == ["a.u."] * 2 and not table.notes


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("50 1000", "50 10000000000"), "holds 1,000 of 10,000,000,000"),
        (("50 1000", "62,5 1000"), "not valid WFDB"),
        (("4(3)", "4,5(3)"), "not valid WFDB"),
        (("a 2", "a 3"), "counts 3 signals and lists 2"),
        (("a.dat", "b.dat"), "b.dat is missing"),
        (("a.dat", "../a.dat"), "not valid WFDB"),
        ((" 16 ", " 80 "), "does not describe it"),
        ((" 16 ", " 17 "), "storage format 17"),
        ((" 16 ", " 16x999999999 "), "limit"),
    ],
)
def test_a_record_that_contradicts_itself_is_refused(edit, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        values(opened(record(tmp_path, edit=edit)), 0)


def test_lengths_and_checksums_are_noted(tmp_path):
    path = record(tmp_path, frames=FRAMES[:400], first="a 2 50 400")
    (tmp_path / "a.dat").write_bytes(wfdb_samples(FRAMES, "16"))
    table = opened(path)
    assert len(values(table, 0)) == 400 and "Left out 600 frames" in said(table)
    (tmp_path / "a.dat").write_bytes(wfdb_samples(FRAMES[:400] + 1, "16"))
    table = opened(path)
    assert len(values(table, 0)) == 400 and "checksum" in said(table)
    (tmp_path / "a.dat").write_bytes(wfdb_samples(FRAMES[:300], "16"))
    table = opened(path, allow_truncated=True)
    assert len(values(table, 0)) == 300 and "300 of 400" in said(table)


def test_each_segment_has_its_own_gain(tmp_path):
    record(tmp_path, name="one", edit=("4(3)/NU", "4(3)/mV"))
    record(tmp_path, "212", name="two", edit=("4(3)/NU", "0.008(5)/uV"))
    (tmp_path / "a.hea").write_text("a/3 2 50 2100 0:00:00 04/03/2026\none 1000\n~ 100\ntwo 1000")
    table, red = opened(tmp_path / "a.hea"), FRAMES[:, 0]
    assert_allclose(values(table, 0), [*(red - 3) / 4, *[np.nan] * 100, *(red - 5) / 8])
    assert table.start == datetime(2026, 3, 4)
    for edit in (("50 1000", "100 1000"), ("50 1000", "50 900")):
        record(tmp_path, name="two", edit=edit)
        with pytest.raises(InputError, match=r"two\.hea says"):
            opened(tmp_path / "a.hea")


@pytest.mark.parametrize(
    "name", ["100", "a103l", "v102s", "mixedsignals", "multi-segment/041s/041s"]
)
def test_public_records_read_as_their_library_reads_them(name, public, monkeypatch):
    monkeypatch.undo()
    path = public / "wfdb-samples" / name
    table, whole = opened(path.with_suffix(".hea")), wfdb.rdrecord(path, smooth_frames=False)
    assert table.names == whole.sig_name
    for column, expected in enumerate(whole.e_p_signal):
        assert_allclose(values(table, column), expected)
    assert not table.notes
