"""An item function gives on every back end what Python gives when it calls the same function."""

import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from support import stand_in

from oxbatch.kernels.backend import NUMPY
from oxbatch.kernels.loops import Settled, each
from oxbatch.kernels.loops.library import argmax, clip, first_at_least, mean, median

rng = np.random.default_rng
REACH = 3


def in_python(backend, *counts):
    def run(function):
        with np.errstate(all="ignore"):
            found = [function(*index) for index in np.ndindex(counts)]
        return tuple(np.reshape(column, counts) for column in zip(*found, strict=True))

    return run


def assert_as_in_python(backend, loop, *arrays, rtol=1e-6):
    ours = loop(each, backend, *map(backend.upload, arrays))
    for found, expected in zip(ours, loop(in_python, NUMPY, *arrays), strict=True):
        np.testing.assert_allclose(backend.download(found), expected, rtol=rtol)
    return ours


@dataclass
class Series:
    values: np.ndarray
    limit: float
    weights: np.ndarray | None = None

    def around(self, item, radius):
        return range(max(item - radius, 0), min(item + radius + 1, len(self.values)))

    def weighed(self, item):
        if self.weights is None:
            return self.values[item]
        return self.values[item] * self.weights[item]


def steps_to_one(number):
    steps = 0
    while True:
        if number <= 1:
            return steps, number == 1
        steps += 1
        if number % 2:
            number = 3 * number + 1
            continue
        number //= 2


def test_branches_loops_and_calls(backend):
    def loop(each, backend, values, whole):
        series, scale = Series(values, 0.4), np.float32(3)

        def above(item):
            return series.weighed(item) > series.limit

        @each(backend, len(values))
        def found(item):
            steps, ended = steps_to_one(int(whole[item]))
            last = -1
            for other in range(item, -1, -1):
                if above(other) and not (other % 3 == 0 or whole[other] < 0):
                    last = other
                    break
            first, second = 1, values[item]
            for times in (2, REACH):
                first, second = second, first * times
            pairs = sum(a * b for a in range(item % 4) for b in range(a) if a + b != 3)
            return (
                steps, ended, last, first, second * scale, pairs,
                any(above(other) for other in series.around(item, 1)),
                all(values[other] < 1 for other in series.around(item, REACH)),
                len(series.around(item, REACH)), -0.5 < values[item] <= 0.5,
                whole[item] // 7, whole[item] % 7, abs(whole[item]) & 5, round(whole[item] / 2),
                int(values[item] * 4), values[item] ** 3 if item else 9,
            )  # fmt: skip

        return found

    values = rng(0).normal(size=300).astype(np.float32)
    found = assert_as_in_python(backend, loop, values, rng(1).integers(-40, 200, 300))
    assert [str(each.dtype) for each in found[:4]] == ["int32", "bool", "int32", "float32"]


def test_loops_whose_turns_lean_on_each_other_and_loops_whose_turns_do_not(backend):
    def loop(each, backend, values):
        rows = backend.xp.zeros((len(values), 2, 6), dtype=np.float32)

        @each(backend, len(values))
        def found(item):
            total, running, last, own = 1.0, 0.0, -1, np.empty(3, np.float32)
            for place in range(3):
                own[place] = place * values[item]
            for place in range(item % 7):
                rows[item, 0, place] += own[place % 3] + max(own)
            for place in range(1, item % 7):
                rows[item, 1, place] = rows[item, 1, place - 1] + values[place]
            for other in range(item % 5, item % 9):
                if values[other] > 0:
                    total += sum(values[k] for k in range(other))
            for other in range(item % 9):
                running += values[other] * (1 + running)
            for other in range(item % 9):
                last = other if values[other] < 0 else last
            return total, running, last, sum(rows[item, 0]), sum(rows[item, 1])

        return found

    assert_as_in_python(backend, loop, rng(9).normal(size=70).astype(np.float32), rtol=1e-4)


def test_arithmetic_and_what_it_makes_of_nan(backend):
    def loop(each, backend, x, wide):
        @each(backend, 2, len(x))
        def found(row, item):
            value, sign = x[item], 1 - 2 * row
            return (
                np.log(value), np.exp(sign * clip(value, -80, 80)), np.sqrt(value), abs(value),
                np.sin(min(value, 9) * (value > -9)), np.arctan2(value, sign), np.floor(value),
                np.rint(value), max(value, 0), max(0, value), np.isfinite(value), not value,
                np.where(value > 1, value, -1), wide[item] + value, np.cos(wide[item]),
            )  # fmt: skip

        return found

    special = [0, 1, -1, 0.5, 2.5, np.inf, np.nan, 1e-37, 3e38]
    x = np.r_[special, np.exp(rng(2).uniform(-80, 80, 200)), rng(3).uniform(-20, 20, 200)]
    assert_as_in_python(backend, loop, x.astype(np.float32), rng(4).normal(size=len(x)))


@pytest.mark.filterwarnings("ignore:.*slice")
def test_the_library_equals_numpys(backend):
    rows = np.rint(4 * rng(5).normal(size=(200, 9))).astype(np.float32)
    rows[rng(6).random(rows.shape) < np.linspace(0, 1.1, 200)[:, None]] = np.nan
    ordered = np.sort(rng(7).integers(0, 200, 50))
    given, edges = backend.upload(rows), backend.upload(ordered)

    @each(backend, len(rows))
    def found(item):
        row = given[item]
        return (
            mean(row),
            median(row, 11),
            max(row),
            min(row),
            argmax(row),
            first_at_least(edges, item),
        )

    low, high = (np.where(np.isnan(rows), end, rows) for end in (-np.inf, np.inf))
    expected = (
        np.nanmean(rows, axis=1), np.nanmedian(rows, axis=1), low.max(axis=1), high.min(axis=1),
        low.argmax(axis=1), np.searchsorted(ordered, range(200)),
    )  # fmt: skip
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(backend.download(ours), theirs, rtol=1e-6)


def test_each_launch_sees_what_is_captured_now(backend):
    def shifted(series, turned):
        result = backend.xp.empty((len(series.values), 2), dtype=np.float32)

        @each(backend, len(series.values))
        def _(item):
            result[item, 0] = -series.weighed(item) if turned else series.weighed(item)
            result[item][1] = series.limit

        return backend.download(result).T.tolist()

    values, strided = backend.upload(np.arange(2.0)), backend.upload(np.arange(6.0))[::2]
    assert shifted(Series(values, 0.5), False) == [[0, 1], [0.5, 0.5]]
    assert shifted(Series(strided, 1.5), False) == [[0, 2, 4], [1.5] * 3]
    assert shifted(Series(strided, 2, strided), False) == [[0, 4, 16], [2] * 3]
    assert shifted(Series(values.astype(np.int32), 0.5), True) == [[0, -1], [0.5, 0.5]]
    assert shifted(Series(values[:0], 0.5), False) == [[], []]


def test_each_launch_calls_the_function_of_numpys_that_is_captured_now(backend):
    def applied(function):
        @each(backend, 2)
        def found(item):
            return function(item + 0.25)

        return backend.download(found).tolist()

    assert [applied(np.floor), applied(np.ceil), applied(int)] == [[0, 1], [1, 2], [0, 1]]


@pytest.mark.exact
def test_an_item_rounds_alike_wherever_it_lies(backend):
    def computed(part):
        rows = backend.upload(part)

        @each(backend, len(rows))
        def summed(item):
            return sum(rows[item, k] * rows[item, k + 1] for k in range(16))

        @each(backend, len(rows))
        def plain(item):
            return np.log(1 + rows[item, 0] ** 2) + np.exp(rows[item, 1]) * summed[item] - 3

        return backend.download(plain)

    rows = rng(8).normal(size=(203, 17)).astype(np.float32)
    for first in (1, 7, 190):
        np.testing.assert_array_equal(computed(rows[first:]), computed(rows)[first:])


@pytest.mark.parametrize("shift", [-1, 1])
def test_numpy_refuses_an_index_beyond_either_end(shift):
    values = np.ones(5)
    with pytest.raises(IndexError):

        @each(NUMPY, 5)
        def beyond(item):
            return values[item + shift]


def test_what_is_outside_the_subset_is_named_with_its_line():
    values = np.ones(5)
    with pytest.raises(TypeError, match=r"sliced is no item function: `1:` .*\(line \d+\)"):

        @each(NUMPY, 5)
        def sliced(item):
            return sum(values[1:])

    with pytest.raises(TypeError, match="not a whole number"):

        @each(NUMPY, 5)
        def halved(item):
            return values[item / 2]


def test_a_second_process_compiles_nothing_and_a_damaged_cache_is_mended(tmp_path):
    script = tmp_path / "squares.py"
    script.write_text(
        "from oxbatch.kernels.backend import Backend\n"
        "from oxbatch.kernels.loops import each, machine_code\n"
        "machine_code.listeners.append(lambda: print('compiling'))\n"
        "@each(Backend('numba'), 3)\n"
        "def squares(item): return item * item\n"
        "print(squares)\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert (run(), run()) == ("compiling\n[0 1 4]\n", "[0 1 4]\n")
    (translation,), (code,) = ((tmp_path / "cache").rglob(kind) for kind in ("*.loop", "*.o"))
    for damaged, said in (([translation], ""), ([translation, code], "compiling\n")):
        for kept in damaged:
            kept.write_bytes(kept.read_bytes()[:-9])
        assert run() == f"{said}[0 1 4]\n"


def test_a_settled_number_is_compiled_in_for_each_of_its_values(backend):
    def last_squares(size):
        @each(backend, 2)
        def last(item):
            own = np.empty(size, np.float32)
            for place in range(size):
                own[place] = (item + place) ** 2
            return own[size - 1]

        return backend.download(last).tolist()

    assert [last_squares(Settled(size)) for size in (3, 5, 3)] == [[4, 9], [16, 25], [4, 9]]


def test_many_arrays_leave_a_card_in_one_copy_and_a_launch_for_each_32(device):
    kinds = (bool, np.uint16, np.int32, np.float32, np.float64)
    arrays = {
        str(n): rng(n).integers(0, 3, (n % 3 + 1, 11 * (n % 13))).astype(kinds[n % 5])
        for n in range(40)
    }
    on_card = {name: device.upload(array) for name, array in arrays.items()}
    on_card["1"], arrays["1"] = on_card["1"].T, arrays["1"].T
    stand_in.counts.clear()
    found = device.download_all(on_card)
    assert (stand_in.counts["downloads"], stand_in.counts["launch each__gather"]) == (1, 2)
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_the_largest_of_a_row_is_found_on_vectors():
    on_cpu = pytest.importorskip("oxbatch.kernels.loops.on_cpu")
    from oxbatch.kernels.loops import captures, machine_code, reader

    rows = np.zeros((3, 200), np.float32)

    def largest(row):
        return max(rows[row])

    assembly = on_cpu._Writer(reader.read(captures.Captures(largest), 1)[0]).module()
    assert "vector.reduce.fmax" in str(machine_code.optimised(assembly, machine_code._target()[0]))
