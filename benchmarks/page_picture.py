"""Draws docs/page.png, the README's picture of a simulated night's page."""

from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import common  # noqa: F401  # isort: skip

import numpy as np
from PIL import Image
from support.browser import chromium

import oxbatch
from oxbatch.simulator import Scenario, matching_curve, simulate

WIDTH = 760
rng, falls, rates = np.random.default_rng(2), [], []
for first, count, deepest in ((1300, 9, 7), (4000, 13, 12)):
    for start in first + np.cumsum(rng.uniform(70, 130, count)):
        falls += [(start, start + 22, 96 - rng.uniform(4, deepest)), (start + 24, start + 38, 96)]
        rates += [(start + 15, start + 30, rng.uniform(70, 80)), (start + 35, start + 65, 62)]
scenario = Scenario(
    duration_s=6600, spo2_changes=tuple(falls), pulse_rate=62, pulse_rate_changes=tuple(rates),
    pulse_swing=0.015, swing=1, swing_period_s=2300, probe_off=((2900, 3700),), motion="random",
    motion_strength=6, motion_spans=((600, 720),),
)  # fmt: skip

with TemporaryDirectory() as temporary, chromium() as browser:
    folder = Path(temporary)
    oxbatch.Archive(folder / "archive", create=True).add(
        "night", simulate(scenario, seed=1).signal, rate_hz=62.5, wavelengths_nm=(660, 940),
        sensor="simulated", start=datetime(2026, 3, 2, 23, 10), calibration=matching_curve(),
    )  # fmt: skip
    oxbatch.run(folder / "archive", folder / "results")
    oxbatch.report(folder / "results", out=folder / "page.html")
    browser.open(folder / "page.html", width=WIDTH)
    browser.screenshot(folder / "page.png")
    picture = Image.new("RGB", (2 * WIDTH, 735), "white")
    for column, section in enumerate(("trends", "moment")):
        top, bottom = browser.js(
            "const top = css => document.querySelector(css).getBoundingClientRect().top;"
            f"return [top('#{section} h2'), top('#{section} .note')]"
        )
        part = Image.open(folder / "page.png").crop((0, top - 10, WIDTH - 15, bottom))
        picture.paste(part, (column * WIDTH, 0))
    picture.quantize(128).save(Path(__file__).parents[1] / "docs" / "page.png", optimize=True)
