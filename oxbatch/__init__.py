"""SpO2, pulse and breathing from raw pulse-oximeter light.

Research software, not a medical device.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved as _moved
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis.api import analyze
    from .analysis.flags import Flag
    from .analysis.settings import Settings
    from .archive import Archive
    from .calibration.firmware import export_curve
    from .cluster import run
    from .cluster.ingesting import ingest
    from .cluster.options import Tls
    from .errors import InputError, OxbatchError, OxbatchWarning
    from .reports.notebook import explore
    from .reports.recording import report
    from .results import Results
    from .results.edf import export_edf
    from .results.export import export
    from .sensors.curve import Curve
    from .sensors.multiplexing import Multiplexing
    from .uses.calibration import calibrate, validate
    from .uses.erasure import forget
    from .uses.studies import study
    from .uses.ward import nightly

__all__ = [
    "Archive", "Curve", "Flag", "InputError", "Multiplexing", "OxbatchError", "OxbatchWarning",
    "Results", "Settings", "Tls", "analyze", "calibrate", "explore", "export", "export_curve",
    "export_edf", "forget", "ingest", "nightly", "report", "run", "study", "validate",
]  # fmt: skip

# Each is imported on first use, so that the command line starts at once and `analyze` loads
# neither Prefect nor Dask.
_HOMES = {
    "analysis.api": ("analyze",),
    "analysis.flags": ("Flag",),
    "analysis.settings": ("Settings",),
    "archive": ("Archive",),
    "sensors.curve": ("Curve",),
    "calibration.firmware": ("export_curve",),
    "cluster": ("run",),
    "cluster.ingesting": ("ingest",),
    "cluster.options": ("Tls",),
    "uses.erasure": ("forget",),
    "errors": ("InputError", "OxbatchError", "OxbatchWarning"),
    "sensors.multiplexing": ("Multiplexing",),
    "reports.notebook": ("explore",),
    "reports.recording": ("report",),
    "results": ("Results",),
    "results.edf": ("export_edf",),
    "results.export": ("export",),
    "uses.calibration": ("calibrate", "validate"),
    "uses.studies": ("study",),
    "uses.ward": ("nightly",),
}


def __getattr__(name: str) -> Any:
    if name in ("methods", "plots", "simulator"):
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'oxbatch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "methods", "plots", "simulator"]
