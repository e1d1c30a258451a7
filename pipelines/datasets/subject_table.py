"""What is known of each subject besides their EEG, such as age and sex."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pipelines.datasets.annotations.table import AnnotationTable, read_tables
from pipelines.datasets.subjects import subject_key
from pipelines.errors import InputError

# Those of BIDS, CHB-MIT and Siena, and a plain one.
DEFAULT_NAMES = re.compile(r"(participants|subjects|subject[-_]info)(\.(tsv|csv|xlsx))?", re.IGNORECASE)
Attributes = dict[str, dict[str, str]]  # column -> subject -> value


def default_table(root: Path) -> Path | None:
    found = (path for path in sorted(root.iterdir() if root.is_dir() else ()) if DEFAULT_NAMES.fullmatch(path.name))
    return next(filter(Path.is_file, found), None)


def _values(table: AnnotationTable, position: int) -> list[str]:
    """Empty where unknown. Here "none" is an answer, and so is a minus beside a plus."""
    cells = [str(row[position]).strip() if position < len(row) else "" for row in table.rows]
    answers = ("none", "-") if "+" in cells else ("none",)
    return [
        cell if cell.casefold() in answers else "" if text.casefold() in ("unknown", "?") else text
        for cell, text in zip(cells, table.texts(position), strict=True)
    ]


def _rows(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    if not path.is_file():
        raise InputError(f"--subject-table {path} is not a file.")
    for table in read_tables(path, lambda roles: "subject" in roles, "a column subject, patient or participant_id"):
        own = table.positions("subject")
        columns = {header: _values(table, each) for each, header in table.headers.items() if each not in own}
        for row, name in enumerate(table.texts("subject")):
            yield name, {header: texts[row] for header, texts in columns.items() if texts[row]}


def read_attributes(path: Path, subjects: Sequence[str]) -> Attributes:
    """A row may name a subject without their dataset. Where two rows of one subject differ, the value is unknown."""
    by_key: dict[str, list[str]] = {}
    for subject in subjects:
        for key in {subject_key(subject), subject_key(subject.rpartition("/")[2])}:
            by_key.setdefault(key, []).append(subject)
    # A spreadsheet drops the zeros of 007.
    by_key = {key.lstrip("0"): own for key, own in by_key.items() if key.isdigit()} | by_key
    values: dict[str, dict[str, dict[str, str]]] = {}
    for name, row in _rows(path):
        if len(meant := [name] if name in subjects else by_key.get(subject_key(name), [])) > 1:
            raise InputError(f"{path}: {name} may be {' or '.join(meant)}. Write the whole name.")
        for header, text in row.items() if meant else ():
            values.setdefault(header, {}).setdefault(meant[0], {})[text.casefold()] = text
    return {
        header: {subject: next(iter(texts.values())) for subject, texts in own.items() if len(texts) == 1}
        for header, own in values.items()
    }


def joined(tables: Sequence[Mapping[str, Mapping[str, str]]]) -> Attributes:
    """Columns of one name become one, whatever their case."""
    headers, attributes = dict[str, str](), Attributes()
    for table in tables:
        for header, values in table.items():
            attributes.setdefault(headers.setdefault(header.casefold(), header), {}).update(values)
    return attributes
