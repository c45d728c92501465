"""What a recording's page costs to make, to keep and to open. All recordings here are simulated."""

import json
import sys
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from common import cpu_seconds, run_sections, table  # isort: skip

import numpy as np
from support.browser import chromium

import oxbatch
from oxbatch.reports.recording import recording_page
from oxbatch.simulator import Scenario, matching_curve, simulate

NIGHT_S = 8 * 3600
HEADER = (
    "Recording", "Events", "With waveform", "Page (MB)", "Analysis (CPU s)", "Page (CPU s)",
    "Ward's page (CPU s)", "Usable (s)", "Usable (CPU s)", "Opens an event (s)",
    "Nadirs hidden",
)  # fmt: skip
_HIDDEN = """
const {x, y} = Charts.plots()[0].model.renderers.filter(r => r.glyph.type == "Line").at(-1)
    .data_source.data;
const {start, end} = Charts.plots()[0].model.x_range;
const pixel = (end - start) / Charts.plots()[0].frame.bbox.width;
return arguments[0].filter(([second, nadir]) =>
    !x.some((at, i) => Math.abs(at - second) <= pixel && y[i] <= nadir + 0.051)).length;
"""


def light(rate_hz):
    """Eight hours with 300 desaturations, some motion, and the probe off for ten minutes."""
    scenario = Scenario(
        duration_s=NIGHT_S, rate_hz=rate_hz, dip=7, dip_s=40, dip_period_s=93, swing=4,
        swing_period_s=5400, motion="random", motion_spans=((9000, 9200),),
        probe_off=((16000, 16600),),
    )  # fmt: skip
    return simulate(scenario, seed=1).signal


def measure(browser, name, rate_hz=62.5, nights=1, methods=()):
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        archive, night = oxbatch.Archive(folder / "archive", create=True), light(rate_hz)
        archive.add(
            "night", iter([night] * nights), rate_hz=rate_hz, wavelengths_nm=(660, 940),
            sensor="simulated", start=datetime(2026, 3, 2, 22, 30), calibration=matching_curve(),
        )  # fmt: skip
        oxbatch.analyze(night[:, :9000], rate_hz, wavelengths_nm=(660, 940), methods=methods)
        results, page = folder / "results", folder / "page.html"
        analysis_s = cpu_seconds(lambda: oxbatch.run(archive, results, methods=methods), 1)
        page_s = cpu_seconds(lambda: oxbatch.report(results, out=page), 1)
        for_ward = {"stop_s": NIGHT_S, "pictures": False, "whole_waveform": False}
        ward_s = cpu_seconds(lambda: recording_page(results, **for_ward).html("scripts"), 1)

        browser.command("Performance.enable", timeDomain="threadTicks")
        browser.open(page)
        metrics = browser.command("Performance.getMetrics")["metrics"]
        busy_s = next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")
        usable_s = browser.js("return performance.getEntriesByName('ready')[0].startTime") / 1000
        spo2 = oxbatch.Results(results).table("trend", ["spo2"])["spo2"].to_numpy(float)
        events = oxbatch.Results(results).table("events")
        falls = events[events["kind"] == "desaturation"][["start_s", "end_s"]].to_numpy(int)
        seconds = [int(a + np.nanargmin(spo2[a : b + 1])) for a, b in falls]
        hidden = browser.js(_HIDDEN, [[second, spo2[second]] for second in seconds])
        began = time.perf_counter()
        browser.click("#next")
        event_s = time.perf_counter() - began
        if problems := browser.problems():
            sys.exit(json.dumps(problems, indent=1))
        lacking = page.read_text("utf-8").count("(no waveform here)")
        return (
            name, len(events), len(events) - lacking, f"{page.stat().st_size / 1e6:.1f}",
            *(f"{s:.2f}" for s in (analysis_s, page_s, ward_s, usable_s, busy_s, event_s)),
            f"{hidden} of {len(falls)}",
        )  # fmt: skip


def _table(title, *cases):
    with chromium() as browser:
        table(title, HEADER, (measure(browser, name, **case) for name, case in cases))


def night():
    _table("A night's page", ("8 h, 62.5 Hz", {}), ("8 h, 250 Hz", {"rate_hz": 250}))


def methods():
    _table("With every method, and power curves", ("8 h, 62.5 Hz", {"methods": "all"}))


def week():
    _table("A week's page", ("7 days, 62.5 Hz", {"nights": 21}))


if __name__ == "__main__":
    run_sections([night, methods, week])
