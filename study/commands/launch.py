from typing import Annotated

from cyclopts import Parameter

from study.analysis.markup import SIMULATED_NOTE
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
from study.terminal import show

MOST_PRINTED_STUDIES = 3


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
    from study.commands.closing import print_closing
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
        print_closing(result.name, workspace, briefly=len(results) > MOST_PRINTED_STUDIES)
        if own and len(results) <= MOST_PRINTED_STUDIES:
            print_sensitivity(own)
    if comparison is not None:
        print_comparison(comparison)
    if results[0].dataset.simulated:
        show(f"\n{SIMULATED_NOTE} To use real recordings:")
        task = "" if data_options.task == "detection" else f" --task {data_options.task}"
        print(f"  study launch --method {method}{task}{f' --trials {trials}' if trials else ''} --data PATH")
        show("`study describe --data PATH` checks a folder first, and `study download chbmit` fetches a public one.")
