"""Stored results are remade only if ``ALGORITHM_VERSION`` rises, so no value may change without.

After raising it, run this file as a script to record the new values, and delete the old record.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import oxbatch
from oxbatch.results.plan import ALGORITHM_VERSION
from oxbatch.simulator import Scenario, simulate

FOLDER = Path(__file__).with_name("algorithm")
RECORD = FOLDER / f"values-{ALGORITHM_VERSION}.npz"
SIGNALS = FOLDER / "signals.npz"
CHANNELS = {"pair": (660, 940), "wrist": (660, 940, 530, "acceleration"), "pleth": ("pleth",)}


def values(folder):
    """Every numeric column of every table, from a run on the stored signals."""
    archive = oxbatch.Archive(folder / "archive", create=True)
    for name, signal in np.load(SIGNALS).items():
        archive.add(name, signal, rate_hz=50, wavelengths_nm=CHANNELS[name])
    oxbatch.run(archive, folder / "results", methods="all", backend="numba", workers=0)
    tables = ("trend", "beats", "breaths", "events", "summary", "channels")
    return {
        f"{table}.{name}": column.to_numpy(float)
        for table in tables
        for name, column in oxbatch.Results(folder / "results")
        .table(table)
        .select_dtypes("number")
        .items()
    }


def test_no_value_changes_unless_the_algorithms_version_does(tmp_path):
    assert RECORD.exists(), f"Record this version's values: python {__file__}"
    found, recorded = values(tmp_path), np.load(RECORD)
    # Processors round differently, which can tip a rare decision; a change of method does more.
    changed = [
        name
        for name, then in recorded.items()
        if found[name].shape != then.shape
        or np.isclose(found[name], then, rtol=2e-4, atol=5e-3, equal_nan=True).mean() < 0.98
    ]
    assert not changed, f"{changed} changed. Raise ALGORITHM_VERSION in oxbatch/results/plan.py."


def simulated():
    def made(seed, **fields):
        return simulate(Scenario(rate_hz=50, duration_s=150, dip=6, **fields), seed=seed)

    pair = made(1, motion="random", motion_spans=((70, 115),), pauses=((130, 135),))
    wrist = made(
        2, wavelengths_nm=(660, 940, 530), green_depth=0.1, accelerometer=True, motion="repeated",
        motion_spans=((50, 100),),
    )  # fmt: skip
    return {
        "pair": pair.signal,
        "wrist": np.vstack([wrist.signal, np.round(1000 * wrist.acceleration[:1])]),
        "pleth": -made(3, ectopic_chance=0.1).signal[1:],
    }


if __name__ == "__main__":
    if RECORD.exists():
        sys.exit(f"{RECORD.name} is recorded already. Raise ALGORITHM_VERSION first.")
    FOLDER.mkdir(exist_ok=True)
    if not SIGNALS.exists():
        np.savez_compressed(SIGNALS, **{n: s.astype(np.int32) for n, s in simulated().items()})
    with tempfile.TemporaryDirectory() as temporary:
        found = values(Path(temporary))
    np.savez_compressed(
        RECORD, **{name: column.astype(np.float32) for name, column in found.items()}
    )
