"""A series of numbers as a few characters a value. `unpack` in `viewer-data.js` undoes it."""

import base64
import zlib
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

_MOST_STEPS = 2**29


class Packed(TypedDict):
    """Each value is ``(base + level) * step``, and level 0 is a missing one."""

    step: float
    base: float
    width: int
    data: str
    """The levels' differences, zigzagged, a plane for each of ``width`` bytes, deflated."""


def pack(values: ArrayLike, step: float) -> Packed:
    """Rounded to multiples of ``step``, or of a coarser one if there would be too many."""
    series = np.asarray(values, dtype=float)
    known = np.isfinite(series)
    where = slice(None) if known.all() else known
    present = series[where]
    low, high = (float(present.min()), float(present.max())) if len(present) else (0.0, 0.0)
    step = max(step, (high - low) / _MOST_STEPS, max(high, -low) / 2**52)
    base = float(np.rint(low / step)) - 1
    levels = np.zeros(len(series) + 1, dtype="<i4")
    levels[1:][where] = np.rint(present / step) - base
    change = levels[1:] - levels[:-1]
    zigzag = (change << 1) ^ (change >> 31)
    width = max(-(-int(zigzag.max(initial=0)).bit_length() // 8), 1)
    # Noise has no repeats to search for, so runs alone are as small and many times as fast.
    deflate = zlib.compressobj(memLevel=7, strategy=zlib.Z_RLE)
    planes = zigzag.view(np.uint8).reshape(-1, 4).T[:width]
    blocks = [deflate.compress(plane.tobytes()) + deflate.flush(zlib.Z_BLOCK) for plane in planes]
    data = base64.b64encode(b"".join([*blocks, deflate.flush()])).decode()
    return {"step": step, "base": base, "width": width, "data": data}
