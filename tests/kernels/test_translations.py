"""An item function is translated once for all processes, and again after any change to it."""

import importlib
import linecache
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from oxbatch.kernels.backend import Backend
from oxbatch.kernels.loops import cache, sources, translations

SOURCES = {
    "own_loop": """
import own_helper
from own_helper import GAIN, Probe, rounded
from oxbatch.kernels.loops import each

def loop(backend, values, turned=False):
    probe = Probe()
    @each(backend, len(values))
    def found(item):
        value = GAIN * own_helper.shifted(values[item]) + probe.offset() + own_helper.PAIR[1]
        return rounded(-value if turned else value)
    return found.tolist()
""",
    "own_helper": """
from numpy import floor as rounded
GAIN, PAIR, SHIFT = 2, (0, 0.5), 1

def shifted(value):
    return value + SHIFT

class Probe:
    def offset(self):
        return 10
""",
}
VALUES = np.arange(2.0)


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Runs the loop as a new process would, after an edit. Gives its values and its readings."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    real, readings = translations.read, []
    monkeypatch.setattr(translations, "read", lambda *given: readings.append(1) or real(*given))

    def run(*arguments, edit=("", ""), backend="numba"):
        for name, source in SOURCES.items():
            (tmp_path / f"{name}.py").write_text(source.replace(*edit))
            sys.modules.pop(name, None)
        for remembering in (sources._source, sources._digest, sources._definitions):
            remembering.cache_clear()
        linecache.clearcache()
        importlib.invalidate_caches()
        readings.clear()
        loop = importlib.import_module("own_loop").loop
        return loop(Backend(backend), *arguments or [VALUES]), len(readings)

    yield run
    for name in SOURCES:
        sys.modules.pop(name, None)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("GAIN * own", "GAIN + own"), [13, 14]),
        (("value + SHIFT", "value - SHIFT"), [8, 10]),
        (("return 10", "return 20"), [22, 24]),
        (("floor as", "ceil as"), [13, 15]),
        (("= 2, (0, 0.5), 1", "= 3, (0, 1.5), 2"), [17, 20]),
    ],
)
def test_an_edit_is_never_missed_and_nothing_else_is_read_twice(anew, backend, edit, expected):
    for readings in (1, 0):
        assert anew(backend=backend) == ([12, 14], readings)
        assert anew(backend=backend, edit=edit) == (expected, readings)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [("SHIFT", 2, [14, 16]), ("PAIR", (0, 1.5), [13, 15]), ("shifted", abs, [10, 12])],
)
def test_a_constant_that_changes_with_no_edit_is_not_missed(anew, name, value, expected):
    anew()
    setattr(sys.modules["own_helper"], name, value)
    assert sys.modules["own_loop"].loop(Backend("numba"), VALUES) == expected


def test_each_kind_of_capture_and_each_translator_has_its_own(anew, monkeypatch):
    for readings in (1, 0):
        assert anew(VALUES) == ([12, 14], readings)
        assert anew(VALUES.astype(np.int32)) == ([12, 14], readings)
        assert anew(VALUES, True) == ([-13, -15], readings)
    assert anew(VALUES + 1) == ([14, 16], 0)
    monkeypatch.setattr(translations, "_TRANSLATOR", "another")
    assert anew(VALUES) == ([12, 14], 1)


def test_a_name_that_has_gone_is_refused_as_it_would_be_with_no_cache(anew):
    anew()
    del sys.modules["own_helper"].PAIR
    with pytest.raises(TypeError, match=r"found is no item function: .*PAIR"):
        sys.modules["own_loop"].loop(Backend("numba"), VALUES)


def test_a_read_only_install_is_read_and_what_it_lacks_is_kept_elsewhere(
    anew, tmp_path, monkeypatch
):
    installed, own = tmp_path / "installed", tmp_path / "own"
    monkeypatch.setattr(cache, "_folders", lambda: [installed])
    anew()
    real = cache.tempfile.NamedTemporaryFile

    def refusing(dir, **options):  # Permissions would not stop root.
        if dir == installed:
            raise PermissionError
        return real(dir=dir, **options)

    monkeypatch.setattr(cache.tempfile, "NamedTemporaryFile", refusing)
    assert [anew(VALUES, True)[1] for _ in range(2)] == [1, 1]
    monkeypatch.setattr(cache, "_folders", lambda: [installed, own])
    assert [anew()[1], anew(VALUES, True)[1], anew(VALUES, True)[1]] == [0, 1, 0]


def test_writers_at_once_leave_a_whole_file_at_every_moment(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    contents = [bytes([number]) * 50_000 * number for number in range(1, 5)]

    def write_and_read(content):
        cache.keep("shared", content)
        (found,) = cache.recalled("shared")
        return found

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(write_and_read, contents * 20)) <= set(contents)
    assert [file.name for file in tmp_path.glob("*/*")] == ["shared"]
