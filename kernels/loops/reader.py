"""Read an item function's source into a `Program`. Calls are inlined, and constants folded."""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from itertools import count
from types import FunctionType
from typing import Any

import numpy as np

from . import library
from .captures import (
    Captures,
    Fetch,
    Function,
    Held,
    Scope,
    View,
    constant,
    definition,
    rebound,
)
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
_FUNCTIONS: tuple[Any, ...] = (
    *(abs, bool, int, np.float32, np.float64, np.where, np.floor, np.ceil, np.rint),
    *(np.sqrt, np.exp, np.log, np.sin, np.cos, np.arctan2),
)
_ZERO, _ONE = constant(0), constant(1)


@dataclass
class _Range:
    start: Expression
    stop: Expression
    step: Expression


@dataclass
class _Generator:
    node: ast.GeneratorExp
    scope: Scope


@dataclass
class _Call:
    """A function whose body is being read."""

    scope: Scope
    block: Block
    depth: int
    """How many branches and loops were open when it began."""
    result: Any = None
    returned: bool = False
    loops: list[tuple[Block, Block]] = field(default_factory=list)
    """What `break` and `continue` leave."""


def read(function: Any, dimensions: int) -> tuple[Program, Fetch, bool]:
    """The program, how to fetch its arguments, and whether the function returns a tuple."""
    reader = _Reader(Program(function.__name__))
    program = reader.program
    program.item = [Variable(f"item{axis}", Kind.INT) for axis in range(dimensions)]
    program.counts = [Variable(f"count{axis}", Kind.INT) for axis in range(dimensions)]
    try:
        whole = Function(definition(function), Held(function, "function"))
        returned = reader.inline(whole, program.item)
        several = isinstance(returned, tuple)
        values = returned if several else () if returned is None else (returned,)
        results = [reader.kept(value, "result") for value in values]
        settle_kinds(program)
    except (TypeError, KeyError, ValueError, AttributeError) as error:
        where = f"{function.__module__}.{function.__qualname__}"
        raise TypeError(f"{where} is no item function: {error} (line {reader.line})") from error
    for result in results:
        dtype = RETURNED[result.kind]
        buffer = Buffer(f"{result.name}s", dtype, tuple(program.counts), written=True)
        program.body.append(Assign(Element(buffer, tuple(program.item), kind_of(dtype)), result))
        program.results.append(buffer)
    program.arrays += program.results
    return program, reader.captures.fetch(), several


class _Reader:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.captures = Captures(program)
        self.line = 0
        self._body = program.body
        self._depth = 0
        self._numbers = count()

    # Writing the program.

    def _variable(self, name: str) -> Variable:
        self.program.variables.append(Variable(f"{name}_v{next(self._numbers)}"))
        return self.program.variables[-1]

    def _block(self, *, repeats: bool = False) -> Block:
        return Block(f"block{next(self._numbers)}", repeats=repeats)

    def kept(self, value: Any, name: str = "kept") -> Any:
        """The value as it is now, whatever is assigned later."""
        if isinstance(value, tuple):
            return tuple(self.kept(part, name) for part in value)
        if not isinstance(value, Variable | Element | Operation):
            return value if name != "result" else self._copied(value, name)
        return self._copied(value, name)

    def _copied(self, value: Expression, name: str) -> Variable:
        variable = self._variable(name)
        self._body.append(Assign(variable, value))
        return variable

    def _once(self, value: Any, name: str = "once") -> Any:
        """The value, such that using it twice does not compute it twice."""
        return self.kept(value, name) if isinstance(value, Element | Operation | tuple) else value

    @contextmanager
    def _within(self, body: list[Statement], *, conditional: bool = True) -> Iterator[None]:
        outer, self._body = self._body, body
        self._depth += conditional
        yield
        self._depth -= conditional
        self._body = outer

    @contextmanager
    def _leavable(self, block: Block, *, conditional: bool = True) -> Iterator[None]:
        with self._within(block.body, conditional=conditional):
            yield
        self._body += [block] if block.left else block.body

    def _leave(self, block: Block) -> Leave:
        block.left = True
        return Leave(block)

    def _branch(self, test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> None:
        if isinstance(test, Constant):
            (then if test.value else otherwise)()
            return
        branch = Branch(self._operation("bool", test), [], [])
        self._body.append(branch)
        for body, write in ((branch.then, then), (branch.otherwise, otherwise)):
            with self._within(body):
                write()

    def _choice(self, test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        if isinstance(test, Constant):
            return then() if test.value else otherwise()
        chosen = self._variable("chosen")

        def giving(value: Callable[[], Any]) -> Callable[[], None]:
            return lambda: self._set(chosen, value())

        self._branch(test, giving(then), giving(otherwise))
        return chosen

    def _set(self, target: Any, value: Any) -> None:
        if isinstance(target, tuple):
            for part, each in zip(target, value, strict=True):
                self._set(part, each)
        else:
            self._body.append(Assign(target, _number(value)))

    def _operation(self, name: str, *operands: Any) -> Operation:
        self.program.reorders |= name == "sum"
        return Operation(name, tuple(map(_number, operands)), CONVERSIONS.get(name, Kind.BOOL))

    def _operator(self, kind: type, *operands: Any) -> Any:
        if kind in _MIRRORED:
            return self._operator(_MIRRORED[kind], *operands[::-1])
        if kind in (ast.Is, ast.IsNot):
            same = all(isinstance(each, Held) and each.value is None for each in operands)
            return constant(same == (kind is ast.Is))
        if kind is ast.Not:
            return self._operator(ast.BitXor, self._function(bool, operands), constant(True))
        if kind is ast.Pow:
            base, power = self._once(operands[0]), operands[1].value
            if isinstance(base, Constant):
                return constant(base.value**power)
            return reduce(lambda a, b: self._operator(ast.Mult, a, b), [base] * power)
        name, fold = _OPERATORS[kind]
        if all(isinstance(operand, Constant) for operand in operands):
            return constant(fold(*map(_python, operands)))
        return self._operation(name, *operands)

    def _function(self, function: Any, arguments: Sequence[Any]) -> Any:
        if function is not np.float64 and all(isinstance(each, Constant) for each in arguments):
            return constant(np.asarray(function(*map(_python, arguments)))[()])
        return self._operation(function.__name__, *arguments)

    # Calls.

    def inline(self, function: Function, arguments: Sequence[Any]) -> Any:
        node = function.definition
        call = _Call(Scope({}, function.outer, rebound(node)), self._block(), self._depth)
        for parameter, value in zip(node.args.args, [*function.given, *arguments], strict=True):
            name = parameter.arg
            if name in call.scope.rebound:
                self._bind(call.scope, name, value)
            else:
                call.scope.names[name] = self._once(value, name)
        if isinstance(node, ast.Lambda):
            return self._value(node.body, call.scope)
        with self._leavable(call.block, conditional=False):
            self._statements(node.body, call)
        return call.result

    def _called(self, callee: Any, arguments: list[Any]) -> Any:
        if isinstance(callee, Function):
            return self.inline(callee, arguments)
        function = callee.value
        if function is library.operation:
            return self._operation(arguments[0].value, *arguments[1:])
        if function is range:
            start, stop, step = (*[_ZERO][len(arguments) > 1 :], *arguments, _ONE)[:3]
            return _Range(*self.kept((start, stop, step), "bound"))
        if function is len:
            return self._length(*arguments)
        if function is np.empty:
            size, dtype = arguments
            if not isinstance(size, Constant):
                raise TypeError("an item's own array needs a constant size")
            name = f"own{next(self._numbers)}"
            self.program.locals.append(Buffer(name, np.dtype(dtype.value), (size,), local=True))
            return View(self.program.locals[-1])
        if function in (min, max) and len(arguments) > 1:
            return reduce(lambda a, b: self._function(function, (a, b)), arguments)
        if function in _FUNCTIONS:
            return self._function(function, arguments)
        if function in library.STAND_INS:
            callee = Held(library.STAND_INS[function])
        if not isinstance(callee.value, FunctionType):
            raise TypeError(f"{function} cannot be called")
        return self.inline(Function(definition(callee.value), callee), arguments)

    def _length(self, value: Any) -> Any:
        if isinstance(value, View):
            return value.buffer.shape[len(value.index)]
        if isinstance(value, _Range) and getattr(value.step, "value", None) == 1:
            return self._function(max, (self._operator(ast.Sub, value.stop, value.start), _ZERO))
        return constant(len(value))

    # Expressions.

    def _value(self, node: ast.expr, scope: Scope) -> Any:
        def later(part: ast.expr) -> Callable[[], Any]:
            return lambda: self._value(part, scope)

        match node:
            case ast.Name(name):
                return self._named(scope, name)
            case ast.Constant(value):
                return self.captures.fixed(value)
            case ast.Subscript(owner, index):
                return self._indexed(self._value(owner, scope), self._value(index, scope))
            case ast.Attribute(owner, name):
                return self._attribute(self._value(owner, scope), name)
            case ast.BinOp(left, op, right):
                return self._operator(type(op), self._value(left, scope), self._value(right, scope))
            case ast.Call(callee, arguments, []):
                values = [self._value(each, scope) for each in (callee, *arguments)]
                return self._called(values[0], values[1:])
            case ast.Compare(left, ops, others):
                sides = [self._value(side, scope) for side in (left, *others)]
                sides[1:-1] = map(self._once, sides[1:-1])
                tests = map(self._operator, map(type, ops), sides, sides[1:])
                return reduce(lambda a, b: self._operator(ast.BitAnd, a, b), tests)
            case ast.UnaryOp(op, operand):
                return self._operator(type(op), self._value(operand, scope))
            case ast.Tuple(parts):
                return tuple(self._value(part, scope) for part in parts)
            case ast.BoolOp(op, parts):
                return self._logic(isinstance(op, ast.Or), parts, scope)
            case ast.IfExp(test, then, otherwise):
                return self._choice(self._value(test, scope), later(then), later(otherwise))
            case ast.GeneratorExp():
                return _Generator(node, scope)
            case ast.Lambda():
                return Function(node, scope)
        raise TypeError(f"`{ast.unparse(node)}` is not in the subset")

    def _logic(self, either: bool, parts: list[ast.expr], scope: Scope) -> Any:
        first = self._function(bool, [self._value(parts[0], scope)])
        if len(parts) == 1:
            return first
        ways = (lambda: constant(either), lambda: self._logic(either, parts[1:], scope))
        return self._choice(first, *(ways if either else ways[::-1]))

    def _named(self, scope: Any, name: str) -> Any:
        while isinstance(scope, Scope):
            if name in scope.names:
                return scope.names[name]
            scope = scope.outer
        return self.captures.name(scope, name)

    def _attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, View) and name == "shape":
            return owner.buffer.shape[len(owner.index) :]
        if isinstance(owner, _Range):
            return getattr(owner, name)
        return self.captures.attribute(owner, name)

    def _indexed(self, owner: Any, index: Any) -> Any:
        if isinstance(owner, tuple):
            return owner[index.value]
        buffer = owner.buffer
        index = tuple(map(_number, index if isinstance(index, tuple) else (index,)))
        if any(isinstance(each, Constant) and each.value < 0 for each in index):
            raise TypeError("an index cannot count from the end")
        if len(owner.index + index) < len(buffer.shape):
            return View(buffer, owner.index + self.kept(index, "row"))
        if len(owner.index + index) > len(buffer.shape):
            raise TypeError(f"{buffer.name} has too few axes")
        return Element(buffer, owner.index + index, kind_of(buffer.dtype))

    # Statements.

    def _statements(self, nodes: list[ast.stmt], call: _Call) -> None:
        for node in nodes:
            if not call.returned:
                self.line = node.lineno
                self._statement(node, call)

    def _statement(self, node: ast.stmt, call: _Call) -> None:
        scope = call.scope
        match node:
            case ast.Assign(targets, value):
                assigned = self._value(value, scope)
                if len(targets) > 1 or isinstance(assigned, tuple):
                    assigned = self.kept(assigned)
                for target in targets:
                    self._assign(target, assigned, scope)
            case ast.AugAssign(target, op, value):
                operands = self._value(target, scope), self._value(value, scope)
                self._assign(target, self._operator(type(op), *operands), scope)
            case ast.If(test, then, otherwise):
                self._branch(
                    self._value(test, scope),
                    lambda: self._statements(then, call),
                    lambda: self._statements(otherwise, call),
                )
            case ast.For(target, values, body, []):
                whole = self._block()

                def turn(value: Any) -> None:
                    self._assign(target, value, scope, anew=True)
                    self._turn(body, call, whole)

                with self._leavable(whole):
                    self._iterate(self._value(values, scope), turn)
            case ast.While(test, body, []):
                whole = self._block(repeats=True)
                with self._leavable(whole):
                    self._leave_unless(self._value(test, scope), whole)
                    self._turn(body, call, whole)
            case ast.Break() | ast.Continue():
                self._body.append(self._leave(call.loops[-1][isinstance(node, ast.Continue)]))
            case ast.Return(value):
                self._return(value and self._value(value, scope), call)
            case ast.FunctionDef(name):
                scope.names[name] = Function(node, scope)
            case ast.Expr(value):
                self._value(value, scope)
            case _:
                raise TypeError(f"`{ast.unparse(node)}` is not in the subset")

    def _assign(self, target: ast.expr, value: Any, scope: Scope, *, anew: bool = False) -> None:
        if isinstance(target, ast.Tuple):
            for part, each in zip(target.elts, value, strict=True):
                self._assign(part, each, scope, anew=anew)
        elif isinstance(target, ast.Name):
            if anew:
                scope.names.pop(target.id, None)
            self._bind(scope, target.id, value)
        else:
            element = self._value(target, scope)
            element.buffer.written = True
            self._set(element, value)

    def _bind(self, scope: Scope, name: str, value: Any) -> None:
        if name not in scope.rebound:
            scope.names[name] = self.kept(value, name)
        elif isinstance(scope.names.get(name), Variable):
            self._set(scope.names[name], value)
        elif name in scope.names:
            raise TypeError(f"only a number can take a new value, and `{name}` is none")
        elif isinstance(value, Expression):
            scope.names[name] = self._copied(value, name)
        else:
            scope.names[name] = self.kept(value, name)

    def _return(self, value: Any, call: _Call) -> None:
        if self._depth == call.depth and not call.block.left:
            call.result, call.returned = value, True
            return
        if value is not None:
            if call.result is None and isinstance(value, tuple):
                call.result = tuple(self._variable("returned") for _ in value)
            call.result = call.result or self._variable("returned")
            self._set(call.result, value)
        self._body.append(self._leave(call.block))
        call.returned = self._depth == call.depth

    def _turn(self, body: list[ast.stmt], call: _Call, whole: Block) -> None:
        call.loops.append((whole, self._block()))
        with self._leavable(call.loops[-1][1]):
            self._statements(body, call)
        call.loops.pop()

    def _leave_unless(self, test: Any, block: Block) -> None:
        self._body.append(Branch(self._operation("bool", test), [], [self._leave(block)]))

    def _iterate(self, values: Any, use: Callable[[Any], None]) -> None:
        if isinstance(values, tuple):
            for value in values:
                use(value)
        elif isinstance(values, View):
            places = _Range(_ZERO, self._length(values), _ONE)
            self._iterate(places, lambda place: use(self._indexed(values, place)))
        elif isinstance(values, _Generator):
            self._generate(values.node, Scope({}, values.scope), 0, use)
        else:
            counter, loop = self._copied(values.start, "counter"), self._block(repeats=True)
            # Only a constant step can be negative.
            falling = isinstance(values.step, Constant) and values.step.value < 0
            if isinstance(values.step, Constant) and values.step.value == 1:
                loop.counts = counter, values.stop
            with self._leavable(loop):
                test = self._operator(ast.Gt if falling else ast.Lt, counter, values.stop)
                self._leave_unless(test, loop)
                use(counter)
                self._set(counter, self._operation("add", counter, values.step))

    def _generate(
        self, node: ast.GeneratorExp, scope: Scope, clause: int, use: Callable[[Any], None]
    ) -> None:
        if clause == len(node.generators):
            use(self._value(node.elt, scope))
            return
        own = node.generators[clause]

        def turn(value: Any) -> None:
            self._assign(own.target, value, scope, anew=True)
            wanted = self._logic(False, own.ifs, scope) if own.ifs else constant(True)
            self._branch(wanted, lambda: self._generate(node, scope, clause + 1, use), lambda: None)

        self._iterate(self._value(own.iter, scope), turn)


def _number(value: Any) -> Expression:
    if not isinstance(value, Expression):
        raise TypeError(f"a number is needed in place of a {type(value).__name__}")
    return value


def _python(known: Constant) -> Any:
    return np.float32(known.value) if known.kind is Kind.FLOAT32 else known.value
