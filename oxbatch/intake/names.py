"""The usual names of columns."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from oxbatch.sensors.channels import NAMED_COLOURS, Channel

_FILLER = {
    "adc", "raw", "led", "ch", "chan", "channel", "counts", "count", "cnt",
    "value", "val", "values",
    "signal", "sig", "light", "data", "au", "a", "u", "nu", "mv", "uv", "wave", "waveform", "nm",
    "intensity", "lsb", "lead", "pct", "percent", "min", "per", "device", "wl", "lambda",
    "wavelength", "ohm", "ohms", "reading", "nom", "buffer", "beats", "breaths", "level", "volts",
}  # fmt: skip
_PLETH = {"pleth", "ppg", "plethysmogram", "photoplethysmogram", "bvp"}
_WORDS = {
    **{word: Channel("light", nm) for word, nm in NAMED_COLOURS.items()},
    **dict.fromkeys(("rd", "rot", "rouge", "rojo"), Channel("light", NAMED_COLOURS["red"])),
    **dict.fromkeys(
        ("nir", "infra red", "i r", "ired", "infrarot", "infrarouge", "infrarrojo"),
        Channel("light", NAMED_COLOURS["ir"]),
    ),
    **dict.fromkeys(("grn",), Channel("light", NAMED_COLOURS["green"])),
    **dict.fromkeys(("ambient", "amb", "dark"), Channel("ambient")),
    **dict.fromkeys(("ecg", "ekg", "ii", "mlii", "ecg ii", "ecg i", "ecg iii"), Channel("ecg")),
    "ecg elec potl ii": Channel("ecg"),
    **dict.fromkeys(("impedance", "bioimpedance", "bioz", "icg"), Channel("impedance")),
}
_SERIES = {
    name: tuple(spellings.split(", "))
    for name, spellings in {
        "spo2": "spo2, osat, sat, sats, saturation, oxygen saturation, oxygen, o sat, sat o, "
        "o saturation, "
        "pleth spo2, pleth sat o, puls oxim sat o",
        "sao2": "sao2",
        "pulse_rate": "pulse, puls, pr, pulse rate, pulserate, bpm, pleth hr, hr pleth, "
        "pleth puls rate, spo2 pr, pr spo2, spo2 pulse, spo2 hr",
        "heart_rate": "hr, heart rate, heartrate, ecg hr, hr ecg, ecg card beat rate",
        "respiration_rate": "resp, resp rate, respiration rate, respiratory rate, rr co",
        "perfusion_index": "pi, perfusion index, perfusion, pleth perf rel, puls oxim perf rel",
    }.items()
}
_WAVE_UNITS = {"mv", "uv", "μv", "v", "volts", "ohm", "ohms", "au", "nu", "counts", "adu",
               "adc", "raw", "wave", "waveform"}  # fmt: skip
"""What no rate or saturation is measured in."""
_TIME = {
    "time", "times", "timestamp", "timestamps", "datetime", "elapsed", "epoch", "unix", "clock",
    "unixtime", "zeit", "uhrzeit", "zeitstempel", "tiempo", "temps", "millis", "micros", "uptime",
    "charttime",
}  # fmt: skip
_SHORT_TIME = {"t", "ts"}
_TIME_FILLER = {
    "stamp", "date", "utc", "local", "system", "device", "sample", "rel", "relative", "in", "iso",
    "of", "hh", "mm", "ss", "mmm", "fff", "dd", "yyyy",
}  # fmt: skip
_SITES = {
    "pre",
    "post",
    "preductal",
    "postductal",
    "left",
    "right",
    "hand",
    "foot",
    "ear",
    "finger",
}
_GENERIC_LEAVES = {"y", "v", "data", "value", "values"}
_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nanos", "nanosecond", "nanoseconds"),
    "min": ("min", "minutes"),
    "h": ("h", "hours"),
    "d": ("days", "datenum"),
}
OTHER_LEADS = ("i", "iii", "v", *(f"v {n}" for n in range(1, 7)), "avr", "avl", "avf", "mcl")
"""Taken for an ECG only in formats made for monitors, where they can mean nothing else."""


@dataclass(frozen=True)
class Meaning:
    """At most one of these is set."""

    channel: Channel | None = None
    series: str | None = None
    time: bool = False
    time_unit: str | None = None
    assumed_wavelength: bool = False

    def __bool__(self) -> bool:
        return bool(self.channel or self.series or self.time)


@dataclass(frozen=True)
class TimeName:
    strength: int
    """3 for a time with its unit, 2 for one without, and 1 for a name that only may be a time."""
    unit: str | None
    owner: frozenset[str]
    """The other words, which may say whose time it is."""


def _leaf(name: str) -> str:
    """What a path such as ``signal/pleth/y`` or ``SPO2: PI`` is the name of."""
    name = re.sub(r"(?i)1?/min\b", " min", name)
    if "(" in name.partition("/")[0] or "[" in name.partition("/")[0]:
        return name
    parts = re.split(r"/(?![^(\[]*[)\]])|: ", name)
    if len(parts) > 1 and parts[-1].lower() in _GENERIC_LEAVES:
        parts = parts[:-1] if key(parts[-2]) not in ("acc", "accel", "acceleration") else parts
    # Under hr, "pleth" says where the rate came from. Red/IR is a ratio.
    related = len(parts) > 1 and (
        key(parts[-2]) in ("hr", "rr", "date") or {key(p) for p in parts[-2:]} == {"red", "ir"}
    )
    return " ".join(parts[-2:]) if related else parts[-1]


def words(name: str) -> list[str]:
    text = unicodedata.normalize("NFKC", _leaf(name[:200]))
    text = re.sub(r"(?i)s([pa])[ _]?[o0]2", lambda match: f" s{match[1].lower()}o_ ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    found = re.findall(r"s[pa]o_|[^\W\d_]+|\d+", text.lower())
    return [word.replace("_", "2") for word in found]


def time_name(name: str) -> TimeName | None:
    found = words(name)
    unit = next((unit for unit, spellings in _UNITS.items() if set(found) & set(spellings)), None)
    rest = set(found) - set(_UNITS.get(unit or "", ())) - _TIME_FILLER
    owner = frozenset(rest - _TIME - _SHORT_TIME - {"day"})
    if rest & (_TIME | _SHORT_TIME):
        return TimeName(
            1 if owner or (rest <= _SHORT_TIME and not unit) else 3 if unit else 2, unit, owner
        )
    if found in (["date"], ["datum"]) or (not rest and "date" in found):
        return TimeName(2, None, frozenset())
    if len(found) == 1 and unit:
        return TimeName(
            2 if unit in ("s", "ms", "us", "d") and found != ["s"] else 1, unit, frozenset()
        )
    return None


def unit_of_fields(name: str) -> str | None:
    """ "s" for a name that says that 12:30 is minutes and seconds."""
    return "s" if re.search(r"(?i)(?<![h:])\b(mm|min):(ss|sec|s)\b", name) else None


def in_wave_units(text: str) -> bool:
    """Whether a name or a unit says that its column is a waveform, and no rate."""
    found = words(text)
    return bool(set(found) & _WAVE_UNITS or "".join(found) in _WAVE_UNITS)


def hints_at_light(name: str) -> bool:
    return bool(set(words(name)) & {*_PLETH, *NAMED_COLOURS, "led", "ledc", "optics"})


@lru_cache(4096)
def meaning(name: str) -> Meaning:
    if (timed := time_name(name)) and not timed.owner and (timed.strength > 1 or not timed.unit):
        return Meaning(time=True, time_unit=timed.unit)

    found = [word for word in words(name) if word not in _FILLER]
    found = found[:-1] if len(found) > 1 and found[-1] in ("bpm", "brpm", "rpm") else found
    numbers = [int(word) for word in found if word.isdecimal() and len(word) < 9]
    text = " ".join(word for word in found if not word.isdecimal())
    site = next((word for word in text.split() if word in _SITES), None)
    if site and (rest := meaning(" ".join(word for word in found if word != site))).series:
        return Meaning(series=f"{rest.series}_{site}")
    for series, spellings in _SERIES.items():
        if text in spellings:
            # In O2 and CO2 the number is no index.
            index = [] if re.search(r"\bc?o\b", text) else numbers[:1]
            return Meaning(series="_".join([series, *map(str, index)]))
    core = " ".join(word for word in text.split() if word not in _PLETH)
    wavelengths = [number for number in numbers if 400 <= number <= 1700]
    known = _WORDS.get(core)
    if len(wavelengths) == 1 and (not core or (known and known.role == "light")):
        return Meaning(Channel("light", float(wavelengths[0])))
    if known:
        return Meaning(known, assumed_wavelength=known.role == "light")
    return Meaning(Channel("pleth")) if text and not core else Meaning()


def key(name: str) -> str:
    """A name with its case, spacing and punctuation taken out."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
