"""The commands for the three uses."""

from argparse import Namespace
from pathlib import Path

import oxbatch
from oxbatch.errors import require
from oxbatch.system.progress import Console

from . import DONE, say
from .running import prefect_flows, tell
from .storing import text_options


def calibrate(arguments: Namespace) -> int:
    _ = oxbatch.Results(arguments.results).run
    report = arguments.report or str(Path(arguments.out).with_suffix(".html"))
    require(
        Path(report) != Path(arguments.out),
        "The curve and its report need different names. End --out in .json.",
    )
    names = ("cohort", "series", "sensor", "kind", "composite", "arms_limit", "group_bias_limit")
    options = (
        {name: getattr(arguments, name) for name in (*names, "monk", "ita")}
        | {"lag_s": arguments.lag}
        | text_options(arguments)
    )
    if arguments.no_prefect:
        found = oxbatch.calibrate(
            arguments.results, arguments.reference, out=arguments.out, report=report, **options
        )
    else:
        found = prefect_flows().calibrate(
            arguments.results, arguments.out, arguments.reference, report, options
        )
    print(found)
    say(f"Wrote {arguments.out} and {report}.")
    return DONE


def study(arguments: Namespace) -> int:
    _ = oxbatch.Results(arguments.results).run
    require(len(arguments.spo2_range) == 2, "--spo2-range is two numbers, such as 92,96.")
    names = (
        "include",
        "group_by",
        "adjust_for",
        "blood_gas",
        "sao2_below",
        "spo2_range",
        "compare",
        "compare_column",
        "tables",
    )
    options = {name: getattr(arguments, name) for name in names} | text_options(arguments)
    if arguments.no_prefect:
        found = oxbatch.study(
            arguments.results, cohort=arguments.cohort, report=arguments.out, **options
        )
    else:
        found = prefect_flows().study(arguments.results, arguments.out, arguments.cohort, options)
    print(found)
    say(f"Wrote {arguments.out}.")
    return DONE


def nightly(arguments: Namespace) -> int:
    from oxbatch.ward import WardConfig

    ward = WardConfig.load(arguments.config)
    if arguments.serve:
        require(
            not arguments.no_prefect,
            "--serve needs Prefect. With --no-prefect, use cron or a systemd timer.",
        )
        require(not arguments.force, "--force is for one run, and cannot be given with --serve.")
        from oxbatch.flows.uses import serve

        serve(arguments.config, arguments.port)
        return DONE
    done = (
        oxbatch.nightly(ward, progress=Console(), force=arguments.force)
        if arguments.no_prefect
        else prefect_flows().nightly(arguments.config, arguments.force)
    )
    return tell(done, done.run.warnings, done.failures)
