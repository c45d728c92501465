"""Compare a cluster's software with ours. Asking for versions sends no code."""

from collections.abc import Iterator, Mapping
from typing import Any

from oxbatch.errors import require

_MUST_MATCH = {"python": 2, "oxbatch": 3, "dask": 3, "distributed": 3, "numpy": 1}
"""How many places of each version. Beyond those, what is sent can crash or mislead a worker."""
PACKAGES = ("oxbatch", "numpy", "scipy", "numba", "pyarrow")


def compare(
    who: str, theirs: Mapping[str, Any], ours: Mapping[str, Any], *, worker: bool
) -> Iterator[str]:
    """Refuse a difference that is unsafe, and describe those that can change the last digits."""
    for name in _MUST_MATCH if worker else ("python", "dask", "distributed"):
        there, here = (_leading(side.get(name), _MUST_MATCH[name]) for side in (theirs, ours))
        require(
            there == here,
            f"{who} has {name.replace('python', 'Python')} {there or 'missing'}, and this run has "
            f"{here}. Install the same version there, or stop it.",
        )
    if worker:
        for name in PACKAGES:
            if theirs.get(name) != ours.get(name):
                yield (
                    f"A worker has {name} {theirs.get(name)}, and this run has {ours.get(name)}. "
                    "Values may differ in their last digits."
                )


def _leading(version: object, places: int) -> str:
    return ".".join(str(version or "").split(".")[:places])
