"""Studies whose scores come from a known function, written by the product's own writers and without Ray."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from pipelines.datasets.recording import Dataset
from pipelines.metrics.operating_point import choose_operating_point
from pipelines.models.model import Model
from pipelines.protocol.rules import RULES_VERSION
from pipelines.protocol.splits import OuterSplit
from pipelines.spaces.space import Space
from study.launch import results
from study.launch.held_out import Tested
from study.launch.save import write_predictions
from study.records.definition import StudyRecord
from study.records.result import StudyResult
from study.search.journal import FoldReport, open_journal, search_name, trial_counts
from study.search.search_queue import SearchPolicy, SearchQueue
from study.search.selection import Selection
from study.workspace import Workspace

RELEASED_RECORD = Path(__file__).parents[1] / "releases/0.1.0/stored/studies/old/study.json"
FOLDS = 5
DIFFICULTY = np.array([-0.08, 0.05, 0.0, 0.06, -0.03])
SUBJECTS = tuple(f"p{number}" for number in range(8))
SPACE = Space(
    name="known",
    target="pipelines.methods.band_boost:BandBoost",
    parameters={
        "dummy": {"reference": 0.5, "range": (0.0, 1.0), "sensitivity": (0.0, 0.25, 0.75, 1.0)},
        "weak": {"reference": "a", "choices": ("a", "b", "c")},
        "strong": {"reference": 0.1, "range": (0.001, 1.0), "log": True},
    },
)


def known_score(params):
    """Highest at strong = 0.01 and weak = b; dummy plays no part."""
    return 0.85 - 0.08 * (np.log10(params["strong"]) + 2) ** 2 + 0.03 * (params["weak"] == "b")


def run_queue(queue, seed=0, function=known_score, fails=lambda number, params: None):
    random = np.random.default_rng(seed)
    while queue.remaining:
        number, candidate = queue.ask()
        if reason := fails(number, candidate.params):
            queue.fail(number, reason)
            continue
        scores = function(candidate.params) + DIFFICULTY + random.normal(0, 0.01, FOLDS)
        order = queue.fold_order(number)
        for step, fold in enumerate(order):
            pooled, own = {"auprc": scores[order[: step + 1]].mean()}, {"auprc": scores[fold]}
            if not queue.report(number, FoldReport(fold, pooled, own, 1.0, 1, "node", "cpu")):
                break
    return queue.finished


def search(storage, trials, seed=0, index=0, space=SPACE, sampler="default", **options):
    queue = SearchQueue(storage, search_name(index), "auprc", FOLDS, space, seed, SearchPolicy(sampler))
    queue.target = trials
    return run_queue(queue, seed, **options)


def examples(subjects, rows, task, one_class):
    tables = []
    for index, subject in enumerate(subjects):
        places = np.arange(rows)
        labels = np.full(rows, index % 2) if subject in one_class else (places >= rows // 2) & (places < rows // 2 + 30)
        duration = 600 if task == "prediction" else 1
        columns = {"subject": subject, "recording": f"{subject}.edf", "onset": places * duration, "duration": duration}
        columns |= {"label": labels.astype(int), "weight": 1.0, "group": subject, "run": index}
        clips = {"time": places * 600.0, "hour": 0, "clock": 0.5} if task == "prediction" else {}
        tables.append(pd.DataFrame(columns | {"stretch_seconds": rows, "seizure": 1} | clips))
    return pd.concat(tables, ignore_index=True)


def _tested(trial, table, separation, task, seed):
    noise = np.random.default_rng(seed).normal(size=len(table))
    table = table.assign(probability=expit(separation * (table["label"] - 0.7) + noise).astype(np.float32))
    sample = table.groupby("subject").nth(slice(None, 2000))
    operating_point = choose_operating_point(sample, with_events=False)
    return Tested(Selection([trial], sample), Model([], (), operating_point, task, None, False), table)


def make_study(
    workspace,
    name="known",
    *,
    subjects=SUBJECTS,
    rows=120,
    one_class=(),
    separation=2.5,
    trials=3,
    task="detection",
    split="subject",
    nested=False,
    subjects_known=True,
    simulated=False,
    explanations=(),
    changes=None,
    **search_options,
):
    """A finished study's folder. `changes` are laid over its result."""
    folder = Workspace(workspace).study(name)
    folder.state.mkdir(parents=True)
    sides = [subjects[::2], subjects[1::2]] if nested else [subjects]
    journal = open_journal(folder.journal)
    searches = [search(journal, trials, index, index, **search_options) for index in range(len(sides))]
    judged = []
    for side, records in zip(sides, searches, strict=True):
        table, complete = examples(side, rows, task, one_class), [each for each in records if each.state == "complete"]
        judged.append({"best": _tested(max(complete, key=lambda each: each.score), table, separation, task, 1)})
        if complete[0].number == 0:
            judged[-1]["reference"] = _tested(complete[0], table, 1.0, task, 2)
    judged = [roles | {"ensemble": roles["best"]} for roles in judged]
    write_predictions(folder, judged)
    made = Dataset("made", (), subjects_known=subjects_known)
    entries = {"best": results.evaluation(judged, "best", made)}
    entries["reference"] = results.reference_evaluation(searches, judged, made)
    if nested:
        entries["outer_folds"] = results.outer_fold_results([OuterSplit((), side) for side in sides], judged)
    dataset = {"name": "made", "simulated": simulated, "subjects": 20 if subjects_known else None, "recordings": 20}
    dataset |= {"seizures": 20, "seizure_seconds": 600, "seconds": 7200.0, "channels": ["C3"]}
    dataset |= {"sampling_rate": 256.0, "fingerprint": "abc"}
    protocol = {"split": split, "folds": [list(side) for side in sides] if nested else [["x"], ["y"]], "seed": 0}
    protocol |= {"test": list(subjects), "group": "person" if subjects_known else "file", "nested": nested}
    protocol |= {"leaky": split == "random-windows", "times_tested": 1, "background_sampled": False, "left_out": {}}
    result = {"name": name, "method": "known", "task": task, "metric": "auprc", "finished": 0, **entries}
    result |= {"dataset": dataset, "protocol": protocol, "warnings": [], "versions": {}, "command": "study launch"}
    result["trials"] = trial_counts([record for records in searches for record in records])
    result["seconds"] = {"total": 20.0, "fitting": 10.0}
    if split == "random-windows":
        result["split_by_person"] = dict(entries["best"], protocol=protocol)
    for key, change in (changes or {}).items():
        result[key] = result.get(key, {}) | change if isinstance(change, dict) else change
    StudyResult(**result).write(folder.result_file)
    space = search_options.get("space", SPACE)
    record = StudyRecord.read(RELEASED_RECORD)
    settings = record.settings.model_copy(update={"rules_version": RULES_VERSION, "split": split})
    record.model_copy(update={"space": space, "stores": [], "settings": settings}).write(folder.record_file)
    folder.model.mkdir()
    (folder.model / "model.json").write_text(json.dumps({"members": [{"person": "", "explanations": explanations}]}))
    return folder
