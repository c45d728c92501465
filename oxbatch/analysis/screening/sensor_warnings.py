"""What a whole recording's trend says is wrong with its sensor or its labels."""

from collections.abc import Iterator, Mapping
from datetime import timedelta

import numpy as np

from ..flags import Flag
from .converter import median

SUSPECT_RATIO = 1.4
SWAP_S = 12
"""No saturation turns its ratio upside down in this time."""
_LONGEST_WITHHELD_S = 90
"""The jump can be taken for motion, and withheld for this long."""

_CAUSES = {
    Flag.OFFSET: (
        "The light has an offset {when}: its ratio jumps when the light does, or its values are "
        "far too high for their noise and pulse. A sensor may subtract an offset, or keep tags in "
        "the bits above its converter's. SpO2 is withheld there, and may be wrong elsewhere too. "
        "Add the offset back, or keep the converter's own bits (value % 2**bits)."
    ),
    Flag.NO_RED_INFRARED: (
        "Red and infrared are the same signal {when}, so SpO2 is withheld there. Check that one "
        "channel was not stored twice."
    ),
    Flag.NOT_A_PULSE: (
        "The signal is a lamp's flicker or a repeated buffer {when}, so SpO2 is withheld "
        "there. Shield the probe or record the ambient light, and check the driver."
    ),
}


def is_upside_down(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether one ratio is far from another and is its inverse, from their logarithms."""
    return np.asarray((np.abs(after - before) > 0.7) & (np.abs(after + before) < 0.15))


def sensor_warnings(
    trend: Mapping[str, np.ndarray], *, pair: bool, start_s: float = 0
) -> Iterator[str]:
    """From the trend's ``ratio``, ``flags``, ``spo2_below`` and ``spo2_above``.

    ``start_s`` is when it begins in its recording.
    """

    def clock(second: int) -> str:
        return str(timedelta(seconds=round(start_s + second)))

    flags, ratio = trend["flags"], trend["ratio"]
    raised = int(np.bitwise_or.reduce(flags))
    for flag, cause in _CAUSES.items():
        if raised & flag.value and (pair or flag != Flag.NO_RED_INFRARED):
            seconds = np.flatnonzero(flags & flag.value)
            yield cause.format(when=f"in {len(seconds)} s from {clock(seconds[0])}")

    known = np.flatnonzero(np.isfinite(ratio) & (ratio > 0))
    level = np.log(ratio[known])
    turned = is_upside_down(level[:-SWAP_S], level[SWAP_S:])
    turned &= known[SWAP_S:] - known[:-SWAP_S] <= _LONGEST_WITHHELD_S
    changes = np.flatnonzero(np.diff(flags & Flag.SWAPPED.value != 0)) + 1
    if len(changes) or turned.any():
        second = changes[0] if len(changes) else known[turned.argmax() + SWAP_S // 2]
        yield (
            f"Red and infrared seem to change places near {clock(second)}, where the ratio turns "
            "upside down. Distrust a low SpO2 on that side. Split the recording there, and "
            "exchange the two wavelengths in one part."
        )
    elif len(known) and (usual := float(median(ratio[known]))) >= SUSPECT_RATIO:
        yield (
            f"Red and infrared may be swapped: the median ratio is {usual:.2f}, about "
            f"{max(110 - 25 * usual, 0):.0f} %, and would be {1 / usual:.2f} the other way round. "
            "If the patient was not that low, exchange the two wavelengths (with --channel and "
            "--replace when ingesting). Nothing has been changed."
        )

    bounded = np.isfinite(trend["spo2_below"]) | np.isfinite(trend["spo2_above"])
    seconds = np.flatnonzero((flags & Flag.RATIO_OUT_OF_RANGE.value != 0) & ~bounded & (ratio > 1))
    if len(seconds) >= SWAP_S:
        yield (
            f"The ratio is beyond the curve's low end in {len(seconds)} s from "
            f"{clock(seconds[0])} that are not counted as hypoxaemia, because it is too high for "
            "blood or swapped channels would explain it. Check the sensor, and the patient's notes."
        )
