import json

import pytest

from pipelines.errors import StudyError
from pipelines.spaces.loading import load_space
from study.search.dispatch import Dispatcher
from study.search.journal import FoldReport, best_trial, open_journal, read_trials
from study.search.trial_queue import SearchQueue


@pytest.fixture
def reopen(tmp_path):
    def queue(target, *settings):
        opened = SearchQueue(
            open_journal(tmp_path / "log"), "s", "auroc", 3, load_space("multiview_cnn", settings=settings), 0
        )
        opened.target = target
        return opened

    return queue


def report(fold, score):
    return FoldReport(fold, {"auroc": score}, {"auroc": score}, 1.0, 1, "node", "cpu")


def run(queue, *scores):
    number, candidate = queue.ask()
    for fold, score in enumerate(scores):
        if not queue.report(number, report(fold, score)):
            break
    return candidate


def test_trial_0_is_the_reference_even_outside_the_users_range(reopen):
    queue = reopen(5, "depth=1..2")
    assert run(queue, 0.5, 0.5, 0.5).params == load_space("multiview_cnn").reference()
    assert queue.ask()[1].params["depth"] in (1, 2)


def test_a_poor_trial_is_pruned_and_a_lucky_first_fold_cannot_win(reopen):
    queue = reopen(9)
    for score in (0.70, 0.72, 0.74, 0.76):
        run(queue, score, score, score)
    run(queue, 0.5, 0.9, 0.9)
    run(queue, 0.99, 0.6, 0.9)
    assert [trial.state.name for trial in queue.study.trials[-2:]] == ["PRUNED", "PRUNED"]
    assert [len(trial.folds) for trial in queue.finished[-2:]] == [1, 2]
    assert best_trial(queue.finished).number == queue.study.best_trial.number == 3
    resumed = reopen(9)
    run(resumed, 0.6, 0.9, 0.9)
    assert resumed.finished[-1].state == "pruned"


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
    dispatcher = Dispatcher([reopen(2, *fixed)], lambda: 4, None)
    first = dispatcher.start("a")
    assert dispatcher.start("b") is None
    for fold in range(3):
        dispatcher.receive("a", json.loads(json.dumps({"report": vars(report(fold, 0.5))})))
    assert not dispatcher.exhausted
    assert dispatcher.start("b") == first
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
