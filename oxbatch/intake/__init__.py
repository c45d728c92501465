"""Take recordings as devices, monitors and spreadsheets write them."""

from .batch import IngestReport, ingest
from .options import ReadOptions, SensorProfile

__all__ = ["IngestReport", "ReadOptions", "SensorProfile", "ingest"]
