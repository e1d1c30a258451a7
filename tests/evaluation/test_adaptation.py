"""How recordings are divided for adapting, what is chosen on them, and fine-tuning."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipelines.errors import InputError
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.adaptation import adapted_point, cross_checked, divide, is_better, is_better_by_rate
from pipelines.models.cost import MOST_FITS, Cost, fit_counts
from pipelines.models.model import Fit, Member, fold_averages
from pipelines.protocol.splits import OuterSplit
from tests.evaluation.test_events import PLAIN, run
from tests.signals import recording

HOUR = 3600
OLD = OperatingPoint(0.5, PLAIN)


def seconds_of(division, groups):
    segments = (each for own in division.segments.values() for each in own if each.group in groups)
    return {(each.recording.name, second) for each in segments for second in range(each.start, each.stop)}


@pytest.mark.parametrize("seizures", [[], [(100, 130)]])
def test_one_subject_is_checked_on_later_hours(seizures):
    division = divide([recording(f"r{number}", "a", 1000, seizures, with_signal=False) for number in range(3)])
    earlier, later = (seconds_of(division, groups) for groups in (division.adapted_on, division.later))
    assert (len(earlier), len(later)) == (2000, 1000)
    assert max(earlier) < min(later)


def test_several_subjects_check_each_other_and_a_single_seizure_is_refused():
    recordings = [recording(name, name, 600, [(100, 130)] * (name in "ad"), with_signal=False) for name in "abcdefg"]
    division = divide(recordings)
    assert (sorted(name for fold in division.folds for name in fold), division.later) == (list("abcdefg"), set())
    assert not any({"a", "d"} <= fold for fold in division.folds)
    with pytest.raises(InputError, match="one seizure"):
        divide(recordings[:3])


def test_a_fold_is_scored_at_a_point_that_it_did_not_choose():
    loud, quiet = run("a", 1, HOUR, [], [(100, 160)]), run("b", 2, HOUR, [], [])
    table = pd.concat([loud.assign(group="a"), quiet.assign(group="b")])
    (_, for_loud), (_, for_quiet) = cross_checked(table, [{"a"}, {"b"}], lambda own: adapted_point(OLD, own, 2))
    assert for_loud.events.threshold < 0.9 < for_quiet.events.threshold


def test_without_labels_a_threshold_falls_only_where_the_hours_show_the_budget():
    old = replace(OLD, events=replace(PLAIN, threshold=0.8))
    faint = [(100, 160), (5000, 5060)]
    assert adapted_point(old, run("a", 1, 2 * HOUR, [], faint, level=0.4), 6).events.threshold == 0.8
    assert adapted_point(old, run("a", 1, 30 * HOUR, [], []), 2).events.threshold < 0.2
    assert adapted_point(old, run("a", 1, 24 * HOUR, [], faint, level=0.4), 6).events.threshold < 0.4


def figures(found, rate):
    return {
        "seizures_found": found,
        "event_sensitivity": found / 10,
        "event_f1": 0.5,
        "false_alarms_per_day": rate,
        "false_alarms": round(rate),
        "hours": 24,
    }


def test_the_old_model_stays_unless_the_new_is_better():
    assert not is_better(figures(9, 1), figures(5, 1), None)  # the same F1
    assert is_better(figures(9, 2), figures(5, 1), 2)
    assert is_better(figures(5, 2), figures(9, 30), 2)
    assert not is_better(figures(0, 1), figures(9, 30), 2)
    assert not is_better(figures(1, 200), figures(0, 0), 2)
    assert not is_better(figures(1, 0), figures(9, 3), 2)
    assert is_better_by_rate(figures(0, 5), figures(0, 30), 2, is_lowered=False)
    assert not is_better_by_rate(figures(0, 0.5), figures(0, 1), 2, is_lowered=False)
    assert not is_better_by_rate(figures(0, 3), figures(0, 1), 2, is_lowered=True)


@pytest.mark.parametrize("shares", [[1], [0.1] * 10, [0.6, 0.3, 0.07, 0.03]])
def test_a_model_holds_few_fits_and_some_of_every_fold(shares):
    def fold_model(fold):
        return Member(None, {}, [Fit(name, None, {"fold": fold}, [], []) for name in "ab"[: 1 + (fold < 2)]])

    members = fold_averages(
        [list(map(fold_model, range(5)))] * len(shares), fit_counts(shares, [Cost()] * len(shares), 5, Cost())
    )
    for name, folds in (("a", 5), ("b", 2)):
        own = [[fit.files["fold"] for fit in member.fits_for(name)] for member in members]
        assert all(len(set(each)) == len(each) for each in own)
        assert set(np.concatenate(own)) == set(range(folds))
        assert sum(map(len, own)) <= MOST_FITS + 1


def test_without_its_test_set_a_split_validates_everyone_once_and_keeps_its_gaps():
    assert OuterSplit((("a", "b"), ("c",)), ("d", "e", "f")).without_test_set().folds == (
        ("a", "b", "e"),
        ("c", "d", "f"),
    )
    in_time = OuterSplit((("a",), ("b",), ("c",)), ("e",), (("b",), (), ("b",))).without_test_set()
    assert [in_time.training(fold) for fold in (0, 3)] == [{"c", "e"}, {"a", "b", "c"}]
