"""Tables and numbers as text, Markdown and LaTeX, in which users' text stays text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

MISSING = "-"
SIMULATED_NOTE = "These figures come from simulated EEG and say nothing about real patients."
NO_GAP_NOTE = "Times are unknown, or seizures too close for a gap between training and test data, for"
NOT_MINED_NOTE = "So the models do without the mined false alarms."
WITHIN_SUBJECT_NOTE = "Each subject has a model of their own, so these figures say nothing about new subjects."
METRIC_NAMES = {
    "auroc": "AUROC",
    "auprc": "AUPRC",
    "auroc_by_person": "AUROC by subject",
    "auprc_by_person": "AUPRC by subject",
    "clock_auroc": "clock-only AUROC",
    "clock_auroc_by_person": "clock-only AUROC by subject",
    "f1": "F1",
    "event_f1": "event F1",
    "false_alarms_per_day": "false alarms a day",
    "event_auc": "event AUC",
    "median_delay_seconds": "median delay (s)",
    "latency_seconds": "Tian's latency (s)",
    "chance_p_value": "p against chance",
}
LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


@dataclass(frozen=True)
class Table:
    """Rows of text under a title, for the terminal, the report, Markdown or LaTeX."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""  # what must stay with the table when it is copied

    @property
    def numeric(self) -> list[bool]:
        """Which columns are set flush right. The first names the row, so it never is."""
        allowed = set("0123456789.,+-±<%() etof")  # the letters are those of "1e-3", "1 to 2" and "3 of 4"
        return [
            index > 0 and all(set(cell) <= allowed for row in self.rows for cell in row[index : index + 1])
            for index in range(len(self.columns))
        ]


def metric_name(metric: str) -> str:
    return METRIC_NAMES.get(metric, metric.replace("_", " "))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def number(value: float | None, sign: str = "") -> str:
    if value is None:
        return MISSING
    return f"{value:{sign},}" if isinstance(value, int) else f"{value:{sign}z.{1 if abs(value) >= 10 else 3}f}"


def is_nil(difference: float, interval: Sequence[float] | None = None) -> bool:
    """Whether nothing but zeros would be printed."""
    return not any(round(each, 3) for each in (difference, *(interval or ())))


def span(interval: Sequence[float] | None, sign: str = "") -> str:
    if interval and sign and is_nil(0, interval):
        return "within ±0.001"
    return f"{number(interval[0], sign)} to {number(interval[1], sign)}" if interval else MISSING


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value)


def daily(rate: float | None) -> str:
    return MISSING if rate is None else f"{rate:.2g}" if rate < 1 else f"{rate:,.1f}"


def figure_text(figures: Mapping[str, float | None], metric: str) -> str:
    is_amount = metric in ("false_alarms_per_day", "hours") or metric.endswith("_seconds")
    return (p_value if metric == "chance_p_value" else daily if is_amount else number)(figures.get(metric))


def interval_text(figures: Mapping[str, float | None], interval: Sequence[float] | None, metric: str) -> str:
    if interval and metric == "seizures_found" and (seizures := figures["seizures"]):
        return " to ".join(f"{end / seizures:.0%}" for end in interval)
    return " to ".join(figure_text({metric: end}, metric) for end in interval) if interval else MISSING


def value_text(value: Any) -> str:
    """A parameter's value."""
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def settings_line(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in params.items())


def count(amount: int, one: str, several: str | None = None) -> str:
    return f"{amount:,} {one if amount == 1 else several or one + 's'}"


def group_name(stored: str) -> str:
    """What stored files call a subject, a reader knows as a subject."""
    return "subject" if stored == "person" else stored


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def leak_note(split: str) -> str:
    """Why a leaky split is so."""
    if split.endswith("-windows"):
        return "LEAKY: random windows of the same recordings are trained on and tested, so these figures are inflated."
    return (
        "LEAKY: each subject's hours and seizures were split at random, so a model can score by recognising the "
        "time, and these figures are inflated."
    )


def marks(simulated: bool, leaky: bool) -> list[str]:
    """What has to be said wherever a study's figures appear."""
    return ["SIMULATED DATA"] * simulated + ["LEAKY SPLIT"] * leaky


def marked(title: str, labels: Sequence[str]) -> str:
    return f"{title} ({', '.join(labels)})" if labels else title


def one_line(text: str) -> str:
    """Control characters would end a table's row, and are not allowed in SVG."""
    return "".join(character if character.isprintable() else " " for character in text)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", one_line(text))


def latex_text(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(character, character) for character in one_line(text))


def markdown_table(table: Table) -> str:
    rows = [[markdown_text(cell) for cell in row] for row in (table.columns, *table.rows)]
    rows.insert(1, ["--:" if numeric else ":--" for numeric in table.numeric])
    note = f"\n{markdown_text(table.note)}\n" if table.note else ""
    return f"## {markdown_text(table.title)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows) + note


def latex_table(table: Table) -> str:
    heading, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (table.columns, *table.rows))
    alignment = "".join("r" if numeric else "l" for numeric in table.numeric)
    caption = f"{table.title}. {table.note}" if table.note else table.title
    opening = [r"\begin{table}", r"\centering\small", rf"\caption{{{latex_text(caption)}}}"]
    body = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join([*opening, *body, r"\end{table}", ""])
