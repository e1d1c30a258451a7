"""Stable names and seeds derived from plain values."""

import hashlib
import json


def digest(*values: object, length: int = 16) -> str:
    """The same for equal JSON values, on every machine and in every process."""
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:length]


def derived_seed(*values: object) -> int:
    return int(digest(*values, length=8), 16) >> 1
