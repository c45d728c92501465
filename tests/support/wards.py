"""A ward's drop folder, filled as bedside loggers would fill it."""

import os
import time

import pandas as pd

from oxbatch.simulator import Scenario, simulate

CONFIG = """
name = "Ward 7"
drop = "drop"
archive = "ward.zarr"
results = "results"
reports = "reports"
timezone = "Europe/Berlin"
workers = 0
"""


def set_up(folder, extra="", patient_pages=False):
    (folder / "drop").mkdir(parents=True)
    (folder / "ward.toml").write_text(CONFIG + "patient_nights = 0\n" * (not patient_pages) + extra)
    return folder / "ward.toml"


def log(folder, name, start, seed=0, **scenario):
    """Add a stretch to a logger's file, as if it had been written an hour ago."""
    red, infrared = simulate(
        Scenario(**{"duration_s": 330, "rate_hz": 25} | scenario), seed=seed
    ).signal
    stamps = pd.date_range(start, periods=len(red), freq="40ms").strftime("%Y-%m-%d %H:%M:%S.%f")
    path = folder / "drop" / name
    pd.DataFrame({"time": stamps, "red": red, "ir": infrared}).to_csv(
        path, mode="a", header=not path.exists(), index=False
    )
    os.utime(path, (time.time() - 3600,) * 2)
