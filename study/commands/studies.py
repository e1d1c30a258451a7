"""The commands on a workspace: status, stores, delete and ui."""

from typing import Annotated

from cyclopts import Parameter

from pipelines.errors import InputError
from study.analysis.markup import metric_name, settings_line
from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE
from study.terminal import agrees, show, show_command


def status(
    name: Annotated[str | None, Parameter(help="One study; by default all.")] = None,
    /,
    *,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """List studies, their progress, and the scores of their recommended model (or their best trial so far)."""
    from study.workflows.status import status

    studies = status(name, workspace=workspace)
    if json:
        print_json(studies if name is None else studies[0])
        return
    if not studies:
        show(f"{workspace} holds no study. Start one with `study launch --method multiview_cnn`.")
        return
    rows = []
    for study in studies:
        trials, scores = study["trials"], study["recommended"] or study
        marks = ["simulated"] * study["simulated"] + ["leaky"] * study["leaky"]
        if study["clock_auroc"] is not None:
            marks.append(f"clock-only AUROC {study['clock_auroc']:.3f}")
        progress = f"{trials['complete'] + trials['pruned'] + trials['failed']}/{trials['target']}"
        rows.append(
            [
                study["name"],
                study["state"],
                progress,
                scores["model"],
                metric_name(study["metric"]),
                scores["validation"],
                scores["test"],
                ", ".join(marks),
            ]
        )
    print_table(["study", "state", "trials", "model", "metric", "validation", "test", "note"], rows)
    if name is not None:
        best = studies[0]["best_params"]
        show(f"\nBest trial: {settings_line(best)}" if best else "\nNo trial has finished every fold yet.")
        print("Command:")
        show_command(studies[0]["command"])


def stores(
    *,
    remove_unused: Annotated[bool, Parameter(help="Remove the stores that no study uses.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """List the workspace's feature stores, or remove the unused ones."""
    from study.workflows.stores import stores

    listed = stores(remove_unused=remove_unused, workspace=workspace)
    if json:
        print_json(listed)
        return
    rows = [
        [
            store["name"],
            f"{store['bytes'] / 1e6:,.1f}",
            "removed" if store["removed"] else "complete" if store["complete"] else "unfinished",
            ", ".join(store["studies"]) or None,
        ]
        for store in listed
    ]
    print_table(["store", "MB", "state", "used by"], rows)


def delete(
    name: Annotated[str, Parameter(help="A study that is not running.")],
    /,
    *,
    yes: Annotated[bool, Parameter(help="Do not ask.")] = False,
    tracking_uri: Annotated[str | None, Parameter(help="Where its runs are. By default as in its last launch.")] = None,
    local_only: Annotated[bool, Parameter(help="Leave its runs on a tracking server.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Remove a study's folder and its MLflow runs."""
    from study.workflows.delete import delete
    from study.workspace import Workspace

    folder = Workspace(workspace).existing_study(name)
    name, what = folder.name, "which is only a link" if folder.path.is_symlink() else "with its models and MLflow runs"
    if not yes and not agrees(f"Delete {name}, {what}? This cannot be undone."):
        raise InputError(f"{name} was not deleted. To delete it without being asked, add --yes.")
    result = delete(name, tracking_uri=tracking_uri, local_only=local_only, workspace=workspace)
    if json:
        print_json(result)
    else:
        show(f"Deleted {name}. `study stores --remove-unused` frees the features that no other study reads.")


def ui(
    name: Annotated[str | None, Parameter(help="The study to open on. By default the one that was run last.")] = None,
    /,
    *,
    port: Annotated[int, Parameter(help="The port on 127.0.0.1.")] = 5000,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
) -> None:
    """Serve MLflow's dashboard for this workspace, on loopback."""
    from study.workflows.ui import ui

    ui(name, port=port, workspace=workspace)
