"""What the lines above a table say of its rate and its length."""

import re
from collections.abc import Sequence

from oxbatch.errors import InputError
from oxbatch.intake.clocks.dates import is_stamp

from ..names import meaning, words
from .cells import to_number

_NUMBER = (
    r"(?P<number>\d(?:[\d.'’]|,(?=\d)| (?=\d{3}\b))*(?:e[-+]?\d{1,2})?)(?:/(?P<over>[1-9]\d{0,5}))?"
)
_VALUE = rf"""[\s:=,;"']*+(?P<before>[(\[][\w/]+[)\]])?[\s:=,;"']*+{_NUMBER}"""
_RATE = re.compile(
    r"(?<![A-Za-z])(?P<owner>[A-Za-z]\w*[ _])??(?<![A-Za-z])"
    r"(?:(?:sampl(?:e|ing)|data|frame|output|abtast)[ _]?(?:rate|freq(?:uency|uenz)?)|fs"
    r"|srate|sfreq|sps|samples per sec(?:ond)?"
    r"|(?:(?:re|down)?sampled|exported|decimated) (?:at|to)"
    r"|(?P<interval>sampl(?:e|ing)[ _]?(?:interval|period)|^interval)"
    r"|(?P<bare>rate|freq(?:uency)?))"
    rf"(?:[ _](?P<inside>[A-Za-z]+))?{_VALUE}"
    r"\s*(?P<after>[A-Za-zµ]*(?:/| ?per )[a-z]+|[A-Za-zµ]+)?",
    re.IGNORECASE,
)
_ALONE = re.compile(
    rf"^\W*{_NUMBER} ?(?P<after>sps|samples/s(?:ec)?|(?P<interval>m?s(?:ec)?)(?=/sample))",
    re.IGNORECASE,
)
_AVERAGED = re.compile(
    r"(?:averag|decimat|downsampl)\w*[\w ]*[:=,;\s]+(?![01]\b)\d+\W*$", re.IGNORECASE
)
_OWNERS = {"device", "adc", "sensor", "signal", "effective", "nominal", "actual", "the", "original"}
"""Words before "sample rate" that leave it the light's. Any other says whose it is."""
_LENGTH = re.compile(
    r"(?:(?:number of|no\.? of|num|n|total)[ _]?(?:samples|rows|points)|sample[ _]?count"
    rf"|^\W*samples|(?P<duration>duration|record(?:ing)? length))"
    rf"{_VALUE}\s*(?P<after>[A-Za-z]+)?\W*$",
    re.IGNORECASE,
)
_HZ = {"hz": 1.0, "khz": 1e3, "sps": 1.0, "fps": 1.0} | {
    f"{samples}{per}{time}": scale
    for samples in ("samples", "sa", "s", "")
    for per in ("/", " per " if samples else "per ")
    for time, scale in (("s", 1), ("sec", 1), ("second", 1), ("min", 1 / 60), ("minute", 1 / 60))
}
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
    matches = [m for line in lines for form in (_RATE, _ALONE) for m in form.finditer(line[:500])]
    for match in matches:
        part = {name: text or "" for name, text in match.groupdict().items()}
        owner = {*words(part.get("owner", "")), *words(part.get("inside", ""))}
        owner -= {*_OWNERS, *_HZ, *_SECONDS}
        channels = [meaning(word).channel for word in owner]
        optical = any(channel and channel.role in ("light", "pleth") for channel in channels)
        unit = _unit(match, _SECONDS if part["interval"] else _HZ)
        # A bare "frequency" is as often a filter's or the mains', and a bare "rate" the pulse's.
        bare = part.get("bare", "").lower()
        if (owner and not optical) or (bare and not (unit and (optical or bare == "rate"))):
            continue
        if not unit and (part["interval"] or re.search(r"/|per |^[km]?hz", part["after"])):
            continue
        if value := _number(match, decimal) * (unit or 1) / int(part["over"] or 1):
            rate_hz = round(1 / value if part["interval"] else value, 6)
            found[rate_hz] = optical or found.get(rate_hz, False)
    if found and (averaged := next(filter(_AVERAGED.search, (x[:500] for x in lines)), None)):
        raise InputError(
            f"it states a sample rate, and also {averaged.strip(' #')[:60]!r}, so its rows may be "
            "slower. Give --rate HZ."
        )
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


def stated_start(lines: Sequence[str]) -> str | None:
    """The line that seems to say when the recording began."""
    for line in lines:
        match = re.fullmatch(
            r"\W*(?:start|date|recorded)[A-Za-z _]*[:=,;\s]+(.+?)[,;\s]*", line[:200], re.IGNORECASE
        )
        if match and is_stamp(match[1]):
            return line.strip(" #,;\t\r")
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
