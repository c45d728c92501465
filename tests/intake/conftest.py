import numpy as np
import pandas as pd
import pytest
from support.patients import patient

import oxbatch
from oxbatch.intake import trial

TRENDS = {}


@pytest.fixture(autouse=True)
def each_signal_is_tried_once(monkeypatch):
    """Hundreds of files here hold the same samples, and analysing them costs more than reading."""
    analyse = trial._trend

    def remembered(signal, sensor):
        key = (hash(signal.tobytes()), sensor.rate_hz, sensor.channels)
        if key not in TRENDS:
            TRENDS[key] = analyse(signal, sensor)
        return TRENDS[key]

    monkeypatch.setattr(trial, "_trend", remembered)


@pytest.fixture(scope="session")
def clean():
    """Forty seconds at 50 Hz, as a tidy table."""
    red, infrared = np.round(patient(1, 40, rate_hz=50, spo2=93)[0]).astype(int)
    return pd.DataFrame({"time": np.arange(2000) / 50, "red": red, "ir": infrared})


@pytest.fixture
def take(tmp_path):
    """Ingests text, bytes or a path. Returns the result, the recording and its signal."""

    def ingest(content, name="bed.csv", **options):
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / name
        options.setdefault("replace", not options.get("append"))
        (result,) = oxbatch.ingest(content, tmp_path / "archive", **options).results
        if result.status == "failed":
            raise oxbatch.InputError(str(result))
        archive = oxbatch.Archive(tmp_path / "archive")
        return result, archive[result.id], archive.read(result.id)

    return ingest


@pytest.fixture
def same_as_clean(take, clean):
    def check(content, name="bed.csv", atol=0, **options):
        result, recording, signal = take(content, name, **options)
        assert recording.rate_hz == 50
        assert list(map(str, recording.channels)) == ["660", "940"]
        np.testing.assert_allclose(signal, clean[["red", "ir"]].T, rtol=0, atol=atol)
        return result, recording

    return check
