"""Real motion replayed on real pulses. Usage: replay.py [SECTION...]

The set-aside part is for reporting. Never tune to it.
"""

import sys

from common import judged, run_sections, table  # isort: skip

import numpy as np
from support import data, replay


def a_minute_of_motion():
    table(
        "The moving seconds, against the result when still",
        ("Motion", "Dip", *replay.PARTS),
        (
            (
                f"{strength}×",
                dip,
                *(judged(*replay.errors(part, strength, dip)[:2]) for part in replay.PARTS),
            )
            for strength in (1, 3, 10)
            for dip in (0, 8)
        ),
    )


def nadirs():
    def kept(part, strength):
        return f"{np.mean(np.abs(replay.nadir_errors(part, strength)) <= 1.5):.0%}"

    table(
        "Nadirs within 1.5 points, with a burst of 6 s",
        ("Motion", *replay.PARTS),
        ((f"{n}×", *(kept(part, n) for part in replay.PARTS)) for n in (1, 3, 10)),
    )


if __name__ == "__main__":
    if not data.DATA.is_dir():
        sys.exit(f"Skipped: {data.ABSENT}")
    run_sections([a_minute_of_motion, nadirs])
