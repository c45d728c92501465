"""Commands that move data in and out: simulate, ingest, export and forget."""

from argparse import Namespace
from typing import Any

import oxbatch
from oxbatch.system.progress import Console

from . import DONE, REFUSED, SOME_FAILED, say


def text_options(arguments: Namespace) -> dict[str, Any]:
    names = ("time", "time_unit", "sheet", "timezone", "date_order", "decimal", "encoding")
    return {name: getattr(arguments, name) for name in names}


def reading_options(arguments: Namespace) -> dict[str, Any]:
    names = ("manifest", "subject", "id", "allow_truncated")
    options = {name: getattr(arguments, name) for name in names} | text_options(arguments)
    options |= {"channels": arguments.channel, "rate_hz": arguments.rate}
    return options | {"readings": arguments.reading or (), "sensors": arguments.sensor}


def simulate(arguments: Namespace) -> int:
    from oxbatch.errors import require
    from oxbatch.simulator import matching_curve, simulate_ward, ward_scenario

    fixed = {"wavelengths_nm": arguments.wavelengths, "rate_hz": arguments.rate}
    if arguments.accelerometer:
        fixed["accelerometer"] = True
    # Check everything before the archive is made.
    require(
        not (arguments.accelerometer and arguments.multiplexed),
        "A multiplexed stream has no acceleration. Choose --accelerometer or --multiplexed.",
    )
    require(
        arguments.recordings >= 1 and arguments.seed >= 0,
        "--recordings must be at least 1, and --seed at least 0.",
    )
    ward_scenario(arguments.kind or "rest", seed=0, duration_s=arguments.duration, **fixed)
    curve = arguments.curve and matching_curve(arguments.wavelengths)
    archive = oxbatch.Archive(arguments.archive, create=True)
    with Console().bar(arguments.recordings, "recordings") as advance:
        simulate_ward(
            archive,
            recordings=arguments.recordings,
            duration_s=arguments.duration,
            seed=arguments.seed,
            kind=arguments.kind,
            multiplexing=oxbatch.Multiplexing(arguments.wavelengths)
            if arguments.multiplexed
            else None,
            replace=arguments.replace,
            on_each=lambda _: advance(1),
            **fixed,
        )
    if curve:
        curve.save(arguments.curve)
    hint = (
        f"Run with --calibration {arguments.curve}"
        if curve
        else "Add --curve FILE for the calibration that is needed"
    )
    say(
        f"Simulated {arguments.recordings} recording(s) in {arguments.archive}. "
        f"{hint} to match the truth."
    )
    return DONE


def ingest(arguments: Namespace) -> int:
    from oxbatch.cluster.options import Execution, Tls
    from oxbatch.system.storage import Location

    options = {name: getattr(arguments, name) for name in ("replace", "append", "dry_run")}
    options |= reading_options(arguments)
    files = [arguments.tls_ca, arguments.tls_cert, arguments.tls_key]
    scheduler, tls = arguments.scheduler, Tls(*files) if any(files) else None
    if arguments.prefect or (arguments.prefect is None and scheduler):
        from .orchestration import prefect_flows

        # Mistakes in what Prefect is told are refused before it has stored them.
        Location.of(arguments.into)
        Execution(scheduler=scheduler, tls=tls)
        flows = prefect_flows()
        try:
            report = flows.ingest(
                arguments.sources, arguments.into, scheduler, tls and files, arguments.workers,
                options,
            )  # fmt: skip
        except flows.intake.NothingTakenError as error:
            report = error.report
    else:
        report = oxbatch.ingest(
            arguments.sources, arguments.into, scheduler=scheduler, tls=tls,
            workers=arguments.workers, progress=Console(), **options,
        )  # fmt: skip
    for line in report.skipped:
        say(f"note: {line}")
    say(f"{report}{' Nothing was stored.' if arguments.dry_run else ''}")
    if not report.failures:
        return DONE
    return REFUSED if len(report.failures) == len(report.results) else SOME_FAILED


def export(arguments: Namespace) -> int:
    from oxbatch.errors import require
    from oxbatch.results.export import check_edf_table, is_edf, light_file

    results = oxbatch.Results(arguments.results).snapshot()
    for_edf = {name: getattr(arguments, name) for name in ("timezone", "light", "archive")}
    if is_edf(arguments.to):
        check_edf_table(arguments.table)
        seconds = oxbatch.export_edf(
            results, arguments.to, recording=arguments.recording, **for_edf
        )
        say(f"Wrote {seconds} seconds to {arguments.to}. In it, 0 means no value.")
        if arguments.light:
            say(f"Wrote the light to {light_file(arguments.to)}.")
        return DONE
    for name, value in for_edf.items():
        require(not value, f"--{name} is for EDF. Leave it out, or end --to in .edf.")
    rows = oxbatch.export(results, arguments.table, arguments.to, recording=arguments.recording)
    if results.run["state"] != "finished" or results.run["failures"]:
        say(
            "warning: the last run did not finish every recording, so rows are missing. "
            "See `oxbatch info`."
        )
    if arguments.to != "-":
        say(f"Wrote {rows} rows to {arguments.to}.")
    return DONE


def forget(arguments: Namespace) -> int:
    report = oxbatch.forget(
        arguments.where,
        subject=arguments.subject,
        recording=arguments.recording,
        results=arguments.results,
        dry_run=arguments.dry_run,
        progress=Console(),
    )
    print(report)
    shared = f", and their time in {len(report.shared)} shared one(s)" if report.shared else ""
    say(
        "Nothing was erased."
        if arguments.dry_run
        else f"Erased {len(report.recordings)} recording(s){shared}."
    )
    return DONE
