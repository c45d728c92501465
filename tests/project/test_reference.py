"""The reference, the docstrings and the public surface agree, and the examples run."""

import argparse
import ast
import doctest
import inspect
import re
import shlex
import shutil
import warnings
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest
import sample_files
import surface
import write_reference
from docstrings import describe

import oxbatch
from oxbatch.analysis.settings import METHODS
from oxbatch.backends.choice import NAMES
from oxbatch.cli.commands import COMMANDS
from oxbatch.cli.parser import build
from oxbatch.intake.options import SERIES, TIME_UNITS
from oxbatch.reports.viewer import WAVEFORM_MB
from oxbatch.results.names import TABLES
from oxbatch.sensors.curve import KINDS
from oxbatch.simulator.ward import ALL_KINDS

ROOT = Path(__file__).parents[2]
ENTRIES = {entry.title: entry for own in surface.entries().values() for entry in own}
(PARSERS,) = (a.choices for a in build()._actions if isinstance(a, argparse._SubParsersAction))
NEED_A_SERVER = {"oxbatch.Tls", *(title for title in ENTRIES if title.startswith("oxbatch.flows."))}


def committed():
    return {path.name: path.read_text("utf-8") for path in write_reference.FOLDER.glob("*")}


def with_methods(title):
    found = ENTRIES[title].described()
    return [found, *found.methods]


def test_the_committed_reference_is_what_the_source_says():
    written, kept = write_reference.pages(), committed()
    stale = [name for name in {*written, *kept} if written.get(name) != kept.get(name)]
    assert stale == [], "run `make reference`"


def test_every_public_name_has_a_heading_or_is_named_as_an_alias():
    names = [f"[{item.name}]" for item in fields(oxbatch.Settings) if "Settings" in str(item.type)]
    for path in (p for top in ("oxbatch", "flows", "kernels") for p in (ROOT / top).rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = ".".join(parts if parts[0] == "oxbatch" else ("oxbatch", *parts))
        module, source = module.removesuffix(".__init__"), path.read_text("utf-8")
        if re.search(r"^__all__\b", source, re.MULTILINE):
            names += [f"{module}.{name}" for name in import_module(module).__all__]
        elif module == "oxbatch.plots":
            names += [f"{module}.{name}" for name in re.findall(r"(?m)^def ([a-z]\w*)", source)]
    assert {"[dst]", "oxbatch.Curve", "oxbatch.plots.trend", "oxbatch.flows.nightly"} <= set(names)
    lines = re.findall(r"(?m)^(?:## |It is also ).*", "".join(committed().values()))
    named = set(re.findall(r"`(.+?)`", "\n".join(lines)))
    assert [name for name in names if name not in named] == [], "see docs/tools/surface.py"


@pytest.mark.parametrize("title", ENTRIES)
def test_everything_is_described_and_has_an_example(title):
    owner, *_ = members = with_methods(title)
    faults = []
    for found in members:
        own = {item.name for item in found.parameters}
        faults += [f"{found.name} has no summary"] * (not any(found.doc["Summary"]))
        faults += [
            f"{found.name} does not describe {item.name}"
            for item in (*found.parameters, *found.attributes)
            if not item.text
        ]
        faults += [
            f"{found.name} has no parameter {name}"
            for name in found.documented("Parameters")
            if name not in own
        ]
        if found.returns_something and not (found.doc["Returns"] or found.doc["Yields"]):
            faults.append(f"{found.name} does not say what it returns")
        in_owners = found.name == "__call__" or f".{found.name}(" in owner.example
        if ">>>" not in found.example and (found is owner or not in_owners):
            faults.append(f"{found.name} has no example")
    assert faults == []


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference") / "samples"
    sample_files.write(folder)
    assert {path.name for path in folder.iterdir()} == {*sample_files.FILES, "drop"}
    return folder


@pytest.fixture
def among_fresh_samples(samples, tmp_path_factory, monkeypatch):
    def enter():
        folder = tmp_path_factory.mktemp("example")
        monkeypatch.chdir(shutil.copytree(samples, folder, dirs_exist_ok=True))

    return enter


@pytest.mark.filterwarnings("ignore::oxbatch.OxbatchWarning")
@pytest.mark.parametrize("title", [title for title in ENTRIES if title not in NEED_A_SERVER])
def test_example(title, among_fresh_samples):
    for found in (found for found in with_methods(title) if found.example):
        assert "+SKIP" not in found.example
        among_fresh_samples()
        names, told = {"oxbatch": oxbatch}, []
        example = doctest.DocTestParser().get_doctest(found.example, names, found.name, None, 0)
        flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        with warnings.catch_warnings():
            outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
                example, out=told.append
            )
        assert outcome.attempted and not outcome.failed, "".join(told)


@pytest.mark.parametrize("title", sorted(NEED_A_SERVER))
def test_an_example_that_needs_a_server_fits_the_signatures(title):
    (found,) = with_methods(title)
    names, called = {"oxbatch": oxbatch}, []
    for example in doctest.DocTestParser().get_examples(found.example):
        if not example.options.get(doctest.SKIP):
            exec(example.source, names)
            continue
        for call in (n for n in ast.walk(ast.parse(example.source)) if isinstance(n, ast.Call)):
            called.append(function := eval(ast.unparse(call.func), names))
            keywords = {keyword.arg: keyword.value for keyword in call.keywords}
            inspect.signature(getattr(function, "fn", function)).bind(*call.args, **keywords)
    assert ENTRIES[title].value in called


@pytest.mark.parametrize("name", PARSERS)
def test_every_flag_has_help_with_its_default_and_is_on_the_page(name):
    section = committed()["commands.md"].split(f"## `oxbatch {name}`")[1].split("\n## ")[0]
    for action in PARSERS[name]._actions[1:]:
        assert len((action.help or "").split()) >= 4, action.dest
        if action.default not in (None, "", []) and action.default is not False:
            assert "(default %(default)" in action.help, action.dest
        for flag in action.option_strings or [action.metavar]:
            assert re.search(rf"(?m)^- (`[^`]+`, )?`{re.escape(flag)}[ .`]", section), flag
    assert f"examples:\n  oxbatch {name}" in PARSERS[name].format_help()


def test_help_and_docstrings_repeat_the_choices_that_the_code_has():
    def flag(command, name):
        return PARSERS[command]._option_string_actions[name].help

    def parameter(function, name):
        return describe(name, function).documented("Parameters")[name].text

    for choices, *texts in (
        (METHODS, flag("run", "--methods"), parameter(oxbatch.analyze, "methods")),
        (NAMES, flag("run", "--backend"), parameter(oxbatch.analyze, "backend")),
        (TABLES, flag("export", "--table"), parameter(oxbatch.Results.table, "name")),
        (KINDS, flag("calibrate", "--kind"), parameter(oxbatch.calibrate, "kind")),
        (ALL_KINDS, flag("simulate", "--kind"), parameter(oxbatch.simulator.ward_scenario, "kind")),
        (SERIES, flag("ingest", "--reading")),
        (TIME_UNITS, flag("ingest", "--time-unit")),
        ([f"default {WAVEFORM_MB:g}"], flag("report", "--waveform-mb")),
    ):
        for text in texts:
            assert [name for name in choices if not re.search(rf"\b{name}\b", text)] == [], text


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_a_commands_examples(command, among_fresh_samples, cli):
    """Prefect's server is left out, and so is the demo: test_prefect.py runs the two together."""
    among_fresh_samples()
    ran = 0
    for line in command.examples:
        program, *words = shlex.split(line)
        given = vars(build().parse_args(words))
        assert (program, given["command"]) == ("oxbatch", command.name)
        if not (given.get("scheduler") or given.get("serve") or command.name == "demo"):
            status, _, said = cli(*words, *["--no-prefect"] * ("no_prefect" in given))
            assert status == 0, said
            ran += 1
    assert command.examples and (ran or command.name == "demo")
