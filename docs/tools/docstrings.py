"""What the source says of a public function or class.

Docstrings are in numpydoc's format. A field is described by a string below it, or in its class's
``Parameters`` or ``Attributes``. Anything whose description begins "Internal:" is left out.
"""

import ast
import inspect
import textwrap
import typing
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise, zip_longest
from types import NoneType, UnionType
from typing import Annotated, Any

from numpydoc.docscrape import NumpyDocString
from pydantic import WrapValidator

_INTERNAL = "Internal:"


@dataclass
class Item:
    """A parameter, a field, an attribute, something returned or something raised."""

    name: str
    type: str = ""
    default: str = ""
    text: str = ""


@dataclass
class Described:
    name: str
    doc: NumpyDocString
    signature: list[str] | None = None
    parameters: list[Item] = field(default_factory=list)
    attributes: list[Item] = field(default_factory=list)
    methods: list["Described"] = field(default_factory=list)
    returns_something: bool = False

    def section(self, name: str) -> list[Item]:
        return [Item(p.name, p.type, text="\n".join(p.desc)) for p in self.doc[name]]

    @property
    def example(self) -> str:
        return "\n".join(self.doc["Examples"])

    def documented(self, section: str) -> dict[str, Item]:
        """By name, though one entry may describe several."""
        return {name.strip(): i for i in self.section(section) for name in i.name.split(",")}


def describe(name: str, value: Any) -> Described:
    value = getattr(value, "fn", value)  # A flow's own function.
    found = Described(name, NumpyDocString(inspect.cleandoc(value.__doc__ or "")))
    if inspect.isclass(value):
        _add_members(found, value)
    else:
        _add_parameters(found, value)
    return found


def _source(value: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def _add_parameters(found: Described, function: Any) -> None:
    """Types are as the source spells them, which is the same in every version of Python."""
    node, texts = _source(function), found.documented("Parameters")
    given, values = node.args, inspect.signature(function).parameters
    positional = [*given.posonlyargs, *given.args]
    listed = [*zip_longest(positional[::-1], given.defaults[::-1])][::-1]
    listed += [(given.vararg, None), *zip(given.kwonlyargs, given.kw_defaults, strict=True)]
    found.signature, found.returns_something = [], ast.unparse(node.returns) != "None"
    for argument, default in [*listed, (given.kwarg, None)]:
        if argument is None or argument.arg in ("self", "cls"):
            continue
        if given.kwonlyargs[:1] == [argument] and not given.vararg:
            found.signature.append("*")
        name = {given.vararg: "*", given.kwarg: "**"}.get(argument, "") + argument.arg
        shown = "" if default is None else _shown(values[name].default, ast.unparse(default))
        kind = ast.unparse(argument.annotation).replace("'", "")
        text = texts.get(name, Item(name)).text
        found.parameters.append(Item(name, "" if kind == "Any" else kind, shown, text))
        found.signature.append(f"{name}={shown}" if shown else name)


def _shown(default: Any, source: str) -> str:
    plain = isinstance(default, str | int | float | tuple | list | dict | NoneType)
    return repr(default) if plain else source


def _add_members(found: Described, cls: type) -> None:
    texts = _field_docstrings(cls)
    for section in ("Parameters", "Attributes"):
        texts |= {name: item.text for name, item in found.documented(section).items()}
    if issubclass(cls, Enum):
        found.attributes = [Item(m.name, str(m.value), text=texts.get(m.name, "")) for m in cls]
        return
    if is_dataclass(cls):
        found.parameters = list(_fields(cls, texts))
    elif issubclass(cls, tuple):
        kinds = cls.__annotations__.items()
        found.parameters = [Item(n, _type(kind), text=texts.get(n, "")) for n, kind in kinds]
    elif "__init__" in vars(cls):
        _add_parameters(found, cls.__init__)
        found.attributes = [Item(name, text=texts.get(name, "")) for name in _assigned(cls)]
    found.parameters = [item for item in found.parameters if not item.text.startswith(_INTERNAL)]
    for name, member in vars(cls).items():
        if name[0] == "_" and name != "__call__":
            continue
        if isinstance(member, property | cached_property):
            found.attributes.append(Item(name, text=(inspect.getdoc(member) or "").strip()))
        function = getattr(member, "__func__", member)
        if inspect.isfunction(function) and not (function.__doc__ or "").startswith(_INTERNAL):
            found.methods.append(describe(name, function))


def _assigned(cls: type) -> list[str]:
    """The public attributes that ``__init__`` sets."""
    nodes = (node for node in ast.walk(_source(cls.__init__)) if isinstance(node, ast.Attribute))
    return sorted({n.attr for n in nodes if isinstance(n.ctx, ast.Store) and n.attr[0] != "_"})


def _field_docstrings(cls: type) -> dict[str, str]:
    texts = {}
    for above, below in pairwise(_source(cls).body):
        if isinstance(above, ast.Assign | ast.AnnAssign) and isinstance(below, ast.Expr):
            target = above.targets[0] if isinstance(above, ast.Assign) else above.target
            texts[ast.unparse(target)] = inspect.cleandoc(ast.literal_eval(below.value)).strip()
    return texts


def _fields(cls: Any, texts: dict[str, str]) -> Iterator[Item]:
    for item in fields(cls):
        default = item.default if item.default_factory is MISSING else item.default_factory()
        text = texts.get(item.name, "")
        if text and (limits := _limits(item.type)):
            text += f" It must be {limits}."
        yield Item(item.name, _type(item.type), _shown(default, ""), text)


def _limits(hint: Any) -> str:
    """The words with which a value is refused, where they say more than its type does."""
    for part in typing.get_args(hint):
        if isinstance(part, WrapValidator):
            what = inspect.getclosurevars(part.func).nonlocals.get("what", "")
            if what not in ("true or false", "text in quotes", "a list of numbers"):
                return what
        elif typing.get_origin(hint) is typing.Union and (what := _limits(part)):
            return what
    return ""


def _type(hint: Any) -> str:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, str):
        return hint.removeprefix("pd.")
    if origin is Annotated:
        return _type(parts[0])
    if origin in (typing.Union, UnionType):
        return " | ".join(map(_type, parts))
    if origin:
        return f"{origin.__name__}[{', '.join(map(_type, parts))}]"
    return "None" if hint is NoneType else "..." if hint is ... else hint.__name__
