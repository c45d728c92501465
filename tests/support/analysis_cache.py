"""Analyse each distinct block once, for tests whose subject is storage and not the values."""

from copy import deepcopy
from functools import partial

from oxbatch.analysis.stream import Batcher
from oxbatch.results import worker
from oxbatch.system.hashing import checksum

_known = {}


class _RememberingBatcher(Batcher):
    def __init__(self, backend, settings, *others):
        super().__init__(backend, settings, *others)
        self._how = backend.name, repr(settings)

    def results(self, jobs):
        order, new = [], {}
        for job in jobs:
            key = (*self._how, *map(_described, job.prepared.args))
            order.append((job.tag, key))
            if key not in _known:
                new[key] = job
        unseen = (type(job)(key, job.sensor, job.prepared()) for key, job in new.items())
        _known.update(super().results(unseen))
        self.ran |= {self._how[0]} if len(new) < len(order) else set()
        return ((tag, deepcopy(_known[key])) for tag, key in order)


def _described(value):
    return (value.shape, checksum(value.tobytes())) if hasattr(value, "shape") else repr(value)


def install(monkeypatch):
    """Blocks are still read and checked every time. Other processes analyse as usual."""
    monkeypatch.setattr(worker, "prepare", partial(partial, worker.prepare))
    monkeypatch.setattr(worker, "Batcher", _RememberingBatcher)
