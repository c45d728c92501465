"""Run a `Program` with NumPy, many items at a time. Every index is checked."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from math import prod
from typing import Any, cast

import numpy as np

from .program import (
    CONVERSIONS,
    Assign,
    Block,
    Branch,
    Buffer,
    Constant,
    Element,
    Expression,
    Kind,
    Leave,
    Program,
    Statement,
    Variable,
)
from .turns import Turns, independent_loops

_AT_ONCE = 1 << 15
_TYPES = dict(zip(Kind, map(np.dtype, ("?", "i8", "f8", "f4", "f8")), strict=True))
_NOTHING = {"least": np.inf, "greatest": -np.inf}
_FUNCTIONS: dict[str, Any] = vars(np) | {
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "sum": np.add,
    "least": np.fmin,
    "greatest": np.fmax,
    "min": lambda first, second: np.where(second < first, second, first),
    "max": lambda first, second: np.where(second > first, second, first),
}


def translate(program: Program) -> tuple[Program, dict[Block, Turns]]:
    return program, independent_loops(program)


def launcher(program: Program, loops: dict[Block, Turns]) -> Callable[..., None]:
    def launch(counts: Sequence[int], scalars: Sequence[Any], arrays: Sequence[np.ndarray]) -> None:
        given: dict[Any, Any] = dict(
            zip(program.counts + program.scalars, (*counts, *scalars), strict=True)
        )
        for buffer, array in zip(program.arrays, arrays, strict=True):
            given.update(zip(buffer.shape, array.shape, strict=True))
        given = {name: _TYPES[name.kind].type(value) for name, value in given.items()}
        for first in range(0, prod(counts), _AT_ONCE):
            numbers = np.arange(first, min(first + _AT_ONCE, prod(counts)))
            values = given | dict(zip(program.item, np.unravel_index(numbers, counts), strict=True))
            held = dict(zip(program.arrays, arrays, strict=True))
            for own in program.locals:
                held[own] = np.zeros((len(numbers), cast(Any, own.shape[0]).value), own.dtype)
            with np.errstate(all="ignore"):
                _Items(numbers - first, values, held, loops).run(program.body, numbers - first)

    return launch


@dataclass
class _Items:
    """Items that go through the statements together. Those that a statement is for are *active*."""

    rows: np.ndarray
    """Each one's row in the items' own arrays."""
    values: dict[Variable, Any]
    """One number for all, or an array."""
    arrays: dict[Buffer, np.ndarray]
    loops: dict[Block, Turns]
    inherit: Callable[[Variable], Any] | None = None
    """For the turns of a loop: the value of a variable from before it."""
    gone: dict[Block, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    unshared: set[Variable] = field(default_factory=set)
    """Those whose array nothing else holds, so that some of its items can be changed in place."""

    def run(self, statements: list[Statement], active: np.ndarray) -> np.ndarray:
        """Gives the items that reach the end."""
        for statement in statements:
            if not len(active):
                break
            if isinstance(statement, Assign):
                value = self._as(statement.target.kind, statement.value, active)
                self._assign(statement.target, value, active)
            elif isinstance(statement, Branch):
                active = self._branch(statement, active)
            elif isinstance(statement, Leave):
                self.gone[statement.block].append(active)
                return active[:0]
            elif statement in self.loops:
                self._all_turns(self.loops[statement], active)
            else:
                going = self.run(statement.body, active)
                while statement.repeats and len(going):
                    going = self.run(statement.body, going)
                active = _merged([going, *self.gone.pop(statement, ())], active)
        return active

    def _branch(self, branch: Branch, active: np.ndarray) -> np.ndarray:
        taken = self._value(branch.condition, active)
        count = np.count_nonzero(taken)
        if count in (0, taken.size):
            return self.run(branch.then if count else branch.otherwise, active)
        ends = [self.run(branch.then, active[taken]), self.run(branch.otherwise, active[~taken])]
        return _merged(ends, active)

    def _all_turns(self, loop: Turns, active: np.ndarray) -> None:
        """Each turn of each item as an item of its own."""
        first = self._value(loop.counter, active) + 0 * active
        counts = np.maximum(self._value(loop.stop, active) - first, 0)
        looping, step = np.flatnonzero(counts), max(4 * _AT_ONCE // (counts.max() + 1), 1)
        for some in (looping[at : at + step] for at in range(0, len(looping), step)):
            origin = np.repeat(active[some], counts[some])
            every, starts = np.arange(len(origin)), np.cumsum(counts[some]) - counts[some]
            values = {loop.counter: every + np.repeat(first[some] - starts, counts[some])}
            for total, way in loop.totals.items():
                values[total] = _TYPES[total.kind].type(_NOTHING.get(way, 0))
            inherit = partial(self._variable, active=origin, spread=True)
            turns = _Items(self.rows[origin], values, self.arrays, self.loops, inherit)
            turns.run(loop.body, every)
            for total, way in loop.totals.items():
                gather = _FUNCTIONS[way]
                terms = gather.reduceat(np.broadcast_to(values[total], len(every)), starts)
                gathered = gather(self._value(total, active[some]), terms)
                self._assign(total, _converted(gathered, total.kind), active[some])

    def _assign(self, target: Variable | Element, value: Any, active: np.ndarray) -> None:
        if isinstance(target, Element):
            index = self._index(target, active)
            uniform = value.ndim and not any(each.ndim for each in index)
            self.arrays[target.buffer][index] = value[-1] if uniform else value
        elif len(active) == len(self.rows):
            self.values[target] = value
            self.unshared.discard(target)
        else:
            if target not in self.unshared:
                before = self.values.get(target, 0)
                self.values[target] = np.empty(len(self.rows), value.dtype)
                self.values[target][:] = before
                self.unshared.add(target)
            self.values[target][active] = value

    def _index(self, element: Element, active: np.ndarray) -> tuple[Any, ...]:
        index = [self._as(Kind.INT, each, active) for each in element.index]
        for each in index:
            # The place of the least is found sooner than the least, or than a comparison.
            if (each.item(each.argmin()) if each.ndim else each) < 0:
                raise IndexError(f"an index of {element.buffer.name} is negative")
        return (self.rows[active], *index) if element.buffer.local else tuple(index)

    def _variable(self, variable: Variable, active: np.ndarray, *, spread: bool = False) -> Any:
        if variable not in self.values:
            zero = _TYPES[variable.kind].type(0)
            self.values[variable] = self.inherit(variable) if self.inherit else zero
        value = self.values[variable]
        if value.ndim and (spread or len(active) < len(value)):
            return value.take(active)
        self.unshared.discard(variable)
        return value

    def _as(self, kind: Kind, expression: Expression, active: np.ndarray) -> Any:
        if isinstance(expression, Constant):
            return _number(expression, kind)
        value = self._value(expression, active)
        return value if expression.kind is kind else _converted(value, kind)

    def _value(self, expression: Expression, active: np.ndarray) -> Any:
        if isinstance(expression, Variable):
            return self._variable(expression, active)
        if isinstance(expression, Constant):
            return _number(expression, expression.kind)
        if isinstance(expression, Element):
            value = self.arrays[expression.buffer][self._index(expression, active)]
            return _converted(value, expression.kind)
        if expression.name == "ranked":
            first, rank = expression.operands
            ordered = np.sort(self.arrays[cast(Element, first).buffer][self.rows[active]])
            return ordered[np.arange(len(active)), self._value(rank, active)]
        kind = expression.operand_kind
        operands = [self._as(kind, each, active) for each in expression.operands]
        name = expression.name
        return operands[0] if name in CONVERSIONS else _FUNCTIONS[name](*operands)


@cache
def _number(constant: Constant, kind: Kind) -> np.ndarray:
    """With no axes, which NumPy's operations take sooner than a scalar."""
    return np.asarray(_converted(_TYPES[constant.kind].type(constant.value), kind))


def _converted(value: Any, kind: Kind) -> Any:
    if value.dtype == _TYPES[kind]:
        return value
    if kind is Kind.INT and value.dtype.kind == "f":
        value = np.where(value == value, value, 0).clip(-(2.0**62), 2.0**62)
    return value.astype(_TYPES[kind])


def _merged(parts: list[np.ndarray], whole: np.ndarray) -> np.ndarray:
    """Parts of the ``whole``, together and in order."""
    if sum(map(len, parts)) == len(whole):
        return whole
    parts = [part for part in parts if len(part)] or parts[:1]
    return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts), kind="stable")
