"""Which loops have turns that do not depend on each other, so that NumPy can take them at once."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from .program import (
    Assign,
    Block,
    Branch,
    Constant,
    Element,
    Expression,
    Leave,
    Operation,
    Program,
    Statement,
    Variable,
    walk,
)

_GATHERING = ("sum", "add", "least", "greatest")


@dataclass(frozen=True)
class Turns:
    """A loop that counts up by one, and carries nothing but ``totals`` from turn to turn."""

    counter: Variable
    stop: Expression
    body: list[Statement]
    totals: dict[Variable, str]
    """The operation by which each takes in a turn's terms."""


def independent_loops(program: Program) -> dict[Block, Turns]:
    everywhere = Counter(_mentions(program.body))
    loops = (each for each in walk(program.body) if isinstance(each, Block) and each.repeats)
    return {loop: turns for loop in loops if (turns := _turns(loop, everywhere))}


def _turns(loop: Block, everywhere: Counter[Variable | Element]) -> Turns | None:
    if not loop.counts:
        return None
    counter, stop = loop.counts
    body = loop.body[1:-1]
    statements, here = list(walk(body)), Counter(_mentions(body))
    blocks = [each for each in statements if isinstance(each, Block)]
    if any(isinstance(each, Leave) and each.block not in blocks for each in statements):
        return None
    totals, stored = {}, []
    assigned: dict[Variable, list[Expression]] = {}
    for each in statements:
        if isinstance(each, Assign) and isinstance(each.target, Element):
            stored.append(each.target)
        elif isinstance(each, Assign) and isinstance(each.target, Variable):
            assigned.setdefault(each.target, []).append(each.value)
    copies: set[Expression] = {counter}
    for variable, values in assigned.items():
        copies |= {variable} if len(values) == 1 and values[0] in copies else set()
    if not all(_is_own_place(element, copies, here) for element in stored):
        return None
    for variable, values in assigned.items():
        # What is named nowhere else gets its first value within the turn.
        if here[variable] < everywhere[variable]:
            ways = {_way_of_gathering(variable, value) for value in values}
            if len(ways) > 1 or "" in ways or here[variable] > 2 * len(values):
                return None
            totals[variable] = ways.pop()
    return Turns(counter, stop, body, totals)


def _way_of_gathering(total: Variable, value: Expression) -> str:
    gathers = isinstance(value, Operation) and value.name in _GATHERING
    return value.name if gathers and value.operands[0] is total else ""  # type: ignore[union-attr]


def _is_own_place(
    stored: Element, counter: set[Expression], here: Counter[Variable | Element]
) -> bool:
    """Whether no other turn can touch what a turn stores, given the names of the counter."""
    others = [each for each in here if isinstance(each, Element) and each.buffer is stored.buffer]
    return any(
        all(other.index[axis] in counter for other in others) for axis in range(len(stored.index))
    )


def _mentions(statements: list[Statement]) -> Iterator[Variable | Element]:
    waiting: list[Expression] = []
    for statement in walk(statements):
        if isinstance(statement, Assign):
            waiting += [statement.target, statement.value]
        elif isinstance(statement, Branch):
            waiting.append(statement.condition)
    while waiting:
        expression = waiting.pop()
        if isinstance(expression, Operation):
            waiting += expression.operands
        elif not isinstance(expression, Constant):
            yield expression
            waiting += expression.index if isinstance(expression, Element) else ()
