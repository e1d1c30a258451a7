"""CSV in which users' text stays text."""

from typing import Any

import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def csv_text(table: pd.DataFrame) -> str:
    """In a form that a spreadsheet will not run."""
    texts = {name: column.map(_inert) for name, column in table.items() if not pd.api.types.is_numeric_dtype(column)}
    safe = table.assign(**texts).rename(columns=_inert)
    # Nine digits tell any two float32 values apart, so metrics on the file equal the reported ones.
    return safe.to_csv(index=False, float_format="%.9g", lineterminator="\n")
