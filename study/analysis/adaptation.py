"""What an adaptation found, in words."""

from study.analysis.markup import Table, figure_text, marked, marks
from study.analysis.measures import heading
from study.records.adaptation import Adaptation

TITLES = {"threshold": "New threshold", "fine-tuned": "Fine-tuned"}
METRICS = ("seizures", "seizures_found", "false_alarms", "hours", "false_alarms_per_day", "median_delay_seconds")
CHECKS = {
    "other subjects": "Each subject was scored after adapting on the others alone. The new model adapted on all.",
    "later hours": "These are the later hours, which the new model did not adapt on.",
}


def before_and_after(result: Adaptation) -> Table:
    models = {"Before": result.before} | {TITLES[name]: each for name, each in result.after.items()}
    metrics = (*METRICS, "event_f1", "auroc") if result.labelled else METRICS[2:]
    rows = [
        [heading(name), *(figure_text(each.metrics, name) for each in models.values())]
        for name in metrics
        if any(each.metrics[name] is not None for each in models.values())
    ]
    rows.append(["Threshold", *(f"{each.event_rule.threshold:.4g}" for each in models.values() if each.event_rule)])
    note = CHECKS[result.checked_on]
    if not result.labelled:
        note += " No seizure is labelled, so every alarm counts as false, and seizures lost or gained cannot be seen."
    title = marked(f"The {result.parent.title} on {result.dataset.name}", marks(result.dataset.simulated, False))
    return Table(title, ["", *models], rows, note)


def verdict(result: Adaptation) -> str:
    budget = result.max_false_alarms
    measure = "by event F1" if budget is None else f"for a budget of {budget:g} false alarms a day"
    if result.change == "none":
        return f"Adapting was no better {measure}, so the old model is kept."
    kept = "new threshold" if result.change == "threshold" else "fine-tuned model"
    return f"The {kept} is better {measure}, and is kept. These figures chose it, so they flatter it a little."
