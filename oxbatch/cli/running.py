"""The run command, and the way into Prefect that the other commands share."""

import os
from argparse import Namespace
from collections.abc import Mapping
from types import ModuleType

from oxbatch.analysis.settings import Settings
from oxbatch.cluster.options import Execution, Tls
from oxbatch.cluster.report import RunReport
from oxbatch.cluster.runner import Run
from oxbatch.progress import Console

from . import DONE, SOME_FAILED, say


def prefect_flows() -> ModuleType:
    """`oxbatch.flows`, with a server to talk to.

    Prefect stays quiet: we tell the user ourselves.
    """
    # A lasting server still gets the logs.
    quiet = "HANDLERS_CONSOLE_LEVEL" if os.environ.get("PREFECT_API_URL") else "LEVEL"
    os.environ.setdefault(f"PREFECT_LOGGING_{quiet}", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")
    from oxbatch import flows
    from oxbatch.flows.environment import reach_server

    reach_server()
    return flows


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
    # Mistakes are refused here, before Prefect has started or stored a parameter.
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
    # A temporary server keeps no record, so it is not worth starting for nothing.
    if not os.environ.get("PREFECT_API_URL") and (idle := checked.execute_if_idle(Console())):
        return idle
    report: RunReport = prefect_flows().reprocess(
        arguments.archive, arguments.out, arguments.methods,
        arguments.calibration, arguments.settings,
        tls=tls if any(tls) else None, **options,
    )  # fmt: skip
    return report
