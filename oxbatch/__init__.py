"""SpO2, pulse and breathing from raw pulse-oximeter light. Research software, not a medical device."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .analysis.api import analyze as analyze

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "analyze": "analysis.api",
    "Flag": "analysis.flags",
    "Settings": "analysis.settings",
    "Curve": "calibration.curve",
    "OxbatchError": "errors",
}
__all__ = ["analyze"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'oxbatch' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
