"""Breathing, from the way that it modulates the baseline and the beats."""

from .pipeline import Breathing as Breathing
from .pipeline import track_breathing as track_breathing
from .series import Features as Features
