"""The demo: a small simulated ward through the real flow, scored and drawn."""

import os
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import oxbatch
from oxbatch.analysis.settings import METHODS
from oxbatch.cluster.options import Execution
from oxbatch.simulator import matching_curve, simulate_ward
from oxbatch.simulator.ward import KINDS
from oxbatch.system.progress import Progress

from . import say
from .inspecting import print_table
from .parser import build
from .running import execute, tell

_MINUTES = 20
_START = "2026-03-02T03:00:00+00:00"
_PAGES = "oxbatch-demo"


def demo(arguments: Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="oxbatch-demo-") as temporary:
        folder = Path(arguments.out or temporary)
        say(
            f"Simulating {len(KINDS)} patients for {_MINUTES} minutes each. "
            "A first run also compiles the kernels."
        )
        archive = oxbatch.Archive(folder / "ward.zarr", create=True)
        simulate_ward(
            archive, recordings=len(KINDS), duration_s=60 * _MINUTES, seed=1, start=_START
        )
        matching_curve().save(folder / "curve.json")
        run = build().parse_args(
            [
                "run",
                str(archive.location),
                f"--out={folder / 'results'}",
                f"--calibration={folder / 'curve.json'}",
                "--methods=all",
            ]
        )
        vars(run).update(
            backend=arguments.backend, workers=arguments.workers, no_prefect=arguments.no_prefect
        )
        report = execute(run)
        status = tell(report, report.warnings, report.failures)
        if not status:
            _score(archive, oxbatch.Results(folder / "results"))
            status = _draw(folder, folder / "pages" if arguments.out else _lasting_folder())
    return status


def _lasting_folder() -> Path:
    here = os.access(".", os.W_OK) and not Path(_PAGES).is_file()
    return Path(_PAGES if here else tempfile.mkdtemp(prefix=f"{_PAGES}-"))


def _draw(folder: Path, pages: Path) -> int:
    from oxbatch.uses.ward_pages import write_pages
    from oxbatch.ward import WardConfig
    from oxbatch.ward.arrivals import LeftOut
    from oxbatch.ward.memory import Memory
    from oxbatch.ward.occupancy import Occupancy

    ward = WardConfig(
        name="Simulated ward", drop=str(folder), archive=str(folder / "ward.zarr"),
        results=str(folder / "results"), reports=str(pages),
    )  # fmt: skip
    done = write_pages(ward, Occupancy(), Memory(), {}, LeftOut(), Execution(workers=0), Progress())
    sys.stdout.flush()  # So that this comes last where both streams go to one pipe.
    where = (pages / "ward.html").resolve().as_uri()
    return tell(f"\nOpen the ward's page, which links to each patient's: {where}", [], done.undrawn)


def _score(archive: "oxbatch.Archive", results: "oxbatch.Results") -> None:
    columns = {
        "spo2": "spo2",
        **{method: f"spo2_{method}" for method in METHODS},
        "pulse": "pulse_rate",
    }
    rows = []
    for kind, recording in zip(KINDS, archive.ids(), strict=False):
        trend = results.table("trend", recording=recording)
        truth = archive.references(recording).pivot(
            index="time_s", columns="series", values="value"
        )
        moving = truth["motion"].to_numpy() > 0
        counted = moving if moving.any() else ~moving
        cells = []
        for column in columns.values():
            error = (
                trend[column].to_numpy()
                - truth["pulse_rate" if column == "pulse_rate" else "spo2"].to_numpy()
            )[counted]
            cells.append(f"{np.sqrt(np.nanmean(error**2)):5.2f} ({np.isfinite(error).mean():.0%})")
        rows.append((f"{kind}{' motion' if moving.any() else ''}", *cells))
    print("Error against the simulated truth: root mean square (share of seconds kept).")
    print("spo2 is the default estimator. In the motion rows only seconds with motion count.\n")
    print_table([("patient", *columns), *rows])
