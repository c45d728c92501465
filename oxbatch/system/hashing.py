"""Checksums and fingerprints. They guard against accidents, not against forgery."""

import json
from typing import Any

import xxhash


def checksum(content: Any) -> str:
    """Of bytes, or of a contiguous array's memory."""
    return xxhash.xxh3_64_hexdigest(content)


def fingerprint(*parts: Any) -> str:
    """Of anything that JSON can hold."""
    return checksum(json.dumps(parts, sort_keys=True, default=str).encode())
