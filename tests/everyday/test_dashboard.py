import shutil
import signal
import socket

import pandas as pd
import pytest

from study.search.journal import Configuration, FoldReport, TrialRecord
from study.tracking.dashboard import NOTE_TAG
from study.tracking.runs import ParentRun
from study.tracking.tracker import Tracker
from study.workspace import Workspace
from tests.analysis.test_report import QUIET_BROWSER
from tests.running import mlflow_runs, start_study, wait_until

pytestmark = pytest.mark.slow


def test_the_printed_link_lists_the_trials_best_first_and_one_click_reaches_the_report(finished_study, tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    workspace = shutil.copytree(finished_study.workspace, tmp_path / "sent")
    complete = pd.read_csv(finished_study.folder / "trials.csv").query("state == 'complete'")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server, requests = start_study("ui", "fir", "--port", port, "--workspace", workspace), []
    try:
        link = next(line.strip() for line in server.stderr if line.startswith("http"))
        with sync_api.sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER)
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            page.set_default_timeout(120_000)
            page.on("request", lambda request: requests.append(request.url))
            page.goto(link)
            page.locator('.ag-cell[col-id*="validation.auprc"]').first.wait_for()
            page.wait_for_function("document.querySelector('[row-index=\"0\"]')?.innerText.includes('(best)')")
            first = " ".join(page.locator('.ag-row[row-index="0"]').all_inner_texts())
            score_cell = '.ag-row[row-index="{}"] .ag-cell[col-id*="validation.auprc"]'
            cells = [page.locator(score_cell.format(row)).inner_text().strip() for row in range(8)]
            page.screenshot(path=tmp_path / "trials.png")
            with page.context.expect_page(timeout=120_000) as opened:
                page.get_by_role("link", name="Report").click()
            opened.value.frame_locator("iframe").get_by_text("In short").wait_for(timeout=120_000)
            assert str(workspace) in opened.value.content()
    finally:
        server.send_signal(signal.SIGINT)
        server.communicate()
    assert f"trial {finished_study.result['best']['trial']} (best)" in first
    assert list(map(float, cells[: len(complete)])) == pytest.approx(sorted(complete["score"], reverse=True))
    assert set(cells[len(complete) :]) <= {"-"}
    assert [url for url in requests if url.startswith("http") and not url.startswith(f"http://127.0.0.1:{port}")] == []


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
        assert shown()[1] == {"trial 0 (best)": "FINISHED", "trial 1": "RUNNING"}
        for record in (trial(1, "complete", 0.6), trial(2, "unfinished"), trial(3, "pruned", 0.9)):
            tracker.add(record)
        raise KeyboardInterrupt
    assert shows("**Stopped.** Trials finished: 3 of 5. Best so far: trial 1")
    assert shown()[1] == {"trial 0": "FINISHED", "trial 1 (best)": "FINISHED", "trial 3": "KILLED"}
