"""How often `validate` flags a simulated study, and how often its line across ITA covers."""

from common import run_sections, table  # isort: skip

import numpy as np
from support.paired import contrasts_of, line_covers, paired_study

STUDIES = 400


def flags():
    def rate(planted, subjects, **kind):
        studies = (paired_study(seed, subjects, planted, **kind) for seed in range(STUDIES))
        return f"{100 * np.mean([contrasts_of(own)['flagged'].any() for own in studies]):.1f} %"

    table(
        f"Share of {STUDIES} simulated studies flagged",
        ("Subjects", "Their own biases", "Scale", "No bias", "3 points below 85 %"),
        (
            (count, name, scale, *(rate(size, count, scale=scale, **kind) for size in (0, 3)))
            for count, name, scale, kind in (
                (24, "normal, SD 1", "monk", {}),
                (24, "normal, SD 1", "ita", {}),
                (24, "skewed, SD 1", "monk", {"skewed": True}),
                (24, "normal, SD 2", "monk", {"between": 2}),
                (24, "normal, SD 1; uneven", "monk", {"uneven": True}),
                (10, "normal, SD 1", "monk", {}),
                (40, "normal, SD 1", "monk", {}),
            )
        ),
    )


def line():
    def covered(subjects, skewed):
        return f"{100 * np.mean([line_covers(n, subjects, skewed) for n in range(4000)]):.1f} %"

    table(
        "Coverage of the line across ITA in 4,000 simulated studies",
        ("Subjects", "Normal", "Skewed"),
        ((count, covered(count, False), covered(count, True)) for count in (10, 40)),
    )


if __name__ == "__main__":
    run_sections([flags, line])
