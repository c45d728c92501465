"""Which signal a stated rate, a time array or a list of labels belongs to.

A statement reaches the signals of its own group. If its name has a subject, as ``fs_ecg`` and
``samplingrate/pleth`` have, it reaches only those. The nearest and most specific one holds.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..names import Meaning, key, meaning, words
from .table import RATE_NAMES
from .variables import Place

_DOUBTFUL_RATES = {"rate", "freq", "frequency", "hz"}
_RATES = RATE_NAMES | _DOUBTFUL_RATES | {"sr", "samplingfreq", "samplefreq", "samprate", "fsample"}
_MAINS_HZ = (50, 60)
_HOLDERS = {"y", "v", "value", "values", "data", "signal", "signals", "sig", "samples", "raw"}
_EMPTY_WORDS = _HOLDERS | {"hz", "in", "of", "nominal", "s", "ms", "us", "ns", "sec", "vector"}
_FAMILIES = {
    **dict.fromkeys(("ppg", "pleth", "bvp", "light", "optical", "optics"), "optical"),
    **dict.fromkeys(("ecg", "ekg"), "ecg"),
    **dict.fromkeys(("acc", "accel", "acceleration", "accelerometer", "imu"), "acceleration"),
    **{word: word for word in ("gyro", "eda", "eeg", "emg", "resp", "audio", "video", "mains")},
}
_QUANTITY = re.compile(r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?) ?(k?)(?:hz)?")


@dataclass(frozen=True)
class Claim:
    source: Place
    scope: Place
    subject: frozenset[str]
    value: Any
    doubtful: bool = False
    """Whether its name, such as ``frequency``, could mean something else."""

    def caution(self) -> str:
        return f"{'/'.join(self.source)} was taken for the sample rate. If it is not, give --rate."


def signal_part(place: Place) -> int:
    """Which part of a place names the signal: ``pleth`` in ``signal/pleth/y``."""
    named = (n for n in reversed(range(len(place))) if key(place[n]) not in _HOLDERS)
    return next(named, len(place) - 1)


@lru_cache(maxsize=2**14)
def sense(place: Place) -> Meaning:
    if not place:
        return Meaning()
    return meaning("/".join(place)) or meaning(place[signal_part(place)])


def is_optical(place: Place) -> bool:
    channel = sense(place).channel
    return channel is not None and channel.role in ("light", "pleth")


@lru_cache(maxsize=2**14)
def _words(place: Place) -> frozenset[str]:
    return frozenset(word for part in place for word in words(part))


@lru_cache(maxsize=2**14)
def _families(place: Place) -> frozenset[str]:
    found = {_FAMILIES[word] for word in _words(place) & _FAMILIES.keys()}
    if channel := sense(place).channel:
        found.add("optical" if channel.role in ("light", "pleth", "ambient") else channel.role)
    return frozenset(found)


class Claims:
    """The statements of one kind, told by their ``names``, about some ``signals``."""

    def __init__(self, names: Collection[str], signals: Iterable[Place]) -> None:
        self._names = names
        signals = list(signals)
        self._groups = {place[:end] for place in signals for end in range(len(place) + 1)} | {()}
        self._subjects = {
            word for place in signals for word in _words(place[signal_part(place) :])
        } | _FAMILIES.keys()
        self._by_scope: dict[Place, list[Claim]] = defaultdict(list)

    def named(self, source: Place) -> tuple[int, str, list[str]] | None:
        """The part that has one of the names, that name, and the words beside it."""
        for part in range(len(source) - 1, max(len(source) - 3, -1), -1):
            found = words(source[part])
            for size in range(len(found), 0, -1):
                for name, rest in ((found[:size], found[size:]), (found[-size:], found[:-size])):
                    if "".join(name) in self._names:
                        return part, "".join(name), rest
            for family in _FAMILIES:  # Run together, as in fsecg.
                whole = "".join(found)
                for joined in (whole.removeprefix(family), whole.removesuffix(family)):
                    if joined in self._names:
                        return part, joined, [family]
        return None

    def add(self, source: Place, value: Any, *, doubtful: bool = False) -> None:
        if found := self.named(source):
            part, _, rest = found
            subject, scope = {*rest, *_words(source[part + 1 :])}, source[:part]
            # A group without signals, such as a header, speaks for the group that holds it.
            while scope not in self._groups:
                subject |= {w for w in _words(scope[-1:]) & self._subjects if not w.isdecimal()}
                scope = scope[:-1]
            self.put(Claim(source, scope, frozenset(subject - _EMPTY_WORDS), value, doubtful))

    def put(self, claim: Claim) -> None:
        self._by_scope[claim.scope].append(claim)

    def on(self, place: Place, fits: Any = lambda claim: True) -> list[Claim]:
        """The claims that hold for a signal, among those that fit. Several may tie."""
        ranked = defaultdict(list)
        for end in range(len(place) + 1):
            for claim in filter(fits, self._by_scope.get(place[:end], ())):
                if not claim.subject:
                    aim = 3 * (end > signal_part(place) and not claim.doubtful)
                elif claim.subject <= _words(place):
                    aim = 2
                elif {_FAMILIES.get(word) for word in claim.subject} <= _families(place):
                    aim = 1
                else:
                    continue
                ranked[aim, not claim.doubtful, end].append(claim)
        return ranked[max(ranked)] if ranked else []


def stated_rates(facts: Mapping[Place, Any], signals: Iterable[Place]) -> Claims:
    claims = Claims(_RATES, signals)
    for source, value in facts.items():
        if not (found := claims.named(source)) or not (rate_hz := _hertz(value)):
            continue
        part, name, rest = found
        mains = name.startswith("freq") and not rest and rate_hz in _MAINS_HZ
        # "ppg_rate" may be a sample rate; "pulse_rate" and "led_frequency" are not.
        subject = [word for word in rest if word not in _EMPTY_WORDS | _FAMILIES.keys()]
        foreign = name in _DOUBTFUL_RATES and subject and not meaning(" ".join(subject)).channel
        if not (mains or foreign or meaning(source[part]).series):
            kilo = texts(facts.get((*source, "units"))) == ["kHz"]
            claims.add(source, rate_hz * (1000 if kilo else 1), doubtful=name in _DOUBTFUL_RATES)
    return claims


def _hertz(value: Any) -> float | None:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiu":
        found = {str(number) for number in np.unique(value)}
    else:
        found = set(map(str.lower, texts(value)))
    match = _QUANTITY.fullmatch(found.pop()) if len(found) == 1 else None
    rate_hz = float(match[1]) * (1000 if match[2] else 1) if match else 0
    return rate_hz if 0 < rate_hz < math.inf else None


def texts(value: Any) -> list[str]:
    """A scalar or a list, as text."""
    if value is None:
        return []
    items = value if isinstance(value, list) else np.ravel(value).tolist()
    return [
        (item.decode(errors="replace") if isinstance(item, bytes) else str(item))
        .strip(" \0\t\n")
        .removesuffix(".0" if isinstance(item, float) else "")
        for item in items
    ]
