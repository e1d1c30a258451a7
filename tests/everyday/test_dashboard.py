import contextlib
import os
import pty
import re
import shutil
import signal
import socket
import subprocess

import pandas as pd
import psutil
import pytest

from study import api
from study.search.journal import Configuration, FoldReport, TrialRecord
from study.tracking.dashboard import NOTE_TAG, SORT_KEY
from study.tracking.runs import ParentRun
from study.tracking.tracker import Tracker
from study.workspace import Workspace
from tests.browser import browser_page
from tests.running import QUICK, command, mlflow_runs, start_study, survivors, wait_until

pytestmark = pytest.mark.slow
SCORE = '.ag-cell[col-id*="validation.auprc"]'


@contextlib.contextmanager
def dashboard(name, workspace):
    """The links that it prints."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server, links = start_study("ui", name, "--port", port, "--workspace", workspace), []
    try:
        while (line := server.stderr.readline()) and "Ctrl-C" not in line:
            links += [line.strip()] * line.startswith("http")
        yield links
    finally:
        server.send_signal(signal.SIGINT)
        server.communicate()


def follow(page, name):
    with page.context.expect_page() as opened:
        page.get_by_role("link", name=name, exact=True).click()
    return opened.value


def test_the_printed_link_leads_to_the_trials_best_first_the_report_and_the_evaluations(
    finished_study, cohort, tmp_path
):
    workspace, requests = shutil.copytree(finished_study.workspace, tmp_path / "sent"), []
    complete = pd.read_csv(finished_study.folder / "trials.csv").query("state == 'complete'")
    exported = api.export("first", tmp_path / "final", workspace=workspace)["folder"]
    evaluations = [
        api.evaluate(model, api.Data(data=cohort, subjects=subject), workspace=workspace)["name"]
        for model, subject in (("first", "sim01"), ("first", "sim02"), (exported, "sim01"))
    ]
    with dashboard("fir", workspace) as (link, evaluations_link), browser_page(1440) as page:
        page.context.on("request", lambda request: requests.append(request.url))
        page.goto(link)
        page.locator(SCORE).first.wait_for()
        page.wait_for_function("document.querySelector('[row-index=\"0\"]')?.innerText.includes('(best)')")
        first = " ".join(page.locator('.ag-row[row-index="0"]').all_inner_texts())
        cells = [page.locator(f'.ag-row[row-index="{row}"] {SCORE}').inner_text().strip() for row in range(8)]
        page.get_by_role("button", name="Override saved view").click()
        page.reload()
        page.locator(SCORE).first.wait_for()

        report = follow(page, "Report")
        frame = report.frame_locator("iframe")
        frame.get_by_role("link", name="Timeline").click()
        assert abs(frame.locator("#timeline").evaluate("section => section.getBoundingClientRect().top")) < 5
        assert str(workspace) in report.content()

        listed = follow(page, "Evaluations")
        listed.locator('.ag-cell[col-id*="external.seizures_found"]').first.wait_for()
        for name in evaluations:
            listed.get_by_role("link", name=name).wait_for()
        assert listed.url.startswith(evaluations_link.split("&")[0])
    assert f"trial {finished_study.result['best']['trial']} (best)" in first
    assert list(map(float, cells[: len(complete)])) == pytest.approx(sorted(complete["score"], reverse=True))
    assert set(cells[len(complete) :]) <= {"-"}
    assert [url for url in requests if url.startswith("http") and not url.startswith(link.split("#")[0])] == []


def test_the_model_has_its_studys_name_a_description_and_its_test_figures(finished_study):
    client, runs = mlflow_runs(f"sqlite:///{finished_study.workspace / 'mlflow.db'}", "first")
    (model,), role = (
        client.search_logged_models([runs[0].info.experiment_id]),
        finished_study.result["recommended"]["model"],
    )
    assert model.name == f"first {role}"
    assert re.match(r"SIMULATED DATA\. \d of 2 seizures found", model.tags[NOTE_TAG])
    figures = {metric.key: metric.value for metric in model.metrics}
    assert figures["test.auprc"] == finished_study.result[role]["test"]["auprc"]


def test_a_study_does_not_stay_running_when_its_terminal_closes_or_it_is_killed(cohort, tmp_path):
    arguments = ("launch", *QUICK, "--trials", 500, "--name", "a", "--data", cohort, "--workspace", tmp_path)

    def shown():
        client, runs = mlflow_runs(f"sqlite:///{tmp_path / 'mlflow.db'}", "a")
        note = client.get_experiment_by_name("a").tags.get(NOTE_TAG, "")
        return re.findall(r"\*\*(\w+)", note), "RUNNING" in {run.info.status for run in runs}

    def is_searching():
        with contextlib.suppress(AttributeError):  # the experiment is not there yet
            return (tmp_path / "mlflow.db").exists() and shown() == (["Running"], True)

    window, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    # Tests that run under nohup would hand its ignored SIGHUP down to the study.
    process = subprocess.Popen(["env", "--default-signal=HUP", "setsid", "--ctty", *command(*arguments)], **streams)
    os.close(terminal)
    os.set_blocking(window, False)

    def is_searching_on_screen():
        with contextlib.suppress(BlockingIOError):
            os.read(window, 1 << 20)
        return is_searching()

    wait_until(is_searching_on_screen, process)
    children = psutil.Process(process.pid).children(recursive=True)
    os.close(window)
    os.killpg(process.pid, signal.SIGHUP)  # as the shell does
    assert process.wait(timeout=120) == 130
    assert (shown(), survivors(children)) == ((["Stopped"], False), [])

    process = start_study(*arguments)
    wait_until(is_searching, process)
    with dashboard("a", tmp_path):
        assert shown() == (["Running"], True)
        for each in (*psutil.Process(process.pid).children(recursive=True), process):
            with contextlib.suppress(psutil.Error):
                each.kill()
        process.communicate()
        wait_until(lambda: shown() == (["Stopped"], False))


def test_the_runs_say_where_they_came_from_and_pruned_ones_do_not_pass_for_complete(finished_study):
    client, runs = mlflow_runs(f"sqlite:///{finished_study.workspace / 'mlflow.db'}", "first")
    trials = [run for run in runs if run.data.tags["kind"] == "trial"]
    for run in trials:
        complete = run.data.tags["state"] == "complete"
        assert (run.info.status == "FINISHED") == ("running.auprc" in run.data.metrics) == complete
        assert run.inputs.dataset_inputs[0].dataset.digest == finished_study.result["dataset"]["fingerprint"]
        assert run.data.tags["mlflow.source.name"] == "seizure-study"
    (top,) = [run for run in runs if run.data.tags["kind"] == "study"]
    table = client.load_table(top.info.experiment_id, "by_person.json", [top.info.run_id])
    by_subject = finished_study.result[finished_study.result["recommended"]["model"]]["by_person"]
    expected = {subject: figures["auroc"] for subject, figures in by_subject.items()}
    assert dict(zip(table["person"], table["auroc"], strict=True)) == pytest.approx(expected)
    assert "SIMULATED DATA" in client.get_experiment(top.info.experiment_id).tags[NOTE_TAG]


def trial(number, state, score=None):
    folds = [FoldReport(0, {"auprc": score}, {"auprc": score}, 1, 1, "node", "cpu")] if score else []
    return TrialRecord("search 0", number, state, Configuration({"depth": number}), score, folds, None, 1, 2)


def test_a_search_shows_what_is_running_and_an_interrupted_one_leaves_nothing_running(tmp_path):
    home, uri = Workspace(tmp_path), f"sqlite:///{tmp_path / 'mlflow.db'}"

    def shown():
        client, runs = mlflow_runs(uri, "live")
        note = client.get_experiment_by_name("live").tags.get(NOTE_TAG)
        return note, {run.info.run_name: run.info.status for run in runs if run.data.tags.get("kind") == "trial"}

    def shows(words):
        try:
            return home.mlflow_database.exists() and words in (shown()[0] or "")
        except AttributeError:  # the experiment is not there yet
            return False

    with pytest.raises(KeyboardInterrupt), Tracker(home, None) as tracker:
        tracker.begin(ParentRun("live", "live", "id-study", {}, {"kind": "study"}, 0, view="{}"))
        tracker.show_progress(5, "validation AUPRC")
        for record in (trial(0, "unfinished"), trial(1, "unfinished"), trial(0, "complete", 0.5)):
            tracker.add(record)
        wait_until(lambda: shows("Trials finished: 1 of 5. Now: trial 1. Best so far: trial 0, with 0.500"))
        assert re.search(r"\*\*Running\*\* at \d\d:\d\d:\d\d", shown()[0])
        assert shown()[1] == {"trial 0 (best)": "FINISHED", "trial 1": "RUNNING"}
        for record in (trial(1, "complete", 0.6), trial(2, "unfinished"), trial(3, "pruned", 0.9)):
            tracker.add(record)
        raise KeyboardInterrupt
    assert shows("**Stopped.** Trials finished: 3 of 5. Best so far: trial 1")
    assert shown()[1] == {"trial 0": "FINISHED", "trial 1 (best)": "FINISHED", "trial 3": "KILLED"}


def test_among_equal_trials_the_winner_is_listed_first(tmp_path):
    with Tracker(Workspace(tmp_path), None) as tracker:
        scores = (0.9, 1.0, 1.0, 0.95, 1.0)
        tracker.begin(
            ParentRun("tied", "tied", "id", {}, {}, 0), [trial(n, "complete", s) for n, s in enumerate(scores)]
        )
    client, runs = mlflow_runs(f"sqlite:///{tmp_path / 'mlflow.db'}", "tied")
    listed = client.search_runs(
        [runs[0].info.experiment_id], "tags.kind = 'trial'", order_by=[f"metrics.{SORT_KEY} DESC"]
    )
    assert [run.data.tags["trial"] for run in listed] == list("12430")
