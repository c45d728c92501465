"""Write a `Program` as a CUDA kernel with one thread for each item, and launch it."""

from collections.abc import Callable, Iterator, Sequence
from math import isfinite, prod
from typing import Any, cast

import numpy as np

from ..backend import Array, CudaBackend
from .program import (
    CONVERSIONS,
    Assign,
    Branch,
    Constant,
    Element,
    Expression,
    Kind,
    Leave,
    Program,
    Statement,
    Variable,
    flat_index,
)

_THREADS = 128
_TYPES = dict(zip(Kind, ("bool", "long long", "double", "float", "double"), strict=True))
_PASSED = {Kind.INT: np.int64, Kind.PYTHON_FLOAT: np.float64, Kind.FLOAT32: np.float32}
_ELEMENTS = {
    "bool": "bool",
    "float32": "float",
    "float64": "double",
    "int64": "long long",
    "int32": "int",
    "uint16": "unsigned short",
    "uint8": "unsigned char",
}
_SYMBOLS = {
    "add": "+",
    "sum": "+",
    "subtract": "-",
    "multiply": "*",
    "divide": "/",
    "and": "&",
    "or": "|",
    "xor": "^",
    "less": "<",
    "less_equal": "<=",
    "equal": "==",
    "not_equal": "!=",
}
_FUNCTIONS = {"arctan2": "atan2", "least": "ox_min", "greatest": "ox_max"} | {
    name: f"ox_{name}" for name in ("min", "max", "abs", "where", "floor_divide", "remainder")
}
_PRELUDE = """\
#ifndef OX_PRELUDE
#define OX_PRELUDE
template <class T> __device__ T ox_min(T a, T b) { return b < a ? b : a; }
template <class T> __device__ T ox_max(T a, T b) { return b > a ? b : a; }
template <class T> __device__ T ox_abs(T a) { return a < 0 ? -a : a; }
template <class T> __device__ T ox_where(T c, T a, T b) { return c ? a : b; }
template <class T> __device__ T ox_floor_divide(T a, T b) { return a / b - (a % b < 0); }
template <class T> __device__ T ox_remainder(T a, T b) { return a % b + b * (a % b < 0); }
template <class T> __device__ long long ox_whole(T a)
{
    return a == a ? (long long)ox_min(ox_max(a, (T)-4e18), (T)4e18) : 0;
}
__device__ inline float ox_bits(unsigned bits) { float x; memcpy(&x, &bits, 4); return x; }
template <int N> __device__ float ox_ranked(const float (&held)[N], int rank)
{
    float found = ox_bits(0xff800000u);
    for (int n = 0; n < N; ++n) {
        int below = 0;
        for (int other = 0; other < N; ++other) below += held[other] < held[n];
        if (below <= rank) found = ox_max(found, held[n]);
    }
    return found;
}
#endif
"""


def translate(program: Program) -> tuple[str, str, list[type], int]:
    """Its kernel's name and source, its scalars' types, and how many arrays it captures."""
    types: list[type] = [_PASSED[scalar.kind] for scalar in program.scalars]
    captured = len(program.arrays) - len(program.results)
    return f"each_{program.name}", source(program), types, captured


def launcher(
    backend: CudaBackend, name: str, text: str, types: list[type], captured: int
) -> Callable[..., None]:
    def launch(counts: Sequence[int], scalars: Sequence[Any], arrays: Sequence[Array]) -> None:
        arguments: list[Any] = [np.int64(count) for count in counts]
        arguments += [passed(value) for passed, value in zip(types, scalars, strict=True)]
        for array in arrays[:captured]:
            arguments += [array, *map(np.int64, array.shape)]
        arguments += arrays[captured:]
        backend.launch(name, -(-prod(counts) // _THREADS), _THREADS, *arguments, source=text)

    return launch


def source(program: Program) -> str:
    parameters = [_declared(each) for each in program.counts + program.scalars]
    for buffer in program.arrays:
        element = ("const " if not buffer.written else "") + _ELEMENTS[buffer.dtype.name]
        parameters.append(f"{element}* __restrict__ {buffer.name}")
        if buffer not in program.results:
            parameters += [f"long long {_text(size, Kind.INT)}" for size in buffer.shape]
    lines = [
        "long long rest = (long long)blockIdx.x * blockDim.x + threadIdx.x;",
        f"if (rest >= {' * '.join(count.name for count in program.counts)}) return;",
        *(
            f"const {_declared(item)} = rest % {count.name}; rest /= {count.name};"
            for item, count in zip(program.item[:0:-1], program.counts[:0:-1], strict=True)
        ),
        f"const {_declared(program.item[0])} = rest;",
        *(f"{_declared(variable)} = 0;" for variable in program.variables),
        *(
            f"{_ELEMENTS[own.dtype.name]} {own.name}[{_text(own.shape[0], Kind.INT)}];"
            for own in program.locals
        ),
        *_statements(program.body),
    ]
    head = f'extern "C" __global__ void each_{program.name}({", ".join(parameters)})'
    return "\n".join([_PRELUDE, head, "{", *lines, "}", ""])


def _declared(variable: Variable) -> str:
    return f"{_TYPES[variable.kind]} {variable.name}"


def _statements(statements: list[Statement]) -> Iterator[str]:
    for statement in statements:
        if isinstance(statement, Assign):
            kind = statement.target.kind
            yield f"{_text(statement.target, kind, bare=True)} = {_text(statement.value, kind)};"
        elif isinstance(statement, Branch):
            yield f"if ({_text(statement.condition, Kind.BOOL)}) {{"
            yield from (*_statements(statement.then), "} else {")
            yield from (*_statements(statement.otherwise), "}")
        elif isinstance(statement, Leave):
            yield f"goto {statement.block.name};"
        else:
            yield "for (;;) {" if statement.repeats else "{"
            yield from (*_statements(statement.body), f"}} {statement.name}:;")


def _text(expression: Expression, kind: Kind, *, bare: bool = False) -> str:
    if isinstance(expression, Constant) and kind > Kind.INT:
        value = float(expression.value)
        bits = np.float32(value).view(np.uint32) if not isfinite(value) else 0
        return f"({_TYPES[kind]})" + (f"ox_bits({bits}u)" if bits else f"({value!r})")
    if isinstance(expression, Constant):
        text = f"({int(expression.value)}LL)"
    elif isinstance(expression, Variable):
        text = expression.name
    elif isinstance(expression, Element):
        text = f"{expression.buffer.name}[{_text(flat_index(expression), Kind.INT)}]"
    elif expression.name == "ranked":
        first, rank = expression.operands
        text = f"ox_ranked({cast(Element, first).buffer.name}, {_text(rank, Kind.INT)})"
    else:
        name = expression.name
        operands = [_text(operand, expression.operand_kind) for operand in expression.operands]
        if name in _SYMBOLS:
            text = f"({f' {_SYMBOLS[name]} '.join(operands)})"
        elif name in CONVERSIONS:
            text = operands[0]
        else:
            function = "-" if name == "negative" else _FUNCTIONS.get(name, name)
            text = f"({function}({', '.join(operands)}))"
    if kind is Kind.INT and expression.kind > Kind.INT:
        return f"ox_whole({text})"
    exact = isinstance(expression, Variable) and expression.kind is kind
    return text if bare or exact else f"({_TYPES[kind]}){text}"
