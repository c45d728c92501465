"""Vital Recorder, XDF and AcqKnowledge files, whose libraries are extras."""

import gzip
import socket
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.binary_files import EPOCH_S, acq, vital, vital_packets, xdf
from support.tables import opened, said, values

from oxbatch import InputError

COUNTS = np.random.default_rng(4).integers(100, 2000, (20, 100))
PHYSICAL = COUNTS.ravel() / 2 + 10
SECONDS = np.array([*range(12), *range(30, 38)])
WITH_GAP = np.insert(PHYSICAL, 1200, np.full(1800, np.nan))
STAMPS = (SECONDS[:, None] + np.arange(100) / 100).ravel()


def pleth(times=SECONDS, dtype="<i2", counts=COUNTS):
    return {"PLETH": (100, dtype, list(zip(times, counts, strict=True)))}


def optics(**options):
    streams = {
        "Finger": (100, ["PPG"], 5000 + STAMPS, PHYSICAL[:, None], 0),
        "Oximeter": (0, ["SpO2"], [102.5, 133.0], [[97], [91]], 4900),
    }
    return xdf(streams, **options)


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*arguments, **options):
        pytest.fail("Reading a file used the network.")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", refuse)


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.vital", "vitaldb.utils"), ("a.xdf", "pyxdf"), ("a.acq", "bioread.reader")],
)
def test_a_missing_extra_is_named(name, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'oxbatch\[{name[2:]}\]'"):
        opened(tmp_path / name, b"")


@pytest.mark.parametrize("dtype", ["<i2", "<u2", "<i4", "<f4"])
def test_a_vital_file_keeps_its_gaps_times_and_start(dtype, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    numerics = {"PLETH_SPO2": (0, "<f4", [(2.5, 97), (33.0, 91)]), "HR": (0, "<f4", [])}
    table = opened(Path("1.vital"), vital(pleth(dtype=dtype) | numerics))
    assert_array_equal(
        values(table, "Monitor/PLETH"), (WITH_GAP - 10) * 2 if dtype == "<f4" else WITH_GAP
    )
    assert_array_equal(values(table, table.time_columns[1], 1), [[2.5, 33], [97, 91]])
    assert table.start.isoformat() == "2026-03-15T07:30:00+09:00"
    assert "1 track" in said(table)


def test_jitter_is_no_gap_and_an_overlap_is_counted(tmp_path):
    jitter = np.append(0, np.random.default_rng(5).uniform(-0.03, 0.03, 19))
    table = opened(tmp_path / "a.vit", vital(pleth(np.arange(20) + jitter)))
    assert_array_equal(values(table, 0), PHYSICAL)
    table = opened(tmp_path / "a.vit", vital(pleth([*range(10), *np.arange(9.7, 19)])))
    assert_array_equal(values(table, 0), np.delete(PHYSICAL, slice(1000, 1030)))
    assert "30 samples" in said(table)
    with pytest.raises(InputError, match="disagrees with their times"):
        values(opened(tmp_path / "a.vit", vital(pleth(np.arange(20) / 2))), 0)


def test_waves_with_their_own_rates_and_gaps_share_a_grid(tmp_path):
    ecg = {"ECG_II": (200, "<f8", [(5.0, np.arange(2000.0))])}
    found = values(opened(tmp_path / "a.vital", vital(pleth() | ecg)), 0, 1)
    assert_array_equal(found[0, ::2], WITH_GAP)
    assert_array_equal(found[1], np.r_[[np.nan] * 1000, 0:2000, [np.nan] * 4600])


def test_a_file_that_the_library_packed_keeps_its_gap(tmp_path):
    import vitaldb

    (tmp_path / "a.vital").write_bytes(vital(pleth()))
    vitaldb.VitalFile(str(tmp_path / "a.vital")).to_vital(str(tmp_path / "packed.vital"))
    assert_array_equal(values(opened(tmp_path / "packed.vital"), 0), WITH_GAP)


def test_a_vital_file_that_is_cut_or_read_in_part_is_refused(tmp_path, capsys):
    cut = vital(pleth())[:-600]
    with pytest.raises(InputError, match="--allow-truncated"):
        opened(tmp_path / "a.vital", cut)
    table = opened(tmp_path / "a.vital", allow_truncated=True)
    found = values(table, 0)
    assert len(found) > 1200 and "truncated" in said(table)
    assert_array_equal(found, WITH_GAP[: len(found)])
    # The library forgets a track's records when the track is declared again.
    twice = vital_packets(pleth()) + vital_packets(pleth(SECONDS + 50))[20:]
    with pytest.raises(InputError, match="only 20 of its 40 records"):
        opened(tmp_path / "a.vital", gzip.compress(twice))
    assert not capsys.readouterr().out


def test_xdf_streams_keep_their_own_times_on_one_clock(tmp_path):
    table = opened(tmp_path / "a.xdf", optics(miscount=5))
    assert_allclose(
        values(table, table.time_columns[0], "Finger/PPG"), [STAMPS, PHYSICAL], atol=1e-3
    )
    spo2 = table.names.index("Oximeter/SpO2")
    assert_allclose(values(table, table.time_columns[spo2], spo2), [[2.5, 33], [97, 91]], atol=1e-3)
    assert table.start.timestamp() == EPOCH_S - 3600
    assert "counts 2005 samples, and the file holds 2000" in said(table)


def test_an_xdf_file_that_is_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match="--allow-truncated"):
        opened(tmp_path / "a.xdf", optics()[:9000])
    found = values(opened(tmp_path / "a.xdf", allow_truncated=True), 0)
    assert_array_equal(found, PHYSICAL[:640])


def test_acqknowledge_rates_scales_and_segments(tmp_path):
    channels = {
        "Pulse - PPG100C": (2, COUNTS.ravel()[:1000]),
        "ECG (.05 - 35 Hz)": (1, COUNTS.ravel()),
    }
    content = acq(channels, 200, segments=(0, 1200))
    table = opened(tmp_path / "a.acq", content)
    assert (table.names, table.rates_hz) == (["PPG", "ECG"], [100, 200])
    assert_array_equal(values(table, "PPG"), np.insert(PHYSICAL[:1000], 600, [np.nan] * 100))
    assert_array_equal(values(table, "ECG"), np.insert(PHYSICAL, 1200, [np.nan] * 200))
    assert "how long it paused" in said(table)
    with pytest.raises(InputError, match="truncated"):
        opened(tmp_path / "a.acq", content[:5000])


def test_the_public_samples_read_as_their_libraries_read_them(public):
    import bioread
    import pyxdf
    import vitaldb

    path = public / "formats/vital/vital_file.vit"
    table, file = opened(path), vitaldb.VitalFile(str(path))
    stored = np.concatenate([record["val"] for record in file.trks["GE alt/PLETH"].recs])
    found = values(table, "GE alt/PLETH")
    assert_allclose(found[np.isfinite(found)], stored / 100)
    assert len(found) == pytest.approx((file.dtend - file.dtstart) * 100, abs=1)
    assert table.start.timestamp() == pytest.approx(file.dtstart, abs=1e-3)

    path = public / "formats/xdf/test-13-dev.xdf"
    (stream,), _ = pyxdf.load_xdf(path, [{"name": "Muse_OPTICS"}])
    found = values(opened(path), "Muse_OPTICS/OPTICS_LO_RED")
    assert_array_equal(found, stream["time_series"][:, 8])

    path = public / "formats/acq/physio-5.0.1-c.acq"
    table = opened(path)
    for column, channel in enumerate(bioread.read_file(str(path)).channels):
        assert_allclose(values(table, column), channel.data)
    assert abs(table.start - datetime(2016, 2, 2, 16, 31, tzinfo=UTC)) < timedelta(seconds=20)
