"""Numba twin of `smoother.smooth_runs`: the same loop, compiled."""

from ...jit import jit
from .smoother import smooth_runs

smooth = jit(smooth_runs)
