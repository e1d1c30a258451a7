"""CHB-MIT as PhysioNet publishes it: a folder a case, each with a summary. The summaries win every disagreement."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pipelines.datasets.findings import Findings
from pipelines.datasets.folders import find_files, natural_order, short_names
from pipelines.datasets.formats.any_file import is_placeholder, open_source
from pipelines.datasets.formats.wfdb_record import read_wfdb_events
from pipelines.datasets.layouts.chbmit_summary import PUBLISHED_RATE, SummaryRecord, read_summary
from pipelines.datasets.options import DataOptions
from pipelines.datasets.recording import Interval
from pipelines.datasets.source import Entry
from pipelines.datasets.subjects import choose_subjects, subject_named
from pipelines.errors import InputError
from pipelines.text import read_text

_DAY = 86_400.0
_ADMISSION_SPACING = 365 * _DAY
_USUAL_FILE_SECONDS = 3600.0
# How much earlier than the file before it a file may have been recorded, if its header says so and if it has none.
_OUT_OF_ORDER_SECONDS = {True: _DAY / 2, False: 4 * 3600}


def is_summary(path: Path) -> bool:
    return path.name.lower().endswith("-summary.txt")


def reads_like_summary(path: Path) -> bool:
    """A lab's own clinical-summary.txt is not one."""
    return is_summary(path) and (path.name.lower().startswith("chb") or "seizures in file" in read_text(path).lower())


def read_chbmit(root: Path, options: DataOptions, findings: Findings) -> list[Entry]:
    folder = root if root.is_dir() else root.parent
    files = find_files(folder)
    cases = _cases(files)
    indexed, with_seizures = (_index(folder, files, name) for name in ("RECORDS", "RECORDS-WITH-SEIZURES"))
    subjects = choose_subjects(map(subject_named, cases), options.subjects)
    only = root.name.casefold() if root.suffix.lower() in (".edf", ".bdf") else None
    entries: dict[Path, Entry] = {}
    for case, own in cases.items():
        if subject_named(case) in subjects:
            entries |= _read_case(case, own, indexed.get(case.casefold(), []), with_seizures, only, findings)
    if not options.subjects and not only and not any(is_summary(path) and path.parent == folder for path in files):
        for case in sorted(indexed.keys() - {case.casefold() for case in cases}):
            findings.note("Listed in RECORDS but not downloaded", case)
    names = short_names(entries, folder)
    # For prediction a skipped file stays, without its signal: its seizures still decide what is inter-ictal.
    return [
        replace(entry, name=names[path])
        for path, entry in entries.items()
        if entry.source or not path.exists() or is_placeholder(path) or options.task == "prediction"
    ]


def _cases(files: Sequence[Path]) -> dict[str, list[Path]]:
    """Files by case. The case is the folder, unless a name says chbNN, as when all were put in one folder."""
    cases: dict[str, list[Path]] = {}
    summaries = {path.parent: path.name[: -len("-summary.txt")] for path in files if is_summary(path)}
    for path in files:
        if is_summary(path) or path.name.lower().endswith((".edf", ".bdf", ".edf.seizures")):
            named = re.match(r"chb\d\d(?!\d)", path.name.lower())
            in_case_folder = re.fullmatch(r"chb\d\d", path.parent.name.lower())
            found = in_case_folder or named
            cases.setdefault(found[0] if found else summaries.get(path.parent, path.parent.name), []).append(path)
    return cases


def _index(folder: Path, files: Sequence[Path], name: str) -> dict[str, list[str]]:
    """The file names that an index lists, by case."""
    path = next((path for path in (*files, folder.parent / name) if path.name == name and path.is_file()), None)
    by_case: dict[str, list[str]] = {}
    for line in read_text(path).split() if path else ():
        case, _, file = line.rpartition("/")
        by_case.setdefault(case.casefold(), []).append(file)
    return by_case


def _read_case(
    case: str,
    files: Sequence[Path],
    indexed: Sequence[str],
    with_seizures: dict[str, list[str]],
    only: str | None,
    findings: Findings,
) -> dict[Path, Entry]:
    on_disk: dict[str, Path] = {}
    for path in files:
        if (other := on_disk.setdefault(path.name.casefold(), path)) != path:
            raise InputError(f"{other} and {path} are the same file of {case} twice. Remove one, or give one folder.")
    summary = next(filter(is_summary, files), None)
    records = {record.name.casefold(): record for record in read_summary(summary)} if summary else {}
    flagged = {name.casefold() for name in with_seizures.get(case.casefold(), [])}
    others = [*indexed, *(path.name.removesuffix(".seizures") for path in files if not is_summary(path))]
    names = {key: record.name for key, record in records.items()}
    for name in sorted(others, key=natural_order):
        names.setdefault(name.casefold(), name)
    if summary is None:
        findings.note("No summary, so seizures come from the .seizures files alone, for", case)

    entries: dict[Path, Entry] = {}
    for key, name in names.items():
        if only not in (None, key):
            continue
        record, marks = records.get(key), on_disk.get(f"{key}.seizures")
        path = on_disk.get(key, files[0].with_name(name))
        seizures = _seizures(name, record, marks, findings)
        # Without its summary entry, a file is only known to be free of seizures if something vouches for that.
        labelled = bool(record or marks) or (key not in flagged and bool(summary or with_seizures))
        if with_seizures and bool(seizures) != (key in flagged) and labelled:
            listing, truth = ("leaves out", "has") if seizures else ("names", "has no")
            findings.warn(
                f"RECORDS-WITH-SEIZURES {listing} {name}, which {truth} seizures by the summary; the summary was used."
            )
        if summary and labelled and not record and not marks:
            findings.take_as_free("Not in their summary and without a .seizures file", name)
        if not labelled:
            findings.note("Nothing says whether these hold seizures, so they are left out of studies", name)
        entry = Entry(
            path.name,
            subject_named(case),
            None,
            seizures,
            str(summary if record else marks),
            labelled=labelled,
            path=path,
        )
        if key in on_disk and not is_placeholder(path):
            with findings.reading(name):
                entry = replace(entry, source=open_source(path))
        else:
            findings.minor("Only the annotations are on disk, so there is no signal for", name)
        entries[path] = entry if entry.source else _without_signal(entry, record, findings)
    starts = _starts(case, list(entries.values()), records)
    return {path: replace(entry, start=starts.get(entry.name)) for path, entry in entries.items()}


def _seizures(name: str, record: SummaryRecord | None, marks: Path | None, findings: Findings) -> tuple[Interval, ...]:
    if marks is None:
        return record.seizures if record else ()
    try:
        events = read_wfdb_events(marks, record.rate if record else PUBLISHED_RATE)
        onsets, ends = ([one.onset for one in events if one.text == f"seizure {edge}"] for edge in ("start", "end"))
        if len(onsets) != len(ends) or not onsets:
            raise InputError(f"{marks} marks {len(onsets)} seizure starts and {len(ends)} ends. Download it again.")
    except InputError as error:
        if record is None:
            raise
        findings.warn(f"{error} The summary was used.")
        return record.seizures
    marked = tuple(map(Interval, onsets, ends))
    if record is None:
        return marked
    if len(marked) != len(record.seizures) or any(
        abs(one.start - other.start) > 1 or abs(one.end - other.end) > 1
        for one, other in zip(marked, sorted(record.seizures), strict=True)
    ):
        findings.warn(
            f"{name}: the summary says {_spans(record.seizures)}, the .seizures file {_spans(marked)}; "
            "the summary was used."
        )
    return record.seizures


def _spans(seizures: Sequence[Interval]) -> str:
    return ", ".join(f"{start:g} to {end:g} s" for start, end in seizures) or "no seizure"


def _without_signal(entry: Entry, record: SummaryRecord | None, findings: Findings) -> Entry:
    if record and record.start_clock is not None and record.end_clock is not None:
        seconds = (record.end_clock - record.start_clock) % _DAY
    else:
        seconds = max([_USUAL_FILE_SECONDS, *(seizure.end for seizure in entry.seizures)])
        findings.minor("Length unknown, so taken as an hour or up to the last seizure's end", entry.name)
    return replace(entry, stated_seconds=seconds, stated_rate=record.rate if record else PUBLISHED_RATE)


def _starts(case: str, entries: Sequence[Entry], records: dict[str, SummaryRecord]) -> dict[str, float]:
    admissions: dict[int, list[Entry]] = {}
    for entry in entries:
        letter = re.match(r"chb\d\d([a-z])_", entry.name.lower())
        admission = (case == "chb21") + ("abcdefghijklmnopqrstuvwxyz".index(letter[1]) if letter else 0)
        admissions.setdefault(admission, []).append(entry)
    starts: dict[str, float] = {}
    for admission, own in admissions.items():
        times = _admission_times(own, records)
        origin = min(times.values(), default=0.0)
        starts |= {name: admission * _ADMISSION_SPACING + time - origin for name, time in times.items()}
    return starts


def _fills_a_hole(start: float, seconds: float, placed: Sequence[tuple[float, float]], by_header: bool) -> bool:
    """Whether a file was recorded before the one that it follows in the summary, as chb03_25 was."""
    if not placed or not 0 < max(placed)[0] - start <= _OUT_OF_ORDER_SECONDS[by_header]:
        return False
    stop = start + max(seconds - 60, seconds / 2)
    is_free = all(stop <= first or last <= start for first, last in placed)
    return is_free and (by_header or start > min(placed)[0])


def _admission_times(entries: Sequence[Entry], records: dict[str, SummaryRecord]) -> dict[str, float]:
    """Summaries give the time of day, mostly in order. Headers add whole days, and files without a clock there."""
    clocks = {entry.name: entry.source.clock for entry in entries if entry.source and entry.source.clock is not None}
    times: dict[str, float] = {}
    earliest, placed = 0.0, list[tuple[float, float]]()
    header_to_timeline = None
    for entry in entries:
        record = records.get(entry.name.casefold())
        if record is None or record.start_clock is None:
            continue
        time = earliest + (record.start_clock - earliest) % _DAY
        days = None
        if entry.name in clocks and header_to_timeline is not None:
            later = (clocks[entry.name] + header_to_timeline - time) / _DAY
            days = round(later) if abs(later - round(later)) * _DAY < 60 else None
        if days is not None and days > 0:
            time += days * _DAY
        elif days != 0 and _fills_a_hole(time - _DAY, entry.seconds, placed, by_header=days == -1):
            time -= _DAY
        if entry.name in clocks:
            header_to_timeline = time - clocks[entry.name]
        times[entry.name] = time
        placed.append((time, time + max(entry.seconds - 60, entry.seconds / 2)))
        earliest = max(stop for _, stop in placed)
    if times and header_to_timeline is None:
        return times
    return {name: clock + (header_to_timeline or 0.0) for name, clock in clocks.items()} | times
