"""What each measure means, in the order in which reports list them."""

from collections.abc import Iterable

from pipelines.metrics.events import LATENCY_LIMIT_SECONDS
from study.analysis.markup import Table, capital, metric_name
from study.records.result import Figures

# {example} is a second in detection, and a clip in prediction.
MEANINGS = {
    "seizures": "The annotated seizures that could be scored.",
    "seizures_found": "Those with a detection between 30 s before them and 60 s after them.",
    "seizures_warned": "Those with a pre-ictal clip above the threshold.",
    "false_alarms": "The detections that found no seizure.",
    "hours": "The time that was scored.",
    "false_alarms_per_day": "The mean of the subjects' rates, or all alarms over all time if someone has very little.",
    "median_delay_seconds": "From the onset to the first detection, over the seizures found.",
    "time_in_warning": "The share of clips above the threshold.",
    "auroc": "The chance that a positive {example} is ranked above a negative one. Guessing scores 0.5.",
    "auprc": "The mean precision over all levels of sensitivity. Guessing scores the share of positive {example}s.",
    "auroc_by_person": "The mean of each subject's own AUROC. Unlike the pooled one, it ignores their levels.",
    "auprc_by_person": "The mean of each subject's own AUPRC.",
    "clock_auroc": "That of a baseline that reads no EEG, and answers as the training clips nearest in time.",
    "clock_auroc_by_person": "The mean of that baseline's AUROC on each subject.",
    "chance_p_value": "How often seizures at other times would give as high an AUROC by subject.",
    "sensitivity": "The share of positive {example}s that reach the threshold.",
    "specificity": "The share of negative {example}s that stay below it.",
    "precision": "The share that is positive, among the {example}s that reach it.",
    "f1": "The harmonic mean of sensitivity and precision.",
    "accuracy": "The share of {example}s that are called rightly.",
    "event_sensitivity": "The share of seizures found, as a mean over subjects.",
    "event_precision": "The share of detections that found a seizure, as a mean over subjects.",
    "event_f1": "The harmonic mean of those two for each subject, as a mean over subjects.",
    "event_auc": "The mean event sensitivity over 1 to 100 false alarms a day, on a logarithmic scale.",
    "detected_within_10_s": f"The share of seizures flagged within {LATENCY_LIMIT_SECONDS} s of their onset.",
    "latency_seconds": "The mean delay of those seizures alone.",
}


def heading(metric: str) -> str:
    return metric_name(metric) if metric == "chance_p_value" else capital(metric_name(metric))


def defined_in(all_figures: Iterable[Figures]) -> list[str]:
    """The measures that have a value anywhere."""
    found = {name: None for figures in all_figures for name, value in figures.items() if value is not None}
    return [name for name in dict.fromkeys([*MEANINGS, *found]) if name in found]


def meanings_table(all_figures: Iterable[Figures], example: str) -> Table:
    rows = [
        [heading(name), MEANINGS[name].format(example=example)] for name in defined_in(all_figures) if name in MEANINGS
    ]
    return Table("", ["Measure", "Meaning"], rows)
