"""One recording in every format gives the same samples, and so the same trend."""

import edfio
import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb
import xarray as xr
import zarr
from scipy.io import savemat

import oxbatch
from oxbatch.intake.formats import aligning, edf, variables, wfdb_record

POSITIONS = {"channels": {660: 1, 940: 2}, "rate_hz": 50}


def light(table):
    return table[["red", "ir"]].to_numpy()


def dated(table):
    return table.assign(
        time=pd.Timestamp("2026-03-01 22:00", tz="UTC") + pd.to_timedelta(table.index * 20, "ms")
    )


def save_hdf5(table, path, **options):
    with h5py.File(path, "w", **options) as file:
        file.create_dataset("session/light", data=light(table).T).attrs.update(
            wavelengths_nm=[660, 940], sample_rate=50
        )


def save_matlab_73(table, path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in (("red", [table["red"]]), ("ir", [table["ir"]]), ("fs", [[50.0]])):
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_zarr(table, path):
    group = zarr.open_group(path, mode="w", zarr_format=2, attributes={"fs": 50})
    for name in ("red", "ir"):
        group.create_array(f"raw/{name}", data=table[name].to_numpy())


def save_xarray(table, path):
    coords = {
        "time": dated(table)["time"].dt.tz_localize(None).to_numpy(),
        "wavelength": [660, 940],
    }
    xr.Dataset({"light": (("time", "wavelength"), light(table))}, coords).to_zarr(
        path, consolidated=False
    )


def save_wfdb(table, path):
    options = {
        "fmt": ["32", "32"],
        "adc_gain": [1, 1],
        "baseline": [0, 0],
        "write_dir": str(path.parent),
    }
    wfdb.wrsamp(path.stem, 50, ["NU", "NU"], ["RED", "IR"], d_signal=light(table), **options)


def save_edf(table, path):
    whole, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        signal(table[name].to_numpy(float), 50, label=f"PPG {name}") for name in ("red", "ir")
    ]
    whole(
        signals, annotations=[edfio.EdfAnnotation(1, None, "note")] if "plus" in path.name else None
    ).write(path)


FORMATS = {
    "a.csv.gz": (lambda t, p: t.to_csv(p, index=False), {}),
    "a.tsv": (lambda t, p: t.to_csv(p, sep="\t"), {}),
    "a.xlsx": (lambda t, p: t.to_excel(p, index=False, startrow=2), {}),
    "dates.xlsx": (
        lambda t, p: (
            dated(t).assign(time=lambda d: d["time"].dt.tz_localize(None)).to_excel(p, index=False)
        ),
        {},
    ),
    "a.parquet": (lambda t, p: t.to_parquet(p), {}),
    "dates.parquet": (lambda t, p: dated(t).set_index("time").to_parquet(p), {}),
    "rows.npy": (lambda t, p: np.save(p, np.ascontiguousarray(light(t))), POSITIONS),
    "columns.npy": (lambda t, p: np.save(p, np.ascontiguousarray(light(t).T)), POSITIONS),
    "fortran.npy": (lambda t, p: np.save(p, np.asfortranarray(light(t))), POSITIONS),
    "records.npy": (lambda t, p: np.save(p, t.to_records(index=False)), {}),
    "a.npz": (lambda t, p: np.savez_compressed(p, red=t["red"], ir=t["ir"], fs=50), {}),
    "matrix.npz": (
        lambda t, p: np.savez(p, signal=light(t).T, wavelengths_nm=[660, 940], rate_hz=50),
        {},
    ),
    "a.mat": (
        lambda t, p: savemat(
            p, {"ppg": {"red": t["red"].to_numpy(), "ir": t["ir"].to_numpy(), "Fs": 50}}
        ),
        {},
    ),
    "v73.mat": (save_matlab_73, {}),
    "a.h5": (save_hdf5, {}),
    "a.zarr": (save_zarr, {}),
    "xarray.zarr": (save_xarray, {}),
    "a.hea": (save_wfdb, {}),
    "a.edf": (save_edf, {"atol": 0.05}),
    "plus.edf": (save_edf, {"atol": 0.05}),
    "a.bdf": (save_edf, {"atol": 0.001}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_samples(name, clean, same_as_clean, tmp_path, monkeypatch):
    for module in (aligning, variables, wfdb_record):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 777)
    monkeypatch.setattr(edf, "_BYTES_AT_ONCE", 3000)
    save, options = FORMATS[name]
    save(clean, tmp_path / name)
    assert same_as_clean(tmp_path / name, **options)[1].id == name.partition(".")[0]


@pytest.mark.parametrize("name", [name for name in FORMATS if not name.endswith(("zarr", "tsv"))])
def test_a_truncated_file_is_refused_by_name(name, clean, take, tmp_path):
    save, options = FORMATS[name]
    save(clean, tmp_path / name)
    victim = tmp_path / name.replace(".hea", ".dat")
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size * 6 // 10 + 1])
    with pytest.raises(oxbatch.InputError, match=rf"{name}.*(truncated|again)"):
        take(tmp_path / name, **{key: value for key, value in options.items() if key != "atol"})


def test_an_interrupted_edf_keeps_its_gap_and_slow_numerics_become_references(
    clean, take, tmp_path
):
    signals = [
        edfio.EdfSignal(clean["ir"].to_numpy(float), 50, label="Pleth"),
        edfio.EdfSignal(np.full(40, 97.0), 1, label="SpO2", physical_range=(0, 100)),
    ]
    content = (
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "start")])
        .to_bytes()
        .replace(b"EDF+C", b"EDF+D")
    )
    for second in reversed(range(30, 40)):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 50))
    _, recording, signal = take(content, "night.edf")
    assert recording.gaps == ((1500, 4000),) and signal.shape == (1, 4500)
    readings = oxbatch.Archive(tmp_path / "archive").references("night")
    assert readings["time_s"].tolist() == [*range(30), *range(80, 90)]
    np.testing.assert_allclose(readings["value"], 97, atol=0.01)


def test_wfdb_segments_gaps_and_mixed_rates(clean, take, tmp_path):
    folder = tmp_path / "record"
    folder.mkdir()
    pleth, ecg = clean["ir"].to_numpy() - 130_000, np.arange(4000) % 500
    for name, part in (("one", slice(0, 1000)), ("two", slice(1000, 2000))):
        frames = np.column_stack([ecg.reshape(-1, 2)[part], pleth[part]])
        frames.astype("<i2").tofile(folder / f"{name}.dat")
        (folder / f"{name}.hea").write_text(
            f"{name} 2 50 1000\n{name}.dat 16x2 1/mV 16 0 0 0 0 V\n{name}.dat 16 1/NU 16 0 "
            "0 0 0 PLETH\n"
        )
    (folder / "all_layout.hea").write_text(
        "all_layout 2 50 0\n~ 0x2 1/mV 16 0 0 0 0 V\n~ 0 1/NU 16 0 0 0 0 PLETH\n"
    )
    (folder / "all.hea").write_text(
        "all/4 2 50 2500 10:44:18 04/05/2020\nall_layout 0\none 1000\n~ 500\ntwo 1000\n"
    )
    _, recording, signal = take(folder)
    assert (recording.id, recording.rate_hz, recording.gaps, recording.start) == (
        "all",
        100,
        ((2000, 3000),),
        "2020-05-04T10:44:18",
    )
    known = np.delete(signal, slice(2000, 3000), axis=1)
    np.testing.assert_array_equal(known[0], ecg)
    np.testing.assert_array_equal(known[1, ::2], pleth)


def test_one_file_for_each_channel_is_one_recording(clean, same_as_clean, tmp_path):
    (tmp_path / "finger").mkdir()
    for name in ("red", "ir"):
        np.savetxt(tmp_path / "finger" / f"{name}.log", clean[name], "%d")
    assert same_as_clean(tmp_path / "finger", rate_hz=50)[1].id == "finger"


def test_a_pickle_in_a_numpy_file_is_never_loaded(take, tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"red": 1}] * 9, dtype=object))
    with pytest.raises(oxbatch.InputError, match="no array of numbers"):
        take(tmp_path / "a.npy", **POSITIONS)
