"""Bonn's text files: one channel, one sample a line."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipelines.datasets.numerals import decimal_mark, is_comment, parse_number
from pipelines.datasets.source import Source, Trace
from pipelines.errors import InputError
from pipelines.text import read_text

SAMPLING_RATE = 173.61
PUBLISHED_SAMPLES = 4097


@dataclass(frozen=True)
class BonnReader:
    path: Path

    def read(self, traces: list[int], start: int, stop: int) -> NDArray[np.float32]:
        return read_samples(self.path)[np.newaxis, start:stop]


def open_bonn(path: Path) -> Source:
    samples = len(read_samples(path))
    trace = Trace("EEG", "uV", SAMPLING_RATE, samples, eeg=True)
    repairs = () if samples == PUBLISHED_SAMPLES else (f"Not the {PUBLISHED_SAMPLES} samples of a Bonn file",)
    return Source((path,), (trace,), samples / SAMPLING_RATE, BonnReader(path), repairs=repairs)


def read_samples(path: Path) -> NDArray[np.float32]:
    lines = read_text(path).split("\n")
    try:
        values = [float(int(line)) for line in lines if line]
    except (ValueError, OverflowError):
        values = _respelt_samples(path, lines)
    if not values:
        raise InputError(f"{path} holds no samples. A Bonn file has one number a line.")
    return np.clip(values, -1e30, 1e30).astype(np.float32)


def _respelt_samples(path: Path, lines: list[str]) -> list[float]:
    """The slow path, for a file that went through a spreadsheet or an editor."""
    stripped = (line.strip().rstrip(',;\t "').lstrip(';\t "') for line in lines)
    cells = [(number, cell) for number, cell in enumerate(stripped, 1) if cell and not is_comment(cell)]
    headings = 0
    while headings < min(len(cells), 5) and cells[headings][1][0].isalpha():
        if cells[headings][1].casefold() in ("nan", "inf", "na", "n/a", "null"):
            break  # a lost sample, not a heading
        headings += 1
    cells = cells[headings:]
    mark = decimal_mark(cell for _, cell in cells)
    marks = [found for _, cell in cells for found in re.findall("[.,]", cell)]
    if mark is None and len(set(marks)) == 1:
        # Among whole numbers, a mark that only those of four digits carry groups their thousands.
        grouped = any(re.fullmatch(r"-?\d{1,3}", cell) for _, cell in cells)
        mark = {".": ",", ",": "."}[marks[0]] if grouped else marks[0]
    values = []
    for number, cell in cells:
        try:
            values.append(parse_number(cell, mark))
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {cell[:40]!r} {error}. A Bonn file has one number a line."
            ) from None
    return values
