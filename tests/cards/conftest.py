import sys

import pytest

from oxbatch.backends import cards as survey
from oxbatch.backends import choice as backends
from oxbatch.backends import parity
from oxbatch.uses import benchmark


@pytest.fixture(autouse=True)
def no_card_is_known(monkeypatch, tmp_path):
    monkeypatch.setattr(backends, "CARD", backends.OwnCard())
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "cache"))
    for name in ("CUDA_VISIBLE_DEVICES", "CUPY_GPU_MEMORY_LIMIT"):
        monkeypatch.delenv(name, raising=False)
    survey._cards.cache_clear()
    yield
    survey._cards.cache_clear()


@pytest.fixture
def install(monkeypatch):
    """Makes a module this process's CuPy, not yet tested, and any signal worth a card."""

    def install(module):
        monkeypatch.setitem(sys.modules, "cupy", module)
        monkeypatch.setattr(backends, "CARD", backends.OwnCard())
        monkeypatch.setattr(backends, "WORTH_A_CARD_S", 1)
        return module

    return install


@pytest.fixture
def quick_reference(monkeypatch):
    """Numba does NumPy's part, where the subject is not whether the two agree."""
    for module in (backends, benchmark, parity):
        monkeypatch.setattr(module, "NUMPY", backends.resolve("numba"))
