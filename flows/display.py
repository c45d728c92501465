"""What a flow shows in Prefect: progress, a summary, and failures."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.states import Completed

from oxbatch.cluster import RunReport
from oxbatch.progress import Advance, Console

_UPDATE_S = 2.0
_MOST_FAILURES = 1000


class Shown(Console):
    """The console's bar, and a progress artifact beside it."""

    @contextmanager
    def bar(self, total: float, unit: str) -> Iterator[Advance]:
        artifact = (
            create_progress_artifact(0.0, description=f"{total:.1f} {unit} to do")
            if total
            else None
        )
        done, shown_at = 0.0, time.monotonic()

        def show() -> None:
            # Prefect going away must not cost the run.
            with suppress(Exception):
                update_progress_artifact(artifact, min(100 * done / total, 100.0))  # type: ignore[arg-type]

        with super().bar(total, unit) as advance:

            def both(amount: float) -> None:
                nonlocal done, shown_at
                advance(amount)
                done += amount
                if artifact and time.monotonic() - shown_at > _UPDATE_S:
                    shown_at = time.monotonic()
                    show()

            yield both
        if artifact:
            show()


def show_summary(key: str, figures: Mapping[str, Any]) -> None:
    create_table_artifact(
        [{"figure": name, "value": str(value)} for name, value in figures.items()], key=key
    )


def finish(report: Any, run: RunReport, failures: Mapping[str, str]) -> Any:
    """Show a run's summary and failures, and end the flow in a state that tells of them."""
    show_summary(
        "oxbatch-summary",
        {
            "recordings": run.recordings,
            "failed": len(failures),
            "hours analysed": f"{run.computed_s / 3600:.2f}",
            "seconds taken": f"{run.elapsed_s:.1f}",
            "back ends": ", ".join(run.backends),
            "calibration": ", ".join(run.calibrations),
        },
    )
    if not failures:
        return report
    rows = [
        {"recording": name, "problem": problem}
        for name, problem in list(failures.items())[:_MOST_FAILURES]
    ]
    create_table_artifact(rows, key="oxbatch-failures")
    return Completed(
        name="SomeFailed", message=f"{len(failures)} failed; the rest are done.", data=report
    )
