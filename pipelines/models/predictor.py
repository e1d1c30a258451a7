"""Applying a model to new recordings."""

import copy
import os
import sys
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.datasets.assemble import build_recording
from pipelines.datasets.dropouts import signal_warnings
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.formats.array import source_of_array
from pipelines.datasets.formats.mne_raw import source_of_raw
from pipelines.datasets.load import open_recordings
from pipelines.datasets.recording import Recording
from pipelines.datasets.selection import channels_for_any, require_eeg
from pipelines.datasets.source import Entry, Source
from pipelines.datasets.timeline import in_order
from pipelines.errors import InputError
from pipelines.features.view import View
from pipelines.metrics.operating_point import OperatingPoint
from pipelines.models.calibration import blend
from pipelines.models.data_shift import profile_of
from pipelines.models.lag import lag_of
from pipelines.models.live_signal import LiveSignal
from pipelines.models.model import Fit, Model
from pipelines.models.new_baselines import TOO_SHORT, NewBaselines, quiet_timeline
from pipelines.models.scoring import RestoredMembers, score_segments
from pipelines.models.stream import NAME, Stream
from pipelines.protocol.clips import unlabelled_clips
from pipelines.protocol.segments import Segment, whole_segments
from pipelines.store.baseline import GATHERED_SECONDS, SHORTEST_SECONDS, WINDOW_SECONDS, measure, timelines_of
from pipelines.store.compute import Compute
from pipelines.store.fingerprints import with_dropouts

# (seconds, share): it is implausible that more of a recording at least that long is seizure.
PLAUSIBLE_SHARES = ((3600, 0.1), (600, 0.25), (60, 0.5))
NO_BASELINE = "This model reads no baseline, so --baseline changes nothing."
BASELINE_OF_THE_PAST = (
    "This model was validated with a baseline that reads ahead. A stream has only the past, so its probabilities "
    "differ from predict's. Give baseline= quiet EEG, or train with --causal."
)
COLUMNS = ["recording", "onset", "duration", "probability", "flagged"]
NO_SCORES = pd.DataFrame(columns=["recording", "onset", "duration", "run", "probability"]).astype(
    {"recording": str, "onset": int, "duration": int, "run": int, "probability": np.float32}
)


class Scored(NamedTuple):
    """A recording with its dropouts, its probabilities, and the operating point that holds for it."""

    recording: Recording
    table: pd.DataFrame
    operating_point: OperatingPoint
    baseline: list[str] | None  # the recordings that it came from


def flagged(table: pd.DataFrame, operating_point: OperatingPoint) -> pd.Series:
    """Whether each example lies in a detected seizure; without an event rule, whether it reaches the threshold."""
    if operating_point.events is None:
        return table["probability"].astype(float) >= operating_point.threshold
    inside, probabilities = np.zeros(len(table), bool), table["probability"].to_numpy()
    for rows in table.groupby("run").indices.values():
        for start, stop in operating_point.events.events(probabilities[rows]):
            inside[rows[start:stop]] = True
    return pd.Series(inside, table.index)


def _entries(
    recording: Any, name: str, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> list[Entry]:
    if isinstance(recording, np.ndarray):
        return [Entry(name, "", source_of_array(recording, rate, channels, unit or "uV"), labelled=False)]
    is_raw = "mne" in sys.modules and isinstance(recording, sys.modules["mne"].io.BaseRaw)
    paths = recording if isinstance(recording, list | tuple) else [recording]
    if not is_raw and not (paths and all(isinstance(each, str | os.PathLike) for each in paths)):
        raise InputError(
            f"{type(recording).__name__} cannot be scored. Give a path or a list of paths, an MNE Raw, or a NumPy "
            "array of (channels, samples)."
        )
    if is_raw:
        return [Entry("raw", "", source_of_raw(recording), labelled=False)]
    return open_recordings(list(map(Path, paths)))


class Predictor:
    """Scores recordings with one model, and collects in `findings` the reasons to distrust the scores."""

    def __init__(
        self, model: Model, name: str, compute: Compute, warn: Callable[[str], None], calibrated: bool = False
    ) -> None:
        """`name` is that of the model's study or folder. `calibrated` adds a column of that name to its tables."""
        if calibrated and model.output_calibration is None:
            raise InputError(
                "This model is fine-tuned or from an earlier release, and is not calibrated. Leave out --calibrated."
            )
        self._calibrated = model.output_calibration if calibrated else None
        self.model, self.name, self.compute, self.warn, self.findings = model, name, compute, warn, Findings()
        self.any_channels = all(member.space.method_type.any_channels for member in model.members)
        self._restored: dict[str, RestoredMembers] = {}

    @property
    def summary(self) -> dict[str, Any]:
        """How outputs name the model."""
        return {
            "name": self.name,
            "kind": "ensemble" if self.model.calibrations else "model",
            "methods": list(dict.fromkeys(member.space.name for member in self.model.members)),
            "task": self.model.task,
            "simulated": self.model.simulated,
            "fingerprint": self.model.fingerprint,
        }

    @property
    def causal(self) -> bool:
        return self.model.causal

    @property
    def lag_seconds(self) -> int | None:
        """How long after a second's end a stream returns its row. A prediction model has none."""
        if self.model.clip_seconds:
            return None
        rules = [self.model.operating_point.of(each).events for each in self.model.members[0].subjects]
        return lag_of(each.untrained() for each in self.model.members) + max(
            each.reach[1] if each else 0 for each in rules
        )

    def with_calibrated(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(calibrated=self._calibrated(table["probability"])) if self._calibrated else table

    def fit_for(self, subject: str) -> Fit:
        """The first. The others have the same channels, rate and training data."""
        return self.model.members[0].fits_for(subject)[0]

    def _members(self, fit: Fit) -> RestoredMembers:
        if fit.subject not in self._restored:
            self._restored[fit.subject] = RestoredMembers(self.model.members, fit.subject)
        return self._restored[fit.subject]

    def operating_point_for(self, subject: str) -> OperatingPoint:
        return self.model.operating_point.of(self.fit_for(subject).subject)

    def montage_for(self, subject: str, sources: Sequence[Source]) -> tuple[Sequence[str], float]:
        """The channels and the rate at which these files of a subject are scored."""
        montage = self.fit_for(subject).montage
        channels = channels_for_any(sources, montage.channels) if self.any_channels and sources else ()
        return channels or montage.channels, montage.sampling_rate

    def _check_signal(self, name: str, fit: Fit, segments: Sequence[Segment]) -> None:
        note, channels = self.findings.minor, segments[0].recording.channels
        if set(channels) != set(fit.montage.channels):
            note(f"Scored on other channels than in training ({listed(channels, 32)})", name)
        if (profile := profile_of(segments)) is None:
            note("The signal is flat wherever it was sampled, in", name)
            return
        if profile.flat:
            skips = all(method.skips_flat_channels for method in self._members(fit).methods)
            note(f"Flat channels ({listed(profile.flat, 32)}) {'were left out of' if skips else 'were read in'}", name)
        for remark in fit.training.differences(profile) if fit.training else ():
            note(remark, name)

    def _check_length(self, recording: Recording) -> None:
        window = max(each.settings.window_seconds for each in self._members(self.fit_for(recording.subject)).methods)
        if recording.seconds < window:
            self.findings.minor(
                f"The signal is shorter than the model's window of {window} s, so its probabilities are not those of a "
                "longer recording. To score pieces as they arrive, use the model's `stream`. See",
                recording.name,
            )

    def _check_share(self, name: str, table: pd.DataFrame, operating_point: OperatingPoint) -> None:
        background = flagged(table, operating_point)[table["label"] == 0]
        limit = next((share for seconds, share in PLAUSIBLE_SHARES if len(background) >= seconds), 1)
        if self.model.task == "detection" and background.mean() > limit:
            self.findings.minor(
                "An implausible share of the time is flagged as seizure. Unless these are cut-out seizures, the model "
                "does not suit them",
                f"{name} ({background.mean():.0%})",
            )

    def baselines(self, recordings: Sequence[Recording], quiet: Sequence[Entry] = ()) -> NewBaselines:
        """Of recordings that are in order. `quiet` is EEG of their subject, to take the baseline from instead."""
        if quiet and not self.model.reads_baseline:
            self.findings.warn(NO_BASELINE)
        timelines = timelines_of(recordings, self.model.task, self.causal) if self.model.reads_baseline else []
        return NewBaselines(
            timelines,
            lambda each: self._members(self.fit_for(each)).baseline_views,
            self.compute,
            self.findings,
            quiet,
            GATHERED_SECONDS if self.causal else WINDOW_SECONDS,
        )

    def score(self, subject: str, segments: Sequence[Segment], baselines: NewBaselines) -> pd.DataFrame:
        """Every example of one subject's segments, which share their channels, with its `probability`."""
        fit = self.fit_for(subject)
        table, probabilities = score_segments(self._members(fit), segments, self.compute, baselines.of(subject))
        table = table.assign(probability=blend(self.model.calibrations, list(probabilities)))
        for name, own in groupby(segments, lambda each: each.clip.recording if each.clip else each.recording.name):
            self._check_signal(name, fit, list(own))
        for name, rows in table.groupby("recording", sort=False):
            self._check_share(str(name), rows, self.operating_point_for(subject))
        return table

    def _opened(self, entry: Entry, subject: str) -> Recording:
        sources = [entry.source] if entry.source else []
        for source in sources if self.any_channels else ():
            require_eeg(source)
        recording = build_recording(entry, *self.montage_for(subject, sources), Findings())
        if not self._segments(recording):
            needed = self.model.clip_seconds or 1
            raise InputError(f"{recording.name} has no {needed} s of continuous signal, which this model needs.")
        return replace(recording, subject=subject)

    def _segments(self, recording: Recording) -> list[Segment]:
        clip_seconds = self.model.clip_seconds
        return (
            unlabelled_clips(recording, clip_seconds) if clip_seconds else whole_segments(recording, recording.subject)
        )

    def open(self, entries: Sequence[Entry], subject: str | None) -> list[Recording]:
        """Unlabelled recordings at the model's channels and rate. Every one is checked before the first is scored."""
        return [self._opened(entry, subject or entry.subject) for entry in entries]

    def score_each(self, recordings: Sequence[Recording], quiet: Sequence[Entry] = ()) -> Iterator[Scored]:
        recordings = with_dropouts(recordings, None)
        for warning in signal_warnings(recordings):
            self.findings.warn(warning)
        baselines, with_seizures = self.baselines(in_order(recordings, Findings()), quiet), set()
        for recording in recordings:
            segments, point = self._segments(recording), self.operating_point_for(recording.subject)
            if not segments:
                self.findings.minor("Nothing could be scored in", recording.name)
            elif not self.model.clip_seconds:
                self._check_length(recording)
            table = self.score(recording.subject, segments, baselines) if segments else NO_SCORES
            if flagged(table, point).any():
                with_seizures.add(recording.name)
            yield Scored(recording, table, point, baselines.source(recording))
        baselines.note_doubts(with_seizures)

    def predict(
        self,
        recording: Any,
        sampling_rate: float | None = None,
        channels: Sequence[str] | None = None,
        *,
        unit: str | None = None,
        subject: str | None = None,
        baseline: Any = None,
    ) -> pd.DataFrame:
        """Score paths, an MNE Raw, or an array of (channels, samples), which is in microvolts unless `unit` differs.

        `baseline` is quiet EEG of the same subject, in any of those forms, for a model that reads a baseline.

        There is a row for each second with usable signal, or for each clip of a prediction model. `flagged` is the
        model's answer, by its own threshold and event rule. `attrs` has the `model` and the `warnings`, and for each
        recording the `channels` that were read, the stretches `without_signal`, and where its `baseline` came from.
        """
        described = sampling_rate, channels, unit
        entries = _entries(recording, "array", *described)
        quiet = [] if baseline is None else _entries(baseline, "baseline", *described)
        has_array = isinstance(recording, np.ndarray) or isinstance(baseline, np.ndarray)
        if any(each is not None for each in described) and not has_array:
            raise InputError("sampling_rate, channels and unit describe an array. A file or a Raw states its own.")
        call, tables, read, missing, sources = copy.copy(self), [], {}, {}, {}
        call.findings = Findings()
        for each, table, point, source in call.score_each(call.open(entries, subject), quiet):
            tables.append(self.with_calibrated(table.assign(flagged=flagged(table, point))[COLUMNS]))
            read[each.name], missing[each.name] = list(each.channels), list(map(list, each.without_signal))
            sources[each.name] = source
        for warning in (warnings := list(call.findings.warnings)):
            self.warn(warning)
        scores = pd.concat(tables, ignore_index=True)
        scores.attrs = {"model": self.summary, "channels": read, "without_signal": missing, "warnings": warnings}
        scores.attrs |= {"baseline": sources} if self.model.reads_baseline else {}
        return scores

    def _quiet_rows(self, like: Recording, quiet: Sequence[Entry]) -> dict[View, NDArray[np.floating]]:
        if not (views := self._members(self.fit_for(like.subject)).baseline_views) or not quiet:
            if quiet or (views and not self.causal):
                self.warn(NO_BASELINE if quiet else BASELINE_OF_THE_PAST)
            return {}
        if (timeline := quiet_timeline(quiet, like)).seconds < SHORTEST_SECONDS:
            self.warn(f"{TOO_SHORT}: {NAME}.")
        return dict(measure(timeline, views, self.compute))

    def stream(
        self,
        sampling_rate: float,
        channels: Sequence[str],
        *,
        unit: str = "uV",
        subject: str | None = None,
        baseline: Any = None,
    ) -> Stream:
        """An object whose `push` scores one subject's samples as they arrive. The arguments are those of `predict`."""
        if self.model.clip_seconds:
            raise InputError(
                f"A prediction model scores whole clips of {self.model.clip_seconds} s. Give each to predict."
            )
        traces = len(channels) if isinstance(channels, Sized) else 0
        source = source_of_array(np.zeros((traces, 0)), sampling_rate, channels, unit)
        # Any length will do, since only the channels and the rates are taken from it.
        like = self._opened(Entry(NAME, "", replace(source, seconds=2), labelled=False), subject or "")
        quiet = [] if baseline is None else _entries(baseline, "baseline", sampling_rate, channels, unit)
        fit, call = self.fit_for(like.subject), copy.copy(self)

        def check(segment: Segment) -> None:
            call.findings = Findings()
            call._check_signal(NAME, fit, [segment])
            for warning in call.findings.warnings:
                self.warn(warning)

        point, rows = self.operating_point_for(like.subject), self._quiet_rows(like, quiet)
        return Stream(
            LiveSignal(like, traces),
            self._members(fit),
            self.model.calibrations,
            point,
            rows,
            check,
            self.with_calibrated,
        )
