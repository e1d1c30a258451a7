from typing import Annotated

from cyclopts import Parameter

from study.commands.analysis import print_comparison, print_sensitivity
from study.commands.shared import (
    ClusterOptions,
    ConfigOption,
    DataOptions,
    JsonOption,
    SearchOptions,
    WorkspaceOption,
    print_json,
)
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search

MOST_PRINTED_CURVES = 3  # of so many studies


def launch(
    *,
    method: Annotated[
        str, Parameter(help="A name from `study methods` or a YAML file; a,b,c or a paper compares several.")
    ],
    trials: Annotated[
        int | None,
        Parameter(
            help="Trials in all, finished ones too. By default 50, 1 with --preset, or all that --timeout allows."
        ),
    ] = None,
    data_options: DataOptions = Data(),
    search: SearchOptions = Search(),
    cluster: ClusterOptions = Cluster(),
    sensitivity: Annotated[bool, Parameter(help="Afterwards, run the curves of `study sensitivity`.")] = False,
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Build features, search, test and report. Run it again to resume; raise --trials to extend."""
    from study.commands.closing import print_closing, print_next
    from study.workflows.launch import launch_all, run_curves

    results = launch_all(method, trials, data_options, search, cluster, workspace)
    curves = [run_curves(result, cluster, workspace) if sensitivity else None for result in results]
    comparison = None
    if len(results) > 1:
        from study.workflows.compare import compare_and_write

        comparison = compare_and_write([result.name for result in results], None, None, workspace)
    if json:
        studies = [
            result.to_dict() | ({"sensitivity": own} if sensitivity else {})
            for result, own in zip(results, curves, strict=True)
        ]
        print_json(studies[0] if comparison is None else {"studies": studies, "comparison": comparison.to_dict()})
        return
    for result, own in zip(results, curves, strict=True):
        if own and len(results) <= MOST_PRINTED_CURVES:
            print_sensitivity(own)
        study = print_closing(result.name, workspace)
    if comparison is None:
        print_next(study, method, workspace)
    else:
        print_comparison(comparison)
