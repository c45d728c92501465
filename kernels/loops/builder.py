"""Write a `Program` statement by statement, folding what is constant."""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import count
from typing import Any

import numpy as np

from .captures import Held
from .program import (
    CONVERSIONS,
    RETURNED,
    Assign,
    Block,
    Branch,
    Buffer,
    Constant,
    Element,
    Expression,
    Kind,
    Leave,
    Operation,
    Program,
    Statement,
    Variable,
    constant,
    kind_of,
    settle_kinds,
)

_OPERATORS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("add", operator.add),
    ast.Sub: ("subtract", operator.sub),
    ast.Mult: ("multiply", operator.mul),
    ast.Div: ("divide", operator.truediv),
    ast.FloorDiv: ("floor_divide", operator.floordiv),
    ast.Mod: ("remainder", operator.mod),
    ast.BitAnd: ("and", operator.and_),
    ast.BitOr: ("or", operator.or_),
    ast.BitXor: ("xor", operator.xor),
    ast.USub: ("negative", operator.neg),
    ast.Lt: ("less", operator.lt),
    ast.LtE: ("less_equal", operator.le),
    ast.Eq: ("equal", operator.eq),
    ast.NotEq: ("not_equal", operator.ne),
}
_MIRRORED: dict[type, type] = {ast.Gt: ast.Lt, ast.GtE: ast.LtE}


class Builder:
    def __init__(self, name: str, dimensions: int) -> None:
        self.program = Program(name)
        self.program.item = [Variable(f"item{axis}", Kind.INT) for axis in range(dimensions)]
        self.program.counts = [Variable(f"count{axis}", Kind.INT) for axis in range(dimensions)]
        self.depth = 0
        """How many branches and loops are open."""
        self._body = self.program.body
        self._numbers = count()

    def finish(
        self, values: Sequence[Any], scalars: list[Variable], arrays: list[Buffer]
    ) -> Program:
        """The program that takes these arguments, and stores the values as an item's results."""
        program = self.program
        results = [self.copied(value, "result") for value in values]
        settle_kinds(program)
        for result in results:
            dtype = RETURNED[result.kind]
            buffer = Buffer(f"{result.name}s", dtype, tuple(program.counts), written=True)
            program.body.append(
                Assign(Element(buffer, tuple(program.item), kind_of(dtype)), result)
            )
            program.results.append(buffer)
        program.scalars, program.arrays = scalars, arrays + program.results
        return program

    def own_array(self, size: Any, dtype: np.dtype) -> Buffer:
        if not isinstance(size, Constant):
            raise TypeError("an item's own array needs a constant size")
        self.program.locals.append(Buffer(f"own{next(self._numbers)}", dtype, (size,), local=True))
        return self.program.locals[-1]

    def variable(self, name: str) -> Variable:
        self.program.variables.append(Variable(f"{name}_v{next(self._numbers)}"))
        return self.program.variables[-1]

    def block(self, *, repeats: bool = False) -> Block:
        return Block(f"block{next(self._numbers)}", repeats=repeats)

    def kept(self, value: Any, name: str = "kept") -> Any:
        """The value as it is now, whatever is assigned later."""
        if isinstance(value, tuple):
            return tuple(self.kept(part, name) for part in value)
        changes = isinstance(value, Variable | Element | Operation)
        return self.copied(value, name) if changes else value

    def copied(self, value: Expression, name: str) -> Variable:
        variable = self.variable(name)
        self.set(variable, value)
        return variable

    def once(self, value: Any, name: str = "once") -> Any:
        """The value, such that using it twice does not compute it twice."""
        return self.kept(value, name) if isinstance(value, Element | Operation | tuple) else value

    @contextmanager
    def _within(self, body: list[Statement], *, conditional: bool = True) -> Iterator[None]:
        outer, self._body = self._body, body
        self.depth += conditional
        yield
        self.depth -= conditional
        self._body = outer

    @contextmanager
    def leavable(self, block: Block, *, conditional: bool = True) -> Iterator[None]:
        with self._within(block.body, conditional=conditional):
            yield
        self._body += [block] if block.left else block.body

    def leave(self, block: Block) -> None:
        block.left = True
        self._body.append(Leave(block))

    def leave_unless(self, test: Any, block: Block) -> None:
        block.left = True
        self._body.append(Branch(self.operation("bool", test), [], [Leave(block)]))

    def branch(self, test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> None:
        if isinstance(test, Constant):
            (then if test.value else otherwise)()
            return
        branch = Branch(self.operation("bool", test), [], [])
        self._body.append(branch)
        for body, write in ((branch.then, then), (branch.otherwise, otherwise)):
            with self._within(body):
                write()

    def choice(self, test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        if isinstance(test, Constant):
            return then() if test.value else otherwise()
        chosen = self.variable("chosen")

        def giving(value: Callable[[], Any]) -> Callable[[], None]:
            return lambda: self.set(chosen, value())

        self.branch(test, giving(then), giving(otherwise))
        return chosen

    def set(self, target: Any, value: Any) -> None:
        if isinstance(target, tuple):
            for part, each in zip(target, value, strict=True):
                self.set(part, each)
        else:
            self._body.append(Assign(target, number(value)))

    def operation(self, name: str, *operands: Any) -> Operation:
        self.program.reorders |= name == "sum"
        return Operation(name, tuple(map(number, operands)), CONVERSIONS.get(name, Kind.BOOL))

    def operator(self, kind: type, *operands: Any) -> Any:
        if kind in _MIRRORED:
            return self.operator(_MIRRORED[kind], *operands[::-1])
        if kind in (ast.Is, ast.IsNot):
            same = all(isinstance(each, Held) and each.value is None for each in operands)
            return constant(same == (kind is ast.Is))
        if kind is ast.Not:
            return self.operator(ast.BitXor, self.function(bool, operands), constant(True))
        if kind is ast.Pow:
            base, power = self.once(operands[0]), operands[1].value
            if isinstance(base, Constant):
                return constant(base.value**power)
            return reduce(lambda a, b: self.operator(ast.Mult, a, b), [base] * power)
        name, fold = _OPERATORS[kind]
        if all(isinstance(operand, Constant) for operand in operands):
            return constant(fold(*map(_python, operands)))
        return self.operation(name, *operands)

    def function(self, function: Any, arguments: Sequence[Any]) -> Any:
        if function is not np.float64 and all(isinstance(each, Constant) for each in arguments):
            return constant(np.asarray(function(*map(_python, arguments)))[()])
        return self.operation(function.__name__, *arguments)


def number(value: Any) -> Expression:
    if not isinstance(value, Expression):
        raise TypeError(f"a number is needed in place of a {type(value).__name__}")
    return value


def _python(known: Constant) -> Any:
    return np.float32(known.value) if known.kind is Kind.FLOAT32 else known.value
