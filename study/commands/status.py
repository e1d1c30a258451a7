from typing import Annotated

from cyclopts import Parameter

from study.analysis.markup import metric_name, settings_line
from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE
from study.terminal import show, show_command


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
