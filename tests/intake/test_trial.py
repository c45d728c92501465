"""The first ingest on a machine compiles nothing, and decides as a later one does."""

import itertools

import numpy as np
import pytest
from support.patients import patient

from oxbatch.analysis.flags import Flag
from oxbatch.analysis.sensor import Sensor
from oxbatch.backends.choice import resolve
from oxbatch.intake import trial
from oxbatch.intake.trial import _trend
from oxbatch.kernels.backend import Backend
from oxbatch.kernels.loops import cache, machine_code
from oxbatch.sensors.channels import Channel

SENSOR = Sensor(62.5, (Channel("light", 660), Channel("light", 940)))


class CompilingError(Exception):
    pass


def test_a_few_trials_need_no_compiled_kernel_and_many_have_them_compiled(monkeypatch, tmp_path):
    light = patient(seconds=30)[0]
    signals = light[::-1], 2 * light.max() - light
    monkeypatch.setattr(trial, "_TRIALS_ON_NUMPY", 0)
    expected = [_trend(signal, SENSOR) for signal in signals]
    assert np.nanmedian(expected[0]["ratio"]) > 1.4
    assert np.mean(expected[1]["flags"] & Flag.NOT_RAW_LIGHT.value != 0) > 0.5

    def compile_(*_):
        raise CompilingError

    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(machine_code, "_object_code", compile_)
    monkeypatch.setattr(trial, "resolve", lambda name: Backend(resolve(name).name))
    monkeypatch.setattr(trial, "_TRIALS_ON_NUMPY", len(signals))
    monkeypatch.setattr(trial, "_uncompiled_trials", itertools.count())
    for signal, compiled in zip(signals, expected, strict=True):
        found = _trend(signal, SENSOR)
        np.testing.assert_array_equal(found["flags"], compiled["flags"])
        for name in ("ratio", "pulse_rate"):
            np.testing.assert_allclose(found[name], compiled[name], rtol=1e-3)
    with pytest.raises(CompilingError):
        _trend(light, SENSOR)
