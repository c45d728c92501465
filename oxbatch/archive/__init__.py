"""The archive: raw recordings in Zarr, one group each."""

from .recording import Readings, Recording, Source
from .store import Archive

__all__ = ["Archive", "Readings", "Recording", "Source"]
