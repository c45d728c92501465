"""However a recording is written, it is read right or refused with its cause."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.random_exports import export

import oxbatch
from oxbatch.intake import staged


@pytest.mark.parametrize("first", [0, 30, 60, 1340])
def test_random_exports_are_read_right(first, clean, take, monkeypatch):
    monkeypatch.setattr(staged, "warnings_for", lambda *_: [])  # Analysis is not under test.
    light, refusals = clean[["red", "ir"]][:900].to_numpy().T, []
    for seed in range(first, first + 30):
        written = export(light, seed)
        try:
            _, recording, signal = take(written.content, written.name, **written.options)
        except oxbatch.InputError as error:
            refusals.append(str(error))
            continue
        assert recording.rate_hz == written.rate_hz, seed
        np.testing.assert_array_equal(signal, written.signal, err_msg=f"seed {seed}")
        assert bool(recording.start) == bool(written.start), seed
        if recording.start:
            start = pd.Timestamp(recording.start).tz_localize(None)
            assert abs(start - written.start) < pd.Timedelta("5ms"), seed
    # Only names that hold spaces, between spaces, can be in doubt.
    assert len(refusals) <= 1 and all("--channel" in text for text in refusals), refusals


def test_mutated_text_ends_in_a_result_or_a_message():
    fuzzer = Path(__file__).parents[2] / "benchmarks/fuzz_text.py"
    done = subprocess.run([sys.executable, fuzzer, "--cases", "80"], capture_output=True, text=True)
    assert done.returncode == 0 and "'refused'" in done.stdout and "'read'" in done.stdout, done
