"""Draws docs/motion.png, the README's picture: the first set-aside trial of the replay."""

import sys
from pathlib import Path

import common  # noqa: F401  # isort: skip

import numpy as np
from support import data, replay

import oxbatch
from oxbatch.plots import BLUE, GREY, ORANGE, panels

if not data.DATA.is_dir():
    sys.exit(f"Skipped: {data.ABSENT}")
pulse, motion, seed = replay.trials("set aside")[0]
lights = replay.replayed("set aside", pulse, motion, 3, [(20, 80)], dip=8, seed=seed)
still, moved = (
    oxbatch.analyze(light, replay.RATE_HZ, wavelengths_nm=(660, 940), methods=["ratio"])
    for light in lights
)

figure, (light, saturation) = panels(2, height=4.4, sharex=True, height_ratios=(1, 2.4))
infrared = 100 * (lights[1][1] / lights[1][1].mean() - 1)
light.plot(np.arange(len(infrared)) / replay.RATE_HZ, infrared, color=GREY, linewidth=0.5)
light.set(ylabel="Infrared (%)", title="Real motion at 3× on a real pulse, with a dip added")
saturation.plot(still["spo2"], color="black", alpha=0.25, linewidth=5, label="Without the motion")
band = (moved["spo2"] + side * moved["spo2_sd"] for side in (-2, 2))
saturation.fill_between(moved["time"], *band, color=BLUE, alpha=0.15, linewidth=0)
saturation.plot(moved["spo2"], color=BLUE, label="oxbatch, ± 2 SD")
saturation.plot(moved["spo2_ratio"], color=ORANGE, label="Plain ratio of ratios")
saturation.set(xlabel="Time (s)", ylabel="SpO2 (%)", xlim=(0, 100), ylim=(76, 100))
saturation.legend(frameon=False, loc="lower center", ncols=3)
figure.savefig(Path(__file__).parents[1] / "docs" / "motion.png", dpi=100)
