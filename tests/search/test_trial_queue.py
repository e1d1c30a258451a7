import json

import numpy as np
import pytest
from scipy import stats

from benchmarks.pruning import losses
from pipelines.errors import StudyError
from pipelines.spaces.loading import load_space
from study.execution.dispatch import Dispatcher
from study.search.journal import FoldReport, best_trial, open_journal, read_trials
from study.search.racing import LEADERS, estimated_scores
from study.search.search_queue import SearchPolicy, SearchQueue


@pytest.fixture
def reopen(tmp_path):
    def queue(target, *settings, **policy):
        space = load_space("multiview_cnn", settings=settings)
        opened = SearchQueue(open_journal(tmp_path / "log"), "s", "auroc", 3, space, 0, SearchPolicy(**policy))
        opened.target = target
        return opened

    return queue


def report(fold, score):
    return FoldReport(fold, {"auroc": score}, {"auroc": score}, 1.0, 1, "node", "cpu")


def run(queue, *scores):
    number, candidate = queue.ask()
    for fold, score in zip(queue.fold_order(number), scores, strict=False):
        if not queue.report(number, report(fold, score)):
            break
    return candidate


def test_trial_0_is_the_reference_even_outside_the_users_range(reopen):
    queue = reopen(5, "depth=1..2")
    assert run(queue, 0.5, 0.5, 0.5).params == load_space("multiview_cnn").reference()
    assert queue.ask()[1].params["depth"] in (1, 2)


def test_a_lucky_first_fold_cannot_win(reopen):
    queue = reopen(9)
    for score in (0.70, 0.72, 0.74, 0.76):
        run(queue, score, score, score)
    run(queue, 0.99, 0.3, 0.9)
    assert (queue.finished[-1].state, len(queue.finished[-1].folds)) == ("pruned", 2)
    assert best_trial(queue.finished).number == queue.study.best_trial.number == 3


def run_on_folds(queue, level, difficulty=(-0.3, 0, 0.2)):
    """A trial that scores `level` on a fold of middling difficulty."""
    number, _ = queue.ask()
    scores = []
    for fold in queue.fold_order(number):
        scores.append(level + difficulty[fold])
        if not queue.report(number, FoldReport(fold, {"auroc": np.mean(scores)}, {"auroc": scores[-1]}, 1, 1, "", "")):
            break
    return queue.finished[-1]


def test_trials_begin_on_different_folds_and_are_compared_on_the_same_ones(reopen):
    queue = reopen(30)
    assert {run_on_folds(queue, 0.6 + number / 1000).state for number in range(LEADERS)} == {"complete"}
    poor = [run_on_folds(queue, 0.59) for _ in range(3)]
    assert sorted([fold.fold for fold in trial.folds] for trial in poor) == [[0], [1], [2]]
    resumed = reopen(30)
    assert run_on_folds(resumed, 0.603).state == "pruned"
    good = [run_on_folds(resumed, 0.62) for _ in range(3)]
    assert [[fold.fold for fold in trial.folds] for trial in good] == [[2, 0, 1], [0, 1, 2], [1, 2, 0]]
    assert [trial.score for trial in good] == pytest.approx([0.62 - 0.1 / 3] * 3)
    estimates = {trial.number: score for trial, score in estimated_scores(resumed.finished, "auroc")}
    assert [estimates[trial.number] for trial in poor] == pytest.approx([0.59 - 0.1 / 3] * 3)


def test_the_margin_is_as_wide_as_the_leaders_own_folds_mislead(reopen):
    queue = reopen(30)
    for number, luck in enumerate((-0.03, 0.03) * 5):
        run_on_folds(queue, 0.7 + number / 1e6, (luck, -luck, 0))
    margin = stats.t.ppf(0.9, 9) * np.std([-0.03, 0.03] * 5, ddof=1) * np.sqrt(1.1)
    for level, first_fold, goes_on in ((0.699 - margin, 1, False), (0.69, 2, False), (0.701 - margin, 0, True)):
        folds = run_on_folds(queue, level, (0, 0, 0)).folds
        assert (folds[0].fold, len(folds) > 1) == (first_fold, goes_on)


def test_few_of_the_trials_that_would_have_led_are_lost():
    best, among_leaders, fits = losses(0.03, trials=100, searches=8).values()
    assert best <= among_leaders <= 0.1
    assert fits < 2.5


def test_without_racing_every_trial_runs_every_fold(reopen):
    queue = reopen(30, racing=False)
    assert {run_on_folds(queue, 0.7 - number / 100).state for number in range(15)} == {"complete"}


def test_a_resumed_search_with_optunas_sampler_does_not_repeat_itself(reopen):
    tried = [run(reopen(9, sampler="random"), 0.5, 0.5, 0.5).key for _ in range(4)]
    assert len(set(tried)) == 4


@pytest.mark.parametrize(("deadline", "expected"), [(None, 0), (10_000, 0), (100, 0.8 * 1.04)])
def test_time_presses_as_far_as_it_will_run_out_before_the_trials(reopen, monkeypatch, deadline, expected):
    monkeypatch.setattr("time.monotonic", lambda: 0)
    queue = reopen(10)
    dispatcher = Dispatcher([queue], lambda: 4, deadline)
    dispatcher.start("a")
    monkeypatch.setattr("time.monotonic", lambda: 50)
    dispatcher.start("b")
    assert queue.study.sampler.time_weight == pytest.approx(expected)  # the power of time at trial 1 is 1.04


def test_an_interrupted_trial_goes_on_under_its_own_number(reopen, tmp_path):
    queue = reopen(3)
    run(queue, 0.5, 0.5, 0.5)
    interrupted = run(queue, 0.6)
    with (tmp_path / "log").open("ab") as file:
        file.write(b'{"op_code": 8, "worker')
    assert len(read_trials(tmp_path / "log")["s"]) == 1
    resumed = reopen(3)
    assert resumed.remaining == 2
    assert run(resumed, 0.6, 0.6, 0.6) == interrupted
    assert run(resumed, 0.7, 0.7, 0.7) != interrupted
    assert [(trial.number, trial.state) for trial in read_trials(tmp_path / "log")["s"]] == [
        (n, "complete") for n in range(3)
    ]


def test_first_trials_that_all_fail_alike_stop_the_study_and_are_not_used_up(reopen):
    queue = reopen(20)
    for _ in range(4):
        queue.fail(queue.ask()[0], "No such library.")
    with pytest.raises(StudyError, match=r"first 5 .* No such library"):
        queue.fail(queue.ask()[0], "No such library.")
    assert reopen(20).remaining == 20


def test_quick_failures_among_many_parallel_trials_do_not_stop_the_study(reopen):
    queue = reopen(20)
    numbers = [queue.ask()[0] for _ in range(12)]
    for number in numbers[1::2]:
        queue.fail(number, "Training diverged.")
    queue.report(0, report(0, 0.5))
    assert [trial.state for trial in queue.finished] == ["failed"] * 6


def test_a_failure_among_working_trials_is_recorded_with_its_reason(reopen):
    queue = reopen(2)
    queue.fail(queue.ask()[0], "Training diverged.")
    run(queue, 0.5, 0.5, 0.5)
    assert [(trial.state, trial.error) for trial in queue.finished] == [
        ("failed", "Training diverged."),
        ("complete", None),
    ]
    assert queue.remaining == 0


def test_a_repeated_configuration_waits_for_its_twin(reopen):
    fixed = [f"{name}={value}" for name, value in load_space("multiview_cnn").reference().items()]
    dispatcher = Dispatcher([reopen(2, *fixed)], lambda: 1, None, ahead=1)
    first = dispatcher.start("a")
    assert dispatcher.start("b") is None
    for fold in range(3):
        dispatcher.receive("a", json.loads(json.dumps({"report": vars(report(fold, 0.5))})))
    assert not dispatcher.exhausted
    assert dispatcher.start("b") == first | {"folds": [1, 2, 0]}
    assert dispatcher.exhausted


def test_after_the_timeout_only_the_reference_starts(reopen):
    dispatcher = Dispatcher([reopen(10)], lambda: 4, deadline=0)
    assert dispatcher.start("a") is not None
    assert dispatcher.exhausted


def test_an_interrupted_reference_is_run_even_after_the_timeout(reopen):
    queue = reopen(10)
    _, reference = queue.ask()
    run(queue, 0.5, 0.5, 0.5)
    dispatcher = Dispatcher([reopen(10)], lambda: 4, deadline=0)
    assert json.loads(dispatcher.start("a")["configuration"])["params"] == reference.params
    assert dispatcher.exhausted
