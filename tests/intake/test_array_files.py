"""NumPy, MATLAB, HDF5 and Zarr: each array has its own rate, and none is paired or lost unsaid."""

from datetime import datetime

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support.binary_files import matlab_73
from support.tables import opened, said, values

from oxbatch import InputError

RED, IR = np.random.default_rng(1).integers(1000, 2000, (2, 1000)).astype(float)
ECG = np.sin(np.arange(2500) / 9)
LIGHT = {"red": RED, "ir": IR}


def flat(tree, prefix=""):
    found = {}
    for name, value in tree.items():
        inner = isinstance(value, dict)
        found |= flat(value, f"{prefix}{name}/") if inner else {prefix + name: value}
    return found


def save_hdf5(path, tree):
    with h5py.File(path, "w") as file:
        file.update(flat(tree))


SAVERS = {
    "a.mat": lambda path, tree: savemat(path, tree, do_compression=True),
    "v73.mat": matlab_73,
    "a.h5": save_hdf5,
    "a.npz": lambda path, tree: np.savez(path, **flat(tree)),
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(tree, **options):
        (tmp_path / request.param).unlink(missing_ok=True)
        SAVERS[request.param](tmp_path / request.param, tree)
        return opened(tmp_path / request.param, **options)

    return save


@pytest.mark.parametrize(
    "tree",
    [
        {**LIGHT, "ecg": ECG, "fs": 100, "fs_ecg": 250},
        {**LIGHT, "ecg": ECG, "fs": 250, "fs_ppg": 100},
        {**LIGHT, "ecg": ECG, "ppgSampleRate": 100, "fsecg": 250, "frequency": 50},
        {**LIGHT, "ecg": ECG, "rate": {"ppg": 100, "ecg": 250}, "heart_rate": 72},
        {**LIGHT, "ecg": ECG, "header": {"ppg": {"Fs": "100 Hz"}, "ecg": {"Fs": "0.25 kHz"}}},
        {"ppg": {**LIGHT, "fs": 100}, "ecg": {"v": ECG, "fs": 250}},
    ],
)
def test_each_signal_has_its_own_rate(tree, saved):
    table = saved(tree)
    ecg, red = (next(name for name in table.names if part in name) for part in ("ecg", "red"))
    assert table.rates_hz == [250, 100, 100]
    both = values(table, ecg, red)
    assert_array_equal(both[0], ECG)
    assert_allclose(both[1], np.interp(np.arange(2500) / 250, np.arange(1000) / 100, RED))


@pytest.mark.parametrize(
    "tree",
    [
        {**LIGHT, "ecg": ECG, "fs": 250},
        {**LIGHT, "eeg": ECG, "fs": 250},
        {**LIGHT, "ecg": ECG, "fs": 250, "fs_ecg": 250},
        {**LIGHT, "fs": 100, "sample_rate": 400},
        {**LIGHT, "fs": 100, "ppg_frequency": 1000},
    ],
)
def test_a_rate_that_may_be_anothers_is_asked_for(tree, saved):
    with pytest.raises(InputError, match="--rate"):
        saved(tree)
    table = saved(tree, rate_hz=100)
    assert table.rates_hz[table.names.index("red")] == 100


@pytest.mark.parametrize("stray", [{"frequency": 50}, {"fs_ecg": 250}, {"pulse_rate": 72}])
def test_a_stray_number_is_no_rate(stray, saved):
    table = saved(LIGHT | stray)
    assert table.rates_hz == [None, None] and next(iter(stray)) in said(table)


def test_arrays_that_cannot_be_paired_are_named_or_refused(saved):
    table = saved({**LIGHT, "ecg": ECG, "spo2": RED[:10]}, rate_hz=100)
    assert sorted(table.names) == ["ir", "red"]
    assert "2 arrays" in said(table) and "ecg (2,500" in said(table) and "spo2 (10" in said(table)
    table = saved({**LIGHT, "ecg": ECG, "fs_ppg": 100, "fs_ecg": 500})
    assert "ecg" not in table.names and "5 s at 500 Hz" in said(table)
    for options in ({}, {"channels": {660: "red", 940: "ir"}}):
        with pytest.raises(InputError, match="differ in length"):
            values(saved({"red": RED, "ir": IR[:995]}, rate_hz=100, **options), "red", "ir")


def test_each_signal_has_its_own_times(saved):
    times = {"t_ppg": np.arange(1000) / 100, "ecg_time": np.arange(1000) / 125}
    table = saved({**LIGHT, "ecg": ECG[:1000], **times})
    own = {table.names[column]: table.names[time] for column, time in table.time_columns.items()}
    assert own == {"red": "t_ppg", "ir": "t_ppg", "ecg": "ecg_time"}


def test_a_rate_is_not_borrowed_from_another_recording_or_a_lamp(saved):
    tree = {"a": {"ppg": RED, "fs": 50}, "b": {"ppg": IR}}
    assert saved(tree, channels={"pleth": "b/ppg"}).rates_hz == [None]
    assert saved({"led_red": RED, "led_frequency": 1000}).rates_hz == [None]


def capnobase():
    beats = np.arange(0.4, 9.9, 0.8)
    return {
        "signal": {"pleth": {"y": RED}, "ecg": {"y": ECG[:1000]}, "co2": {"y": IR}},
        "param": {"samplingrate": {"pleth": 100, "ecg": 100, "co2": 100}, "case": {"id": "0009"}},
        "labels": {"pleth": {"peak": {"x": beats * 100}}, "units": {"x": "samples"}},
        "reference": {
            "hr": {"pleth": {"x": beats, "y": 75 + beats}},
            "rr": {"co2": {"x": beats[::4], "y": 12 + beats[::4]}},
            "units": {"x": "s", "hr": {"y": "beats/min"}},
        },
        "SFresults": {"Fusion": {"x": beats[::2], "y": beats[::2] * 0 + 13}},
        "meta": {"subject": {"age": 7}},
    }


def test_capnobase(saved):
    table = saved(capnobase())
    assert table.rates_hz[table.names.index("signal/pleth/y")] == 100
    assert_array_equal(values(table, "signal/pleth/y"), RED)
    rate = table.names.index("reference/hr/pleth/y")
    times, rates = values(table, table.time_columns[rate], rate)
    assert_allclose(rates, 75 + times)
    assert "labels/pleth/peak/x" in said(table) and "meta/subject/age" in said(table)


@pytest.mark.parametrize("name", ["a.mat", "v73.mat"])
def test_an_array_of_patients_is_never_one_recording(name, tmp_path):
    patients = [
        {
            "ppg": {"v": pleth, "fs": 125},
            "ekg": {"v": ECG[:1000], "fs": 125},
            "ref": {"params": {"spo2": {"v": np.full(9, spo2), "fs": 1}}},
        }
        for pleth, spo2 in ((RED, 91), (IR, 98))
    ]
    structs = np.array([tuple(p.values()) for p in patients], [(n, object) for n in patients[0]])
    SAVERS[name](tmp_path / name, {"data": structs if name == "a.mat" else patients})
    with pytest.raises(InputError, match=r"2 recordings.*--channel pleth=data/1/ppg/v"):
        opened(tmp_path / name)
    table = opened(tmp_path / name, channels={"pleth": "data/2/ppg/v"})
    assert all(name.startswith("data/2/") for name in table.names)
    assert_array_equal(values(table, "data/2/ppg/v"), IR)
    spo2 = table.names.index("data/2/ref/params/spo2/v")
    assert table.rates_hz[spo2] == 1 and set(values(table, spo2)) == {98}
    assert "3 arrays of other recordings" in said(table)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("a.mat", np.array(["ir ", "red"])),
        ("a.mat", np.array(["ir", "red"], object)),
        ("v73.mat", ("ir ", "red")),
        ("v73.mat", ["ir", "red"]),
        ("a.h5", "ir, red"),
    ],
)
def test_a_matrix_takes_its_labels(name, labels, turned, tmp_path):
    matrix = np.array([IR, RED])
    SAVERS[name](tmp_path / name, {"data": matrix.T if turned else matrix, "labels": labels})
    table = opened(tmp_path / name)
    assert_array_equal(values(table, "red", "ir"), [RED, IR])
    assert not table.notes


def test_labels_that_disagree_are_not_used(tmp_path):
    np.savez(tmp_path / "a.npz", data=[RED, IR], names=["red", "ir"], wavelengths=[940, 660])
    table = opened(tmp_path / "a.npz")
    assert table.names == ["", ""] and "disagree" in said(table)


def test_three_dimensions(tmp_path):
    for order in "CF":
        np.save(tmp_path / "a.npy", np.array([[RED, IR]], order=order))
        assert_array_equal(values(opened(tmp_path / "a.npy"), 0, 1), [RED, IR])
        np.save(tmp_path / "a.npy", np.array(np.tile([RED, IR], 9).T[:, None], order=order))
        assert_array_equal(values(opened(tmp_path / "a.npy"), 1), np.tile(IR, 9))
    np.savez(tmp_path / "a.npz", red=RED, epochs=np.ones((3, 2, 2000)))
    assert "3 by 2 by 2000" in said(opened(tmp_path / "a.npz"))
    np.savez(tmp_path / "a.npz", ppg=np.ones((3, 2, 2000)), other=RED)
    with pytest.raises(InputError, match="ppg is 3 by 2 by 2000"):
        opened(tmp_path / "a.npz")


def test_attributes_give_rates_scales_and_missing_values(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs.update(fs=1, start_time="2026-03-14T22:30:00")
        file.create_group("optics").attrs["sampling_rate"] = 100
        file["optics/red"], file["ecg"] = RED.astype("i2"), ECG
        file["optics/red"].attrs.update(scale_factor=[0.5], add_offset=7, missing_value=RED[3])
        file["ecg"].attrs.update(fs=250.0, units="mV", gain=200)
    table = opened(tmp_path / "a.h5")
    assert (table.rates_hz, table.units) == ([250, 100], ["mV", ""])
    assert table.start == datetime(2026, 3, 14, 22, 30)
    assert_array_equal(values(table, 1), np.where(RED[3] == RED, np.nan, RED / 2 + 7))
    assert_array_equal(values(table, 0), ECG)
    assert "without its gain" in said(table)


@pytest.mark.parametrize("version", [2, 3])
def test_a_packed_xarray_store_reads_as_xarray_reads_it(version, tmp_path):
    red = np.where(np.arange(1000) % 97 == 5, np.nan, RED / 4)
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100, "_FillValue": -9999}
    xr.Dataset({"red": ("n", red)}).to_zarr(
        tmp_path / "a.zarr", encoding={"red": packing}, zarr_format=version, consolidated=False
    )
    assert_array_equal(values(opened(tmp_path / "a.zarr"), "red"), red)


@pytest.mark.parametrize("dtype", ["i4", "f8"])
@pytest.mark.parametrize("kind", ["hdf5", "zarr 2", "zarr 3", "shards"])
def test_what_was_never_written_is_blank(kind, dtype, tmp_path):
    layout = {"shape": (1000,), "dtype": dtype, "chunks": (100,)}
    path = tmp_path / ("a.h5" if kind == "hdf5" else "a.zarr")
    if kind == "hdf5":
        array = h5py.File(path, "w").create_dataset("red", **layout)
    else:
        group = zarr.open_group(path, mode="w", zarr_format=2 if kind == "zarr 2" else 3)
        array = group.create_array("red", **layout, shards=(500,) if kind == "shards" else None)
    expected = np.full(1000, np.nan)
    for part in (slice(0, 250), slice(600, 800)):
        array[part] = expected[part] = RED[part]
    array[20] = expected[20] = 0
    if kind == "hdf5":
        array.file.close()
    table = opened(path)
    assert_array_equal(values(table, "red"), expected)
    assert "550 samples of red were never written" in said(table)


@pytest.mark.parametrize("way", ["link", "virtual", "raw"])
def test_nothing_is_followed_out_of_an_hdf5_file(way, tmp_path):
    save_hdf5(tmp_path / "other.h5", {"x": RED})
    RED.tofile(tmp_path / "other.bin")
    for name in ("extra", "ir"):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file["red"], file["loop"], file["alias"] = RED, file["/"], h5py.SoftLink("/alias")
            if way == "link":
                file[name] = h5py.ExternalLink(tmp_path / "other.h5", "x")
            elif way == "raw":
                file.create_dataset(name, (1000,), "f8", external=tmp_path / "other.bin")
            else:
                layout = h5py.VirtualLayout((1000,), "f8")
                layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "x", (1000,))
                file.create_virtual_dataset(name, layout)
    table = opened(tmp_path / "extra.h5")
    assert table.names == ["red"] and "not followed: extra" in said(table)
    assert "2 links" in said(table)
    with pytest.raises(InputError, match="ir is stored in another file"):
        opened(tmp_path / "ir.h5")


def test_a_pickle_in_a_zarr_store_is_never_loaded(tmp_path):
    from numcodecs import Pickle

    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    group.create_array("red", data=RED, compressors=Pickle())
    with pytest.raises(InputError, match="pickled"):
        opened(tmp_path / "a.zarr")


def test_bytes_after_an_array_are_counted(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        np.save(file, RED)
        np.save(file, IR)
    assert "8,128 bytes" in said(opened(tmp_path / "a.npy"))
