"""The desaturation index beside pobm's, on real and simulated numerics, and with gaps.

Usage: odi.py [SECTION...]
"""

import tempfile

from common import run_sections, table  # isort: skip

import numpy as np
import pandas as pd
from pobm.obm.desat import DesaturationsMeasures
from support import data

import oxbatch
from oxbatch.analysis.settings import EventSettings
from oxbatch.analysis.summaries.device import Held
from oxbatch.analysis.summaries.summary import oxygen_figures

# pobm 1.2 looks for this where NumPy 1 kept it.
np.RankWarning = np.exceptions.RankWarning  # noqa: NPY201

SETTINGS = EventSettings()
HOURS = 8


def counts(spo2):
    """Desaturations of 3 and of 4 points, by oxbatch and by pobm.

    pobm expects whole numbers and no gaps, so both are given those.
    """
    spo2 = np.round(spo2[np.isfinite(spo2)])
    falls = oxygen_figures(spo2, SETTINGS)[1]
    ours = [sum(fall.baseline - fall.value >= drop for fall in falls) for drop in (3, 4)]
    theirs = [len(DesaturationsMeasures(drop).compute(spo2).begin) for drop in (3, 4)]
    # With its threshold counted from the baseline, and as long to recover as oxbatch allows.
    alike = [
        len(DesaturationsMeasures(drop - 1, desat_max_length=360).compute(spo2).begin)
        for drop in (3, 4)
    ]
    return np.array([len(spo2), *np.ravel([ours, theirs, alike], "F")])


def row(name, series):
    seconds, *found = sum(map(counts, series))
    return [name, f"{seconds / 3600:.1f}", *(f"{3600 * count / seconds:.1f}" for count in found)]


def night(depth, length_s=30, every_s=60, noise=0.0):
    phase = np.arange(HOURS * 3600) % every_s / length_s
    spo2 = 96 - depth * np.where(phase < 1, np.sin(np.pi * phase) ** 2, 0)
    return spo2 + np.random.default_rng(0).normal(0, noise, len(spo2))


def edf_saturation(path):
    with tempfile.TemporaryDirectory() as folder:
        oxbatch.ingest(path, into=f"{folder}/archive")
        readings = oxbatch.Archive(f"{folder}/archive").references(path.stem)
    held = Held.of("sao2", *readings.query("series == 'sao2'")[["time_s", "value"]].to_numpy().T)
    return held.at(np.arange(held.stop_s[-1]))[0]


def real():
    if not data.DATA.is_dir():
        return
    bidmc = sorted(data.DATA.glob("bidmc/bidmc_csv/*_Numerics.csv"))
    yield row("BIDMC, intensive care", (pd.read_csv(p)[" SpO2"].to_numpy(float) for p in bidmc))
    edf = sorted(path for path in data.DATA.glob("edf/*/*") if path.suffix.lower() == ".edf")
    yield row("Oximetry EDF, 0.25 Hz", map(edf_saturation, edf))
    uw = sorted(data.DATA.glob("uw-phonecam-hypoxia/gt/*.csv"))
    tables = (pd.read_csv(path, usecols=["SpO2 1"], index_col=False) for path in uw)
    yield row("UW induced hypoxaemia", (frame["SpO2 1"].to_numpy(float) for frame in tables))


def beside_pobm():
    simulated = {
        "6 points for 30 s, 60 an hour": night(6),
        "4 points for 30 s, 60 an hour": night(4),
        "3 points for 30 s, 60 an hour": night(3),
        "8 points for 150 s, 12 an hour": night(8, 150, 300),
        "no dips, noise of 0.5 points": night(0, noise=0.5),
    }
    table(
        "Desaturations an hour",
        ["Numerics", "Hours", "ODI3", "pobm", "pobm, matched", "ODI4", "pobm", "pobm, matched"],
        # An hour at a time, because pobm overflows at 128 events.
        [*real(), *(row(f"Simulated: {n}", np.split(s, HOURS)) for n, s in simulated.items())],
    )


def gaps():
    def scored(depth, gap_s):
        spo2 = night(depth)
        # One in every 100 s or so, at random.
        starts = np.cumsum(np.random.default_rng(1).integers(50, 150, HOURS * 35))
        spo2[(starts[:, None] + np.arange(gap_s)) % len(spo2)] = np.nan
        figures = oxygen_figures(spo2, SETTINGS)[0]
        return f"{figures['odi4']:.1f} ({100 * figures['coverage']:.0f} %)"

    lengths = (1, 3, 8, 15, 25, 40)
    table(
        "ODI4 of 60 simulated dips an hour, with gaps at random (share of seconds kept)",
        ["Dips", *(f"Gaps of {gap_s} s" for gap_s in lengths)],
        ([f"{depth} points", *(scored(depth, s) for s in lengths)] for depth in (5, 12)),
    )


if __name__ == "__main__":
    run_sections([beside_pobm, gaps])
