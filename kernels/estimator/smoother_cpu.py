"""Numba twin of `smoother.smooth_runs`: the same loop, compiled."""

from ..jit import jit
from . import smoother

smooth_runs = jit(smoother.smooth_runs)
