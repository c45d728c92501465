"""The run command, and how it and others tell of a run."""

import os
from argparse import Namespace
from collections.abc import Mapping

from oxbatch.analysis.settings import Settings
from oxbatch.cluster.options import Execution, Tls
from oxbatch.cluster.report import RunReport
from oxbatch.cluster.runner import Run
from oxbatch.system.progress import Console

from . import DONE, SOME_FAILED, say
from .orchestration import prefect_flows, temporary_server


def tell(summary: object, warnings: list[str], failures: Mapping[str, str]) -> int:
    for warning in warnings[:20]:
        say(f"warning: {warning}")
    if len(warnings) > 20:
        say(f"warning: {len(warnings) - 20} more are in the summary table's warning column.")
    for name, problem in failures.items():
        say(f"failed: {name}: {problem}")
    say(summary)
    return SOME_FAILED if failures else DONE


def run(arguments: Namespace) -> int:
    report = execute(arguments)
    return tell(report, report.warnings, report.failures)


def execute(arguments: Namespace) -> RunReport:
    tls = [arguments.tls_ca, arguments.tls_cert, arguments.tls_key]
    options = {
        "backend": arguments.backend,
        "workers": arguments.workers,
        "scheduler": arguments.scheduler,
        "shard_s": arguments.shard_size,
        "force": arguments.force,
    }
    settings = Settings.load(arguments.settings) if arguments.settings else None
    execution = Execution(tls=Tls(*tls) if any(tls) else None, **options)
    # Mistakes are refused here, before Prefect has stored a parameter.
    checked = Run(
        arguments.archive,
        arguments.out,
        arguments.methods,
        arguments.calibration,
        settings,
        execution,
    )
    if arguments.no_prefect:
        return checked.execute(Console())

    def flow() -> RunReport:
        return prefect_flows().reprocess(
            arguments.archive, arguments.out, arguments.methods,
            arguments.calibration, arguments.settings,
            tls=tls if any(tls) else None, **options,
        )  # fmt: skip

    if os.environ.get("PREFECT_API_URL"):
        return flow()
    with checked.begin(Console()) as underway:
        # Nobody watches a temporary server, so it is not worth starting for nothing.
        if not underway.remaining:
            return underway.finish(Console())
        underway.work_until(temporary_server().has_started)
        prefect_flows()
        from oxbatch.flows.reprocess import taking_over

        with taking_over(underway):
            return flow()
