"""Draws docs/motion.png, the README's picture, from the simulator."""

from pathlib import Path

import numpy as np

import oxbatch
from oxbatch.plots import BLUE, GREY, ORANGE, panels
from oxbatch.simulator import Scenario, matching_curve, simulate

MOVING = (60, 240)
scenario = Scenario(
    duration_s=300, dip=8, dip_s=40, dip_period_s=300, motion="random", motion_spans=(MOVING,)
)
made = simulate(scenario, seed=1)
trend = oxbatch.analyze(
    made.signal, 62.5, wavelengths_nm=(660, 940), methods=["ratio"], calibration=matching_curve()
)

figure, (light, saturation) = panels(2, height=4.4, sharex=True, height_ratios=(1, 2.4))
infrared = 100 * (made.signal[1] / made.signal[1].mean() - 1)
light.plot(np.arange(len(infrared)) / 62.5, infrared, color=GREY, linewidth=0.4)
light.set(ylabel="Infrared (%)", title="Simulated: venous motion at three times the pulse")
saturation.plot(made.truth["spo2"], color="black", alpha=0.25, linewidth=5, label="Truth")
saturation.plot(trend["spo2"], color=BLUE, label="oxbatch")
saturation.plot(trend["spo2_ratio"], color=ORANGE, label="Plain ratio of ratios")
saturation.set(xlabel="Time (s)", ylabel="SpO2 (%)", xlim=(0, 300))
saturation.legend(frameon=False, loc="lower left")
figure.savefig(Path(__file__).parents[1] / "docs" / "motion.png", dpi=100)
