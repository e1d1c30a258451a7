from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    DataOptions,
    JsonOption,
    ModelOption,
    TracesOption,
    TrustCodeOption,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Data
from study.terminal import show


def evaluate(
    name: Annotated[str, Parameter(help="A study, or a model folder.")],
    /,
    *,
    data_options: DataOptions = Data(),
    model: ModelOption = None,
    traces: TracesOption = False,
    trust_code: TrustCodeOption = False,
    tracking_uri: Annotated[str | None, Parameter(help="An MLflow server. By default SQLite in the workspace.")] = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Test a model on other labelled recordings, such as another hospital's."""
    from study.analysis import external_validation
    from study.analysis.markup import marked
    from study.workflows.evaluate import as_dictionary, validate_externally
    from study.workspace import Workspace

    home = Workspace(workspace)
    result, folder = validate_externally(name, data_options, model, traces, trust_code, tracking_uri, home)
    if json:
        print_json(as_dictionary(result, folder))
        return
    show(marked(external_validation.title_of(result), external_validation.marks_of(result)), "")
    scores = external_validation.tables(result)[0]
    print_table(scores.columns, scores.rows)
    show("", *external_validation.sentences(result), *external_validation.null_reasons(result))
    show(f"Report, with each subject's figures: {folder / 'report.html'}")
