"""Functions for use within an item function, and written in the same subset of Python."""

from collections.abc import Iterable
from typing import Any

import numpy as np

single: Any = np.float32
"""A number in 32 bits, which the type checker lets stand for a `float`."""


def operation(name: str, *operands: Any) -> Any:
    """One of the operations of `program`, which the reader puts in its place."""
    raise TypeError(f"{name} runs only within an item function")


def mean(values: Iterable[Any]) -> Any:
    """Of the finite values, and NaN if there are none."""
    total, count = np.float32(0), 0
    for value in values:
        finite = np.isfinite(value)
        total = operation("sum", total, where(finite, value, 0))
        count += finite
    return total / count


def median(values: Iterable[Any], most: int) -> Any:
    """Of up to ``most`` values, which is a small constant. NaN is passed over."""
    held = np.empty(most, np.float32)
    count = gather(values, held)
    return (ranked(held, (count - 1) // 2) + ranked(held, count // 2)) / 2 if count else np.nan


def gather(values: Iterable[Any], held: Any) -> int:
    """Fill an item's own array with the values that are not NaN, then infinity; and count them."""
    for place in range(len(held)):
        held[place] = np.inf
    count = 0
    for value in values:
        held[count] = where(np.isnan(value), np.inf, value)
        count += not np.isnan(value)
    return count


def ranked(held: Any, rank: int) -> Any:
    """What a sort would put at that place in an item's own float32 array, which has no NaN."""
    return operation("ranked", held[0], rank)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """Unlike `if`, it computes both values and does not branch."""
    return np.where(test, then, otherwise)


def clip(value: Any, low: Any, high: Any) -> Any:
    """NaN stays NaN."""
    return min(max(value, low), high)


def first_at_least(ordered: Any, value: Any) -> int:
    """The place of the first of a sorted array that is not below the value."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        below = ordered[middle] < value
        low, high = where(below, middle + 1, low), where(below, high, middle)
    return low


def argmax(values: Any) -> int:
    """The first place of the largest in an array's row; zero if all are NaN."""
    largest = max(values)
    for place in range(len(values)):
        if values[place] == largest:
            return place
    return 0


def _sum(values: Iterable[Any]) -> Any:
    total = 0
    for value in values:
        total = operation("sum", total, value)
    return total


def _max(values: Iterable[Any]) -> Any:
    found = -np.inf
    for value in values:
        found = operation("greatest", found, value)
    return found


def _min(values: Iterable[Any]) -> Any:
    found = np.inf
    for value in values:
        found = operation("least", found, value)
    return found


def _any(values: Iterable[Any]) -> bool:
    for value in values:  # noqa: SIM110
        if value:
            return True
    return False


def _all(values: Iterable[Any]) -> bool:
    return not any(not value for value in values)


def _round(value: Any) -> int:
    return int(np.rint(value))


def _hypot(first: Any, second: Any) -> Any:
    return np.sqrt(first * first + second * second)


def _isnan(value: Any) -> Any:
    return value != value


def _isfinite(value: Any) -> Any:
    return abs(value) < np.inf


STAND_INS: dict[Any, Any] = {
    sum: _sum,
    max: _max,
    min: _min,
    any: _any,
    all: _all,
    round: _round,
    np.hypot: _hypot,
    np.isnan: _isnan,
    np.isfinite: _isfinite,
}
"""What is inlined for each of these functions of Python's and NumPy's."""
