"""One recording written in a random mix of the ways in which people and devices write them."""

import gzip
from dataclasses import dataclass

import numpy as np
import pandas as pd

START = pd.Timestamp("2026-03-14 23:59:50")
NAMES = [
    ("red", "ir"), ("RED_ADC", "IR_ADC"), ("Red LED", "IR LED"), ("660nm", "940nm"),
    ("Red (counts)", "Infrared (counts)"), ("ppgRed", "ppgIR"), ("Rot", "Infrarot"),
]  # fmt: skip


def _written(layout):
    return lambda s: (START + pd.to_timedelta(np.round(s * 1e6), "us")).strftime(layout)


def _days(s):
    return (START - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D") + s / 86400


TIMES = [
    # The columns, and whether they tell the date.
    ({}, False),
    ({"time_s": lambda s: np.round(s, 6)}, False),
    ({"Time (ms)": lambda s: np.round(s * 1000 + 4321, 3)}, False),
    ({"timestamp": lambda s: np.round(s * 1e6 + 5e6).astype(int)}, False),
    ({"t": lambda s: np.round(s, 6)}, False),
    ({"Time": _written("%H:%M:%S.%f")}, False),
    ({"Time": lambda s: _written("%H:%M:%S:%f")(s).str[:-3]}, False),
    ({"Time": _written("%I:%M:%S.%f %p")}, False),
    ({"timestamp": lambda s: np.round((START.timestamp() + s) * 1000).astype(int)}, True),
    ({"datetime": _written("%Y-%m-%dT%H:%M:%S.%f")}, True),
    ({"time": _written("%Y-%m-%d %H:%M:%S.%f")}, True),
    ({"Time": _written("%m/%d/%Y %H:%M:%S.%f")}, True),
    ({"Time": _written("%d-%b-%Y %H:%M:%S.%f")}, True),
    ({"Date": _written("%d.%m.%Y"), "Time": _written("%H:%M:%S.%f")}, True),
    ({"time": _days}, True),
]


@dataclass
class Export:
    name: str
    content: bytes
    options: dict
    rate_hz: float
    signal: np.ndarray
    """Red and infrared as they must be stored, with NaN in the gaps."""
    start: pd.Timestamp | None


def export(light, seed):
    """``light`` is (2, sample) whole counts."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def chance(share):
        return random.random() < share

    rate_hz, count = pick(25, 50, 62.5, 100, 125, 250), int(random.integers(300, light.shape[1]))
    times, dated = pick(*TIMES)
    separator = pick(",", ",", ";", "\t", "|", " ", "   ")
    spaces = separator.isspace() and separator != "\t"
    decimal = "," if separator == ";" and chance(0.7) else "."

    kept = np.ones(count, dtype=bool)
    for first in random.integers(5, count - 90, pick(0, 0, 1, 3)):
        kept[first : first + pick(1, 7, 80)] = False
    as_empty = not times or chance(0.3)
    missing = pick("NaN", "NA") if spaces else pick("", "", "NaN", "NA", "--")
    rows = np.arange(count) if as_empty else np.flatnonzero(kept)
    place = rows + (rows >= count // 2) * (pick(0, 0, 0, 40, 3000) * round(rate_hz) if times else 0)
    signal = np.full((2, place[-1] + 1), np.nan)
    signal[:, place] = np.where(kept, light[:, :count], np.nan)[:, rows]

    columns = {name: form(place / rate_hz) for name, form in times.items()}
    columns = {
        name: [
            repr(v).replace(".", decimal) if isinstance(v, float) else str(v)
            for v in values.tolist()
        ]
        for name, values in columns.items()
    }
    names = pick(*NAMES)
    rest = {
        name: [
            str(value) if kept[row] else missing
            for row, value in zip(rows, values[rows], strict=True)
        ]
        for name, values in zip(names, light, strict=True)
    }
    extras = {
        "Sample No": list(map(str, rows)),
        "SpO2": [pick("--", "searching", "0")] * 120 + [pick("97", "97%")] * count,
        "Temp": [f"{36.5 + row / 1e4:.4f}".replace(".", decimal) for row in rows],
        "note": ['"probe\nmoved, twice"' if row % 97 == 50 else "ok" for row in rows],
    }
    rest |= {name: cells[: len(rows)] for name, cells in extras.items() if chance(0.3)}
    blocks = [columns, *({name: cells} for name, cells in rest.items())]
    order = random.permutation(len(blocks)) if chance(0.5) else range(len(blocks))
    columns = {name: cells for block in order for name, cells in blocks[block].items()}

    options = {} if times else {"rate_hz": rate_hz}
    above = pick(
        [], [], ["Oximeter export, v2", ""], ["# Ward 7", "# Gerät: X-2"], ["Gain,2", "Red LED,7"]
    )
    if not times and chance(0.5):
        above, options = [*above, f"Sample rate: {rate_hz:g} Hz"], {}
    header = [separator.join(columns)]
    if not spaces and chance(0.15) and len(times) < 2:
        position = {name: number for number, name in enumerate(columns, 1)}
        header, above = [], []
        options = {"channels": {660: position[names[0]], 940: position[names[1]]}}
        options |= {"time": str(position[next(iter(times))])} if times else {"rate_hz": rate_hz}
    end = separator if chance(0.15) else ""
    body = [separator.join(row) + end for row in zip(*columns.values(), strict=True)]
    if header and chance(0.2):
        body.insert(len(body) // 3, pick(header[0], "# marker", ""))
    below = pick([], [], ["", "End of export"], ["", ""])
    newline = pick("\n", "\r\n")
    text = newline.join([*above, *header, *body, *below]) + newline * chance(0.9)
    content = text.encode(pick("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))
    name = pick("bed.csv", "bed.txt", "bed.csv.gz")
    content = gzip.compress(content) if name.endswith("gz") else content
    return Export(name, content, options, rate_hz, signal, START if dated else None)
