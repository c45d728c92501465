"""What `analyze` takes, gives and refuses."""

import subprocess
import sys

import numpy as np
import pytest
from support.patients import patient

import oxbatch
from oxbatch.simulator import Scenario, simulate, stream

PAIR = {"wavelengths_nm": (660, 940)}


def test_the_public_variables_have_units_and_say_uncalibrated():
    trend = oxbatch.analyze(patient(seconds=40)[0], rate_hz=62.5, methods=("dst", "ratio"), **PAIR)
    assert {
        "spo2",
        "spo2_dst",
        "spo2_ratio",
        "ratio",
        "pulse_rate",
        "respiration_rate",
        "perfusion_index",
        "quality",
        "flags",
    } <= set(trend)
    assert set(trend.dims) == {"time", "beat_time", "breath_time"}
    assert all("units" in trend[name].attrs for name in trend.variables)
    np.testing.assert_array_equal(trend["time"], np.arange(40))
    assert trend.calibration == trend["spo2"].calibration == "uncalibrated"
    np.testing.assert_allclose(trend["perfusion_index"], 2, atol=0.2)
    assert oxbatch.analyze(patient(seconds=20, spo2=104)[0], 62.5, **PAIR)["spo2"].max() == 100


def test_it_imports_neither_prefect_nor_dask():
    script = (
        "import sys, numpy, oxbatch; oxbatch.analyze(numpy.ones(999), 50, backend='numpy');"
        "print([name for name in ('prefect', 'dask', 'distributed') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize(
    "light",
    [np.empty((2, 0)), np.ones((2, 1)), np.full((2, 900), 5e4), np.zeros((2,
    900)), np.full((2, 900), np.nan),
     np.full((2, 900), np.inf), patient(seconds=2)[0], np.tile(np.arange(1.0, 901), (2, 1))],
    ids=["empty", "one sample", "flat", "zero", "nan", "inf", "two seconds", "ramp"],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_hopeless_signals_give_flagged_nan(backend, light):
    trend = oxbatch.analyze(light, 62.5, methods="all", backend=backend.name, **PAIR)
    assert (
        trend["spo2"].isnull().all()
        and trend["pulse_rate"].isnull().all()
        and (trend["flags"] != 0).all()
    )
    assert trend.sizes["beat_time"] == 0


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("error", "ignore:Red and infrared may be swapped")
def test_any_mangled_signal_gives_values_in_range_or_a_reason(seed):
    draw = np.random.default_rng(seed)
    rate_hz = draw.choice([0.3, 4, 7.7, 24.995, 62.5, 199.9])
    light = patient(seed, draw.uniform(1, 70), max(rate_hz, 10), bpm=draw.uniform(25, 260))[0]
    for _ in range(draw.integers(6)):
        start = draw.integers(light.shape[1])
        light[draw.integers(2), start : start + draw.integers(1, 400)] = draw.choice(
            [np.nan, 0, -1, 1e9, 1e300, np.inf, 1e-300]
        )
    wavelengths = [(660, 940), (530, 530), ("pleth", "ecg"), ("impedance", "pleth")][seed % 4]
    trend = oxbatch.analyze(light, rate_hz, wavelengths_nm=wavelengths, methods="all")
    assert (
        not (trend["spo2"] > 100).any()
        and ((trend["quality"] >= 0) & (trend["quality"] <= 1)).all()
    )
    for name in ("spo2", "pulse_rate", "respiration_rate", "perfusion_index", "spo2_dst"):
        assert (trend["flags"][trend[name].isnull()] != 0).all()
    assert (np.diff(trend["beat_time"]) > 0).all()


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 99), {"rate_hz": 0, **PAIR}, "positive"),
        ((2, 99), {"rate_hz": np.nan, **PAIR}, "positive"),
        ((2, 99), {"rate_hz": "fast", **PAIR}, "positive"),
        ((2, 99), {"rate_hz": 50}, "Give wavelengths_nm"),
        ((99, 2), {"rate_hz": 50, **PAIR}, "transpose"),
        ((2, 99), {"rate_hz": 50, "wavelengths_nm": (0.66, 0.94)}, "in nm"),
        ((2, 99), {"rate_hz": 50, "methods": ["dts"], **PAIR}, "Did you mean 'dst'"),
        ((2, 99), {"rate_hz": 50, "backend": "gpu", **PAIR}, "cupy"),
        ((2, 99), {"rate_hz": 50, "calibration": "absent.json", **PAIR}, "absent.json"),
        (
            (2, 99),
            {
                "rate_hz": 50,
                "calibration": oxbatch.Curve(
                    "linear", (110, -25), (0, 2), wavelengths_nm=(660, 880)
                ),
                **PAIR,
            },
            "660, 880",
        ),
    ],
)
def test_bad_arguments_name_the_cause(shape, options, message):
    with pytest.raises(oxbatch.InputError, match=message):
        oxbatch.analyze(np.ones(shape), **options)


def test_settings_come_from_toml_and_typos_get_a_hint(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text('preset = "published"\n[dst]\ndamping = 0.001\n')
    settings = oxbatch.Settings.load(path)
    assert (settings.dst.bins, settings.dst.damping, settings.low_bpm) == (5, 0.001, 34)
    for text, message in (
        ("[dst]\ndampng = 1", "Did you mean 'damping'"),
        ("[dst]\nlags = 2.5", "whole number"),
        ("x =", "TOML"),
    ):
        path.write_text(text)
        with pytest.raises(oxbatch.InputError, match=message):
            oxbatch.Settings.load(path)


def test_probably_swapped_channels_are_named_and_left_alone():
    with pytest.warns(oxbatch.OxbatchWarning, match="swapped"):
        trend = oxbatch.analyze(patient(seconds=20, spo2=97.5)[0][::-1], 62.5, **PAIR)
    np.testing.assert_allclose(trend["ratio"], 2, atol=0.03)


def test_the_simulator_is_seeded_streams_in_bounded_chunks_and_follows_beer_lambert():
    scenario = Scenario(
        duration_s=1200, spo2=85, noise=0, breathing_depth=0, light_counts=4e6, full_scale=1e9
    )
    chunks = list(stream(scenario, seed=1))
    assert len(chunks) > 1 and max(chunk.signal.shape[1] for chunk in chunks) <= 2**15
    light = simulate(scenario, seed=1).signal
    np.testing.assert_array_equal(np.hstack([chunk.signal for chunk in chunks]), light)
    assert not np.array_equal(light, simulate(scenario, seed=2).signal)
    red, infrared = np.log(light).std(axis=1)
    assert red / infrared == pytest.approx(
        (0.85 * 319.6 + 0.15 * 3226.56) / (0.85 * 1214 + 0.15 * 693.44), rel=1e-3
    )
    assert np.abs(np.diff(np.log(light[1]))).max() < 0.006, "a seam between chunks"


@pytest.mark.parametrize("motion", ["tapping", "random"])
def test_simulated_motion_has_the_stated_strength(motion):
    still, moved = (
        np.log(simulate(Scenario(motion=m, breathing_depth=0), seed=4).signal[1])
        for m in ("none", motion)
    )
    assert (moved - still).std() / still.std() == pytest.approx(3, rel=0.08)
