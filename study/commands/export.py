from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    ClusterOptions,
    JsonOption,
    MovedAnnotations,
    MovedData,
    WorkspaceOption,
    print_json,
)
from study.options import DEFAULT_WORKSPACE, Cluster, ModelName
from study.terminal import show


def export(
    name: Annotated[str, Parameter(help="A finished study.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="A new folder for the model.")],
    model: Annotated[ModelName, Parameter(help="Which of the study's models.")] = "recommended",
    data: MovedData = None,
    annotations: MovedAnnotations = None,
    cluster: ClusterOptions = Cluster(),
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Fit the recommended model on all subjects, the test set included."""
    from study.workflows.export import export

    result = export(name, out, model=model, data=data, annotations=annotations, cluster=cluster, workspace=workspace)
    if json:
        print_json(result)
    else:
        show(f"The {'ensemble' if result['model'] == 'ensemble' else 'best trial'} is in {result['folder']}")
        show(*result["notes"])
