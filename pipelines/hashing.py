"""Stable names and seeds derived from plain values."""

import hashlib
import json


def digest(*values: object, length: int = 16) -> str:
    """A hash of JSON values that is the same on every machine and in every process."""
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def derived_seed(*values: object) -> int:
    """A seed that depends on these values alone."""
    return int(digest(*values, length=8), 16) >> 1
