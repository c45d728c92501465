"""Run a `Program` with NumPy, many items at a time. Every index is checked."""

from collections import defaultdict
from collections.abc import Callable, Sequence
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

_AT_ONCE = 1 << 15
_TYPES = dict(zip(Kind, map(np.dtype, ("?", "i8", "f8", "f4", "f8")), strict=True))
_UNLIKE_NUMPYS: dict[str, Callable[..., Any]] = {
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "sum": np.add,
    "least": np.fmin,
    "greatest": np.fmax,
    "min": lambda first, second: np.where(second < first, second, first),
    "max": lambda first, second: np.where(second > first, second, first),
}


def run(
    program: Program, counts: Sequence[int], scalars: Sequence[Any], arrays: Sequence[np.ndarray]
) -> None:
    shared = dict(zip(program.counts + program.scalars, (*counts, *scalars), strict=True))
    for buffer, array in zip(program.arrays, arrays, strict=True):
        shared.update(zip(buffer.shape, array.shape, strict=True))  # type: ignore[arg-type]
    shared = {name: _TYPES[name.kind].type(value) for name, value in shared.items()}
    with np.errstate(all="ignore"):
        for first in range(0, prod(counts), _AT_ONCE):
            numbers = np.arange(first, min(first + _AT_ONCE, prod(counts)))
            items = _Items(len(numbers), shared, dict(zip(program.arrays, arrays, strict=True)))
            items.own.update(zip(program.item, np.unravel_index(numbers, counts), strict=True))
            for buffer in program.locals:
                size = items.value(buffer.shape[0], Kind.INT, numbers)
                items.arrays[buffer] = np.zeros((len(numbers), size), buffer.dtype)
            items.run(program.body, np.arange(len(numbers)))


class _Items:
    """Items that go through the statements together. Those that a statement is for are *active*."""

    def __init__(
        self, count: int, shared: dict[Variable, Any], arrays: dict[Buffer, np.ndarray]
    ) -> None:
        self.count, self.shared, self.arrays = count, shared, arrays
        self.own: dict[Variable, np.ndarray] = {}
        self.gone: dict[Block, list[np.ndarray]] = defaultdict(list)

    def run(self, statements: list[Statement], active: np.ndarray) -> np.ndarray:
        """Gives the items that reach the end."""
        for statement in statements:
            if not len(active):
                break
            if isinstance(statement, Assign):
                self._assign(statement, active)
            elif isinstance(statement, Branch):
                active = self._branch(statement, active)
            elif isinstance(statement, Leave):
                self.gone[statement.block].append(active)
                return active[:0]
            else:
                active = self.run(statement.body, active)
                while statement.repeats and len(active):
                    active = self.run(statement.body, active)
                active = _merged([active, *self.gone.pop(statement, ())])
        return active

    def _branch(self, branch: Branch, active: np.ndarray) -> np.ndarray:
        taken = self.value(branch.condition, Kind.BOOL, active)
        if taken.all():
            return self.run(branch.then, active)
        if not taken.any():
            return self.run(branch.otherwise, active)
        ends = [self.run(branch.then, active[taken]), self.run(branch.otherwise, active[~taken])]
        return active if sum(map(len, ends)) == len(active) else _merged(ends)

    def _assign(self, assign: Assign, active: np.ndarray) -> None:
        target = assign.target
        value = self.value(assign.value, target.kind, active)
        if isinstance(target, Element):
            array, index = self.arrays[target.buffer], self._index(target, active)
            *places, value = np.broadcast_arrays(*index, value)
            array[tuple(places)] = value
        elif len(active) == self.count:
            self.own[target] = np.array(np.broadcast_to(value, self.count))
        else:
            if target not in self.own:
                self.own[target] = np.zeros(self.count, _TYPES[target.kind])
            self.own[target][active] = value

    def _index(self, element: Element, active: np.ndarray) -> tuple[Any, ...]:
        index = tuple(self.value(each, Kind.INT, active) for each in element.index)
        if any(each.min() < 0 for each in index):
            raise IndexError(f"an index of {element.buffer.name} is negative")
        return (active, *index) if element.buffer.local else index

    def value(self, expression: Expression, kind: Kind, active: np.ndarray) -> Any:
        if isinstance(expression, Variable):
            value = self.own.get(expression)
            if value is None:
                value = self.shared[expression]
            elif len(active) < self.count:
                value = value[active]
        elif isinstance(expression, Constant):
            value = _TYPES[expression.kind].type(expression.value)
        elif isinstance(expression, Element):
            value = self.arrays[expression.buffer][self._index(expression, active)]
        elif expression.name == "ranked":
            first, rank = expression.operands
            ordered = np.sort(self.arrays[cast(Element, first).buffer][active])
            value = ordered[np.arange(len(active)), self.value(rank, Kind.INT, active)]
        else:
            name, inner = expression.name, expression.operand_kind
            operands = [self.value(operand, inner, active) for operand in expression.operands]
            if name in CONVERSIONS:
                value = operands[0]
            else:
                value = (_UNLIKE_NUMPYS.get(name) or getattr(np, name))(*operands)
        if kind is Kind.INT and value.dtype.kind == "f":
            value = np.clip(np.nan_to_num(value), -(2.0**62), 2.0**62)
        return value.astype(_TYPES[kind], copy=False)


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    parts = [part for part in parts if len(part)] or parts[:1]
    return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts), kind="stable")
