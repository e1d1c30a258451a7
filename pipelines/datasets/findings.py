"""Everything skipped, repaired or doubtful while a dataset is read."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pipelines.errors import InputError

MOST_DOUBTS_SHOWN = 5
MOST_NAMED_IN_FULL = 500
WAY_OUT = (
    "`study annotations --data PATH --out seizures.csv` writes the whole reading as a table. "
    "Correct that, and pass it as --annotations."
)


def listed(names: Iterable[str], most: int = 8) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


class OtherFormatError(InputError):
    """A file is whole, but is not what its suffix says. Other programs use the same ones."""


class Doubt(NamedTuple):
    """Something that may or may not be a seizure. No study runs until it is settled."""

    message: str  # with its place, and what would settle it
    recording: str
    onset: float | None = None
    end: float | None = None
    marks: str = ""


class Findings:
    """The notes, doubts and skipped files that reading a dataset collects."""

    def __init__(self, skip_bad: bool = False, single_file: bool = False, keeps_doubts: bool = False) -> None:
        """With `keeps_doubts`, --skip-bad leaves out only what cannot be read."""
        self._keeps_doubts = keeps_doubts
        self._single_file = single_file
        self._skip_bad = skip_bad
        self._on_labels: dict[str, dict[str, None]] = {}
        self._minor: dict[str, dict[str, None]] = {}
        self.skipped: list[str] = []
        self.unannotated: list[str] = []
        self.doubts: list[Doubt] = []

    def warn(self, message: str) -> None:
        self._on_labels.setdefault(message, {})

    def note(self, remark: str, name: str) -> None:
        """A remark on labels or subjects. It may hold for many names, and is reported once for them all."""
        self._on_labels.setdefault(remark, {})[name] = None

    def take_as_free(self, reason: str, name: str) -> None:
        """Of a recording that nothing calls free of seizures in so many words."""
        self.note(f"{reason}, so taken as free of seizures", name)
        self.unannotated.append(name)

    def minor(self, remark: str, name: str) -> None:
        """The same for what changes no label and no subject."""
        self._minor.setdefault(remark, {})[name] = None

    def adopt(self, other: "Findings", dataset: str) -> None:
        """Take over what was said of one dataset among several."""
        for ours, theirs in ((self._on_labels, other._on_labels), (self._minor, other._minor)):
            ours.update({f"{dataset}: {remark}": names for remark, names in theirs.items()})
        self.skipped += [f"{dataset}: {message}" for message in other.skipped]
        self.unannotated += [f"{dataset}/{name}" for name in other.unannotated]
        self.doubts += [
            each._replace(recording=each.recording and f"{dataset}/{each.recording}") for each in other.doubts
        ]

    def merge(self, copy: str, recording: str) -> None:
        """From now on, what was said of a copy holds for the recording itself."""
        self.note("Counted once, being the same recording in two formats", f"{copy} and {recording}")
        self.doubts = [each._replace(recording=recording) if each.recording == copy else each for each in self.doubts]
        is_assumed = {copy, recording} <= set(self.unannotated)
        self.unannotated = [name for name in self.unannotated if is_assumed or name not in (copy, recording)]

    def forget_labels(self) -> None:
        """Drop what was said of a reading that a table replaces."""
        self._on_labels.clear()
        self.doubts.clear()
        self.unannotated.clear()

    @contextmanager
    def reading(self, name: str, is_beside_others: bool = False) -> Iterator[None]:
        """Around work on one recording: a fault stops the run, or with --skip-bad only ends the block.

        Beside other recordings, a file that is not of its suffix's format at all only ends it too.
        """
        try:
            yield
        except InputError as error:
            if self._single_file:
                raise
            if not (self._skip_bad or (is_beside_others and isinstance(error, OtherFormatError))):
                raise InputError(f"{error} To go on without {name}, add --skip-bad.") from None
            self.skipped.append(f"Skipped {name}: {error}")

    @contextmanager
    def doubting(self, name: str) -> Iterator[None]:
        """Around reading one recording's labels: a fault becomes a doubt, and ends the block."""
        try:
            yield
        except InputError as error:
            self.doubts.append(Doubt(str(error), name))

    def skip_doubtful(self) -> set[str]:
        """With --skip-bad, settle the doubts by leaving their recordings out, and return those."""
        if not self._skip_bad or self._single_file or self._keeps_doubts:
            return set()
        first = {doubt.recording: doubt for doubt in reversed(self.doubts) if doubt.recording}
        self.skipped += [f"Skipped {name}: {doubt.message}" for name, doubt in first.items()]
        self.doubts = [doubt for doubt in self.doubts if not doubt.recording]
        return set(first)

    def stop_if_doubtful(self) -> None:
        if messages := list(dict.fromkeys(doubt.message for doubt in self.doubts)):
            more = [f"There are {len(messages) - MOST_DOUBTS_SHOWN:,} more."] * (len(messages) > MOST_DOUBTS_SHOWN)
            raise InputError("\n".join([*messages[:MOST_DOUBTS_SHOWN], *more, WAY_OUT]))

    @property
    def on_labels(self) -> tuple[str, ...]:
        return (*self.skipped, *_sentences(self._on_labels, MOST_NAMED_IN_FULL))

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.on_labels, *_sentences(self._minor, 8))


def _sentences(names_by_remark: dict[str, dict[str, None]], most: int) -> list[str]:
    return [f"{remark}: {listed(names, most)}." if names else remark for remark, names in names_by_remark.items()]
