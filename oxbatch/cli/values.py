"""The kinds of value that flags take, each from its text."""

import argparse
import re
from datetime import time


def duration(text: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(s|m|min|h|d)?", text.strip())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90s, 30m, 8h or 2d")
    return float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": 86400}.get(match[2], 1)


def moment(text: str) -> float | time:
    try:
        return time(*map(int, text.split(":", 2))) if ":" in text else duration(text)  # type: ignore[arg-type]
    except (ValueError, OverflowError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a clock time such as 00:05 nor a duration such as 90m"
        ) from None


def numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(item) for item in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers with commas between"
        ) from None


def lag(text: str) -> float | str:
    try:
        return text if text == "find" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor find") from None


def assignment(text: str) -> tuple[str, str]:
    what, _, column = text.partition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"{text!r} is not WHAT=COLUMN, such as 660=RED")
    return what, column
