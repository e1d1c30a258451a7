"""How far a model's probabilities can be taken at their word, before and after calibration."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipelines.metrics.reliability import reliability
from pipelines.models.calibration import Calibration
from study.records.result import CalibrationFigures


def calibration_figures(parts: Sequence[tuple[pd.DataFrame, Calibration | None]]) -> CalibrationFigures:
    """Of test predictions, each with the line that its model fitted in validation."""
    table = pd.concat([rows.assign(calibrated=line(rows["probability"]) if line else np.nan) for rows, line in parts])
    share = float(np.average(table["label"], weights=table["weight"]))
    calibrated = reliability(table, "calibrated") if all(line for _, line in parts) else None
    return CalibrationFigures.model_validate(
        {"positive_share": share, "raw": reliability(table, "probability"), "calibrated": calibrated}
    )


def calibration_sentences(figures: CalibrationFigures | None) -> list[str]:
    if figures is None:
        return []
    share, raw = figures.positive_share, f"The Brier score is {figures.raw.brier:.3g}"
    scores = (
        f"{raw} for the raw output, and {figures.calibrated.brier:.3g} once calibrated."
        if figures.calibrated
        else f"{raw}."
    )
    return [
        scores,
        f"Always answering {share:.3g}, the share of positives here, would score {share * (1 - share):.3g}.",
    ]
