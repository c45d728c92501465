"""Some stretches of a timeline, for work that the rest does not need."""

from dataclasses import dataclass

from .backend import Array
from .moving import widened
from .timeline import OUTSIDE, PERIOD, Timeline


@dataclass(frozen=True)
class Excerpt:
    """Some stretches of a timeline, laid end to end as a timeline of their own."""

    timeline: Timeline
    periods: Array
    """Where each of its two-second periods came from."""
    whole_seconds: int

    @classmethod
    def around(cls, whole: Timeline, wanted: Array, reach_s: int, allowed: Array) -> "Excerpt":
        """The ``wanted`` seconds and ``reach_s`` on either side, in the ``allowed`` runs."""
        backend = whole.backend
        xp = backend.xp
        by_period = wanted[::2] | wanted[1::2]
        # One idle period more at each end keeps filters from reaching the next stretch.
        core, padded = (widened(backend, by_period, reach_s // 2 + idle) for idle in (0, 1))
        periods = xp.flatnonzero(padded)
        run = whole.run_at(periods[:, None] * PERIOD + xp.arange(PERIOD))
        allowed = allowed[xp.minimum(whole.steps[0], whole.seconds - 1)]
        run = xp.where(core[periods][:, None] & allowed[run], run, OUTSIDE).ravel()
        edges = xp.flatnonzero(run[1:] != run[:-1]) + 1
        starts = xp.flatnonzero(run[edges] >= 0)
        runs = xp.stack([edges[starts], edges[starts + 1]]).astype(xp.int32)
        return cls(Timeline(backend, 2 * len(periods), runs), periods, whole.seconds)

    def take(self, values: Array) -> Array:
        """Its part of (..., second) or (..., sample) values of the whole timeline."""
        by_period = values.reshape(*values.shape[:-1], self.whole_seconds // 2, -1)
        taken = self.timeline.backend.xp.take(by_period, self.periods, axis=-2)
        return taken.reshape(*values.shape[:-1], -1)

    def restore(self, values: Array, elsewhere: float = 0) -> Array:
        """Its (..., second) values, at their places in the whole timeline."""
        xp = self.timeline.backend.xp
        lead = values.shape[:-1]
        whole = xp.full((*lead, self.whole_seconds // 2, 2), elsewhere, dtype=values.dtype)
        own = xp.where(self.timeline.run >= 0, values, whole.ravel()[:1])
        whole[..., self.periods, :] = own.reshape(*lead, -1, 2)
        return whole.reshape(*lead, -1)
