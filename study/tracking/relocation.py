"""MLflow stores where each artifact lies as an absolute path, which is wrong once a workspace is moved or copied."""

import re

from study.workspace import Workspace

# table -> its columns that hold a place, and how its rows belong to an experiment
PLACES = {
    "experiments": (("artifact_location",), "experiment_id = :experiment"),
    "runs": (("artifact_uri",), "experiment_id = :experiment"),
    "logged_models": (("artifact_location",), "experiment_id = :experiment"),
    "model_versions": (
        ("source", "storage_location"),
        "run_id IN (SELECT run_uuid FROM runs WHERE experiment_id = :experiment)",
    ),
}


def relocate(workspace: Workspace, database: str, experiment: str | None = None) -> None:
    """Point the database at this workspace's artifacts. A database that others share is changed for one experiment."""
    import sqlalchemy
    from sqlalchemy import text

    root = workspace.mlflow_artifacts.as_uri()
    old_root = re.compile(rf"file://.*/{re.escape(workspace.mlflow_artifacts.name)}(?=/|$)")
    engine = sqlalchemy.create_engine(database, connect_args={"timeout": 20} if database.startswith("sqlite") else {})
    try:
        with engine.begin() as connection:
            query = "SELECT experiment_id, name, artifact_location FROM experiments"
            for experiment_id, name, place in connection.execute(text(query)).all():
                old = old_root.match(place or "")
                if old is None or old[0] == root or experiment not in (None, name):
                    continue
                for table, (columns, belongs) in PLACES.items():
                    for column in columns:
                        change = f"UPDATE {table} SET {column} = REPLACE({column}, :old, :new) WHERE {belongs}"
                        connection.execute(text(change), {"old": old[0], "new": root, "experiment": experiment_id})
    finally:
        engine.dispose()
