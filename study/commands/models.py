"""The commands on a model: evaluate, predict, export and adapt."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from study.commands.shared import (
    BudgetOption,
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
    max_false_alarms: BudgetOption = None,
    traces: TracesOption = False,
    trust_code: TrustCodeOption = False,
    tracking_uri: Annotated[str | None, Parameter(help="An MLflow server. By default SQLite in the workspace.")] = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Test a model on other labelled recordings, such as another hospital's."""
    from study.analysis import external_validation
    from study.analysis.markup import SIMULATED_NOTE, marked
    from study.workflows.evaluate import as_dictionary, validate_externally
    from study.workspace import Workspace

    home = Workspace(workspace)
    result, folder = validate_externally(
        name, data_options, model, max_false_alarms, traces, trust_code, tracking_uri, home
    )
    if json:
        print_json(as_dictionary(result, folder))
        return
    show(marked(external_validation.title_of(result), external_validation.marks_of(result)))
    show(external_validation.data_sentence(result), *(f"  {each}" for each in external_validation.headline(result)))
    if result.dataset.simulated:
        show(SIMULATED_NOTE)
    print(f"Report, with each subject's figures: {folder / 'report.html'}")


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
    max_false_alarms: BudgetOption = None,
    subject: Annotated[
        str | None, Parameter(help="Whose recordings all these are. By default, their folder's.")
    ] = None,
    baseline: Annotated[
        list[Path] | None,
        Parameter(help="Quiet EEG of that subject, to read them against. May be repeated.", negative=""),
    ] = None,
    calibrated: Annotated[
        bool, Parameter(help="Add a column with the probability as validation calibrated it.")
    ] = False,
    trust_code: TrustCodeOption = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Apply a study's model to new recordings."""
    from study.records.external_validation import ModelSummary
    from study.workflows.predict import predict

    result = predict(
        name,
        files,
        out,
        model=model,
        max_false_alarms=max_false_alarms,
        subject=subject,
        baseline=baseline,
        calibrated=calibrated,
        trust_code=trust_code,
        workspace=workspace,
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
    name: Annotated[str, Parameter(help="A finished study; with --szcore, a model folder too.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="A new folder for the model.")],
    model: Annotated[ModelName, Parameter(help="Which of the study's models.")] = "recommended",
    max_false_alarms: BudgetOption = None,
    all_subjects: Annotated[
        bool, Parameter(help="Train and validate it again with the test set too. It then has no test figure.")
    ] = False,
    szcore: Annotated[bool, Parameter(help="Write a folder that builds an entry for the SzCORE benchmark.")] = False,
    trust_code: TrustCodeOption = False,
    data: MovedData = None,
    annotations: MovedAnnotations = None,
    cluster: ClusterOptions = Cluster(),
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Write a study's tested model to a folder of its own."""
    from study.workflows.export import export

    result = export(
        name,
        out,
        model=model,
        max_false_alarms=max_false_alarms,
        all_subjects=all_subjects,
        szcore=szcore,
        trust_code=trust_code,
        data=data,
        annotations=annotations,
        cluster=cluster,
        workspace=workspace,
    )
    if json:
        print_json(result)
    else:
        show(f"The {'ensemble' if result['model'] == 'ensemble' else 'best trial'} is in {result['folder']}")
        show(*result["notes"])


def adapt(
    name: Annotated[str, Parameter(help="A study, or a model folder.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="A new folder for the model.")],
    data_options: DataOptions = Data(),
    model: ModelOption = None,
    max_false_alarms: Annotated[
        float | None, Parameter(help="False alarms a day. By default the model's own budget, or without labels 2.")
    ] = None,
    fine_tune: Annotated[bool, Parameter(help="Also train the networks on. It needs labelled seizures.")] = False,
    trust_code: TrustCodeOption = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Fit a model to a hospital's or a patient's recordings, with or without labels."""
    from study.analysis.adaptation import before_and_after, verdict
    from study.workflows.adapt import REVIEW, adapt_model
    from study.workspace import Workspace

    out, home = out.expanduser().resolve(), Workspace(workspace)
    result = adapt_model(name, data_options, out, model, max_false_alarms, fine_tune, trust_code, home)
    if json:
        print_json(result.to_dict() | {"folder": str(out)})
        return
    table = before_and_after(result)
    show(table.title, "")
    print_table(table.columns, table.rows)
    show("", table.note, verdict(result), f"Model: {out}")
    if result.to_review is not None:
        show(
            f"Stretches to review ({result.to_review}): {out / REVIEW}. Correct it, and give it as --annotations.",
            "Whatever it does not list then counts as free of seizures, so add any that the model missed.",
        )
