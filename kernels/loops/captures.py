"""What an item function takes from its surroundings, and how to fetch that again at each launch."""

from collections.abc import Callable
from dataclasses import dataclass
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .program import Buffer, Constant, Expression, Kind, Variable, constant
from .sources import identity

Fetch = Callable[[Any], tuple[tuple[Any, ...], tuple[Any, ...]] | None]
"""Takes a new closure of the function to its scalars and arrays, or to None if it differs."""

Transcript = list[tuple[str, int, str, Any]]
"""Each question that was put to the surroundings: its kind, the number of the object that it was
about, the name that was wanted, and what a program can depend on in the answer.
"""

_KNOWN_BY_NAME = (type, np.ufunc, BuiltinFunctionType, type(np.where))


class Settled(int):
    """A whole number that is compiled in, so that a short loop over it can be unrolled."""


@dataclass(eq=False)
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
class Method:
    function: Held
    owner: Held


class Captures:
    """Arrays and numbers become arguments. For a program to be reused, all else must repeat.

    The reader learns of the function's surroundings in no other way. So where the ``transcript``
    repeats, in any process, the program does too.
    """

    def __init__(self, function: Any) -> None:
        self.function = Held(function, "function")
        self.scalars: list[Variable] = []
        self.arrays: list[Buffer] = []
        self._known: dict[str, Any] = {}
        self._lines: list[str] = []
        self._expected: list[Any] = []
        self._constants: dict[int, Held] = {}
        self._answers: dict[tuple[str, int, str], Any] = {}
        self._numbers: dict[Held, int] = {}
        self._numbered: list[Held] = []
        self.transcript: Transcript = [("itself", 0, "", self._described(self.function))]

    def name(self, function: Held, name: str) -> Any:
        """What a name means in a Python function that does not bind it."""
        return self._ask("name", function, name)

    def attribute(self, owner: Held, name: str) -> Any:
        return self._ask("attribute", owner, name)

    def repeats(self, transcript: Transcript) -> bool:
        """Put an earlier reading's questions again, for as long as the answers are the same."""
        for place, (kind, number, name, answer) in enumerate(transcript):
            if place:
                self._ask(kind, self._numbered[number], name)
            if self.transcript[-1][-1] != answer:
                return False
        return True

    def _ask(self, kind: str, owner: Held, name: str) -> Any:
        find = self._name if kind == "name" else self._attribute
        if owner not in self._numbers:  # It is the reader's own, such as a stand-in for `sum`.
            return find(owner, name)
        if (question := (kind, self._numbers[owner], name)) not in self._answers:
            self._answers[question] = answer = find(owner, name)
            self.transcript.append((*question, self._described(answer)))
        return self._answers[question]

    def _described(self, answer: Any) -> Any:
        if isinstance(answer, Held):
            if answer not in self._numbers:
                self._numbers[answer] = len(self._numbered)
                self._numbered.append(answer)
            return "object", self._numbers[answer], _essence(answer.value)
        if isinstance(answer, Constant):
            return "constant", repr(answer.value), int(answer.kind)
        if isinstance(answer, Variable):
            return "scalar", answer.name, int(answer.kind)
        if isinstance(answer, View):
            return "array", answer.buffer.name, answer.buffer.dtype.str, len(answer.buffer.shape)
        if isinstance(answer, Method):
            return "method", self._described(answer.function)
        return "tuple", *map(self._described, answer)

    def _name(self, function: Held, name: str) -> Any:
        free = function.value.__code__.co_freevars
        if name in free:
            cell = free.index(name)
            value = function.value.__closure__[cell].cell_contents
            return self._hold(value, function, f".__closure__[{cell}].cell_contents", name)
        module = function.value.__globals__
        return self.fixed(module[name] if name in module else function.value.__builtins__[name])

    def _attribute(self, owner: Held, name: str) -> Any:
        value = getattr(owner.value, name)
        if isinstance(value, MethodType):
            return Method(self.fixed(value.__func__), owner)
        return self._hold(value, owner, f".{name}", name)

    def fixed(self, value: Any) -> Any:
        """A module's constant."""
        if isinstance(value, bool | int | float | np.generic):
            return constant(value)
        if isinstance(value, tuple):
            return tuple(map(self.fixed, value))
        return self._constants.setdefault(id(value), Held(value))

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
            self.scalars.append(Variable(path, constant(value).kind))
            return self.scalars[-1]
        if isinstance(value, tuple | list):
            self._require(f"len({path})", len(value))
            whole = Held(value, path)
            return tuple(self._hold(part, whole, f"[{n}]", "part") for n, part in enumerate(value))
        if isinstance(value, FunctionType):
            self._require(f"{path}.__code__", value.__code__)
        elif isinstance(value, (*_KNOWN_BY_NAME, np.dtype)):
            self._require(path, value)
        elif hasattr(value, "ndim"):
            self._require(f"({path}.dtype, {path}.ndim)", (value.dtype, value.ndim))
            shape = tuple(Variable(f"{path}_size{axis}", Kind.INT) for axis in range(value.ndim))
            self.arrays.append(Buffer(path, value.dtype, shape))
            return View(self.arrays[-1])
        return Held(value, path)

    def _require(self, expression: str, expected: Any) -> None:
        self._lines.append(f"if {expression} != expected[{len(self._expected)}]: return None")
        self._expected.append(expected)

    def fetching_code(self) -> CodeType:
        """For `fetch`, here or wherever the transcript repeats."""
        found = ", ".join(
            "(" + "".join(f"{each.name}, " for each in arguments) + ")"
            for arguments in (self.scalars, self.arrays)
        )
        lines = ["def fetch(function):", *self._lines, f"return {found}"]
        return compile("\n ".join(lines), "<fetch>", "exec")

    def fetch(self, code: CodeType) -> Fetch:
        namespace: dict[str, Any] = {"expected": self._expected}
        exec(code, namespace)
        return namespace["fetch"]


def _essence(value: Any) -> Any:
    """What the reader can make of an object, apart from asking for its attributes."""
    if isinstance(value, FunctionType):
        return identity(value)
    if isinstance(value, _KNOWN_BY_NAME):
        return getattr(value, "__module__", None), value.__name__
    return repr(value) if value is None or isinstance(value, str | np.dtype) else None
