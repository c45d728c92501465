"""The commands for a finished curve: validate and firmware."""

from argparse import Namespace

import oxbatch
from oxbatch.errors import require

from . import DONE, say
from .running import prefect_flows
from .storing import text_options


def validate(arguments: Namespace) -> int:
    _ = oxbatch.Results(arguments.results).run
    require(
        arguments.out.lower().endswith((".html", ".htm")),
        f"--out is a page, and {arguments.out} does not end in .html. For CSV, give --tables.",
    )
    names = "cohort tables yardsticks arms_limit series source sensor monk ita"
    options = {name: getattr(arguments, name) for name in names.split()}
    options |= {"lag_s": arguments.lag} | text_options(arguments)
    if arguments.no_prefect:
        found = oxbatch.validate(
            arguments.results, arguments.reference, report=arguments.out, **options
        )
    else:
        found = prefect_flows().validate(
            arguments.results, arguments.reference, arguments.out, options
        )
    print(found)
    say(f"Wrote {arguments.out}.")
    return DONE


def firmware(arguments: Namespace) -> int:
    lookup = oxbatch.export_curve(
        arguments.curve, header=arguments.header, table=arguments.table, prefix=arguments.prefix
    )
    say(
        f"Wrote {' and '.join(filter(None, (arguments.header, arguments.table)))}. The table has "
        f"{len(lookup.ratios)} entries, and is at most {lookup.worst_error:.3f} points off."
    )
    return DONE
