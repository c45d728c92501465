"""Each of Parquet's types gives the numbers that it stands for."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from support.tables import opened, said, values

from oxbatch import InputError

NUMBERS = [1000.1, np.nan, 3.25]


@pytest.fixture
def saved(tmp_path):
    def save(columns, metadata=None, **options):
        table = columns if isinstance(columns, pa.Table) else pa.table(columns, metadata=metadata)
        pq.write_table(table, tmp_path / "a.parquet", row_group_size=2)
        return opened(tmp_path / "a.parquet", **options)

    return save


@pytest.mark.parametrize(
    "column",
    [
        [Decimal("1000.1"), None, Decimal("3.25")],
        [" 1000.1", "", "3.25"],
        ["1000,1", "NA", "3,25"],
        ["1,000.1", None, "3.25%"],
        pa.array(["1000.1", None, "3.25"]).dictionary_encode(),
        pa.array([1000.1, None, 3.25]).dictionary_encode(),
        [{"red": 1000.1}, None, {"red": 3.25}],
    ],
)
def test_numbers(column, saved):
    assert_array_equal(values(saved({"red": column}), 0), NUMBERS)


@pytest.mark.parametrize(
    ("value", "kind", "seconds"),
    [
        (date(1970, 1, 3), "wall", 172_800),
        (time(1, 0, 0, 500_000), "clock", 3600.5),
        (timedelta(seconds=2.5), "clock", 2.5),
        (datetime(1970, 1, 2, tzinfo=UTC), "instant", 86_400),
        ("1970-01-02 00:00:01", "wall", 86_401),
    ],
)
def test_dates_and_times(value, kind, seconds, saved):
    table = saved({"when": [value] * 3})
    assert table.date_kind(0) == kind
    assert_array_equal(values(table, 0), [seconds] * 3)


def test_lists_are_packets_of_samples(saved):
    red = np.arange(50.0)
    table = saved({"time": [0, 2, 3], "red": np.split(red, [20, 30]), "ir": [[1.0] * 20] * 3})
    assert_array_equal(values(table, "time", "red"), [np.repeat([0, 2, 3], [20, 10, 20]), red])
    assert "successive samples" in said(table)
    with pytest.raises(InputError, match="cannot be paired"):
        values(table, "red", "ir")


@pytest.mark.parametrize(
    ("column", "cause"),
    [(["1,000", "2,000"], "--decimal"), (["1", "off"], "'off'"), ([[1, 2], [3, 4]], "short list")],
)
def test_what_has_two_readings_or_none_is_refused(column, cause, saved):
    with pytest.raises(InputError, match=cause):
        values(saved({"ppg": column}), 0)


def test_columns_of_one_name_stay_apart(saved):
    assert_array_equal(values(saved(pa.table([[1], [2]], names=["x", "x"])), 1, 0), [[2], [1]])


def test_the_rate_is_the_pulse_signals(saved):
    assert saved({"red": NUMBERS}, {"fs_ecg": "250", "fs_ppg": "100"}).rates_hz == [100]
    assert saved({"red": NUMBERS}, {"frequency": "50"}).rates_hz == [None]
    with pytest.raises(InputError, match=r"two rates.*--rate"):
        saved({"red": NUMBERS}, {"fs": "100", "sample_rate": "25"})
