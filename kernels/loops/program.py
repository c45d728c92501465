"""One item's work, with every call inlined: the form from which each back end starts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np


class Kind(IntEnum):
    """An operation on two kinds gives the later one."""

    BOOL = 0
    INT = 1
    PYTHON_FLOAT = 2
    """Held in 64 bits. As in NumPy, it gives way to a float32."""
    FLOAT32 = 3
    FLOAT64 = 4


RETURNED = dict(zip(Kind, map(np.dtype, ("?", "i4", "f4", "f4", "f8")), strict=True))
"""The type of the array that holds an item's result."""


def kind_of(dtype: np.dtype) -> Kind:
    if dtype.kind == "f":
        return Kind.FLOAT32 if dtype.itemsize == 4 else Kind.FLOAT64
    return Kind.BOOL if dtype.kind == "b" else Kind.INT


@dataclass(eq=False)
class Constant:
    value: bool | int | float
    kind: Kind


def constant(value: Any) -> Constant:
    if isinstance(value, bool | np.bool_):
        return Constant(bool(value), Kind.BOOL)
    if isinstance(value, int | np.integer):
        return Constant(int(value), Kind.INT)
    single = isinstance(value, np.float32)
    return Constant(float(value), Kind.FLOAT32 if single else Kind.PYTHON_FLOAT)


@dataclass(eq=False)
class Variable:
    name: str
    kind: Kind = Kind.BOOL


@dataclass(eq=False)
class Buffer:
    """A C-contiguous array. One that is ``local`` belongs to the item, and has constant sizes."""

    name: str
    dtype: np.dtype
    shape: tuple[Variable | Constant, ...]
    local: bool = False
    written: bool = False


@dataclass(eq=False)
class Element:
    buffer: Buffer
    index: tuple["Expression", ...]
    kind: Kind


@dataclass(eq=False)
class Operation:
    name: str
    operands: tuple["Expression", ...]
    kind: Kind = Kind.BOOL
    operand_kind: Kind = Kind.BOOL
    """What its operands are converted to."""


Expression: TypeAlias = Constant | Variable | Element | Operation


@dataclass(eq=False)
class Assign:
    target: Variable | Element
    value: Expression


@dataclass(eq=False)
class Branch:
    condition: Expression
    then: list["Statement"]
    otherwise: list["Statement"]


@dataclass(eq=False)
class Block:
    """Statements that a `Leave` can cut short. One that ``repeats`` ends in no other way."""

    name: str
    body: list["Statement"] = field(default_factory=list)
    repeats: bool = False
    left: bool = False
    counts: tuple[Variable, Expression] | None = None
    """If it is a loop that counts up by one: its counter and its stop. Its first statement is then
    the test, and its last the step.
    """


@dataclass(eq=False)
class Leave:
    block: Block


Statement: TypeAlias = Assign | Branch | Block | Leave


@dataclass
class Program:
    """Its arguments are the ``counts`` of items, the ``scalars``, then the ``arrays``."""

    name: str
    item: list[Variable] = field(default_factory=list)
    counts: list[Variable] = field(default_factory=list)
    scalars: list[Variable] = field(default_factory=list)
    arrays: list[Buffer] = field(default_factory=list)
    """Those that the function captures, and then the ``results``."""
    results: list[Buffer] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    locals: list[Buffer] = field(default_factory=list)
    body: list[Statement] = field(default_factory=list)
    reorders: bool = False
    """Whether it has a sum whose terms may be added in any order."""


_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "arctan2", "floor", "ceil", "rint")
_RULES: dict[str, tuple[Kind, Kind | None]] = {
    **dict.fromkeys(("and", "or", "xor", "where"), (Kind.BOOL, None)),
    **dict.fromkeys(("add", "subtract", "multiply", "negative", "abs"), (Kind.INT, None)),
    **dict.fromkeys(("min", "max", "floor_divide", "remainder"), (Kind.INT, None)),
    **dict.fromkeys(("sum", "least", "greatest", "ranked"), (Kind.INT, None)),
    **dict.fromkeys(("divide", *_FUNCTIONS), (Kind.PYTHON_FLOAT, None)),
    **dict.fromkeys(("less", "less_equal", "equal", "not_equal"), (Kind.INT, Kind.BOOL)),
}
"""The least kind of each operation's operands, and its own kind where that is not theirs."""
CONVERSIONS = {"bool": Kind.BOOL, "int": Kind.INT, "float32": Kind.FLOAT32, "float64": Kind.FLOAT64}


def settle_kinds(program: Program) -> None:
    """Give each variable the widest kind that is assigned to it, and each operation its own."""
    statements = list(walk(program.body))
    widened = True
    while widened:
        widened = False
        for statement in statements:
            if isinstance(statement, Branch):
                _settle(statement.condition)
            elif isinstance(statement, Assign):
                target, kind = statement.target, _settle(statement.value)
                if _settle(target) < kind and isinstance(target, Variable):
                    target.kind, widened = kind, True


def _settle(expression: Expression) -> Kind:
    if isinstance(expression, Operation):
        name, kinds = expression.name, [_settle(operand) for operand in expression.operands]
        if name in CONVERSIONS:
            expression.kind = expression.operand_kind = CONVERSIONS[name]
        else:
            least, own = _RULES[name]
            expression.operand_kind = max(least, *kinds)
            expression.kind = expression.operand_kind if own is None else own
        if name in ("floor_divide", "remainder", "and", "or", "xor") and max(kinds) > Kind.INT:
            raise TypeError(f"`{name}` takes whole numbers")
    elif isinstance(expression, Element) and max(map(_settle, expression.index)) > Kind.INT:
        raise TypeError(f"an index of {expression.buffer.name} is not a whole number")
    return expression.kind


def walk(statements: list[Statement]) -> Iterator[Statement]:
    for statement in statements:
        yield statement
        if isinstance(statement, Branch):
            yield from walk(statement.then + statement.otherwise)
        elif isinstance(statement, Block):
            yield from walk(statement.body)


def flat_index(element: Element) -> Expression:
    """The element's place among its buffer's values."""
    place = element.index[0]
    for size, index in zip(element.buffer.shape[1:], element.index[1:], strict=True):
        row = Operation("multiply", (place, size), Kind.INT, Kind.INT)
        place = Operation("add", (row, index), Kind.INT, Kind.INT)
    return place
