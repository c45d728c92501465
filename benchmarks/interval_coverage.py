"""How often the 95 % intervals hold the truth. Usage: interval_coverage.py [SECTION...]

The seed here is used nowhere else.
"""

from common import run_sections, table  # isort: skip

import numpy as np
import pandas as pd
from support import populations

from oxbatch.studies.groups import compare_groups

STUDIES, SEED = 2000, 9400


def intervals():
    def cells(case, subjects):
        covered, marked, missed, width = populations.measure(case, subjects, STUDIES, SEED)
        return f"{covered:.1f}", f"{marked:.0f}", f"{missed:.1f}", f"{width:.1f}"

    table(
        f"At 10 and 40 subjects, in % of {STUDIES} studies",
        ["Interval", "Data"]
        + [f"{n}: {name}" for n in (10, 40) for name in ("covers", "marked", "misleads", "width")],
        ((*key, *cells(case, 10), *cells(case, 40)) for key, case in populations.CASES.items()),
    )


def false_findings(studies=300):
    def shares(subjects):
        draw, ids = np.random.default_rng([SEED, subjects]), list(map(str, range(subjects)))
        groups, least = pd.Series(["a", "b"] * (subjects // 2)), []
        for _ in range(studies):
            values = {
                name: populations.nights(name, draw, subjects) for name in populations.FIGURES
            }
            rows = pd.DataFrame({"recording": ids, "subject": ids, **values})
            least.append(compare_groups(rows, groups, list(values))[1][["p", "p_holm"]].min())
        return [f"{100 * share:.1f}" for share in np.mean(np.array(least) < 0.05, axis=0)]

    table(
        f"Two equal groups and eight figures: % of {studies} studies with any p under 0.05",
        ["Subjects", "p", "Holm's p"],
        ((subjects, *shares(subjects)) for subjects in (10, 40)),
    )


if __name__ == "__main__":
    run_sections([intervals, false_findings])
