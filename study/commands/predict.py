from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    JsonOption,
    ModelOption,
    TrustCodeOption,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE
from study.terminal import show


def predict(
    name: Annotated[str, Parameter(help="A study, or a model folder.")],
    /,
    *files: Annotated[Path, Parameter(help="Recordings, or folders of them.")],
    out: Annotated[Path, Parameter(help="The folder to write to.")],
    model: ModelOption = None,
    subject: Annotated[str | None, Parameter(help="Whose part of a within-subject model to use.")] = None,
    trust_code: TrustCodeOption = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Apply a study's model to new recordings."""
    from study.records.external_validation import ModelSummary
    from study.workflows.predict import predict

    result = predict(name, files, out, model=model, subject=subject, trust_code=trust_code, workspace=workspace)
    if json:
        print_json(result)
        return
    if result["recordings"]:
        missing = [sum(stop - start for start, stop in each["without_signal"]) for each in result["recordings"]]
        rows = [
            [
                each["recording"],
                each.get("seizures"),
                *[seconds] * any(missing),
                each.get("events", each["probabilities"]),
            ]
            for each, seconds in zip(result["recordings"], missing, strict=True)
        ]
        print_table(["recording", "seizures found", *["seconds without signal"] * any(missing), "written to"], rows)
    if result["submission"]:
        print(f"Submission: {result['submission']}")
    show(f"Model: the {ModelSummary(**result['model']).title}", result["notice"])
