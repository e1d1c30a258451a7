"""A saved model as a Python object."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines.datasets.formats.array import source_of_array
from pipelines.datasets.formats.through_mne import source_of_raw
from pipelines.datasets.load import open_recordings
from pipelines.datasets.source import Entry
from pipelines.errors import InputError
from pipelines.evaluation.applying import Predictor, flagged
from study.options import DEFAULT_WORKSPACE, paths_in
from study.terminal import warn
from study.workflows.saved_models import find_model
from study.workspace import Workspace

COLUMNS = ["recording", "onset", "duration", "probability", "flagged"]


def _entries(recording: Any, rate: float | None, channels: Sequence[str] | None, unit: str | None) -> list[Entry]:
    if isinstance(recording, np.ndarray):
        return [Entry("array", "", source_of_array(recording, rate, channels, unit or "uV"), labelled=False)]
    is_raw = "mne" in sys.modules and isinstance(recording, sys.modules["mne"].io.BaseRaw)
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if not is_raw and not (paths and all(isinstance(each, str | os.PathLike) for each in paths)):
        raise InputError(
            f"{type(recording).__name__} cannot be scored. Give a path or a list of paths, an MNE Raw, or a NumPy "
            "array of (channels, samples)."
        )
    if any(each is not None for each in (rate, channels, unit)):
        raise InputError("sampling_rate, channels and unit describe an array. A file or a Raw states its own.")
    if is_raw:
        return [Entry("raw", "", source_of_raw(recording), labelled=False)]
    return open_recordings(paths_in(paths, "recording"))


class LoadedModel:
    """What `load_model` returns."""

    def __init__(self, predictor: Predictor) -> None:
        self._model, self._compute = predictor.model, predictor.compute

    def predict(
        self,
        recording: Any,
        sampling_rate: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        unit: str | None = None,
        subject: str | None = None,
    ) -> pd.DataFrame:
        """Score paths, an MNE Raw, or an array of (channels, samples), which is in microvolts unless `unit` differs.

        There is a row for each second, or for each clip of a prediction model. `flagged` is the model's answer, by its
        own threshold and event rule. A second without usable signal has no row. `attrs` has the `warnings`,
        and for each recording the `channels` that were read and the stretches `without_signal`.
        """
        predictor, tables, read = Predictor(self._model, self._compute), [], {}
        recordings, missing = predictor.open(_entries(recording, sampling_rate, channels, unit), subject), {}
        for each, table, operating_point in predictor.score_each(recordings):
            missing[each.name] = list(map(list, each.without_signal))
            tables.append(table.assign(flagged=flagged(table, operating_point))[COLUMNS])
            read[each.name] = list(each.channels)
        for warning in predictor.findings.warnings:
            warn(warning)
        scores = pd.concat(tables, ignore_index=True)
        scores.attrs = {"channels": read, "without_signal": missing, "warnings": list(predictor.findings.warnings)}
        return scores


def load_model(
    name: str | Path, *, model: str | None = None, trust_code: bool = False, workspace: Path | str = DEFAULT_WORKSPACE
) -> LoadedModel:
    """The model of a study, or in a folder. `model` is best (the default), ensemble or recommended."""
    return LoadedModel(find_model(name, model, Workspace(workspace)).predictor(trust_code))
