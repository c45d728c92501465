"""The usual names of columns."""

import re
import unicodedata
from dataclasses import dataclass

from oxbatch.channels import NAMED_COLOURS, Channel

_FILLER = {
    "adc", "raw", "led", "ch", "chan", "channel", "counts", "count", "cnt",
    "value", "val", "values",
    "signal", "sig", "light", "data", "au", "a", "u", "nu", "mv", "uv", "wave", "waveform", "nm",
    "intensity", "lsb", "lead", "pct", "percent", "min", "per", "device", "wl", "lambda",
    "wavelength", "ohm", "ohms", "reading",
}  # fmt: skip
_PLETH = {"pleth", "ppg", "plethysmogram", "photoplethysmogram", "bvp"}
_WORDS = {
    **{word: Channel("light", nm) for word, nm in NAMED_COLOURS.items()},
    **dict.fromkeys(("rd",), Channel("light", NAMED_COLOURS["red"])),
    **dict.fromkeys(("nir", "infra red", "i r"), Channel("light", NAMED_COLOURS["ir"])),
    **dict.fromkeys(("grn",), Channel("light", NAMED_COLOURS["green"])),
    **dict.fromkeys(("ambient", "amb", "dark"), Channel("ambient")),
    **dict.fromkeys(("ecg", "ekg", "ii", "mlii", "ecg ii", "ecg i", "ecg iii"), Channel("ecg")),
    **dict.fromkeys(("impedance", "bioimpedance", "bioz", "icg"), Channel("impedance")),
}
_SERIES = {
    "spo2": ("spo2", "osat", "sat", "saturation", "oxygen saturation"),
    "sao2": ("sao2",),
    "pulse_rate": (
        "pulse",
        "pr",
        "pulse rate",
        "pulserate",
        "pulse bpm",
        "pr bpm",
        "pulse rate bpm",
        "bpm",
    ),
    "heart_rate": ("hr", "heart rate", "heartrate", "hr bpm", "heart rate bpm"),
    "respiration_rate": ("resp", "resp rate", "respiration rate", "respiratory rate"),
    "perfusion_index": ("pi", "perfusion index", "perfusion"),
}
_TIME = {
    "time",
    "times",
    "timestamp",
    "timestamps",
    "t",
    "ts",
    "datetime",
    "elapsed",
    "epoch",
    "unix",
    "clock",
    "unixtime",
    "zeit",
}
_TIME_FILLER = {
    "stamp",
    "date",
    "utc",
    "local",
    "system",
    "device",
    "sample",
    "rel",
    "relative",
    "in",
    "iso",
}
_UNITS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nanos", "nanosecond", "nanoseconds"),
    "min": ("min", "minutes"),
    "h": ("h", "hours"),
}
OTHER_LEADS = (
    "i",
    "iii",
    "v",
    "v 1",
    "v 2",
    "v 3",
    "v 4",
    "v 5",
    "v 6",
    "avr",
    "avl",
    "avf",
    "mcl",
)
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


def words(name: str) -> list[str]:
    text = unicodedata.normalize(
        "NFKC",
        name.rpartition("/")[2]
        if name.count("/") and "(" not in name and "[" not in name
        else name,
    )
    text = re.sub(r"(?i)s([pa])[ _]?[o0]2", lambda match: f" s{match[1].lower()}o_ ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    found = re.findall(r"s[pa]o_|[^\W\d_]+|\d+", text.lower())
    return [word.replace("_", "2") for word in found]


def meaning(name: str) -> Meaning:
    found = words(name)
    unit = next((unit for unit, spellings in _UNITS.items() if set(found) & set(spellings)), None)
    rest = set(found) - set(_UNITS.get(unit or "", ())) - _TIME_FILLER
    if rest <= _TIME and (
        rest
        or found == ["date"]
        or (len(found) == 1 and unit in ("s", "ms", "us") and found != ["s"])
    ):
        return Meaning(time=True, time_unit=unit)

    found = [word for word in found if word not in _FILLER]
    numbers = [int(word) for word in found if word.isdecimal()]
    text = " ".join(word for word in found if not word.isdecimal())
    for series, spellings in _SERIES.items():
        if text in spellings:
            index = [number for number in numbers[:1] if "/" not in name]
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
