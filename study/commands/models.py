"""The commands on a model: evaluate, predict and export."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    ClusterOptions,
    DataOptions,
    JsonOption,
    ModelOption,
    MovedAnnotations,
    MovedData,
    TracesOption,
    TrustCodeOption,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Cluster, Data, ModelName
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


def _baseline_lines(sources: list[tuple[str, ...]], given: bool) -> list[str]:
    from pipelines.datasets.findings import listed

    if given:
        return [f"Baseline: from {listed(sources[0])}."]
    shared = [f"Taken as one subject's, with one baseline: {listed(own)}." for own in sources if len(own) > 1]
    return ["Baseline: from each subject's own recordings.", *shared]


def predict(
    name: Annotated[str, Parameter(help="A study, or a model folder.")],
    /,
    *files: Annotated[Path, Parameter(help="Recordings, or folders of them.")],
    out: Annotated[Path, Parameter(help="The folder to write to.")],
    model: ModelOption = None,
    subject: Annotated[
        str | None, Parameter(help="Whose recordings all these are. By default, their folder's.")
    ] = None,
    baseline: Annotated[
        list[Path] | None,
        Parameter(help="Quiet EEG of that subject, to read them against. May be repeated.", negative=""),
    ] = None,
    trust_code: TrustCodeOption = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Apply a study's model to new recordings."""
    from study.records.external_validation import ModelSummary
    from study.workflows.predict import predict

    result = predict(
        name, files, out, model=model, subject=subject, baseline=baseline, trust_code=trust_code, workspace=workspace
    )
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
    if sources := {tuple(each["baseline"]): None for each in result["recordings"] if "baseline" in each}:
        show(*_baseline_lines(list(sources), bool(baseline)))
    if result["submission"]:
        print(f"Submission: {result['submission']}")
    show(f"Model: the {ModelSummary(**result['model']).title}", result["notice"])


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
