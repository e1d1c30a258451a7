"""Splitting groups into a test set and folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from pipelines.errors import InputError
from pipelines.hashing import digest

TEST_SHARE = 0.2
OUTER_FOLDS = 5


@dataclass(frozen=True)
class OuterSplit:
    """A test set, and the folds of the remaining groups. Each has a search of its own."""

    folds: tuple[tuple[str, ...], ...]
    test: tuple[str, ...]
    # Only a split in time has these two. The groups in the gap before its test set are not listed at all.
    fold_gaps: tuple[tuple[str, ...], ...] = ()  # for each fold, the groups that are too near it to train on
    training_only: tuple[str, ...] = ()  # the groups that no fold can validate on

    @property
    def development(self) -> tuple[str, ...]:
        """The groups that the fold models are fitted on, between them."""
        return (*(group for fold in self.folds for group in fold), *self.training_only)

    def training(self, fold: int) -> set[str]:
        return set(self.development).difference(self.folds[fold], self.fold_gaps[fold] if self.fold_gaps else ())

    def without_test_set(self) -> "OuterSplit":
        """Folds of all the groups. In a split in time the test set stays together, because its gap is around it."""
        if self.fold_gaps:
            return OuterSplit((*self.folds, self.test), (), (*self.fold_gaps, ()), self.training_only)
        count = len(self.folds)  # the last folds are the smallest
        dealt = (
            tuple(sorted((*fold, *self.test[count - 1 - place :: count]))) for place, fold in enumerate(self.folds)
        )
        return OuterSplit(tuple(dealt), ())


def _strata(positive: Mapping[str, bool], seed: int, origins: Mapping[str, str]) -> list[list[str]]:
    """The groups with and without positive examples, each in a seeded order that depends on names alone.

    A dataset's groups follow each other, so that dealing spreads them evenly.
    """
    ordered = sorted(positive, key=lambda group: (origins.get(group, ""), digest(seed, group)))
    return [[group for group in ordered if positive[group] == wanted] for wanted in (True, False)]


def _deal(strata: Sequence[Sequence[str]], hands: int, by_stratum: bool) -> list[list[str]]:
    """With `by_stratum`, each stratum starts again at the first hand, so that early folds hold both classes."""
    if by_stratum:
        return [[group for stratum in strata for group in stratum[hand::hands]] for hand in range(hands)]
    groups = [group for stratum in strata for group in stratum]
    return [groups[hand::hands] for hand in range(hands)]


def _merged(hands_by_population: Sequence[Sequence[Sequence[str]]]) -> tuple[tuple[str, ...], ...]:
    hands = [
        tuple(sorted(group for part in parts for group in part)) for parts in zip(*hands_by_population, strict=True)
    ]
    return tuple(hand for hand in hands if hand)


def _each_dataset(positive: Mapping[str, bool], origins: Mapping[str, str]) -> list[tuple[str, ...]]:
    tests = []
    for dataset in dict.fromkeys(origins[group] for group in positive):
        if (left := sum(positive[group] for group in positive if origins[group] != dataset)) < 2:
            raise InputError(
                f"--split dataset cannot hold out {dataset}: the others have {left} subjects with seizures, and a "
                "search needs two. Train on it alone instead, and test on the others with `study evaluate`."
            )
        tests.append(tuple(sorted(group for group in positive if origins[group] == dataset)))
    return tests


def make_outer_splits(
    populations: Sequence[Mapping[str, bool]],
    folds: int,
    seed: int,
    test: Sequence[str],
    nested: bool,
    by_stratum: bool,
    origins: Mapping[str, str] | None = None,
    by_dataset: bool = False,
) -> list[OuterSplit]:
    """Each of `populations` shares a model, and maps its groups to whether they hold a positive example.

    `origins` gives each group's dataset, where there are several. `by_dataset` makes each of those a test set.
    """
    origins = origins or {}
    strata_by_population = [_strata(positive, seed, origins) for positive in populations]
    if by_dataset:
        tests = _each_dataset(populations[0], origins)
    elif nested:
        tests = list(_merged([_deal(strata, OUTER_FOLDS, by_stratum) for strata in strata_by_population]))
    elif test:
        tests = [tuple(sorted(test))]
    else:
        shares = [
            own[: max(round(TEST_SHARE * len(own)), len(own) >= 3)]
            for strata in strata_by_population
            for stratum in strata
            for own in [list(groups) for _, groups in groupby(stratum, origins.get)]
        ]
        # Datasets of one or two subjects give none, so the test set may still need someone with seizures.
        positive = strata_by_population[0][0]
        if origins and not by_stratum and not any(group in positive for share in shares for group in share):
            shares.append(positive[:1])
        tests = [tuple(sorted(group for share in shares for group in share))]
    outer_splits = []
    for held_out in tests:
        rest = [
            [[group for group in stratum if group not in held_out] for stratum in strata]
            for strata in strata_by_population
        ]
        with_seizures = min(len(strata[0]) for strata in rest)
        tested = sum(group in held_out for strata in strata_by_population for group in strata[0])
        # Pooled over the outer folds of a nested study, every seizure is tested.
        if with_seizures < 2 or not (tested or nested):
            everyone = min(len(strata[0]) for strata in strata_by_population)
            if everyone < 3:
                raise InputError(
                    f"Too few subjects with seizures: there are {everyone}, and a study needs two to search on and one "
                    "to test. Add subjects, or use --split within-subject for those with three seizures or more."
                )
            raise InputError(
                f"Too few subjects with seizures in one set: the search needs two and has {with_seizures}; the test "
                f"needs one and has {tested}. Choose others with --test-subjects."
            )
        outer_splits.append(OuterSplit(_merged([_deal(strata, folds, by_stratum) for strata in rest]), held_out))
    return outer_splits
