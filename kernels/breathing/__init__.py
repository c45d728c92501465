"""Breathing, from the way that it modulates the baseline and the beats."""

from .pipeline import Breathing, track_breathing
from .series import Features

__all__ = ["Breathing", "Features", "track_breathing"]
