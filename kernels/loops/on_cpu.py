"""Write a `Program` in LLVM's assembly language, as a loop over its items."""

import struct
from collections.abc import Callable, Sequence
from importlib import resources
from itertools import count
from typing import Any, cast

import numpy as np

from .machine_code import compiled, loaded
from .program import (
    CONVERSIONS,
    Assign,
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
    flat_index,
)

_TYPES = dict(zip(Kind, ("i1", "i64", "double", "float", "double"), strict=True))
_SUFFIXES = {"i64": "i64", "float": "f32", "double": "f64"}
_INSTRUCTIONS = {
    "add": ("add nsw", "fadd"),
    "sum": ("add nsw", "fadd reassoc nsz"),
    "subtract": ("sub nsw", "fsub"),
    "multiply": ("mul nsw", "fmul"),
    "divide": ("", "fdiv"),
    "less": ("icmp slt", "fcmp olt"),
    "less_equal": ("icmp sle", "fcmp ole"),
    "equal": ("icmp eq", "fcmp oeq"),
    "not_equal": ("icmp ne", "fcmp une"),
    **{name: (name, "") for name in ("and", "or", "xor")},
}
"""For whole numbers, and for floats."""
_DATA, _SHAPE = object.__basicsize__, object.__basicsize__ + 16
"""Where an array's object points to them, by NumPy's binary interface. To ask in Python for the
address of every array would take longer than most loops do.
"""
_ONE_AT_A_TIME = """
!1 = !{!"llvm.loop.vectorize.width", i32 1}
!2 = !{!"llvm.loop.interleave.count", i32 1}
!3 = !{!"llvm.loop.unroll.disable"}
"""
"""A second copy of an item's code might order its sums otherwise, so that an item's rounding would
depend on its place in the batch.
"""
_OWN_FUNCTIONS = resources.files(__package__).joinpath("functions.ll").read_text("utf-8")


def translate(program: Program) -> tuple[str, bytes, str]:
    """Its machine code's name, that code, and the layout of its arguments."""
    codes = ("q" if each.kind is Kind.INT else "d" for each in program.counts + program.scalars)
    return *compiled(_Writer(program).module()), f"{''.join(codes)}{len(program.arrays)}Q"


def launcher(name: str, code: bytes, layout: str) -> Callable[..., None]:
    function, pack = loaded(name, code), struct.Struct(layout).pack

    def launch(counts: Sequence[int], scalars: Sequence[Any], arrays: Sequence[np.ndarray]) -> None:
        whole = list(map(np.ascontiguousarray, arrays))
        function(pack(*counts, *scalars, *map(id, whole)))

    return launch


def _element_type(buffer: Buffer) -> str:
    size = buffer.dtype.itemsize
    return f"i{8 * size}" if buffer.dtype.kind != "f" else "float" if size == 4 else "double"


class _Writer:
    """Every variable has a place on the stack, from which LLVM lifts it into registers."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._lines: list[str] = []
        self._declared: set[str] = set()
        self._numbers = count()

    def module(self) -> str:
        program = self._program
        sizes = [
            size for each in program.arrays if each not in program.results for size in each.shape
        ]
        given: list[Any] = [*program.counts, *program.scalars, *sizes]
        parameters = [f"{_TYPES[each.kind]} %{each.name}.given" for each in given]
        parameters += [f"ptr noalias %{buffer.name}" for buffer in program.arrays]
        self._lines.append(f"define internal void @items({', '.join(parameters)}) noinline {{")
        for variable in (*given, *program.item, *program.variables):
            kind = _TYPES[variable.kind]
            start = f"%{variable.name}.given" if variable in given else "zeroinitializer"
            self._lines.append(f"%{variable.name} = alloca {kind}")
            self._lines.append(f"store {kind} {start}, ptr %{variable.name}")
        for own in program.locals:
            size = self._value(own.shape[0], Kind.INT)
            self._lines.append(f"%{own.name} = alloca [{size} x {_element_type(own)}], align 64")
        self._items(0)
        self._lines += ["ret void", "}"]
        self._entry()
        loops = [
            f"!{n} = distinct !{{!{n}, !1, !2, !3}}" for n in range(10, 10 + len(program.item))
        ]
        return "\n".join(
            [_OWN_FUNCTIONS, *sorted(self._declared), *self._lines, _ONE_AT_A_TIME, *loops]
        )

    def _entry(self) -> None:
        """Takes the words that `launcher` packs."""
        program, words = self._program, count()

        def at(pointer: str, offset: int, kind: str) -> str:
            place = self._new(f"getelementptr i8, ptr {pointer}, i64 {offset}")
            return self._new(f"load {kind}, ptr {place}, align 1")

        self._lines.append("define void @run(ptr %words) {")
        values, pointers = [], []
        for scalar in program.counts + program.scalars:
            packed = Kind.INT if scalar.kind is Kind.INT else Kind.FLOAT64
            value = at("%words", 8 * next(words), _TYPES[packed])
            values.append(f"{_TYPES[scalar.kind]} {self._converted(value, packed, scalar.kind)}")
        for buffer in program.arrays:
            array = at("%words", 8 * next(words), "ptr")
            pointers.append(f"ptr {at(array, _DATA, 'ptr')}")
            if buffer not in program.results:
                shape = at(array, _SHAPE, "ptr")
                values += [f"i64 {at(shape, 8 * n, 'i64')}" for n in range(len(buffer.shape))]
        self._lines += [f"call void @items({', '.join(values + pointers)})", "ret void", "}"]

    def _new(self, instruction: str) -> str:
        name = f"%t.{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _go_on(self, label: str) -> None:
        self._lines += [f"br label %{label}", f"{label}:"]

    def _items(self, axis: int) -> None:
        """No count is zero."""
        program = self._program
        if axis == len(program.item):
            self._statements(program.body)
            return
        item = program.item[axis]
        self._lines.append(f"store i64 0, ptr %{item.name}")
        self._go_on(f"axis{axis}")
        self._items(axis + 1)
        following = self._new(f"add nuw nsw i64 {self._value(item, Kind.INT)}, 1")
        self._lines.append(f"store i64 {following}, ptr %{item.name}")
        more = self._new(f"icmp slt i64 {following}, %{program.counts[axis].name}.given")
        hint = f", !llvm.loop !{10 + axis}" if program.reorders else ""
        self._lines += [f"br i1 {more}, label %axis{axis}, label %end{axis}{hint}", f"end{axis}:"]

    def _statements(self, statements: list[Statement]) -> None:
        for statement in statements:
            label = f"label{next(self._numbers)}"
            if isinstance(statement, Assign):
                self._store(statement.target, self._value(statement.value, statement.target.kind))
            elif isinstance(statement, Branch):
                test = self._value(statement.condition, Kind.BOOL)
                self._lines.append(f"br i1 {test}, label %{label}.then, label %{label}.else")
                for way, body in (("then", statement.then), ("else", statement.otherwise)):
                    self._lines.append(f"{label}.{way}:")
                    self._statements(body)
                    self._lines.append(f"br label %{label}")
                self._lines.append(f"{label}:")
            elif isinstance(statement, Leave):
                self._lines += [f"br label %{statement.block.name}", f"{label}:"]
            else:
                self._go_on(label)
                self._statements(statement.body)
                following = label if statement.repeats else statement.name
                self._lines += [f"br label %{following}", f"{statement.name}:"]

    def _place(self, element: Element) -> str:
        buffer, index = element.buffer, self._value(flat_index(element), Kind.INT)
        return self._new(
            f"getelementptr inbounds {_element_type(buffer)}, ptr %{buffer.name}, i64 {index}"
        )

    def _store(self, target: Variable | Element, value: str) -> None:
        held = _TYPES[target.kind]
        if isinstance(target, Variable):
            self._lines.append(f"store {held} {value}, ptr %{target.name}")
            return
        stored = _element_type(target.buffer)
        if stored != held:
            value = self._new(f"{'zext' if held == 'i1' else 'trunc'} {held} {value} to {stored}")
        self._lines.append(f"store {stored} {value}, ptr {self._place(target)}")

    def _value(self, expression: Expression, kind: Kind) -> str:
        own = _TYPES[expression.kind]
        if isinstance(expression, Constant):
            if kind <= Kind.INT:
                return str(int(bool(expression.value) if kind is Kind.BOOL else expression.value))
            number = np.float32(expression.value) if kind is Kind.FLOAT32 else expression.value
            return f"0x{np.float64(number).view(np.uint64):016X}"
        if isinstance(expression, Variable):
            value = self._new(f"load {own}, ptr %{expression.name}")
        elif isinstance(expression, Element):
            stored = _element_type(expression.buffer)
            value = self._new(f"load {stored}, ptr {self._place(expression)}")
            if own == "i1":
                value = self._new(f"icmp ne i8 {value}, 0")
            elif own != stored:
                widen = "zext" if expression.buffer.dtype.kind == "u" else "sext"
                value = self._new(f"{widen} {stored} {value} to i64")
        else:
            value = self._operation(expression)
        return self._converted(value, expression.kind, kind)

    def _converted(self, value: str, own: Kind, wanted: Kind) -> str:
        source, target = _TYPES[own], _TYPES[wanted]
        if source == target:
            return value
        if wanted is Kind.BOOL:
            test = _INSTRUCTIONS["not_equal"][own > Kind.INT]
            return self._new(f"{test} {source} {value}, zeroinitializer")
        if wanted is Kind.INT and own > Kind.INT:
            return self._call(f"own.whole.{source}", source, [value], target)
        if own <= Kind.INT:
            way = "zext" if wanted is Kind.INT else "uitofp" if own is Kind.BOOL else "sitofp"
        else:
            way = "fptrunc" if target == "float" else "fpext"
        return self._new(f"{way} {source} {value} to {target}")

    def _call(
        self, name: str, kind: str, values: list[str], result: str = "", flags: str = ""
    ) -> str:
        if f"@{name}(" not in _OWN_FUNCTIONS:
            self._declared.add(
                f"declare {result or kind} @{name}({', '.join([kind] * len(values))})"
            )
        arguments = ", ".join(f"{kind} {value}" for value in values)
        return self._new(f"call {flags} {result or kind} @{name}({arguments})")

    def _operation(self, operation: Operation) -> str:
        name, inner = operation.name, operation.operand_kind
        kind, floating = _TYPES[inner], inner > Kind.INT
        if floating and name in ("add", "subtract") and (fused := self._fused(operation)):
            return fused
        if name == "ranked":
            return self._ranked(cast(Element, operation.operands[0]).buffer, operation.operands[1])
        if name == "where":
            test = self._value(operation.operands[0], Kind.BOOL)
            first, second = (self._value(operand, inner) for operand in operation.operands[1:])
            return self._new(f"select i1 {test}, {kind} {first}, {kind} {second}")
        values = [self._value(operand, inner) for operand in operation.operands]
        if name in CONVERSIONS:
            return values[0]
        if name in _INSTRUCTIONS:
            return self._new(f"{_INSTRUCTIONS[name][floating]} {kind} {', '.join(values)}")
        if name in ("min", "max"):
            order = values[::-1] if name == "min" else values
            test = self._new(f"{_INSTRUCTIONS['less'][floating]} {kind} {', '.join(order)}")
            return self._new(f"select i1 {test}, {kind} {values[1]}, {kind} {values[0]}")
        if name in ("least", "greatest"):
            # With NaN out of the way, the loop can work on vectors.
            function = f"llvm.{'min' if name == 'least' else 'max'}num.{_SUFFIXES[kind]}"
            idle = self._value(Constant(np.inf if name == "least" else -np.inf, inner), inner)
            values[1] = self._call(function, kind, [values[1], idle])
            return self._call(function, kind, values, flags="nnan nsz")
        if name == "negative":
            return self._new(f"fneg {kind} {values[0]}" if floating else f"sub i64 0, {values[0]}")
        if not floating or (name in ("exp", "log") and inner is Kind.FLOAT32):
            return self._call(f"own.{name}", kind, values)
        if name == "arctan2":
            return self._call("atan2f" if inner is Kind.FLOAT32 else "atan2", kind, values)
        return self._call(
            f"llvm.{'fabs' if name == 'abs' else name}.{_SUFFIXES[kind]}", kind, values
        )

    def _ranked(self, held: Buffer, rank: Expression) -> str:
        """The largest value with no more than ``rank`` below it. Counting them needs no branch."""
        size = int(self._value(held.shape[0], Kind.INT))
        floats, counts, tests = (f"<{size} x {each}>" for each in ("float", "i32", "i1"))

        def repeated(kind: str, value: str) -> str:
            vector = f"<{size} x {kind}>"
            first = self._new(f"insertelement {vector} poison, {kind} {value}, i64 0")
            return self._new(
                f"shufflevector {vector} {first}, {vector} poison, {counts} zeroinitializer"
            )

        values, below = self._new(f"load {floats}, ptr %{held.name}, align 4"), "zeroinitializer"
        for place in range(size):
            other = Element(held, (Constant(place, Kind.INT),), Kind.FLOAT32)
            others = repeated("float", self._value(other, Kind.FLOAT32))
            less = self._new(f"fcmp olt {floats} {others}, {values}")
            ones = self._new(f"zext {tests} {less} to {counts}")
            below = self._new(f"add {counts} {below}, {ones}")
        most = repeated("i32", self._new(f"trunc i64 {self._value(rank, Kind.INT)} to i32"))
        within = self._new(f"icmp sle {counts} {below}, {most}")
        lowest = repeated("float", self._value(Constant(-np.inf, Kind.FLOAT32), Kind.FLOAT32))
        chosen = self._new(f"select {tests} {within}, {floats} {values}, {floats} {lowest}")
        return self._call(f"llvm.vector.reduce.fmax.v{size}f32", floats, [chosen], "float", "nnan")

    def _fused(self, operation: Operation) -> str | None:
        """A product and a sum as one instruction. LLVM might fuse them in one place only."""
        inner, kind = operation.operand_kind, _TYPES[operation.operand_kind]
        for side, product in enumerate(operation.operands):
            if isinstance(product, Operation) and (product.name, product.kind) == (
                "multiply",
                inner,
            ):
                terms = (*product.operands, operation.operands[1 - side])
                values = [self._value(term, inner) for term in terms]
                if operation.name == "subtract":
                    negated = 0 if side else 2
                    values[negated] = self._new(f"fneg {kind} {values[negated]}")
                return self._call(f"llvm.fmuladd.{_SUFFIXES[kind]}", kind, values)
        return None
