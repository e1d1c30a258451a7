"""The views of MLflow's dashboard that answer for a study, and the links to them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

TRIALS, EVALUATIONS = "study", "evaluations"
VIEW_TAG, EVALUATIONS_TAG = (f"mlflow.sharedViewState.{view}" for view in (TRIALS, EVALUATIONS))
NOTE_TAG = "mlflow.note.content"
RUNNING = "**Running**"
SORT_KEY = "standing"
# Without it, the dashboard opens on its pages for language models.
FOR_MODELS = "workflowType=machine_learning"
MOST_PARAMETERS = 20
EXTERNAL = ("seizures_found", "seizures", "false_alarms", "hours", "false_alarms_per_day", "auroc")


def _view(name: str, created: float, columns: Sequence[str], **state: Any) -> str:
    """One with a name is listed in the dashboard's menu of views."""
    state |= {"selectedColumns": columns, "columnOrder": columns, "orderByAsc": False}
    return json.dumps({"name": name, "createdAt": int(created * 1000), "state": json.dumps(state)})


def trials_view(metric: str, parameters: Sequence[str], created: float) -> str:
    """The trials, best first. Only complete ones have the metric that sorts them."""
    score = f"metrics.`validation.{metric}`"
    columns = [score, f"metrics.`test.{metric}`", "tags.`role`", "tags.`state`"]
    return _view(
        "Trials",
        created,
        columns + [f"params.`{name}`" for name in parameters[:MOST_PARAMETERS]],
        searchFilter="tags.kind = 'trial' and tags.search != 'sensitivity'",
        orderByKey=f"metrics.`{SORT_KEY}`",
        columnWidths={score: 140, "tags.`role`": 130},
    )


def evaluations_view(created: float) -> str:
    columns = [f"metrics.`external.{name}`" for name in EXTERNAL]
    columns += [
        "params.`dataset`",
        *(f"tags.`{name}`" for name in ("model", "budget", "subjects", "simulated", "leaky")),
    ]
    return _view(
        "Evaluations",
        created,
        columns,
        searchFilter="tags.kind = 'evaluation'",
        orderByKey="attributes.start_time",
        columnWidths=dict.fromkeys(columns[: len(EXTERNAL)], 190),
    )


def is_current(experiment_tags: Mapping[str, str]) -> bool:
    """Whether this release wrote the experiment's view of its trials."""
    return f"`{SORT_KEY}`" in experiment_tags.get(VIEW_TAG, "")


def experiments_link() -> str:
    return f"#/experiments?{FOR_MODELS}"


def view_link(experiment_id: str, view: str) -> str:
    return f"#/experiments/{experiment_id}/runs?viewStateShareKey={view}&{FOR_MODELS}"


def artifact_link(experiment_id: str, run_id: str, artifact: str) -> str:
    return f"#/experiments/{experiment_id}/runs/{run_id}/artifacts/{artifact}?{FOR_MODELS}"


def in_ascii(markdown: str) -> str:
    """Not every database takes more, and Markdown shows these references as their characters."""
    return markdown.encode("ascii", "xmlcharrefreplace").decode()


def with_views(experiment_id: str, note: str) -> str:
    """An experiment's description. MLflow forgets a view's columns on a reload, and its link brings them back."""
    trials, evaluations = (view_link(experiment_id, view) for view in (TRIALS, EVALUATIONS))
    return in_ascii(f"[Trials]({trials}) · [Evaluations]({evaluations}) · {note}")
