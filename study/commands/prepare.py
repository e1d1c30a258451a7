from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    ClusterOptions,
    ConfigOption,
    DataOptions,
    JsonOption,
    SearchOptions,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search


def prepare(
    *,
    method: Annotated[str, Parameter(help="A name from `study methods`, or a YAML file.")],
    data_options: DataOptions = Data(),
    search: SearchOptions = Search(),
    cluster: ClusterOptions = Cluster(),
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Only build the feature stores."""
    from study.workflows.prepare import prepare

    result = prepare(method, data=data_options, search=search, cluster=cluster, workspace=workspace)
    if json:
        print_json(result)
    else:
        print_table(["store", "MB"], [[store["path"], f"{store['bytes'] / 1e6:,.1f}"] for store in result["stores"]])
