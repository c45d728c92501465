"""The public surface, by the page of the reference that describes it."""

import inspect
from collections.abc import Iterator
from dataclasses import asdict, fields, is_dataclass
from importlib import import_module
from typing import Any, NamedTuple

from docstrings import Described, describe

import oxbatch


class Page(NamedTuple):
    file: str
    title: str
    introduction: str
    names: str
    """``module.*`` is all of a module's public names that no earlier entry has taken."""


class Entry(NamedTuple):
    title: str
    value: Any
    aliases: list[str]

    def described(self) -> Described:
        found = describe(self.title, self.value)
        if self.title.startswith("["):  # A section is its keys: its class is never imported.
            found.methods = []
            found.doc["Examples"] = found.doc["Examples"] or _setting(self.title.strip("[]"))
        return found


def _setting(section: str) -> list[str]:
    """An example that sets a key, to its publication's value if that is not the default."""
    usual, published = (
        asdict(getattr(each, section))
        for each in (oxbatch.Settings(), oxbatch.Settings.published())
    )
    keys = sorted(usual, key=lambda key: usual[key] == published[key])
    if not keys:
        return [f">>> settings = oxbatch.Settings(methods=[{section!r}])"]
    given = {keys[0]: published[keys[0]]}
    return [f">>> oxbatch.Settings({section}={given}).{section}.{keys[0]}", repr(given[keys[0]])]


PAGES = (
    Page(
        "analysis.md", "Analysing and viewing a recording",
        "[Outputs and flags](../outputs.md) explains every variable, and "
        "[a recording's page](../pages.md) says how to read one.",
        "oxbatch.analyze oxbatch.Flag oxbatch.report oxbatch.explore "
        "oxbatch.reports.notebook:Explorer",
    ),
    Page(
        "ingest.md", "Taking in files",
        "[Taking in recordings](../ingest.md) says how files are read.",
        "oxbatch.ingest oxbatch.intake.* oxbatch.intake.request:Result oxbatch.Multiplexing",
    ),
    Page(
        "archive.md", "The archive and erasure",
        "[Stored formats](../formats.md) specifies the archive, and [erasure](../erasure.md) says "
        "what `forget` reaches.",
        "oxbatch.Archive oxbatch.archive.* oxbatch.sensors.channels:Channel oxbatch.forget "
        "oxbatch.uses.erasure:ForgetReport",
    ),
    Page(
        "results.md", "Runs and their results",
        "[Outputs and flags](../outputs.md) explains the tables, and [clusters](../cluster.md) "
        "says how a run is spread over machines.",
        "oxbatch.run oxbatch.cluster.* oxbatch.Tls oxbatch.system.progress.Progress "
        "oxbatch.Results oxbatch.results.* oxbatch.export oxbatch.export_edf",
    ),
    Page(
        "calibration.md", "Curves, calibration and validation",
        "[Calibration](../calibration.md) and [validation](../validation.md) give the methods.",
        "oxbatch.Curve oxbatch.calibrate oxbatch.calibration.procedure:Calibrated oxbatch.validate "
        "oxbatch.calibration.validated:Validated oxbatch.export_curve "
        "oxbatch.calibration.firmware:Lookup",
    ),
    Page(
        "studies.md", "Studies",
        "[Population studies](../study.md) gives the rules and the tables, and "
        "[statistics](../statistics.md) the intervals.",
        "oxbatch.study oxbatch.studies.* oxbatch.cohorts.intervals:Estimate",
    ),
    Page(
        "ward.md", "The ward",
        "[The nightly ward run](../nightly.md) explains the ward's file and its pages.",
        "oxbatch.nightly oxbatch.ward.*",
    ),
    Page(
        "settings.md", "Settings and their sections",
        "[Settings](../settings.md) shows the same keys as a file.",
        "oxbatch.Settings sections",
    ),
    Page(
        "methods.md", "The published methods' functions",
        "These show the insides of the published methods. Most take a signal as `analyze` does, "
        "and treat it as one piece, so they suit minutes or a few hours.",
        "oxbatch.methods.*",
    ),
    Page(
        "plots.md", "Plots",
        "These draw what `analyze` and the published methods' functions return. They need no "
        "display: use the figure's `savefig`, or show it in a notebook.",
        "oxbatch.plots.*",
    ),
    Page(
        "simulator.md", "The simulator's functions",
        "[The simulator](../simulator.md) describes its model and its limits.",
        "oxbatch.simulator.*",
    ),
    Page(
        "flows.md", "Prefect flows",
        "Each flow does what the function that it wraps does, and shows the work in Prefect. "
        "[Clusters](../cluster.md) says what Prefect is told.",
        "oxbatch.flows.*",
    ),
    Page(
        "errors.md", "Errors and warnings",
        "The message of each names the cause and the remedy. A command prints it with no "
        "traceback.",
        "oxbatch.OxbatchError oxbatch.InputError oxbatch.OxbatchWarning oxbatch.errors.*",
    ),
)  # fmt: skip


def entries() -> dict[Page, list[Entry]]:
    """An object that has several names is described under the first."""
    pages: dict[Page, list[Entry]] = {page: [] for page in PAGES}
    seen: dict[int, Entry] = {}
    for page in PAGES:
        for title, value in (found for name in page.names.split() for found in _named(name)):
            if id(value) not in seen:
                seen[id(value)] = Entry(title, value, [])
                pages[page].append(seen[id(value)])
            elif title != seen[id(value)].title:
                seen[id(value)].aliases.append(title)
    return pages


def _named(name: str) -> Iterator[tuple[str, Any]]:
    """``module:Class`` is a class that users are handed and never import, so it has no path."""
    if name == "sections":
        settings = oxbatch.Settings()
        for item in fields(settings):
            if is_dataclass(section := getattr(settings, item.name)):
                yield f"[{item.name}]", type(section)
    elif ":" in name:
        path, own = name.split(":")
        yield own, getattr(import_module(path), own)
    else:
        path, own = name.rsplit(".", 1)
        module = import_module(path)
        for each in _public_names(module) if own == "*" else [own]:
            yield f"{path}.{each}", getattr(module, each)


def _public_names(module: Any) -> list[str]:
    if hasattr(module, "__all__"):
        return list(module.__all__)
    wanted = inspect.isclass if module.__name__ == "oxbatch.errors" else callable
    return [
        name
        for name, value in vars(module).items()
        if name[0] != "_" and wanted(value) and value.__module__ == module.__name__
    ]
