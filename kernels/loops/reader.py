"""Read an item function's source into a `Program`. Calls are inlined."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from types import FunctionType
from typing import Any

import numpy as np

from . import library
from .builder import Builder, number
from .captures import Captures, Held, Method, View
from .program import Block, Constant, Element, Expression, Program, Variable, constant, kind_of
from .sources import Definition, definition, rebound

REFUSALS = (TypeError, KeyError, ValueError, AttributeError)
"""What source that is outside the subset can raise while it is read."""

_FUNCTIONS: tuple[Any, ...] = (
    *(abs, bool, int, np.float32, np.float64, np.where, np.floor, np.ceil, np.rint),
    *(np.sqrt, np.exp, np.log, np.sin, np.cos, np.arctan2),
)
_ZERO, _ONE = constant(0), constant(1)


@dataclass
class _Scope:
    names: dict[str, Any] = field(default_factory=dict)
    outer: "_Scope | Held | None" = None
    """The scope around it, or the Python function whose closure and module it sees."""
    rebound: frozenset[str] = frozenset()


@dataclass
class _Function:
    definition: Definition
    outer: _Scope | Held


@dataclass
class _Range:
    start: Expression
    stop: Expression
    step: Expression


@dataclass
class _Generator:
    node: ast.GeneratorExp
    scope: _Scope


@dataclass
class _Call:
    """A function whose body is being read."""

    scope: _Scope
    block: Block
    depth: int
    """How many branches and loops were open when it began."""
    result: Any = None
    returned: bool = False
    loops: list[tuple[Block, Block]] = field(default_factory=list)
    """What `break` and `continue` leave."""


def read(captures: Captures, dimensions: int) -> tuple[Program, bool]:
    """The program of the function that has these captures, and whether it returns a tuple."""
    function = captures.function.value
    write = Builder(function.__code__.co_name, dimensions)
    reader = _Reader(captures, write)
    try:
        whole = _Function(definition(function), captures.function)
        returned = reader.inline(whole, write.program.item)
        several = isinstance(returned, tuple)
        values = returned if several else () if returned is None else (returned,)
        return write.finish(values, captures.scalars, captures.arrays), several
    except REFUSALS as error:
        where = f"{function.__module__}.{function.__qualname__}"
        raise TypeError(f"{where} is no item function: {error} (line {reader.line})") from error


class _Reader:
    def __init__(self, captures: Captures, write: Builder) -> None:
        self._captures, self._write = captures, write
        self.line = 0

    # Calls.

    def inline(self, function: _Function, arguments: Sequence[Any]) -> Any:
        node = function.definition
        call = _Call(
            _Scope({}, function.outer, rebound(node)), self._write.block(), self._write.depth
        )
        for parameter, value in zip(node.args.args, arguments, strict=True):
            name = parameter.arg
            if name in call.scope.rebound:
                self._bind(call.scope, name, value)
            else:
                call.scope.names[name] = self._write.once(value, name)
        if isinstance(node, ast.Lambda):
            return self._value(node.body, call.scope)
        with self._write.leavable(call.block, conditional=False):
            self._statements(node.body, call)
        return call.result

    def _called(self, callee: Any, arguments: list[Any]) -> Any:
        if isinstance(callee, _Function):
            return self.inline(callee, arguments)
        if isinstance(callee, Method):
            return self._called(callee.function, [callee.owner, *arguments])
        function = callee.value
        if function is library.operation:
            return self._write.operation(arguments[0].value, *arguments[1:])
        if function is range:
            start, stop, step = (*[_ZERO][len(arguments) > 1 :], *arguments, _ONE)[:3]
            return _Range(*self._write.kept((start, stop, step), "bound"))
        if function is len:
            return self._length(*arguments)
        if function is np.empty:
            size, dtype = arguments
            return View(self._write.own_array(size, np.dtype(dtype.value)))
        if function in (min, max) and len(arguments) > 1:
            return reduce(lambda a, b: self._write.function(function, (a, b)), arguments)
        if function in _FUNCTIONS:
            return self._write.function(function, arguments)
        if function in library.STAND_INS:
            callee = Held(library.STAND_INS[function])
        if not isinstance(callee.value, FunctionType):
            raise TypeError(f"{function} cannot be called")
        return self.inline(_Function(definition(callee.value), callee), arguments)

    def _length(self, value: Any) -> Any:
        if isinstance(value, View):
            return value.buffer.shape[len(value.index)]
        if isinstance(value, _Range) and getattr(value.step, "value", None) == 1:
            return self._write.function(
                max, (self._write.operator(ast.Sub, value.stop, value.start), _ZERO)
            )
        return constant(len(value))

    # Expressions.

    def _value(self, node: ast.expr, scope: _Scope) -> Any:
        def later(part: ast.expr) -> Callable[[], Any]:
            return lambda: self._value(part, scope)

        match node:
            case ast.Name(name):
                return self._named(scope, name)
            case ast.Constant(value):
                return self._captures.fixed(value)
            case ast.Subscript(owner, index):
                return self._indexed(self._value(owner, scope), self._value(index, scope))
            case ast.Attribute(owner, name):
                return self._attribute(self._value(owner, scope), name)
            case ast.BinOp(left, op, right):
                return self._write.operator(
                    type(op), self._value(left, scope), self._value(right, scope)
                )
            case ast.Call(callee, arguments, []):
                values = [self._value(each, scope) for each in (callee, *arguments)]
                return self._called(values[0], values[1:])
            case ast.Compare(left, ops, others):
                sides = [self._value(side, scope) for side in (left, *others)]
                sides[1:-1] = map(self._write.once, sides[1:-1])
                tests = map(self._write.operator, map(type, ops), sides, sides[1:])
                return reduce(lambda a, b: self._write.operator(ast.BitAnd, a, b), tests)
            case ast.UnaryOp(op, operand):
                return self._write.operator(type(op), self._value(operand, scope))
            case ast.Tuple(parts):
                return tuple(self._value(part, scope) for part in parts)
            case ast.BoolOp(op, parts):
                return self._logic(isinstance(op, ast.Or), parts, scope)
            case ast.IfExp(test, then, otherwise):
                return self._write.choice(self._value(test, scope), later(then), later(otherwise))
            case ast.GeneratorExp():
                return _Generator(node, scope)
            case ast.Lambda():
                return _Function(node, scope)
        raise TypeError(f"`{ast.unparse(node)}` is not in the subset")

    def _logic(self, either: bool, parts: list[ast.expr], scope: _Scope) -> Any:
        first = self._write.function(bool, [self._value(parts[0], scope)])
        if len(parts) == 1:
            return first
        ways = (lambda: constant(either), lambda: self._logic(either, parts[1:], scope))
        return self._write.choice(first, *(ways if either else ways[::-1]))

    def _named(self, scope: Any, name: str) -> Any:
        while isinstance(scope, _Scope):
            if name in scope.names:
                return scope.names[name]
            scope = scope.outer
        return self._captures.name(scope, name)

    def _attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, View) and name == "shape":
            return owner.buffer.shape[len(owner.index) :]
        if isinstance(owner, _Range):
            return getattr(owner, name)
        return self._captures.attribute(owner, name)

    def _indexed(self, owner: Any, index: Any) -> Any:
        if isinstance(owner, tuple):
            return owner[index.value]
        buffer = owner.buffer
        index = tuple(map(number, index if isinstance(index, tuple) else (index,)))
        if any(isinstance(each, Constant) and each.value < 0 for each in index):
            raise TypeError("an index cannot count from the end")
        if len(owner.index + index) < len(buffer.shape):
            return View(buffer, owner.index + self._write.kept(index, "row"))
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
                    assigned = self._write.kept(assigned)
                for target in targets:
                    self._assign(target, assigned, scope)
            case ast.AugAssign(target, op, value):
                operands = self._value(target, scope), self._value(value, scope)
                self._assign(target, self._write.operator(type(op), *operands), scope)
            case ast.If(test, then, otherwise):
                self._write.branch(
                    self._value(test, scope),
                    lambda: self._statements(then, call),
                    lambda: self._statements(otherwise, call),
                )
            case ast.For(target, values, body, []):
                whole = self._write.block()

                def turn(value: Any) -> None:
                    self._assign(target, value, scope, anew=True)
                    self._turn(body, call, whole)

                with self._write.leavable(whole):
                    self._iterate(self._value(values, scope), turn)
            case ast.While(test, body, []):
                whole = self._write.block(repeats=True)
                with self._write.leavable(whole):
                    self._write.leave_unless(self._value(test, scope), whole)
                    self._turn(body, call, whole)
            case ast.Break() | ast.Continue():
                self._write.leave(call.loops[-1][isinstance(node, ast.Continue)])
            case ast.Return(value):
                self._return(value and self._value(value, scope), call)
            case ast.FunctionDef(name):
                scope.names[name] = _Function(node, scope)
            case ast.Expr(value):
                self._value(value, scope)
            case _:
                raise TypeError(f"`{ast.unparse(node)}` is not in the subset")

    def _assign(self, target: ast.expr, value: Any, scope: _Scope, *, anew: bool = False) -> None:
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
            self._write.set(element, value)

    def _bind(self, scope: _Scope, name: str, value: Any) -> None:
        if name not in scope.rebound:
            scope.names[name] = self._write.kept(value, name)
        elif isinstance(scope.names.get(name), Variable):
            self._write.set(scope.names[name], value)
        elif name in scope.names:
            raise TypeError(f"only a number can take a new value, and `{name}` is none")
        elif isinstance(value, Expression):
            scope.names[name] = self._write.copied(value, name)
        else:
            scope.names[name] = self._write.kept(value, name)

    def _return(self, value: Any, call: _Call) -> None:
        if self._write.depth == call.depth and not call.block.left:
            call.result, call.returned = value, True
            return
        if value is not None:
            if call.result is None and isinstance(value, tuple):
                call.result = tuple(self._write.variable("returned") for _ in value)
            call.result = call.result or self._write.variable("returned")
            self._write.set(call.result, value)
        self._write.leave(call.block)
        call.returned = self._write.depth == call.depth

    def _turn(self, body: list[ast.stmt], call: _Call, whole: Block) -> None:
        call.loops.append((whole, self._write.block()))
        with self._write.leavable(call.loops[-1][1]):
            self._statements(body, call)
        call.loops.pop()

    def _iterate(self, values: Any, use: Callable[[Any], None]) -> None:
        if isinstance(values, tuple):
            for value in values:
                use(value)
        elif isinstance(values, View):
            places = _Range(_ZERO, self._length(values), _ONE)
            self._iterate(places, lambda place: use(self._indexed(values, place)))
        elif isinstance(values, _Generator):
            self._generate(values.node, _Scope({}, values.scope), 0, use)
        else:
            counter, loop = (
                self._write.copied(values.start, "counter"),
                self._write.block(repeats=True),
            )
            # Only a constant step can be negative.
            falling = isinstance(values.step, Constant) and values.step.value < 0
            if isinstance(values.step, Constant) and values.step.value == 1:
                loop.counts = counter, values.stop
            with self._write.leavable(loop):
                test = self._write.operator(ast.Gt if falling else ast.Lt, counter, values.stop)
                self._write.leave_unless(test, loop)
                use(counter)
                self._write.set(counter, self._write.operation("add", counter, values.step))

    def _generate(
        self, node: ast.GeneratorExp, scope: _Scope, clause: int, use: Callable[[Any], None]
    ) -> None:
        if clause == len(node.generators):
            use(self._value(node.elt, scope))
            return
        own = node.generators[clause]

        def turn(value: Any) -> None:
            self._assign(own.target, value, scope, anew=True)
            wanted = self._logic(False, own.ifs, scope) if own.ifs else constant(True)
            self._write.branch(
                wanted, lambda: self._generate(node, scope, clause + 1, use), lambda: None
            )

        self._iterate(self._value(own.iter, scope), turn)
