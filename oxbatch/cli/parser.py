"""The parser of the command line. Neither it nor what it is built from imports anything heavy."""

import textwrap
from argparse import ArgumentParser, RawDescriptionHelpFormatter

from oxbatch.version import __version__

from .commands import COMMANDS, Command

EXIT_STATUS = (
    "Exit status: 0 all done; 1 some recordings failed, the run stopped and can resume, or stored "
    "data is damaged; 2 refused, nothing changed."
)


def build() -> ArgumentParser:
    # Abbreviations would break as soon as a later release adds a flag that shares a prefix.
    parser = ArgumentParser(
        prog="oxbatch",
        description="SpO2, pulse and breathing from raw pulse-oximeter light. "
        "Research software, not a medical device.",
        epilog=f"`oxbatch COMMAND --help` gives a command's flags and an example. {EXIT_STATUS}",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"oxbatch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in COMMANDS:
        own = commands.add_parser(
            command.name,
            help=command.summary,
            description=textwrap.fill(command.description, 78),
            epilog=_epilog(command),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        own.set_defaults(module=command.module)
        command.add_arguments(own)
    return parser


def _epilog(command: Command) -> str:
    examples = "".join(f"  {line}\n" for line in command.examples)
    return f"examples:\n{examples}\n{textwrap.fill(EXIT_STATUS, 78)}"
