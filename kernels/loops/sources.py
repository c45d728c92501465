"""The source of item functions, and of what they call."""

import ast
import gc
import hashlib
import linecache
from collections import Counter
from functools import cache
from typing import Any

Definition = ast.FunctionDef | ast.Lambda


def definition(function: Any) -> ast.FunctionDef:
    code = function.__code__
    found = _definitions(code.co_filename).get((code.co_name, code.co_firstlineno))
    if found is None:
        raise TypeError(f"{code.co_name} is not a `def` whose source is in {code.co_filename}")
    return found


def identity(function: Any) -> tuple[Any, ...]:
    """All that its `definition` and the order of its closure depend on. Nothing is parsed."""
    code = function.__code__
    return _digest(code.co_filename), code.co_name, code.co_firstlineno, code.co_freevars


@cache
def _source(file: str) -> str:
    """Read once, so that an edit cannot come between its digest and its parsing."""
    return "".join(linecache.getlines(file))


@cache
def _digest(file: str) -> bytes:
    return hashlib.sha256(_source(file).encode()).digest()


@cache
def _definitions(file: str) -> dict[tuple[str, int], ast.FunctionDef]:
    """By name and first line, which is that of any decorator."""
    found, waiting = {}, list(_parsed(_source(file)).body)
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
