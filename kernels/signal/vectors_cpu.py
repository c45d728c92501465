"""Vectors of float32 for the Numba twins, where a compiler would not keep sums in registers.

They take ``+``, ``-`` and ``*``, also with a number. Every lane goes through the same instructions,
so a value's rounding never depends on its place. Indices count a contiguous array's values from
its start, whatever its shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, models, overload, register_model

from ..jit import in_order

# As Numba has them in the key of its cache, so that cached code has the same lanes.
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
LANES = 16 if "+avx512f" in _FEATURES else 8 if "+avx" in _FEATURES else 4
"""The values in one of this processor's registers. A wider vector takes several."""
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


class Vector(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"Vector({width})")
        self.width = width


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(_FLOAT, vector.width))


def _intrinsic(function: Callable[..., Any]) -> Any:
    return intrinsic(prefer_literal=True)(function)


def _instruction(result: Any, given: tuple[Any, ...], write: Callable[..., Any]) -> Any:
    """An intrinsic that is ``write(builder, *values)``, with each array as a pointer."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        plain = (
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(given, values, strict=True)
        )
        made = write(builder, *plain)
        return context.get_dummy_value() if result is types.void else made

    return result(*given), generate


def _place(builder: Any, data: Any, index: Any, width: int) -> Any:
    return builder.bitcast(builder.gep(data, [index]), ir.VectorType(_FLOAT, width).as_pointer())


def _picked(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def _filled(builder: Any, value: Any, width: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.VectorType(_FLOAT, 1)(None), value, _INT(0))
    return _picked(builder, one, one, [0] * width)


def _lane_by_lane(write: Callable[..., Any], *given: Any) -> Any:
    vector = next(kind for kind in given if isinstance(kind, Vector))
    return _instruction(
        vector,
        tuple(kind if kind == vector else types.float32 for kind in given),
        lambda builder, *values: write(
            builder, *(_filled(builder, value, vector.width) for value in values)
        ),
    )


def _call(builder: Any, name: str, *values: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    name = f"llvm.{name}.v{values[-1].type.count}f32"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, fastmath=flags)


@_intrinsic
def zeros(_: Any, width: Any) -> Any:
    count = width.literal_value
    return _instruction(Vector(count), (width,), lambda *_: ir.VectorType(_FLOAT, count)(None))


@_intrinsic
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    def write(builder: Any, data: Any, at: Any, _: Any) -> Any:
        return builder.load(_place(builder, data, at, width.literal_value), align=4)

    return _instruction(Vector(width.literal_value), (array, types.intp, width), write)


@_intrinsic
def number(_: Any, array: Any, index: Any) -> Any:
    """One value, with none of the cost of an index that might be negative."""
    return _instruction(
        types.float32,
        (array, types.intp),
        lambda builder, data, at: builder.load(builder.gep(data, [at])),
    )


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def write(builder: Any, data: Any, at: Any, value: Any) -> None:
        builder.store(value, _place(builder, data, at, vector.width), align=4)

    return _instruction(types.void, (array, types.intp, vector), write)


@_intrinsic
def multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    return _lane_by_lane(
        lambda builder, *terms: _call(builder, "fmuladd", *terms), first, second, third
    )


@_intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    return _lane_by_lane(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b), first, second
    )


@_intrinsic
def summed(_: Any, vector: Any) -> Any:
    def write(builder: Any, value: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", _FLOAT(-0.0), value, flags=("reassoc",))

    return _instruction(types.float32, (vector,), write)


@_intrinsic
def slid(_: Any, vector: Any, following: Any) -> Any:
    """The vector without its first values, and with the ``following`` ones at its end."""

    def write(builder: Any, old: Any, new: Any) -> Any:
        wide = _picked(builder, new, new, [n % following.width for n in range(vector.width)])
        return _picked(builder, old, wide, [n + following.width for n in range(vector.width)])

    return _instruction(vector, (vector, following), write)


@_intrinsic
def transpose(_: Any, source: Any, first: Any, step: Any, target: Any, to: Any, stride: Any) -> Any:
    """Copy a square of `LANES` rows, ``step`` apart, into as many columns of the target."""
    half = LANES // 2
    shuffled = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]

    def write(builder: Any, *values: Any) -> None:
        sources, targets = (
            [
                _place(builder, data, builder.add(at, builder.mul(apart, at.type(row))), LANES)
                for row in range(LANES)
            ]
            for data, at, apart in (values[:3], values[3:])
        )
        rows = [builder.load(place, align=4) for place in sources]
        for _ in range(half.bit_length()):
            rows = [
                _picked(builder, rows[row], rows[row + half], [lane + part for lane in shuffled])
                for row in range(half)
                for part in (0, half)
            ]
        for row, place in zip(rows, targets, strict=True):
            builder.store(row, place, align=4)

    whole = types.intp
    return _instruction(types.void, (source, whole, whole, target, whole, whole), write)


def _define(symbol: Callable[..., Any], write: Callable[..., Any]) -> None:
    @_intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        return _lane_by_lane(write, first, second)

    @overload(symbol, strict=False)
    def _for_vectors(first: Any, second: Any) -> Any:
        if isinstance(first, Vector) or isinstance(second, Vector):
            return lambda first, second: apply(first, second)
        return None


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)


@in_order
def aligned(count: int) -> np.ndarray:
    """An empty array whose vectors do not straddle two lines of the cache."""
    spare = np.empty(count + LANES, dtype=np.float32)
    first = -np.int64(spare.ctypes.data // 4) % LANES
    return spare[first : first + count]
