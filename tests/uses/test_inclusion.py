"""Inclusion rules, against rows picked by hand and against Python's own logic."""

import numpy as np
import pandas as pd
import pytest

from oxbatch import InputError, OxbatchWarning
from oxbatch.studies.inclusion import include, verdict

TABLE = pd.DataFrame(
    {
        "recording": list("01234"),
        "subject": ["007", "7", "7", None, "x"],
        "smoker": [True, False, None, False, True],
        "drinks": ["Yes", "no", "no", "Yes", None],
        "treated": [1, 0, 0, 1, np.nan],
        "age": [17, 40, 65, np.nan, 80],
        "ward": ["x", "North Wing", "NA", "Black or white, (old)", None],
        "BMI (kg/m2)": [20, 25, 30, 35, 40],
        "start": ["2026-03-01T22:00:00+01:00", "2026-03-01T08:00:00+01:00", None, None, None],
        "note": ["it's", "a = b", "and", "not", "in"],
    }
)


def kept(rule):
    return "".join(include(TABLE, 0, [rule])[0]["recording"])


@pytest.mark.parametrize(
    ("rule", "rows"),
    {
        "smoker != true": "13", "smoker == TRUE": "04", "not smoker": "13", "smoker = 0": "13",
        "drinks != true": "12", "drinks": "03", "treated == false": "12", "treated > 0": "03",
        "ward != x and age > 50": "2", "ward == x or age>=65": "024",
        "age < 18 or age > 60 and not smoker": "0", "(age < 18 or age > 60) AND smoker": "04",
        "not (age < 18 or ward == NA)": "1", "not age < 18": "124",
        "age is missing or age >= 65": "234", "ward is not missing": "0123",
        "ward == North Wing": "1", "ward == 'north  wing'": "1", "ward in x, NA": "02",
        "ward not in ('x', \"NA\")": "13", "ward in [x, NA] and age < 20": "0",
        "ward == Black or white, (old) or age == 17": "03", "age in 17, 80": "04",
        "BMI (kg/m2) > 30": "34", "`BMI (kg/m2)` <= 2.5e1": "01", "subject == 007": "0",
        "note == 'it''s'": "0", "note in a = b, and, not, in": "1234",
        "start >= 2026-03-01 12:00": "0", "start < 2026-03-01T07:30Z": "1",
    }.items(),
)  # fmt: skip
def test_a_rule_keeps_its_rows(rule, rows):
    assert kept(rule) == rows


@pytest.mark.parametrize(
    ("rule", "message"),
    {
        "ward != y": "never has that value", "ward != Nort Wing": "Did you mean 'North Wing'",
        "smoker != maybe": "never has", "note != NA": "is missing", "age != nan": "holds numbers",
        "ward != x && age > 1": "Cannot read", "ward != x age > 1": "Cannot read",
        "ward in x, NA & age > 1": "Cannot read", "age > 1,5": "Cannot read",
        "18 <= age < 65": "Unknown column", "age > 18 < 65": "Cannot read",
        "age > 18 and < 65": "Cannot read", "age <> 40": "Cannot read", "age => 4": "Cannot read",
        "(age > 1": "Cannot read", "age > 1)": "Cannot read", "ward == 'x": "Cannot read",
        "age": "Cannot read", "": "Cannot read", "age > treated": "holds numbers",
        "ward == x or NA": "Unknown column", "ward > x": "no order", "ward > 2026-01": "no order",
        "start > 2026-13-45": "as dates", "(" * 5000: "Cannot read",
    }.items(),
    ids=lambda text: text[:30],
)  # fmt: skip
def test_what_is_not_understood_is_refused(rule, message):
    with pytest.raises(InputError, match=message):
        kept(rule)


def test_a_listed_value_or_number_that_no_row_has_is_said():
    with pytest.warns(OxbatchWarning, match="never 'South'"):
        assert kept("ward in x, South") == "0"
    with pytest.warns(OxbatchWarning, match="never '999'"):
        assert kept("age != 999") == "0124"


def test_steps_count_missing_values_and_know_labels_that_earlier_rules_removed():
    steps = include(TABLE, 2, ["age >= 18", "ward != x"])[1]
    assert steps.to_numpy().tolist() == [
        ["analysed", 5, 4, 2, 0, 0],
        ["age >= 18", 3, 2, 2, 1, 0],
        ["ward != x", 2, 1, 1, 1, 0],
    ]


def test_random_rules_follow_three_valued_logic():
    draw = np.random.default_rng(1)
    table = pd.DataFrame(draw.choice([0, 1, 2, np.nan], (60, 3)), columns=list("abc"))

    def rule(depth):
        """Its text, and its truth as 0, 1, or a half for unknown."""
        if not depth:
            name, limit = draw.choice(list("abc")), draw.integers(2)
            return f"{name} > {limit}", np.where(table[name].isna(), 0.5, table[name] > limit)
        (a, x), (b, y), (c, z) = (rule(draw.integers(depth)) for _ in range(3))
        return f"({a} or not {b} and {c})", np.maximum(x, np.minimum(1 - y, z))

    for text, truth in (rule(3) for _ in range(15)):
        assert list(verdict(table, text).to_numpy(dtype=float, na_value=0.5)) == list(truth)
