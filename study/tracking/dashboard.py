"""The view of MLflow's dashboard that answers for a study, and the links to it."""

import json
from collections.abc import Sequence

VIEW = "study"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
NOTE_TAG = "mlflow.note.content"
# Without it, the dashboard opens on its pages for language models.
FOR_MODELS = "workflowType=machine_learning"
MOST_PARAMETERS = 20


def trials_view(metric: str, parameters: Sequence[str]) -> str:
    """The trials, best first. Only complete ones have the metric that sorts them."""
    score = f"metrics.`validation.{metric}`"
    columns = [score, f"metrics.`test.{metric}`", "tags.`role`", "tags.`state`"]
    columns += [f"params.`{name}`" for name in parameters[:MOST_PARAMETERS]]
    return json.dumps(
        {
            "searchFilter": "tags.kind = 'trial' and tags.search != 'sensitivity'",
            "orderByKey": score,
            "orderByAsc": False,
            "selectedColumns": columns,
            "columnOrder": columns,
            "columnWidths": {score: 140, "tags.`role`": 130},
        }
    )


def experiments_link() -> str:
    return f"#/experiments?{FOR_MODELS}"


def trials_link(experiment_id: str) -> str:
    return f"#/experiments/{experiment_id}/runs?viewStateShareKey={VIEW}&{FOR_MODELS}"


def artifact_link(experiment_id: str, run_id: str, artifact: str) -> str:
    return f"#/experiments/{experiment_id}/runs/{run_id}/artifacts/{artifact}?{FOR_MODELS}"
