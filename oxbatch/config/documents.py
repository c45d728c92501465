"""Reading TOML and JSON within limits, and the paths in the files that users write."""

import gzip
import io
import json
import os
import re
import tomllib
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

from oxbatch.errors import InputError, OxbatchWarning, require

MAX_TOML_BYTES = 2**16
MAX_JSON_BYTES = 2**20
MAX_DEPTH = 16

_MOST_UNPACKED_BYTES = 2**30
_TOO_DEEP = f"it is nested more deeply than the limit of {MAX_DEPTH} levels"
_TOO_LONG = "it has a whole number beyond the limit of 64 bits"
_BACKSLASH = "Write a path with forward slashes, or in single quotes"
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}"""
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    return _read(path, "TOML", _parse_toml, MAX_TOML_BYTES, "Correct the file.")


def read_json(path: str | os.PathLike[str], remedy: str) -> Any:
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    return _read(path, "JSON", decoder.decode, MAX_JSON_BYTES, remedy)


def stored_json(content: bytes | str, *, packed: bool = False) -> Any:
    """JSON that a program wrote, perhaps gzipped. Any damage is a ValueError."""
    try:
        if packed and isinstance(content, bytes):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(_MOST_UNPACKED_BYTES + 1)
            require(len(content) <= _MOST_UNPACKED_BYTES, "it unpacks beyond the limit")
        return json.loads(content)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(error) from None


def beside(folder: Path, text: str) -> Path:
    """The place that a file in ``folder`` means by ``text``, which may be written for Windows."""
    require(
        not re.search(r"[\x00-\x1f]", text),
        f"{text!r} has a backslash that was read as a control character. {_BACKSLASH}.",
    )
    place = folder / os.path.expanduser(text)
    if os.name == "nt" or os.path.exists(place):
        return place
    require(
        not re.match(r"[A-Za-z]:[\\/]|\\", text),
        f"{text} is a Windows path. Give the path that it has on this machine.",
    )
    return folder / os.path.expanduser(PureWindowsPath(text).as_posix()) if "\\" in text else place


def _read(
    path: str | os.PathLike[str], form: str, parse: Callable[[str], Any], limit: int, remedy: str
) -> Any:
    try:
        require(not os.path.isdir(path), "it is a folder")
        with open(path, "rb") as file:
            raw = file.read(limit + 1)
        require(len(raw) <= limit, f"it is larger than the limit of {limit // 1024} KiB")
        text, doubt = _decode(raw)
        content = parse(text)
        _check_limits(content)
    except RecursionError:
        cause = _TOO_DEEP
    except OSError as error:
        cause, remedy = str(error.strerror), "Check the path."
    except ValueError as error:
        cause = _TOO_LONG if "int_max_str_digits" in str(error) else str(error)
    else:
        if doubt:
            warnings.warn(f"{path} {doubt}", OxbatchWarning, stacklevel=4)
        return content
    raise InputError(f"{path}: cannot read this as {form} ({cause}). {remedy}")


def _decode(raw: bytes) -> tuple[str, str | None]:
    """The text, and what the user should know about it."""
    try:
        text, doubt = raw.decode(json.detect_encoding(raw)), None
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
        doubt = "is not UTF-8, and was read as Windows-1252. Save it as UTF-8."
    require("\0" not in text and not (doubt and "\ufffd" in text), "it is not text in UTF-8")
    text = re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    return text, doubt if text.strip() else "is empty, so it sets nothing."


def _parse_toml(text: str) -> dict[str, Any]:
    # Checked first, because tomllib's memory grows with the square of a dotted key's length.
    require(not _DEEP_KEY.search(text), _TOO_DEEP)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        raise InputError(f"{error}. {_BACKSLASH}" if "\\" in line else str(error)) from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for key, value in pairs:
        require(key not in table, f"it gives the key {key[:60]!r} twice")
        table[key] = value
    return table


def _check_limits(value: Any, depth: int = 1) -> None:
    if isinstance(value, dict | list):
        require(depth <= MAX_DEPTH, _TOO_DEEP)
        for inner in value.values() if isinstance(value, dict) else value:
            _check_limits(inner, depth + 1)
    elif isinstance(value, int):
        require(value.bit_length() <= 64, _TOO_LONG)
