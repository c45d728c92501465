"""Write docs/reference from the docstrings and the command line's parser.

Usage: python docs/tools/write_reference.py
"""

import argparse
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from itertools import groupby
from pathlib import Path

import sample_files
from docstrings import Described, Item
from surface import Entry, Page, entries

from oxbatch.cli.commands import COMMANDS, Command
from oxbatch.cli.parser import EXIT_STATUS

FOLDER = Path(__file__).parents[1] / "reference"
_GENERATED = "<!-- Generated from the source by `make reference`. Change that, not this file. -->"
_NOT_RUN = "  # doctest: +SKIP"
_LONGEST_SIGNATURE = 80


def pages() -> dict[str, str]:
    """The text of each file."""
    surface = entries()
    described = {e.title: e.described() for own in surface.values() for e in own}
    targets = _targets(surface, described)
    blocks = {"README.md": _index(surface, described), "commands.md": _commands()}
    for page, own in surface.items():
        blocks[page.file] = _page(page, own, described, targets)
    return {name: "\n\n".join([_GENERATED, *own]) + "\n" for name, own in blocks.items()}


def _anchor(heading: str) -> str:
    """As GitHub and MyST both make it."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _method_title(owner: str, method: Described) -> str:
    return f"{owner.rpartition('.')[2]}.{method.name}"


def _targets(surface: dict[Page, list[Entry]], described: dict[str, Described]) -> dict[str, str]:
    """Where each name leads, by its whole path and by each shorter one that is not in doubt."""
    targets = {}
    for page, own in surface.items():
        for entry in own:
            link, found = f"{page.file}#{_anchor(entry.title)}", described[entry.title]
            short = getattr(entry.value, "fn", entry.value).__name__
            for name in (entry.title, entry.title.removeprefix("oxbatch."), short):
                targets.setdefault(name, link)
            for item in (*found.parameters, *found.attributes) if short[0].isupper() else ():
                targets.setdefault(f"{short}.{item.name}", link)
            for method in found.methods:
                heading = _method_title(entry.title, method)
                targets[f"{short}.{method.name}"] = f"{page.file}#{_anchor(heading)}"
    return targets


def _markdown(text: str, targets: dict[str, str]) -> str:
    """In a docstring, single backticks name something and double ones quote it."""

    def convert(match: re.Match[str]) -> str:
        if name := match["name"]:
            return f"[`{name}`]({targets[name]})" if name in targets else match[0]
        return f"`{match['literal']}`" if match["literal"] else f"\\{match[0]}"

    return re.sub(r"``(?P<literal>.+?)``|`(?P<name>[^`]+)`|[*<]", convert, text, flags=re.DOTALL)


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    headings = list(headings)
    cells = ([" ".join(cell.replace("|", r"\|").split()) for cell in row] for row in rows)
    return "\n".join(
        f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *cells)
    )


def _index(surface: dict[Page, list[Entry]], described: dict[str, Described]) -> Iterator[str]:
    yield "# Reference"
    yield (
        "These pages describe every command, flag, public function and public class, each with an "
        "example. A class that is listed with no module is one that you are handed and do not "
        "import."
    )
    yield "## Running the examples"
    yield (
        "Each Python example begins after `import oxbatch`. The examples use a few small "
        "simulated files, and some change them. In a clone, this makes a fresh set:"
    )
    yield "```sh\npython docs/tools/sample_files.py examples\ncd examples\n```"
    yield _table(("File", "What it is"), ((f"`{n}`", t) for n, t in sample_files.FILES.items()))
    yield "## [Commands](commands.md)"
    yield _table(
        ("Command", "What it does"),
        (
            (f"[`oxbatch {c.name}`](commands.md#oxbatch-{c.name})", _sentence(c.summary))
            for c in COMMANDS
        ),
    )
    for page, own in surface.items():
        yield f"## [{page.title}]({page.file})"
        rows = (
            (
                f"[`{entry.title}`]({page.file}#{_anchor(entry.title)})",
                _markdown(" ".join(described[entry.title].doc["Summary"]), {}),
            )
            for entry in own
        )
        yield _table(("Name", "Summary"), rows)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _with_flags_quoted(text: str) -> str:
    return re.sub(r"--[a-z][a-z0-9-]*|\b(?:s3|tcp)://[\w.:]*\w|s3://", r"`\g<0>`", text)


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`oxbatch --version` prints the version, and `oxbatch COMMAND --help` prints what this "
        "page says of a command. Data goes to standard output, and progress and messages go to "
        "standard error. The examples use the [sample files](README.md#running-the-examples)."
    )
    yield EXIT_STATUS
    for command in COMMANDS:
        yield from _command(command)


def _command(command: Command) -> Iterator[str]:
    parser = argparse.ArgumentParser(add_help=False)
    command.add_arguments(parser)
    yield f"## `oxbatch {command.name}`"
    yield _with_flags_quoted(command.description)
    yield "```sh\n" + "\n".join(command.examples) + "\n```"
    positional, optional, *titled = parser._action_groups
    yield _flags([*positional._group_actions, *optional._group_actions])
    for group in titled:
        yield f"**{_sentence(group.title).rstrip('.')}**"
        yield _flags(group._group_actions)


def _flags(actions: list[argparse.Action]) -> str:
    lines = []
    for action in actions:
        value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
        value += "..." if action.nargs == "+" else ""
        names = [f"`{f'{flag} {value}'.strip()}`" for flag in action.option_strings or [""]]
        required = " (required)" if action.required and action.option_strings else ""
        text = _with_flags_quoted(_sentence(action.help % vars(action)))
        lines.append(f"- {', '.join(names)}{required}: {text}")
    return "\n".join(lines)


def _page(
    page: Page, own: list[Entry], described: dict[str, Described], targets: dict[str, str]
) -> Iterator[str]:
    # A bare name means this page's own, unless the package itself has it too.
    nearby = {e.title.rpartition(".")[2]: targets[e.title] for e in own}
    targets = targets | {n: link for n, link in nearby.items() if f"oxbatch.{n}" not in targets}
    yield f"# {page.title}"
    yield (
        f"{page.introduction} The examples begin after `import oxbatch`, among the "
        "[sample files](README.md#running-the-examples)."
    )
    for entry in own:
        found = described[entry.title]
        yield f"## `{entry.title}`"
        yield from _body(found, entry.title, targets, entry)
        for method in found.methods:
            title = _method_title(entry.title, method)
            yield f"### `{title}`"
            yield from _body(method, title, targets)
            if not method.example:
                yield _markdown(f"The example of `{entry.title}` calls it.", targets)


def _body(
    found: Described, title: str, targets: dict[str, str], entry: Entry | None = None
) -> Iterator[str]:
    if found.signature is not None:
        yield _signature(title, found.signature)
    for part in ("Summary", "Extended Summary"):
        if found.doc[part]:
            yield _markdown("\n".join(found.doc[part]), targets)
    value = entry.value if entry else None
    if entry and entry.aliases:
        yield f"It is also {' and '.join(f'`{alias}`' for alias in entry.aliases)}."
    if isinstance(value, type) and issubclass(value, BaseException):
        bases = " and of ".join(f"`{base.__name__}`" for base in value.__bases__)
        yield _markdown(f"It is a kind of {bases}.", targets)
    is_enum = isinstance(value, type) and issubclass(value, Enum)
    by_keyword = is_dataclass(value) and all(item.kw_only for item in fields(value))
    given = "Fields, by keyword" if by_keyword else "Fields"
    lists = {
        given if found.signature is None else "Parameters": found.parameters,
        "Members" if is_enum else "Attributes": found.attributes,
        **{name: found.section(name) for name in ("Returns", "Yields", "Raises", "Warns")},
    }
    for heading, items in lists.items():
        if items:
            yield f"**{heading}**"
            yield "\n".join(_items(items, targets))
    for part in ("Notes", "References"):
        if found.doc[part]:
            yield f"**{part}**"
            yield _markdown("\n".join(found.doc[part]), targets)
    if related := [name for names, _ in found.doc["See Also"] for name, _ in names]:
        yield _markdown(f"See also {', '.join(f'`{name}`' for name in related)}.", targets)
    if found.example:
        yield "**Example**"
        yield from _example(found.example, targets)


def _signature(title: str, parameters: list[str]) -> str:
    text = f"{title}({', '.join(parameters)})"
    if len(text) > _LONGEST_SIGNATURE:
        lines = [" " * 3]
        for parameter in parameters:
            if len(lines[-1] + parameter) > _LONGEST_SIGNATURE and lines[-1].strip():
                lines.append(" " * 3)
            lines[-1] += f" {parameter},"
        text = "\n".join([f"{title}(", *lines, ")"])
    return f"```python\n{text}\n```"


def _items(items: list[Item], targets: dict[str, str]) -> Iterator[str]:
    """Neighbours that share a description share a line."""
    for text, alike in groupby(items, lambda item: item.text):
        names = ", ".join(_item(item, targets) for item in alike)
        body = textwrap.indent(_with_terms_listed(_markdown(text, targets)), "  ")
        yield f"- {names}:\n{body}" if body.startswith("  - ") else f"- {names}: {body.lstrip()}"


def _with_terms_listed(text: str) -> str:
    """A term with its definition indented below it becomes an item of a list."""
    return re.sub(r"(?m)^([^\s-].*)\n {4}(?=\S)", r"- \1: ", text).replace("\n    ", "\n  ")


def _item(item: Item, targets: dict[str, str]) -> str:
    named = item.type.replace("`", "")
    kind = named and _markdown(f"`{named}`", targets if named[0].isupper() else {})
    if not item.name:
        return kind
    facts = ", ".join(filter(None, [kind, item.default and f"default `{item.default}`"]))
    return f"**`{item.name}`**" + (f" ({facts})" if facts else "")


def _example(text: str, targets: dict[str, str]) -> Iterator[str]:
    if _NOT_RUN in text:
        yield "This one needs a cluster or starts a Prefect server, so the tests do not run it."
    for paragraph in text.replace(_NOT_RUN, "").split("\n\n"):
        prose, prompt, code = paragraph.partition(">>>")
        if prose.strip():
            yield _markdown(prose.strip(), targets)
        if prompt:
            yield f"```pycon\n{prompt}{code}\n```"


if __name__ == "__main__":
    written = pages()
    FOLDER.mkdir(exist_ok=True)
    for path in FOLDER.glob("*.md"):
        path.unlink()
    for name, text in written.items():
        (FOLDER / name).write_text(text, "utf-8", newline="\n")
