"""From marks on one timeline to seizures. Whatever does not fit exactly one reading is handed back as unsettled."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

from pipelines.datasets.annotations.vocabulary import CLINICAL, EEG, Meaning

# All in seconds.
INSTANT = 1.0  # some software gives every mark this duration
SAME_EDGE = 15.0  # two like marks this near are one
OTHER_OBSERVER = 120.0  # how far a clinical mark may lie outside the EEG's, and the reverse
SAME_EPISODE = 300.0  # a remark this near a seizure is about it
SAME_SEIZURE = 60.0  # and so is a bare "seizure"
LONGEST_GUESS = 600.0  # no seizure is ended by a bare "stop" that comes later

NO_END = "has no duration and no end mark"
NO_END_HINT = " SzCORE takes a seizure without an end to last 30 s. To do the same, add --default-duration 30."


class Mark(NamedTuple):
    time: float
    duration: float
    meaning: Meaning
    text: str
    origin: int = 0  # for the caller


class MarkedSeizure(NamedTuple):
    """A seizure and the marks that it rests on; with a `problem`, it may or may not be one."""

    start: float
    end: float | None
    marks: tuple[Mark, ...]
    problem: str = ""


class _Seizures:
    """Answers whether any of some seizures lies near a time."""

    def __init__(self, readings: Sequence[MarkedSeizure]) -> None:
        spans = sorted((each.start, each.start if each.end is None else each.end) for each in readings)
        self._starts, self._reach = [start for start, _ in spans], list(accumulate((end for _, end in spans), max))

    def touch(self, first: float, last: float, slack: float = 0) -> bool:
        before = bisect_right(self._starts, last + slack)
        return before > 0 and self._reach[before - 1] >= first - slack

    def hold(self, first: float, last: float) -> bool:
        before = bisect_right(self._starts, first + INSTANT)
        return before > 0 and self._reach[before - 1] >= last - INSTANT


@dataclass
class _Episode:
    starts: list[Mark] = field(default_factory=list)
    ends: list[Mark] = field(default_factory=list)


def _still_open(episode: _Episode, edges: Sequence[Mark], at: int) -> bool:
    """Whether the best start has yet to meet its own end, as when clinical signs come and go within an EEG seizure."""
    rank = max((mark.meaning.rank for mark in episode.starts), default=None)
    if rank is None or any(mark.meaning.rank >= rank for mark in episode.ends):
        return False
    following = (mark for mark in edges[at : at + 20] if mark.meaning.rank >= rank)
    return (peer := next(following, None)) is not None and peer.meaning.edge == "end"


def _episodes(edges: Sequence[Mark]) -> list[_Episode]:
    """Runs of starts, each with the run of ends that follows it."""
    episodes = [_Episode()]
    for at, mark in enumerate(edges):
        ends = episodes[-1].ends
        if mark.meaning.edge == "start":
            if ends and not _still_open(episodes[-1], edges, at):
                episodes.append(_Episode())
            episodes[-1].starts.append(mark)
        elif ends and mark.time - ends[-1].time > SAME_EDGE and _is_another_end(episodes[-1], mark):
            episodes.append(_Episode(ends=[mark]))
        else:
            ends.append(mark)
    return [episode for episode in episodes if episode.starts or episode.ends]


def _is_another_end(episode: _Episode, mark: Mark) -> bool:
    """Whether it cannot be a second observer's end of the same seizure."""
    ranks = [each.meaning.rank for each in episode.ends]
    if mark.meaning.rank > max(ranks) and any(each.meaning.rank >= mark.meaning.rank for each in episode.starts):
        return mark.meaning.vague and mark.time - episode.ends[-1].time > OTHER_OBSERVER
    if mark.meaning.rank == max(ranks) and not any(each.meaning.rank > max(ranks) for each in episode.starts):
        return True
    return mark.time - episode.ends[-1].time > OTHER_OBSERVER


def _best(marks: Sequence[Mark]) -> Mark:
    return max(marks, key=lambda mark: mark.meaning.rank)  # the first among equals


def _rivals(mark: Mark, end: Mark) -> bool:
    """Whether it may be the end of another seizure, whose start is not marked."""
    if mark.meaning.rank == CLINICAL or (mark.meaning.vague and mark.time > end.time):
        return False
    return abs(mark.time - end.time) > SAME_EDGE


def _paired(episode: _Episode) -> Iterator[MarkedSeizure]:
    starts, (start, end) = episode.starts, map(_best, (episode.starts, episode.ends))
    peers = [mark for mark in starts if mark.meaning.rank != CLINICAL] or starts
    if peers[-1].time - peers[0].time > SAME_EDGE or not (
        start.time - OTHER_OBSERVER <= starts[0].time and starts[-1].time <= start.time + SAME_EPISODE
    ):
        last = [mark for mark in starts if starts[-1].time - mark.time <= SAME_EDGE]
        yield MarkedSeizure(starts[0].time, None, (starts[0],), f"{NO_END} before the next start")
        yield MarkedSeizure(
            _best(last).time, end.time, (*last, *episode.ends), "may start a new seizure or repeat a start"
        )
        return
    marks = (start, *(mark for mark in starts if mark is not start), *episode.ends)
    if end.time <= start.time:
        yield MarkedSeizure(start.time, None, marks, "does not come before its end mark")
    elif end.meaning.vague and end.time - start.time > LONGEST_GUESS:
        yield MarkedSeizure(
            start.time, end.time, marks, f"has no end mark but {end.text!r}, which may end something else"
        )
    elif rival := next((mark for mark in episode.ends if _rivals(mark, end)), None):
        yield MarkedSeizure(start.time, end.time, marks, f"has two end marks, {end.text!r} and {rival.text!r}")
    else:
        yield MarkedSeizure(start.time, end.time, marks)


def _is_vague_start(mark: Mark) -> bool:
    return mark.meaning.vague and mark.meaning.edge == "start"


def _sorted_out(marks: Sequence[Mark]) -> tuple[list[MarkedSeizure], list[Mark], list[Mark]]:
    """The seizures that one mark gives whole, the starts and ends, and the marks that only say "seizure"."""
    edges = [mark for mark in marks if mark.meaning.edge and not _is_vague_start(mark)]
    ended = {mark for mark, later in pairwise(edges) if later.meaning.edge == "end" and not later.meaning.vague}
    whole = {
        mark
        for mark in marks
        if mark.meaning.sense == "seizure"
        and mark.duration > INSTANT
        and (mark.meaning.edge is None or (mark.meaning.edge == "start" and mark not in ended))
    }
    spans = [MarkedSeizure(mark.time, mark.time + mark.duration, (mark,)) for mark in marks if mark in whole]
    within = _Seizures(spans)
    edges = [
        mark
        for mark in edges
        if mark not in whole and (mark.meaning.edge == "end" or mark in ended or not within.hold(mark.time, mark.time))
    ]
    return spans, edges, [mark for mark in marks if mark.meaning[:2] == ("seizure", None) and mark not in whole]


def _unended(starts: Sequence[Mark]) -> Iterator[MarkedSeizure]:
    """One for each start, with those that repeat it."""
    cuts = [place for place, (one, later) in enumerate(pairwise(starts), 1) if later.time - one.time > SAME_EDGE]
    for first, last in pairwise([0, *cuts, len(starts)]):
        yield MarkedSeizure(starts[first].time, None, tuple(starts[first:last]), NO_END)


def _from_edges(
    spans: Sequence[MarkedSeizure], edges: Sequence[Mark], instants: Sequence[Mark], vague_starts: Sequence[Mark]
) -> Iterator[MarkedSeizure]:
    within, times, previous = _Seizures(spans), [mark.time for mark in instants], -float("inf")
    for episode in _episodes(edges):
        if not episode.starts:  # with no start mark, a bare "seizure" is one
            since = instants[bisect_right(times, previous + INSTANT) : bisect_left(times, episode.ends[0].time)]
            episode.starts = [mark for mark in since if not within.hold(mark.time, mark.time)]
        if not episode.starts and not within.hold(end := episode.ends[0].time, end):  # and failing that, a bare "start"
            episode.starts = [each for each in vague_starts if max(previous, end - LONGEST_GUESS) < each.time < end][
                -1:
            ]
        if episode.starts and episode.ends:
            first = _best(episode.starts)
            near = instants[
                bisect_left(times, max(previous + INSTANT, first.time - OTHER_OBSERVER)) : bisect_left(
                    times, episode.ends[0].time
                )
            ]
            named = [mark for mark in near if mark not in episode.starts and not within.hold(mark.time, mark.time)]
            if first.meaning.rank == CLINICAL:  # it may begin long after the seizure that is named before it
                episode.starts = [*(mark for mark in named[:1] if mark.time < episode.starts[0].time), *episode.starts]
            # A name beside a bare "onset" says whose that is.
            yield from (
                each._replace(marks=tuple(dict.fromkeys((*each.marks, *named[:1])))) for each in _paired(episode)
            )
            previous = episode.ends[-1].time
        elif episode.starts:
            yield from _unended(episode.starts)
        elif not all(end.meaning.vague or within.hold(end.time, end.time) for end in episode.ends):
            yield MarkedSeizure(episode.ends[0].time, None, tuple(episode.ends), "ends a seizure that never began")


def _rank(reading: MarkedSeizure) -> int:
    return reading.marks[0].meaning.rank


def _left_over(mark: Mark, seizures: _Seizures, paired: _Seizures) -> MarkedSeizure | None:
    """What becomes of a mark that bounds no seizure; None if one that is known explains it."""
    sense, end = mark.meaning.sense, mark.time + mark.duration
    if mark.meaning.is_no_event and mark.duration <= INSTANT:
        return None
    if mark.duration > INSTANT:
        if seizures.hold(mark.time, end) or (sense == "remark" and seizures.touch(mark.time, end)):
            return None
        return MarkedSeizure(mark.time, end, (mark,), "may or may not be a seizure")
    if sense == "seizure" and mark.duration:
        explained = seizures.hold(mark.time, end) or paired.touch(mark.time, end, SAME_SEIZURE)
        return None if explained else MarkedSeizure(mark.time, end, (mark,))
    if seizures.touch(mark.time, end, SAME_EPISODE if sense == "remark" else SAME_SEIZURE):
        return None
    problem = NO_END if sense == "seizure" else "may speak of a seizure that has no marks"
    return MarkedSeizure(mark.time, None, (mark,), problem)


def pair_marks(marks: Sequence[Mark]) -> list[MarkedSeizure]:
    """The seizures that the marks give, and those that they leave in doubt, in order of time."""
    distinct = {(round(mark.time, 3), round(mark.duration, 3), mark.meaning): mark for mark in reversed(marks)}
    # Where one seizure ends as the next begins, the end comes first.
    marks = sorted(distinct.values(), key=lambda mark: (mark.time, mark.meaning.edge != "end"))
    spans, edges, instants = _sorted_out(marks)
    paired = list(_from_edges(spans, edges, instants, list(filter(_is_vague_start, marks))))
    on_eeg = _Seizures([each for each in (*spans, *paired) if _rank(each) == EEG and not each.problem])
    readings = [
        each
        for each in (*spans, *paired)
        if not (_rank(each) == CLINICAL and on_eeg.touch(each.start, each.start if each.end is None else each.end))
    ]
    seizures, from_pairs = _Seizures([*spans, *paired]), _Seizures(paired)
    others = [*instants, *(mark for mark in marks if mark.meaning.sense in ("remark", "hedged"))]
    readings += filter(None, (_left_over(mark, seizures, from_pairs) for mark in others))
    return sorted(readings, key=lambda reading: reading.start)
