"""Acceleration is kept beside the light, and never at the light's cost."""

import edfio
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import oxbatch
from oxbatch.intake.acceleration import named_axes

AXES = ["acc_x", "acc_y", "acc_z"]
ROLES = ["660", "940", "acceleration", "acceleration", "acceleration"]


@pytest.fixture
def moving(clean):
    values = np.random.default_rng(0).normal(0, 2, (3, len(clean))).round(4)
    return clean.assign(**dict(zip(AXES, values, strict=True)))


def roles(recording):
    return list(map(str, recording.channels))


@pytest.mark.parametrize(
    "pattern",
    ["acc_{}", "acc{}", "Accel{}", "ACC{}", "a{}", "a_{} [m/s²]", "{} Axis Acceleration (g)",
     "Accelerometer {}", "imu/acc/{}", "accel_{}_mg", "Acc {} m/s^2", "{}_accel", "acc_1_{}"],
)  # fmt: skip
def test_the_usual_names_are_found_in_the_order_of_the_axes(pattern):
    assert named_axes(["red", *map(pattern.format, "ZXY"), "gyro_x"]) == [2, 3, 1]


def test_other_sensors_and_lookalikes_are_not_acceleration():
    names = ["gyro_x", "gx", "gy", "gz", "mag_x", "Magnetometer X", "Angular Acceleration X", "x",
             "y", "z", "acc", "accuracy", "max", "day", "a1", "ax", "ay"]  # fmt: skip
    assert named_axes(names) == []


def test_axes_given_by_flag_keep_their_order_and_leave_the_run_whole(moving, cli, tmp_path):
    moving.to_csv(tmp_path / "bed.csv", index=False, header=["time", "red", "ir", "p", "q", "r"])
    flags = [f"--channel=acceleration={name}" for name in "rpq"]
    assert cli("ingest", tmp_path / "bed.csv", "--into", tmp_path / "a", *flags)[0] == 0
    archive = oxbatch.Archive(tmp_path / "a")
    assert roles(archive["bed"]) == ROLES
    expected = moving[["red", "ir", "acc_z", "acc_x", "acc_y"]].T.to_numpy()
    np.testing.assert_array_equal(archive.read("bed"), expected)
    assert not oxbatch.run(archive, tmp_path / "r").failures
    trend = oxbatch.Results(tmp_path / "r").table("trend")
    direct = oxbatch.analyze(expected, 50, wavelengths_nm=ROLES)
    np.testing.assert_allclose(trend["spo2"], direct["spo2"], atol=1e-3)
    assert trend["spo2"].median() == pytest.approx(93, abs=1)


@pytest.mark.parametrize(
    "channels",
    [
        None,
        {"acceleration": AXES, 660: "red", 940: "ir"},
        {"acceleration": tuple(AXES)},
        [(660, "red"), *(("acceleration", name) for name in AXES), (940, "ir")],
    ],
)
def test_python_takes_several_axes(channels, moving, take):
    _, recording, signal = take(moving.to_csv(index=False), channels=channels)
    assert roles(recording) == ROLES
    np.testing.assert_array_equal(signal, moving[["red", "ir", *AXES]].T)


def test_an_array_keeps_its_rows_and_a_gap_is_the_lights(tmp_path):
    signal = np.random.default_rng(0).normal(size=(4, 100))
    signal[1:3, 20:30] = np.nan
    archive = oxbatch.Archive(tmp_path / "a", create=True)
    what = ("acceleration", 660, 940, "acceleration")
    assert archive.add("bed", signal, rate_hz=50, wavelengths_nm=what).gaps == ((20, 30),)
    np.testing.assert_array_equal(archive.read("bed"), signal)
    with pytest.raises(oxbatch.InputError, match="alone"):
        archive.add("arm", signal[0], rate_hz=50, wavelengths_nm=["acceleration"])


def test_acceleration_alone_is_not_a_recording(moving, take):
    alone = moving[["time", *AXES]]
    with pytest.raises(oxbatch.InputError, match="--channel"):
        take(alone.to_csv(index=False))
    with pytest.raises(oxbatch.InputError, match="alone"):
        take(alone.to_csv(index=False), channels={"acceleration": AXES})
    with pytest.raises(oxbatch.InputError, match="no values"):
        take(moving.assign(red=np.nan, ir=np.nan).to_csv(index=False))
    assert take(alone.assign(spo2=95).to_csv(index=False))[1].channels == ()


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("rows", "cell", "axes"),
    [
        (np.s_[:], "", 0),
        (np.s_[:], "off", 0),
        (np.s_[1500:1501], "ERR", 3),
        (np.s_[1500:], "ERR", 3),
        (np.s_[1::2], "", 3),
    ],
    ids=["blank", "text", "one-bad-row", "bad-to-the-end", "half-the-rate"],
)
def test_bad_acceleration_costs_the_light_nothing(rows, cell, axes, timed, moving, take):
    spoilt = moving.astype(dict.fromkeys(AXES, object))
    spoilt.iloc[rows, 3:] = cell
    _, recording, signal = take(spoilt.iloc[:, 1 - timed :].to_csv(index=False), rate_hz=50)
    moving.iloc[rows, 3:] = np.nan
    np.testing.assert_array_equal(signal, moving[["red", "ir", *AXES[:axes]]].T)
    assert recording.gaps == ()
    assert any("left out" in note for note in recording.notes) == (axes == 0)


def test_junk_in_an_axis_that_was_asked_for_is_refused(moving, take):
    with pytest.raises(oxbatch.InputError, match="holds text"):
        take(moving.assign(acc_x="off").to_csv(index=False), channels={"acceleration": AXES})


def test_acceleration_that_cannot_be_read_is_left_out(moving, same_as_clean, tmp_path):
    moving.assign(acc_y="off").to_parquet(tmp_path / "bed.parquet")
    ambiguous = moving.drop(columns="time").assign(**dict.fromkeys(AXES, "1,024"))
    for content in (
        tmp_path / "bed.parquet",
        ambiguous.to_csv(index=False, sep=";"),
    ):
        assert "left out" in str(same_as_clean(content, rate_hz=50)[0])


def test_acceleration_does_not_decide_which_rows_are_samples(moving, take):
    again = moving[700:701].assign(acc_x=9.0)
    repeated = pd.concat([moving[:701], again, moving[701:]])
    trailing = pd.concat([moving, moving[AXES][:50]]).drop(columns="time")
    for table in (repeated, trailing):
        signal = take(table.to_csv(index=False), rate_hz=50)[2]
        np.testing.assert_array_equal(signal, moving[["red", "ir", *AXES]].T)


@pytest.mark.parametrize("rate_hz", [25, 50, 80, 400])
def test_acceleration_at_another_rate_leaves_the_light_as_it_is(rate_hz, clean, take, tmp_path):
    pleth = edfio.EdfSignal(clean["ir"].to_numpy(float), 50, label="Pleth")
    sway = edfio.EdfSignal(np.sin(np.arange(40 * rate_hz) / rate_hz), rate_hz, label="Accel X")
    edfio.Edf([sway, pleth]).write(tmp_path / "night.edf")
    _, recording, signal = take(tmp_path / "night.edf")
    assert recording.rate_hz == 50 and len(signal) == 2
    np.testing.assert_array_equal(signal[0], pleth.data)
    for row in signal[1:]:
        np.testing.assert_allclose(row, np.sin(clean["time"]), atol=0.02)


def test_a_recording_goes_on_whether_or_not_its_sequel_has_acceleration(moving, clean, take):
    take(clean[:700].to_csv(index=False))
    signal = take(moving[700:].to_csv(index=False), append=True)[2]
    np.testing.assert_array_equal(signal, clean[["red", "ir"]].T)
    take(moving[:700].to_csv(index=False))
    moving.iloc[700:, 3:] = np.nan
    signal = take(moving[700:].to_csv(index=False), append=True)[2]
    np.testing.assert_array_equal(signal, moving[["red", "ir", *AXES]].T)


def test_real_accelerometers(public, take):
    source = public / "lums-maxim/Maxem.csv"
    _, recording, signal = take(source)
    assert roles(recording) == ["530", "530", *ROLES]
    np.testing.assert_array_equal(signal[4:, 0], [0.021, -0.819, 0.549])
    assert np.nanmedian(np.linalg.norm(signal[4:], axis=0)) == pytest.approx(1, abs=0.1)
    source = public / "troika-spc2015/DATA_01_TYPE01.mat"
    signal = take(source, rate_hz=125, channels={515: [2, 3], "acceleration": [4, 5, 6]})[2]
    np.testing.assert_array_equal(signal, loadmat(source)["sig"][1:])
