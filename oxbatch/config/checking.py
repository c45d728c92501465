"""Frozen dataclasses that pydantic checks, with its faults told as one `InputError`."""

import reprlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import field, fields, is_dataclass
from datetime import date
from functools import wraps
from math import isfinite
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, TypeVar, dataclass_transform, get_args

import numpy as np
import pydantic
from pydantic import BeforeValidator, FailFast, PlainValidator, ValidationError, WrapValidator

from oxbatch.errors import InputError, unknown

T = TypeVar("T")
_MOST_FAULTS = 10


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def checked(*, kw_only: bool = False) -> Callable[[type[T]], type[T]]:
    """As ``dataclass(frozen=True)``, with each argument converted to its field's type."""

    def decorate(plain: type[T]) -> type[T]:
        cls: Any = pydantic.dataclasses.dataclass(
            plain, frozen=True, kw_only=kw_only, config=pydantic.ConfigDict(extra="forbid")
        )
        initialise = cls.__init__

        @wraps(initialise)
        def __init__(self: T, /, *args: Any, **kwargs: Any) -> None:
            with _explained(cls):
                initialise(self, *args, **kwargs)

        cls.__init__ = __init__
        return cls

    return decorate


def from_table(cls: type[T], table: Any, folder: Path | None = None) -> T:
    """From nested tables. Validators get ``folder``, where the file lies, as their context."""
    with _explained(cls):
        return pydantic.TypeAdapter(cls).validate_python(table, context=folder)


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Put a file's name before what is wrong with its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def needs(
    what: str, test: Callable[[Any], object] = lambda _: True, keep: tuple[type, ...] = ()
) -> WrapValidator:
    """The value must have its field's type and pass ``test``; ``what`` says both in words.

    A value of a type in ``keep`` is not converted: stored fingerprints tell 100 from 100.0.
    """

    def validate(given: Any, convert: Callable[[Any], Any]) -> Any:
        if given is None and NoneType in keep:
            return None
        try:
            value = convert(given)
        except ValidationError as error:
            fault = error.errors()[0]
            if fault["loc"] and fault["type"] != "missing":  # One item is wrong: name that.
                raise
        else:
            truth_as_number = isinstance(given, bool | np.bool_) and not isinstance(value, bool)
            if not truth_as_number and test(value):
                return given if isinstance(given, keep) and given == value else value
        raise InputError(f"must be {what}; got {reprlib.repr(given)}.")

    return WrapValidator(validate)


def number(low: float, high: float, keep: tuple[type, ...] = ()) -> WrapValidator:
    return needs(f"a number from {low:g} to {high:g}", lambda value: low <= value <= high, keep)


def whole(low: int, high: int, keep: tuple[type, ...] = ()) -> WrapValidator:
    return needs(f"a whole number from {low} to {high}", lambda value: low <= value <= high, keep)


def among(what: str, choices: Collection[str]) -> PlainValidator:
    def validate(given: Any) -> Any:
        if not isinstance(given, str) or given not in choices:
            raise unknown(what, given, choices)
        return given

    return PlainValidator(validate)


def _as_text(given: Any) -> Any:
    spelled = isinstance(given, int | float | np.number | date) and not isinstance(given, bool)
    return str(given) if spelled else given


Switch = Annotated[bool, needs("true or false", keep=(int, float, NoneType))]
Text = Annotated[str, needs("text in quotes", keep=(str,))]
Name = Annotated[Text, BeforeValidator(_as_text)]
"""Text that may well be written without quotes, such as the 7 of ward 7."""
Finite = Annotated[float, needs("a finite number", isfinite)]
Numbers = Annotated[tuple[Finite, ...], FailFast(), needs("a list of numbers")]


@contextmanager
def _explained(cls: type) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        count = error.error_count()
        faults = [_in_words(cls, fault) for fault in error.errors()[:_MOST_FAULTS]]
        if count > _MOST_FAULTS:
            faults.append(f"And {count - _MOST_FAULTS} more.")
        heading = [f"{count} things need correcting:"] if count > 1 else []
        raise InputError("\n  ".join(heading + faults)) from None


def _in_words(cls: type, fault: Any) -> str:
    steps = list(fault["loc"])
    if steps and isinstance(steps[0], int) and steps[0] < len(fields(cls)):
        steps[0] = fields(cls)[steps[0]].name  # An argument given by position.
    key = ".".join(step for step in steps if isinstance(step, str))
    key = f"item {steps[-1] + 1} of {key}" if key and isinstance(steps[-1], int) else key
    match fault["type"]:
        case "unexpected_keyword_argument":
            for step in steps[:-1]:
                cls = next(_tables_in(next(f.type for f in fields(cls) if f.name == step)))
            known = [*(item.name for item in fields(cls)), *getattr(cls, "_OTHER_KEYS", ())]
            what = f"key of [{'.'.join(steps[:-1])}]" if steps[:-1] else "key"
            return str(unknown(what, steps[-1], known))
        case "missing":
            return f"{key} is required, and is missing."
        case "dataclass_type":
            return f"{key or 'It'} must be a table of keys; got {reprlib.repr(fault['input'])}."
    cause = str(fault["ctx"]["error"]) if fault["type"] == "value_error" else f"{fault['msg']}."
    return f"{key}{' ' if cause.startswith('must ') else ': '}{cause}" if key else cause


def _tables_in(annotation: Any) -> Iterator[type]:
    for inner in get_args(annotation):
        yield from _tables_in(inner)
    if isinstance(annotation, type) and is_dataclass(annotation):
        yield annotation
