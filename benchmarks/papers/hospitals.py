"""Models that are trained at one hospital and tested at the others, and one that is trained on them all."""

import shutil
from pathlib import Path
from statistics import fmean
from typing import Any

import edfio

from benchmarks.papers.plan import Plan, Tables, figure, recommended, title, with_interval
from pipelines.spaces.loading import load_space
from study import api
from study.analysis.markup import Table

PEERS = [str(Path(__file__).parents[2] / "examples" / name) for name in ("eegnet.yaml", "shallow_convnet.yaml")]
# The bipolar pairs without O1 and O2, which the Siena excerpts lack.
CHANNELS = "FP1-F7,F7-T7,T7-P7,FP1-F3,F3-C3,C3-P3,FP2-F4,F4-C4,C4-P4,FP2-F8,F8-T8,T8-P8,FZ-CZ,CZ-PZ"
GAINS = (2, 0.5)
COLUMNS = ("False alarms", "AUROC (95%)")
# One for each seed.
Evaluations = list[dict[str, Any]]


def _by_seed(evaluations: Evaluations, metric: str) -> str:
    return ", ".join(str(each["metrics"][metric]) for each in evaluations)


def _mean(evaluations: Evaluations, metric: str) -> float | None:
    values = [each["metrics"][metric] for each in evaluations]
    return None if None in values else fmean(values)


def _alarms(evaluations: Evaluations) -> str:
    """An alarm that never ends counts little, so the share of the background's seconds stands beside the count."""
    specificity = _mean(evaluations, "specificity")
    return (
        f"{_by_seed(evaluations, 'false_alarms')} ({figure(None if specificity is None else 1 - specificity, '.0%')})"
    )


def _hospital_cells(evaluations: Evaluations) -> list[str]:
    ends = [end for each in evaluations for end in each["intervals"].get("auroc") or ()]
    return [
        f"{_by_seed(evaluations, 'seizures_found')} of {evaluations[0]['metrics']['seizures']}",
        _alarms(evaluations),
        with_interval(_mean(evaluations, "auroc"), ends and (min(ends), max(ends))),
    ]


def _row(plan: Plan, method: str, home: Path, others: list[Path], quiet: list[Path]) -> list[str]:
    data = api.Data(data=home, channels=None if load_space(method).method_type.any_channels else plan.channels)
    results = [plan.launch(method, plan.external_trials, data, seed=seed) for seed in range(plan.seeds)]

    def tested(path: Path) -> Evaluations:
        return [
            api.evaluate(result["name"], path, model="recommended", trust_code=True, workspace=plan.workspace)
            for result in results
        ]

    elsewhere = [cell for path in others for cell in _hospital_cells(tested(path))]
    return [results[0]["method"], *elsewhere, *(_alarms(tested(path)) for path in quiet)]


def external(plan: Plan) -> Tables:
    quiet = [*plan.raw, *filter(None, [plan.healthy])]
    for home in plan.hospitals:
        others = [path for path in plan.hospitals if path != home]
        columns = [column for path in others for column in (f"{path.name}: seizures found", *COLUMNS)]
        table = Table(
            title(
                f"Trained on {home.name}, {plan.external_trials} trials, {plan.seeds} seeds", *plan.hospitals, *quiet
            ),
            ["Method", *columns, *(f"{path.name}: false alarms" for path in quiet)],
            [_row(plan, method, home, others, quiet) for method in (*plan.methods, *PEERS)],
        )
        yield f"external {home.name}", table


def _with_gain(source: Path, gain: float, folder: Path) -> Path:
    """A copy of a folder of EDF files, as an amplifier with that gain would have recorded them."""
    copy = folder / f"{source.name}-times-{gain:g}"
    for path in (path for path in source.rglob("*") if path.is_file()):
        (target := copy / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        if path.suffix.lower() != ".edf":
            shutil.copyfile(path, target)
        elif not target.exists():
            edf = edfio.read_edf(path)
            for signal in edf.signals:
                signal.update_data(signal.data * gain)
            edf.write(target)
    return copy


def _combined_row(plan: Plan, datasets: list[Path], seed: int) -> list[str]:
    result = plan.launch("invariant_cnn", plan.external_trials, api.Data(data=datasets), nested=True, seed=seed)
    figures, row = recommended(result)["by_dataset"], [str(seed)]
    for own in (figures[path.name] for path in plan.hospitals):
        row += [f"{own['seizures_found']} of {own['seizures']}", str(own["false_alarms"]), figure(own["auroc"])]
    for path in plan.raw:
        copies = [path, *(_with_gain(path, gain, plan.workspace / "gains") for gain in GAINS)]
        results = (api.evaluate(result["name"], copy, workspace=plan.workspace) for copy in copies)
        row.append(", ".join(str(each["metrics"]["false_alarms"]) for each in results))
    return row


def combined(plan: Plan) -> Tables:
    """The raw sets are never trained on, because a model could learn to recognise their amplifiers."""
    assert plan.healthy
    datasets = [*plan.hospitals, plan.healthy]
    rows = [_combined_row(plan, datasets, seed) for seed in range(plan.seeds)]
    columns = [
        column for path in plan.hospitals for column in (f"{path.name}: seizures found", "False alarms", "AUROC")
    ]
    columns += [f"{path.name}: false alarms" for path in plan.raw]
    text = title(f"invariant_cnn, nested, with {plan.external_trials} trials an outer fold", *datasets, *plan.raw)
    yield "combined", Table(text, ["Seed", *columns], rows)
