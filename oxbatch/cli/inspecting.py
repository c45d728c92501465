"""Commands that only look: info and verify."""

import json
import os
from argparse import Namespace
from collections.abc import Sequence

import oxbatch
from oxbatch.archive import Archive, Recording
from oxbatch.errors import InputError, OxbatchError, require
from oxbatch.results import Results
from oxbatch.system.storage import Location

from . import DONE, SOME_FAILED, say


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [
        ["-" if cell is None or cell != cell or cell == "" else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )


def _open(path: str) -> Archive | Results:
    location = Location.of(path)
    if location.read("run.json") is not None:
        return Results(location)
    if location.read("zarr.json") is not None:
        return Archive(location)
    raise InputError(f"{location} is neither an archive nor results. Check the path.")


def info(arguments: Namespace) -> int:
    if os.path.isfile(arguments.path):
        print(json.dumps(oxbatch.Curve.load(arguments.path).to_dict(), indent=2))
        return DONE
    store = _open(arguments.path)
    problems = _describe_archive(store) if isinstance(store, Archive) else _describe_results(store)
    for name, problem in problems.items():
        print(f"failed: {name}: {problem}")
    return DONE


def _seconds(archive: Archive, recording: Recording) -> float:
    """A recording of numerics has no samples, and lasts as long as its readings."""
    if recording.samples:
        return recording.duration_s
    from oxbatch.ward.handovers import length_s

    try:
        return length_s(archive, recording)
    except OxbatchError:  # `verify` says what is damaged.
        return 0


def _describe_archive(archive: Archive) -> dict[str, str]:
    recordings, damaged = archive.survey()
    seconds = {r.id: _seconds(archive, r) for r in recordings}
    print(f"Archive of {len(recordings)} recording(s), {sum(seconds.values()) / 3600:.2f} h")
    rows = [
        (
            r.id,
            f"{seconds[r.id]:.1f}",
            f"{r.rate_hz:g}",
            " ".join(map(str, r.channels)),
            len(r.gaps),
            r.subject,
            r.sensor,
            r.start,
            " ".join(r.series),
        )
        for r in recordings
    ]
    print_table(
        [
            (
                "recording",
                "seconds",
                "Hz",
                "channels",
                "gaps",
                "subject",
                "sensor",
                "start",
                "references",
            ),
            *rows,
        ]
    )
    for recording in recordings:
        if recording.sources:
            for note in recording.notes:
                print(f"note: {recording.id}: {note}")
    return damaged


def _describe_results(results: Results) -> dict[str, str]:
    results = results.snapshot()
    run = results.run
    print(
        f"Results of {run['archive']}: {run['state']}, by oxbatch {run['versions']['oxbatch']} on "
        f"{', '.join(run['backends']) or 'no back end'}"
    )
    print(f"Methods: {', '.join(['default', *run['settings']['methods']])}")
    columns = [
        "recording",
        "duration_s",
        "coverage",
        "spo2_mean",
        "t90",
        "odi4",
        "pulse_median",
        "respiration_median",
        "calibration",
        "main_fault",
    ]
    summary = results.table("summary").round(2)
    if "bounds" in summary and summary["bounds"].notna().any():
        columns.append("bounds")
    print_table([columns, *summary[columns].itertuples(index=False)])
    return dict(run["failures"])


def verify(arguments: Namespace) -> int:
    store = _open(arguments.path)
    require(
        not arguments.repair or isinstance(store, Results),
        "--repair is for results. Mend an archive by ingesting again with --replace.",
    )
    problems = (
        store.verify(repair=arguments.repair) if isinstance(store, Results) else store.verify()
    )
    for problem in problems:
        print(problem)
    if not problems:
        say(f"{store.location} matches its checksums.")
    elif isinstance(store, Results):
        say(
            "Run again to remake anything that was dropped."
            if arguments.repair
            else "Use --repair, then run again."
        )
    return SOME_FAILED if problems else DONE
