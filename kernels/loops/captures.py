"""What an item function takes from its surroundings, and how to fetch that again at each launch."""

import ast
import gc
import linecache
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from .program import Buffer, Constant, Expression, Kind, Program, Variable

Definition = ast.FunctionDef | ast.Lambda
Fetch = Callable[[Any], tuple[tuple[Any, ...], tuple[Any, ...]] | None]


class Settled(int):
    """A whole number that is compiled in, so that a short loop over it can be unrolled."""


@dataclass
class Held:
    """A Python object, known when the program is written."""

    value: Any
    path: str | None = None
    """The name under which each launch fetches it, unless it is a module's constant."""


@dataclass
class View:
    """An array, less the leading axes that have been indexed."""

    buffer: Buffer
    index: tuple[Expression, ...] = ()


@dataclass
class Scope:
    names: dict[str, Any] = field(default_factory=dict)
    outer: "Scope | Held | None" = None
    """The scope around it, or the Python function whose closure and module it sees."""
    rebound: frozenset[str] = frozenset()


@dataclass
class Function:
    definition: Definition
    outer: Scope | Held
    given: tuple[Any, ...] = ()


def constant(value: Any) -> Constant:
    if isinstance(value, bool | np.bool_):
        return Constant(bool(value), Kind.BOOL)
    if isinstance(value, int | np.integer):
        return Constant(int(value), Kind.INT)
    single = isinstance(value, np.float32)
    return Constant(float(value), Kind.FLOAT32 if single else Kind.PYTHON_FLOAT)


class Captures:
    """Arrays and numbers become arguments. For a program to be reused, all else must repeat."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._known: dict[str, Any] = {}
        self._lines: list[str] = []
        self._expected: list[Any] = []
        self._arrays: list[str] = []
        self._scalars: list[str] = []

    def name(self, function: Held, name: str) -> Any:
        """What a name means in a Python function that does not bind it."""
        free = function.value.__code__.co_freevars
        if name in free:
            cell = free.index(name)
            value = function.value.__closure__[cell].cell_contents
            return self._hold(value, function, f".__closure__[{cell}].cell_contents", name)
        module = function.value.__globals__
        return self.fixed(module[name] if name in module else function.value.__builtins__[name])

    def attribute(self, owner: Held, name: str) -> Any:
        value = getattr(owner.value, name)
        if isinstance(value, MethodType):
            return Function(definition(value.__func__), Held(value.__func__), (owner,))
        return self._hold(value, owner, f".{name}", name)

    def fixed(self, value: Any) -> Any:
        """A module's constant."""
        if isinstance(value, bool | int | float | np.generic):
            return constant(value)
        return tuple(map(self.fixed, value)) if isinstance(value, tuple) else Held(value)

    def _hold(self, value: Any, owner: Held, step: str, name: str) -> Any:
        if owner.path is None:
            return self.fixed(value)
        if (route := owner.path + step) not in self._known:
            path = f"{name}_{len(self._lines)}"
            self._lines.append(f"{path} = {route}")
            self._require(f"type({path})", type(value))
            self._known[route] = self._argument(value, path)
        return self._known[route]

    def _argument(self, value: Any, path: str) -> Any:
        if isinstance(value, bool | np.bool_ | str | Settled):
            self._require(path, value)
            return self.fixed(value)
        if isinstance(value, int | float | np.generic):
            self._scalars.append(path)
            self._program.scalars.append(Variable(path, constant(value).kind))
            return self._program.scalars[-1]
        if isinstance(value, tuple | list):
            self._require(f"len({path})", len(value))
            whole = Held(value, path)
            return tuple(self._hold(part, whole, f"[{n}]", "part") for n, part in enumerate(value))
        if isinstance(value, FunctionType):
            self._require(f"{path}.__code__", value.__code__)
        elif hasattr(value, "ndim"):
            self._require(f"({path}.dtype, {path}.ndim)", (value.dtype, value.ndim))
            shape = tuple(Variable(f"{path}_size{axis}", Kind.INT) for axis in range(value.ndim))
            self._arrays.append(path)
            self._program.arrays.append(Buffer(path, value.dtype, shape))
            return View(self._program.arrays[-1])
        return Held(value, path)

    def _require(self, expression: str, expected: Any) -> None:
        self._lines.append(f"if {expression} != expected[{len(self._expected)}]: return None")
        self._expected.append(expected)

    def fetch(self) -> Fetch:
        """Takes a new closure of the function to its scalars and arrays, or None if it differs."""
        found = ", ".join(
            "(" + "".join(f"{path}, " for path in paths) + ")"
            for paths in (self._scalars, self._arrays)
        )
        namespace: dict[str, Any] = {"expected": self._expected}
        exec("\n ".join(["def fetch(function):", *self._lines, f"return {found}"]), namespace)
        return namespace["fetch"]


def definition(function: Any) -> ast.FunctionDef:
    code = function.__code__
    found = _definitions(code.co_filename).get((code.co_name, code.co_firstlineno))
    if found is None:
        raise TypeError(f"{code.co_name} is not a `def` whose source is in {code.co_filename}")
    return found


@cache
def _definitions(file: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """By name and first line, which is that of any decorator."""
    found, waiting = {}, list(_parsed("".join(linecache.getlines(file))).body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.FunctionDef):
            line = node.decorator_list[0].lineno if node.decorator_list else node.lineno
            found[node.name, line] = node
        waiting += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
    return found


def _parsed(source: str) -> ast.Module:
    # In Python 3.11, a collection of garbage that lets anything else parse meanwhile, as printing a
    # traceback does, ends in a SystemError.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return ast.parse(source)
    finally:
        if collecting:
            gc.enable()


@cache
def rebound(function: Definition) -> frozenset[str]:
    """The names that a function gives a value in more than one place."""
    counts = Counter(argument.arg for argument in function.args.args)
    for node in ast.walk(function):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            counts[node.id] += 1
    return frozenset(name for name, count in counts.items() if count > 1)
