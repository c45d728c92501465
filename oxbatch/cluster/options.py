"""How a run is carried out. None of this changes a value beyond rounding, so none of it is in a
fingerprint.
"""

import os
from dataclasses import dataclass

from oxbatch.backends.choice import NAMES
from oxbatch.errors import require, unknown


@dataclass(frozen=True)
class Tls:
    """The PEM files with which to join a Dask cluster that uses TLS. Each must exist.

    Examples
    --------
    >>> tls = oxbatch.Tls("ca.pem", "own.pem", "own.key")  # doctest: +SKIP
    >>> oxbatch.run("ward.zarr", "results", scheduler="tls://head:8786", tls=tls)  # doctest: +SKIP
    """

    ca: str
    """The path of the certificate authority's certificate."""
    cert: str
    """The path of this client's certificate."""
    key: str
    """The path of this client's private key."""

    def __post_init__(self) -> None:
        for path in (self.ca, self.cert, self.key):
            require(
                path and os.path.isfile(path),
                f"TLS needs a CA, a certificate and a key; {path} is not a file.",
            )


@dataclass(frozen=True, kw_only=True)
class Execution:
    backend: str = "auto"
    workers: int | None = None
    """Processes of a local cluster: None for `placement` to choose, 0 to work in this process."""
    scheduler: str | None = None
    tls: Tls | None = None
    shard_s: float | None = None
    force: bool = False
    """Whether to replace another archive's results, and to accept losing most recordings."""

    def __post_init__(self) -> None:
        if self.backend not in NAMES:
            raise unknown("back end", self.backend, NAMES)
        require(
            self.workers is None or 0 <= self.workers <= 1024,
            f"workers must be from 0 to 1024; got {self.workers}.",
        )
        require(
            self.shard_s is None or self.shard_s > 0,
            f"The shard size must be positive; got {self.shard_s}.",
        )
        require(
            self.scheduler or not self.tls, "TLS files are for a cluster given with --scheduler."
        )
