"""Test figures by what is known of the subjects, and by the type and length of the seizures.

Among many groups, one always looks poor. So a group is called weaker only after a test that takes subjects as its
units and allows for the number of tests.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from pipelines.datasets.recording import Recording
from pipelines.datasets.subject_table import Attributes
from pipelines.metrics.curve import mean_of_defined
from pipelines.metrics.events import DAY, RATE, Episode, rate_weights
from pipelines.metrics.intervals import rate_interval, share_interval
from study.analysis.markup import MISSING, Table, daily, number
from study.analysis.paired import SIGNIFICANCE, holm
from study.records.result import Figures, Subgroup

FEWEST_SUBJECTS, FEWEST_SEIZURES = 3, 5  # for more than counts
MOST_GROUPS = 12  # a text column with more values is a name or a remark
MOST_CODES = 4  # a numeric column with more values is a measurement, and is cut into ranges
THIRDS_FROM = 15  # subjects; fewer are cut in two
LENGTHS = {30: "under 30 s", 120: "30 s to 2 min", np.inf: "2 min or more"}
UNKNOWN = "unknown"
DRAWS = 20_000
MEASURES = {"found": "fewer seizures found", "alarms": "more false alarms", "auroc": "a lower AUROC"}


class _Tested(NamedTuple):
    group: Subgroup
    p_values: dict[str, float]  # by measure, before the correction


def _as_numbers(values: Mapping[str, str]) -> dict[str, float] | None:
    """If nearly all are numbers; the rest are then unknown. BIDS writes the oldest ages as 89+."""
    numbers = {
        subject: float(found[0].replace(",", "."))
        for subject, text in values.items()
        if (found := re.fullmatch(r"-?\d+([.,]\d+)?", text.rstrip("+")))
    }
    return numbers if len(numbers) >= 0.8 * len(values) else None


def _merged(texts: Sequence[str]) -> list[str]:
    """F and f are one group."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(text.casefold(), text) for text in texts]


def _groups_of(values: Mapping[str, str], tested: Sequence[str]) -> dict[str, list[str]]:
    """The tested subjects by group, in order. None of their figures plays a part."""
    numbers, groups = _as_numbers(values) or {}, dict[str, list[str]]()
    if is_measured := len(set(numbers.values())) > MOST_CODES:
        values = {subject: values[subject] for subject in numbers}
    known = [each for each in tested if each in values]
    if known and is_measured:
        own = np.array([numbers[each] for each in known])
        cuts = np.quantile(own, [1 / 3, 2 / 3] if len(own) >= THIRDS_FROM else [0.5], method="lower")
        for place in np.unique(places := np.searchsorted(cuts, own)):
            ends = dict.fromkeys(f"{end(own[places == place]):g}" for end in (min, max))
            groups[" to ".join(ends)] = [each for each, at in zip(known, places, strict=True) if at == place]
    elif (kinds := len({text.casefold() for text in values.values()})) <= MOST_GROUPS and kinds < max(len(values), 3):
        for text, subject in sorted(zip(_merged([values[each] for each in known]), known, strict=True)):
            groups.setdefault(text, []).append(subject)
    return groups | ({UNKNOWN: rest} if groups and (rest := [each for each in tested if each not in values]) else {})


@lru_cache(maxsize=4)
def _shuffles(size: int) -> NDArray[np.int32]:
    return np.random.default_rng(0).permuted(np.tile(np.arange(size, dtype=np.int32), (DRAWS, 1)), axis=1)


def _lower_than_the_rest(scores: Mapping[str, float], members: Sequence[str]) -> float | None:
    """The one-sided rank-sum test, by permutation, since many subjects tie."""
    inside = np.isin(list(scores), members)
    if min(inside.sum(), (~inside).sum()) < FEWEST_SUBJECTS:
        return None
    ranks = scipy.stats.rankdata(list(scores.values()))
    sums = ranks[_shuffles(len(ranks))[:, : inside.sum()]].sum(axis=1)
    return float((1 + np.sum(sums <= ranks @ inside)) / (1 + DRAWS))


def _found_less_often(seizures: pd.DataFrame, inside: NDArray[np.bool_]) -> float | None:
    """A score test whose signs are flipped by subject, since one subject's seizures are found or missed together."""
    if min(seizures.loc[each, "subject"].nunique() for each in (inside, ~inside)) < FEWEST_SUBJECTS:
        return None
    found = seizures["found"].to_numpy(float)
    scores = np.bincount(pd.factorize(seizures["subject"])[0], (inside - inside.mean()) * (found - found.mean()))
    flipped = np.random.default_rng(0).choice([-1, 1], (DRAWS, len(scores))) @ scores
    return float((1 + np.sum(flipped <= scores.sum() + 1e-9)) / (1 + DRAWS))


def _with_seizures(by: str, name: str, subjects: int, found: NDArray[np.int64], totals: NDArray[np.int64]) -> Subgroup:
    is_enough = totals.sum() >= FEWEST_SEIZURES and np.count_nonzero(totals) >= FEWEST_SUBJECTS
    interval = share_interval(found, totals) if is_enough else None
    return Subgroup(
        by=by,
        group=name,
        subjects=subjects,
        seizures=int(totals.sum()),
        seizures_found=int(found.sum()),
        found_interval=interval,
    )


def _of_subjects(by: str, name: str, members: Sequence[str], table: pd.DataFrame) -> _Tested:
    own = table.loc[list(members)]
    group = _with_seizures(
        by, name, len(own), *(own[each].fillna(0).to_numpy(int) for each in ("seizures_found", "seizures"))
    )
    more: dict[str, object] = {}
    if own["hours"].notna().all():
        more |= {"false_alarms": int(own["false_alarms"].sum()), "hours": float(own["hours"].sum())}
    if len(own) >= FEWEST_SUBJECTS and own[RATE].notna().all():
        alarms, seconds = own["false_alarms"].to_numpy(), own["hours"].to_numpy() * 3600
        more[RATE] = float(rate_weights(seconds) @ (alarms * DAY / seconds))
        more["rate_interval"] = rate_interval(alarms, seconds / DAY, rate_weights(seconds))
    if own["auroc"].count() >= FEWEST_SUBJECTS:
        more["auroc_by_subject"] = mean_of_defined(own["auroc"].dropna())
    scores = {
        "found": table.eval("seizures_found / seizures"),
        "alarms": -table.eval("false_alarms / hours"),
        "auroc": table["auroc"],
    }
    tests = {key: _lower_than_the_rest(each.dropna().to_dict(), members) for key, each in scores.items()}
    return _Tested(group.model_copy(update=more), {key: each for key, each in tests.items() if each is not None})


def _by_attribute(attributes: Attributes, by_subject: Mapping[str, Figures]) -> Iterator[_Tested]:
    rows = [
        own | ({"seizures_found": own["seizures_warned"]} if "seizures_warned" in own else {})
        for own in by_subject.values()
    ]
    table = pd.DataFrame(
        rows, list(by_subject), ["seizures", "seizures_found", "false_alarms", "hours", RATE, "auroc"], float
    )
    for column, values in attributes.items():
        if len(groups := _groups_of(values, list(by_subject))) > 1:
            yield from (_of_subjects(column, name, members, table) for name, members in groups.items())


def _by_seizure(episodes: Sequence[Episode], recordings: Sequence[Recording]) -> Iterator[_Tested]:
    by_name, rows = {each.name: each for each in recordings}, []
    for each in (episode for episode in episodes if episode.kind != "false alarm"):
        recording = by_name[each.recording]
        overlaps = [min(end, each.end) - max(start, each.onset) for start, end in recording.seizures]
        start, end = recording.seizures[index := int(np.argmax(overlaps))] if overlaps else (each.onset, each.end)
        kind = recording.seizure_types[index] if recording.seizure_types else ""
        length = next(name for limit, name in LENGTHS.items() if end - start < limit)
        rows.append((each.subject, each.kind == "found", kind or UNKNOWN, length))
    seizures = pd.DataFrame(rows, columns=["subject", "found", "seizure type", "seizure length"])
    seizures["seizure type"] = types = _merged(seizures["seizure type"].tolist())
    commonest = pd.Series(types, dtype=str).value_counts().index[:MOST_GROUPS]
    for by, order in (("seizure type", sorted(commonest)), ("seizure length", list(LENGTHS.values()))):
        for name in order if seizures[by].nunique() > 1 else ():
            if (inside := seizures[by].eq(name).to_numpy()).any():
                own = seizures[inside].groupby("subject")["found"]
                p_value = _found_less_often(seizures, inside)
                group = _with_seizures(by, name, own.ngroups, own.sum().to_numpy(), own.size().to_numpy())
                yield _Tested(group, {} if p_value is None else {"found": p_value})


def subgroups(
    attributes: Attributes,
    by_subject: Mapping[str, Figures],
    episodes: Sequence[Episode],
    recordings: Sequence[Recording],
) -> list[Subgroup]:
    """Of one model's test figures. A column that leaves all the tested in one group is left out."""
    tested = [*_by_attribute(attributes, by_subject), *_by_seizure(episodes, recordings)]
    corrected = iter(holm([value for each in tested for value in each.p_values.values()]))
    groups = []
    for group, p_values in tested:
        own = {measure: next(corrected) for measure in p_values}
        weaker = [measure for measure, value in own.items() if value < SIGNIFICANCE]
        groups.append(group.model_copy(update={"p_values": own, "weaker_in": weaker}))
    return groups


def _weakness(group: Subgroup) -> str:
    return " and ".join(MEASURES[each] for each in group.weaker_in)


def subgroup_sentences(groups: Sequence[Subgroup] | None) -> list[str]:
    """The weaknesses that are shown."""
    return [
        f"Where {each.by} is {each.group}, the model is weaker, with {_weakness(each)}."
        for each in groups or ()
        if each.weaker_in
    ]


def subgroups_table(groups: Sequence[Subgroup] | None) -> Table:
    def cells(each: Subgroup) -> list[str]:
        share, rate = each.found_interval, each.rate_interval
        return [
            *(each.by, each.group, str(each.subjects), f"{each.seizures_found} of {each.seizures}"),
            f"{each.seizures_found / each.seizures:.0%} ({share[0]:.0%} to {share[1]:.0%})" if share else MISSING,
            MISSING if each.hours is None else f"{each.false_alarms} in {each.hours:,.1f} h",
            f"{daily(each.false_alarms_per_day)} ({daily(rate[0])} to {daily(rate[1])})" if rate else MISSING,
            number(each.auroc_by_subject),
            _weakness(each) or ("not shown" if each.p_values else "too few to tell"),
        ]

    columns = [
        "By",
        "Group",
        "Subjects",
        "Seizures found",
        "Share",
        "False alarms",
        "A day",
        "AUROC by subject",
        "Weaker",
    ]
    return Table("By subgroup, with 95% intervals", columns, list(map(cells, groups or ())))
