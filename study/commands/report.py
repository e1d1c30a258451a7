from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import JsonOption, MovedAnnotations, MovedData, TracesOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE


def report(
    name: Annotated[str, Parameter(help="A finished study.")],
    /,
    *,
    traces: TracesOption = False,
    data: MovedData = None,
    annotations: MovedAnnotations = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Rewrite a study's HTML report and its SVG figures."""
    from study.workflows.report import report

    path = report(name, traces=traces, data=data, annotations=annotations, workspace=workspace)
    if json:
        print_json({"report": str(path), "figures": sorted(map(str, path.parent.glob("figures/*.svg")))})
    else:
        print(f"Report: {path}")
