"""What the lines above a table say of its rate and its length."""

import re
from collections.abc import Sequence

from oxbatch.errors import InputError

from ..names import meaning, words
from .cells import to_number

_VALUE = (
    r"""[\s:=,;"']*+(?P<before>[(\[]\w+[)\]])?[\s:=,;"']*+"""
    r"(?P<number>\d(?:[\d.'’]|,(?=\d)| (?=\d{3}\b))*)"
)
_RATE = re.compile(
    r"(?<![A-Za-z])(?P<owner>[A-Za-z]\w*[ _])??(?<![A-Za-z])"
    r"(?:(?:sampl(?:e|ing)|data|frame|abtast)[ _]?(?:rate|freq(?:uency|uenz)?)|fs|srate|sfreq|sps"
    r"|samples per sec(?:ond)?|sampled at|(?P<interval>sampl(?:e|ing)[ _]?(?:interval|period))"
    r"|(?P<bare>rate|freq(?:uency)?))"
    rf"(?:[ _](?P<inside>[A-Za-z]+))?{_VALUE}\s*(?P<after>[A-Za-zµ]+)?",
    re.IGNORECASE,
)
_LENGTH = re.compile(
    r"(?:(?:number of|no\.? of|num|n|total)[ _]?(?:samples|rows|points)|sample[ _]?count"
    rf"|^\W*samples|(?P<duration>duration|record(?:ing)? length))"
    rf"{_VALUE}\s*(?P<after>[A-Za-z]+)?\W*$",
    re.IGNORECASE,
)
_HZ = {"hz": 1.0, "khz": 1e3, "sps": 1.0, "fps": 1.0}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6,
            "min": 60.0, "minutes": 60.0}  # fmt: skip


class AmbiguousRateError(InputError):
    """As 1,000 is a thousand or one."""

    def __init__(self, text: str) -> None:
        super().__init__(
            f"its stated rate, {text!r}, is ambiguous: is the mark a decimal one, or between "
            "thousands? Give --rate HZ."
        )
        self.either_hz = float(text.replace(",", ".")), float(re.sub("[.,]", "", text))


def stated_rate(lines: Sequence[str], decimal: str | None) -> float | None:
    """The light's rate. An error if it can be read in two ways, or several are stated."""
    found: dict[float, bool] = {}
    for match in (match for line in lines for match in _RATE.finditer(line[:500])):
        named = [meaning(match[part] or "") for part in ("owner", "inside")]
        optical = any(m.channel and m.channel.role in ("light", "pleth") for m in named)
        owner = set(words(f"{match['owner'] or ''} {match['inside'] or ''}"))
        other = any(named) or owner & {"acc", "accel", "accelerometer", "imu", "temp", "eda"}
        unit = _unit(match, _SECONDS if match["interval"] else _HZ)
        # A bare "rate" or "frequency" is as often the pulse's, a filter's or the mains'.
        if (other and not optical) or (match["bare"] and not (optical and unit)):
            continue
        if (unit or not match["interval"]) and (value := _number(match, decimal) * (unit or 1)):
            rate_hz = round(1 / value, 6) if match["interval"] else value
            found[rate_hz] = optical or found.get(rate_hz, False)
    rates = [rate for rate, optical in found.items() if optical] or list(found)
    if rates and max(rates) > 1.01 * min(rates):
        raise InputError(
            f"it states several sample rates ({', '.join(f'{rate:g}' for rate in rates)} Hz). "
            "Give --rate HZ."
        )
    return rates[0] if rates else None


def stated_rows(lines: Sequence[str], rate_hz: float | None) -> tuple[float, float, str] | None:
    """How many rows there should be, give or take how many, and the line that says so."""
    for line in lines:
        if match := _LENGTH.search(line[:500]):
            scale = (_unit(match, _SECONDS) or 0) * (rate_hz or 0) if match["duration"] else 1
            grouped = re.fullmatch(r"\d{1,3}([.,]\d{3})+", match["number"]) and scale == 1
            digits = re.sub(r"\D", "", match["number"]) if grouped else match["number"]
            if scale and re.fullmatch(r"\d+(\.\d*)?", digits):
                return float(digits) * scale, scale, line.strip(" #,;\t\r")
    return None


def _unit(match: re.Match[str], units: dict[str, float]) -> float | None:
    texts = [match.groupdict().get(part) or "" for part in ("after", "before", "inside")]
    return next(filter(None, (units.get(text.strip("()[]").lower()) for text in texts)), None)


def _number(match: re.Match[str], decimal: str | None) -> float:
    text = match["number"].rstrip(".")
    in_hz = not match["interval"] and _unit(match, _HZ) != _HZ["khz"]
    if in_hz and not decimal and re.fullmatch(r"[1-4][.,]\d{3}", text):
        raise AmbiguousRateError(text)
    try:
        single = len(re.findall("[.,]", text)) == 1
        return to_number(text, decimal or ("," if single and "," in text else "."))
    except ValueError:
        raise InputError(f"its stated rate, {text!r}, is not a number. Give --rate HZ.") from None
