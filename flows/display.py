"""What a flow shows in Prefect: its steps, progress and counts. Never an id or a file's name."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from prefect import Flow, get_run_logger, task
from prefect.artifacts import (
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.runtime import deployment
from prefect.states import Completed, Failed

from oxbatch.cluster import RunReport
from oxbatch.errors import InputError, RunStoppedError
from oxbatch.system.progress import Advance, Console, Result
from oxbatch.system.storage import describe

RETRY_WAITS_S = [2.0, 20.0]
"""After storage has failed under a step. Each request has had its own retries by then."""

_UPDATE_S = 2.0


class StepFailedError(Exception):
    """Stands for an error whose own text may name a patient."""


def _withheld(error: BaseException) -> str:
    return (
        f"{'Refused' if isinstance(error, InputError) else 'Stopped'} ({type(error).__name__}). "
        "The cause may name a patient, so it is given only where the flow ran."
    )


class Shown(Console):
    """The console's messages and bar, and beside them tasks, logs and a progress artifact."""

    def note(self, message: str) -> None:
        get_run_logger().info(message)

    def step(self, name: str, work: Callable[[], Result]) -> Result:
        # Neither a result nor an error passes through Prefect, which would keep their text.
        results: list[Result] = []
        errors: list[Exception] = []

        def attempt() -> None:
            try:
                results.append(work())
                return
            except Exception as error:
                errors.append(error)
            raise StepFailedError(_withheld(errors[-1]))

        with suppress(StepFailedError):
            task(
                name=name,
                task_run_name=name,
                persist_result=False,
                cache_policy=NO_CACHE,
                retries=len(RETRY_WAITS_S),
                retry_delay_seconds=RETRY_WAITS_S,
                retry_condition_fn=lambda *_: isinstance(errors[-1], OSError),
            )(attempt)()
        if not results:
            raise errors[-1]
        return results[0]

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


def discreetly(work: Callable[[], Any]) -> Any:
    """A flow's body. An error fails the flow and reaches its caller. Prefect learns its type."""
    try:
        return work()
    except Exception as error:
        tell_if_unattended(f"error: {describe(error)}")
        return Failed(message=_withheld(error), data=error)


def tell_if_unattended(message: str) -> None:
    """A scheduled run has no caller, so its own standard error is told."""
    if deployment.id:
        Console().say(message)


def withholding(*names: str) -> Callable[[Flow[..., Any]], Flow[..., Any]]:
    """Keep these of a flow's parameters out of the record that Prefect makes when it is called."""

    def decorate(flow: Flow[..., Any]) -> Flow[..., Any]:
        serialize = flow.serialize_parameters
        flow.serialize_parameters = lambda parameters: serialize(  # type: ignore[method-assign]
            {name: value for name, value in parameters.items() if name not in names}
        )
        return flow

    return decorate


def show_summary(key: str, figures: Mapping[str, Any]) -> None:
    create_table_artifact(
        [{"figure": name, "value": str(value)} for name, value in figures.items()], key=key
    )


def finish(report: Any, run: RunReport, failures: Mapping[str, str]) -> Any:
    """Show a run's summary, and end the flow in a state that tells of its failures."""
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
    listed = "".join(f"\nfailed: {name}: {problem}" for name, problem in failures.items())
    tell_if_unattended(listed.strip())
    where = "They are named where the flow ran, and by `oxbatch info` or the ward's page."
    if run.recordings > len(run.failures):
        message = f"{len(failures)} failed; the rest are done. {where}"
        return Completed(name="SomeFailed", message=message, data=report)
    return Failed(
        message=f"All {len(failures)} failed. {where}",
        data=RunStoppedError(f"Nothing succeeded.{listed}"),
    )
