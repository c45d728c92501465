"""Settings, profiles, ward files and curves: what they accept, and how they refuse the rest."""

import json
import os
import pickle
import random
import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import FrozenInstanceError, asdict, fields, replace
from pathlib import Path

import numpy as np
import pytest

import oxbatch
from oxbatch import Curve, InputError, Multiplexing, OxbatchWarning, Settings
from oxbatch.analysis.settings import DstSettings
from oxbatch.intake import ReadOptions, SensorProfile
from oxbatch.intake.request import Request
from oxbatch.system.hashing import fingerprint
from oxbatch.system.storage import Location
from oxbatch.ward import WardConfig
from oxbatch.ward.memory import Memory

WARD = 'drop = "d"\narchive = "a"\nresults = "r"\nreports = "p"\n'
LINE = Curve("linear", (105, -25), (0.2, 2), provenance={"pairs": 3, "lag": 1.0})
RELEASED_SETTINGS = json.loads(
    next(Path(__file__).with_name("released").rglob("run.json")).read_text()
)["settings"]
LOADERS = (Settings.load, SensorProfile.load, WardConfig.load, Curve.load)


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "p.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def curve_with(**changes):
    return json.dumps(LINE.to_dict() | changes)


def refusal(load, path):
    with pytest.raises(InputError) as caught:
        load(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def released_keys(table, released):
    """Options that came later came with a later algorithm, which recomputes in any case."""
    return {
        key: released_keys(table[key], value) if isinstance(value, dict) else table[key]
        for key, value in released.items()
    }


# The fingerprints in the next three tests are the first release's. If one changes, users' finished
# work is done again.
def test_objects_keep_their_fingerprints():
    table = {"dst": {"causal": 1, "axis": list(range(50, 101, 5))}, "ica": {"lags": [2, 3]}}
    for value, released in (
        (Settings(), "0a592a4666786d25"),
        (Settings.published(), "c038c2365537f8e9"),
        (Settings(methods="ICA, dst", low_bpm=30, high_bpm=np.float64(200)), "9e528ba2904d8eb1"),
        (Settings.from_dict({"preset": "published", **table}), "99bf4e3bf6d69caa"),
        (
            Curve(
                "lookup", np.float32([100, 90, 70]), [0.4, 2], (np.int64(0), 1, "2"), sensor="ear"
            ),
            "06aede38ae5d6ea7",
        ),
        (Multiplexing(np.array([660, 940]), 10, 2, 1), "9b789d5eb0267850"),
    ):
        content = asdict(value)
        if isinstance(value, Settings):
            content = released_keys(content, RELEASED_SETTINGS)
        assert fingerprint(content) == released, value


@pytest.mark.parametrize(
    ("text", "released"),
    [
        ("rate_hz = 100", "111197e55a2be527"),
        ("rate_hz = 100.0\nallow_truncated = 1", "d1049af7acb7cf8a"),
        ('time = 1\nname = 7\n[channels]\n660 = 2\nacceleration = ["X", "Y"]', "0246763d93ddff0f"),
        ('calibration = "c.json"\n[multiplexing]\nwavelengths_nm = [660, 940]', "943a098fb79d9a60"),
    ],
)
def test_profiles_keep_their_stamps(text, released, file, tmp_path):
    LINE.save(tmp_path / "c.json")
    profile = SensorProfile.load(file(text))
    request = Request(None, "a", profile.options, sensor=profile.name, profile=profile)
    assert request.stamp() == released


def test_a_ward_keeps_its_stamps(file):
    ward = WardConfig.load(
        file(WARD + 'least_coverage = 1\ntimezone = "Asia/Tokyo"\n[read]\nrate_hz = 50')
    )
    stamp = Request(None, "a", ward.read).stamp()
    settings = released_keys(asdict(ward.settings), RELEASED_SETTINGS)
    assert fingerprint(ward.name, ward.least_coverage, settings, stamp) == "50bc404663d2f144"


@pytest.mark.parametrize(
    "value",
    [Settings.published(), Multiplexing([660, 940]), LINE, ReadOptions(channels={660: "R"})],
)
def test_they_are_ordinary_frozen_dataclasses(value):
    for twin in (replace(value), pickle.loads(pickle.dumps(value))):
        assert twin == value and hash(twin) == hash(value)
    name = fields(value)[0].name
    with pytest.raises(FrozenInstanceError):
        setattr(value, name, None)
    with pytest.raises(InputError, match=name):
        replace(value, **{name: 5})


def test_python_callers_may_give_dicts_numpy_and_paths():
    settings = Settings(block_s=np.int64(60), dst={"bins": 5, "causal": np.True_})
    assert settings == Settings(block_s=60, dst=DstSettings(bins=5, causal=True))
    assert Settings.from_dict(json.loads(json.dumps(asdict(settings)))) == settings
    ward = WardConfig(drop="d", archive=Path("a"), results="r", reports="p", calibration=[LINE])
    assert (ward.archive, ward.calibration) == (Path("a"), (LINE,))
    with pytest.raises(InputError, match=r"^slot_samples must be a whole number"):
        Multiplexing((660, 940), 8.5)
    with pytest.raises(InputError, match=r"Settings\.from_dict"):
        oxbatch.analyze(np.ones(500), 50, settings={"block_s": 60})


def test_numbers_and_truths_in_quotes_are_read(file):
    ward = WardConfig.load(
        file(WARD + 'workers = "1"\n[read]\nallow_truncated = "false"\nrate_hz = "62.5"\ntime = 1')
    )
    assert ward.workers == 1
    assert ward.read == ReadOptions(rate_hz=62.5, time="1", timezone="UTC", allow_truncated=False)


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (Settings.load, "block_s = 901", "block_s must be an even whole number from 20 to 7200"),
        (Settings.load, "median_s = true", "median_s must be an odd whole number"),
        (Settings.load, "low_bpm = nan", "low_bpm must be a number from 15 to 60; got nan"),
        (Settings.load, "[low_bpm]\na = 1", "low_bpm must be a number"),
        (Settings.load, "dst = 5", "dst must be a table of keys; got 5"),
        (Settings.load, "[[dst]]\nbins = 2", "dst must be a table"),
        (Settings.load, "[methods]\ndst = false", "list of names"),
        (Settings.load, "[ica]\nlags = [1, true]", "item 2 of ica.lags must be a whole number"),
        (Settings.load, "[dst]\naxis = [1, 2]", "dst.axis must be a list of 11 to 1024"),
        (Settings.load, '[dst]\ncausal = "maybe"', "dst.causal must be true or false"),
        (Settings.load, 'prest = "published"', "Did you mean 'preset'"),
        (SensorProfile.load, "rate_hz = true", "rate_hz must be a number above 0"),
        (SensorProfile.load, 'rate_hz = "1,000"', "got '1,000'"),
        (SensorProfile.load, 'channels = "RED"', "channels: Give each channel a column"),
        (SensorProfile.load, "[channels]\n660.5 = 'R'", "channels: Give each channel a column"),
        (SensorProfile.load, "encoding = 1252", "encoding must be text"),
        (SensorProfile.load, 'calibration = "none.json"', "none.json: cannot read"),
        (SensorProfile.load, "[multiplexing]\nsetling = 1", "Did you mean 'settling'"),
        (WardConfig.load, 'drop = "d"', "archive is required"),
        (WardConfig.load, WARD + "workers = 1.5", "workers must be a whole number from 0 to"),
        (WardConfig.load, WARD + "settle_s = inf", "settle_s must be a number"),
        (WardConfig.load, WARD + "sensors = [1]", "item 1 of sensors must be a path"),
        (WardConfig.load, WARD + "[tls]\nca = 'a'", "tls must be a table of ca, cert and key"),
        (WardConfig.load, WARD + "[settings.dst]\nbin = 1", "[settings.dst] 'bin'. Did you mean"),
        (WardConfig.load, WARD + r'manifest = "lists\new.csv"', "single quotes"),
        (WardConfig.load, WARD + r'manifest = "C:\Users\a.csv"', "single quotes"),
        (Curve.load, curve_with(coefficients=[1, np.nan]), "item 2 of coefficients must be a fin"),
        (Curve.load, curve_with(coefficients=[True, -1]), "item 1 of coefficients"),
        (Curve.load, curve_with(ratio_range=[1]), "ratio_range must be a low and a high ratio"),
        (Curve.load, curve_with(knots="12"), "knots must be a list of numbers"),
        (Curve.load, curve_with(format_version="1"), "format_version must be a whole number"),
        (Curve.load, curve_with()[:-1] + ', "kind": "linear"}', "the key 'kind' twice"),
    ],
)
def test_a_refusal_names_the_file_the_key_and_the_need(load, text, message, file):
    assert message in refusal(load, file(text))


def test_faults_are_listed_together_up_to_ten(file):
    text = WARD + 'backend = "nunba"\n[read]\ntimezone = "Mars"\n[settings.dst]\nbins = 50'
    heading, *faults = refusal(WardConfig.load, file(text)).splitlines()
    assert "3 things" in heading
    assert [fault.split()[0] for fault in faults] == [
        "backend:",
        "read.timezone:",
        "settings.dst.bins",
    ]
    many = refusal(Settings.load, file("".join(f"k{n} = 1\n" for n in range(500))))
    assert len(many.splitlines()) == 12 and many.endswith("And 490 more.")


def test_a_secret_in_an_address_is_not_repeated(file):
    message = refusal(WardConfig.load, file(WARD.replace('"a"', '"s3://me:hunter2@b/a"')))
    assert "credentials" in message and "hunter2" not in message


def test_a_curves_unknown_key_is_said_to_be_unused(file):
    with pytest.warns(OxbatchWarning, match="Did you mean 'wavelengths_nm'"):
        assert Curve.load(file(curve_with(wavelength_nm=[660, 940]))) == LINE


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_is_read(encoding, newline, file):
    curve = json.dumps(replace(LINE, name="Süd €").to_dict(), ensure_ascii=False, indent=1)
    for load, text in ((WardConfig.load, WARD + 'name = "Süd €"'), (Curve.load, curve)):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            assert load(file(text.replace("\n", newline).encode(encoding))).name == "Süd €"
        assert ["Windows-1252" in str(one.message) for one in said] == [True] * (
            encoding == "cp1252"
        )


@pytest.mark.skipif(os.name == "nt", reason="Windows has drives")
def test_windows_paths_are_followed_or_refused(file, tmp_path):
    ward = WardConfig.load(file(WARD + r"manifest = 'lists\new.csv'"))
    assert ward.manifest == str(tmp_path / "lists/new.csv")
    for path in (r"C:\a.csv", "C:/a.csv", r"\\server\share\a.csv"):
        assert "Windows path" in refusal(WardConfig.load, file(WARD + f"manifest = '{path}'"))


def test_an_empty_settings_file_gives_the_defaults_and_says_so(file):
    with pytest.warns(OxbatchWarning, match="is empty"):
        assert Settings.load(file("")) == Settings()


@pytest.mark.parametrize("load", LOADERS)
def test_what_is_no_text_file_is_refused(load, file, tmp_path):
    assert "folder" in refusal(load, tmp_path)
    assert "Check the path" in refusal(load, tmp_path / "missing")
    assert "not text" in refusal(load, file(b"PK\x03\x04\x14\0\0\0\x81\xff"))
    with open(file(""), "wb") as huge:
        huge.truncate(2**28)
    assert "larger than the limit" in refusal_within(4, load, huge.name)


def refusal_within(megabytes, load, path):
    tracemalloc.start()
    try:
        message = refusal(load, path)
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()
    return message


EXTREMES = {
    "lists": (Settings.load, "a = " + "[" * 60_000, "16 levels"),
    "tables": (Settings.load, "a = " + "{a = " * 20 + "1" + "}" * 20, "16 levels"),
    "dotted key": (Settings.load, "a" + ".a" * 5000 + " = 1", "16 levels"),
    "quoted header": (Settings.load, "[a" + " . 'b' . \"c\"" * 4000 + "]", "16 levels"),
    "digits": (Settings.load, "low_bpm = " + "9" * 60_000, "64 bits"),
    "hexadecimal": (Settings.load, "low_bpm = 0x" + "f" * 5000, "64 bits"),
    "JSON lists": (Curve.load, "[" * 1_000_000, "16 levels"),
    "JSON provenance": (
        Curve.load,
        curve_with(provenance=json.loads("[" * 200 + "]" * 200)),
        "16 levels",
    ),
    "JSON digits": (Curve.load, curve_with(coefficients=[10**400, -1]), "64 bits"),
    "JSON faults": (Curve.load, curve_with(knots=[None] * 100_000), "item 1 of knots"),
}


@pytest.mark.parametrize("case", EXTREMES)
def test_a_file_past_a_limit_is_refused_in_little_memory(case, file):
    load, text, message = EXTREMES[case]
    assert message in refusal_within(20, load, file(text))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_value_at_any_key_is_taken_or_refused_by_name(file):
    values = [
        "true", "0", "-1", "2.5", "1e308", "nan", "-inf", '""', '"x"', '"\\u0000"', '"~nil/a"',
        "[]", "[[]]", '[1, "a"]', "[{}]", "{}", "{a = 1}", "2026-03-14", "22:30:00",
    ]  # fmt: skip
    settings = [
        f"settings.{name}.{key}" if key else f"settings.{name}"
        for name, value in asdict(Settings()).items()
        for key in ["", *(value if isinstance(value, dict) else ())]
    ]
    keys = [item.name for item in fields(WardConfig)][4:] + settings
    keys += [f"read.{item.name}" for item in fields(ReadOptions)]
    draw, refused = random.Random(1), 0
    for key in keys:
        for value in draw.sample(values, 8):
            try:
                WardConfig.load(file(f"{WARD}{key} = {value}"))
            except InputError as error:
                refused += 1
                assert key in str(error) or f"[{key}]" in str(error)
    assert refused > 4 * len(keys)


def test_help_does_not_wait_for_pydantic():
    command = [sys.executable, "-X", "importtime", "-m", "oxbatch", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "oxbatch.cli" in imported and "pydantic" not in imported


@pytest.mark.parametrize("text", ["[" * 60_000, '{"files": 1}'], ids=["deep", "wrong type"])
def test_a_wards_damaged_memory_is_begun_again(text, tmp_path):
    (tmp_path / ".nightly.json").write_text(text)
    assert Memory.load(Location.of(tmp_path)) == Memory()
