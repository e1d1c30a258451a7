"""The baselines of recordings that a saved model scores, and the reasons to doubt them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

from pipelines.datasets.assemble import build_recording
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.recording import Recording
from pipelines.datasets.source import Entry
from pipelines.errors import InputError
from pipelines.features.view import View
from pipelines.store.baseline import LOUDER, SHORTEST_SECONDS, WINDOW_SECONDS, Baselines, Timeline
from pipelines.store.compute import Compute
from pipelines.store.fingerprints import source_files, with_dropouts

ROSE = (
    "The signal stays louder for about an hour or more, so the baseline rose with it. Sleep or a change of gain does "
    "that, but a seizure as long would be missed. If there may be one, give predict quiet EEG with --baseline FILE. See"
)
TOO_SHORT = (
    f"Under {SHORTEST_SECONDS} s of signal give no honest baseline, so seizures may be missed. Name longer, quiet EEG "
    "of the same subject with --baseline FILE, for"
)
ALL_SEIZURE = (
    "No seizure was found, but one that fills nearly all of a subject's signal becomes its baseline, and is missed. If "
    "that may be so, name quiet EEG of the same subject with --baseline FILE, for"
)
LITTLE_PAST = (
    "This model reads the signal against the hour before it, and would miss a change that began earlier than what "
    "it was given. Add the earlier recordings, or name quiet EEG with --baseline FILE, for"
)
NOT_QUIET = "--baseline is far louder than these recordings, or is one of them, so seizures may be missed in"


def quiet_timeline(quiet: Sequence[Entry], like: Recording) -> Timeline:
    """The EEG that the user named as a baseline, at the channels and rate of a recording."""
    opened = [build_recording(entry, like.channels, like.sampling_rate, Findings()) for entry in quiet]
    if not (source := Timeline(with_dropouts(opened, None), may_run=False)).seconds:
        raise InputError(f"--baseline {listed(source.names)} has no usable signal. Name another recording.")
    return source


@dataclass
class NewBaselines:
    """Measures one subject's at a time. A model that reads no baseline has no timelines."""

    timelines: Sequence[Timeline]
    views_for: Callable[[str], Sequence[View]]  # by subject
    compute: Compute
    findings: Findings
    quiet: Sequence[Entry] = ()  # EEG that the user named, to take the place of the recordings' own
    past_needed: int = WINDOW_SECONDS  # by a baseline that reads the past alone
    _measured: dict[str, Baselines] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.quiet and len(subjects := {each.subject: None for each in self.timelines}) > 1:
            raise InputError(
                f"--baseline is one subject's, and these recordings seem to be of several: {listed(subjects)}. "
                "Score each subject alone, or say with --subject that they are one."
            )
        self._sources = [
            quiet_timeline(self.quiet, each.recordings[0]) if self.quiet else each for each in self.timelines
        ]

    def source(self, recording: Recording) -> list[str] | None:
        """The recordings that its baseline comes from."""
        pairs = zip(self.timelines, self._sources, strict=True)
        return next((source.names for timeline, source in pairs if recording.name in timeline.names), None)

    def of(self, subject: str) -> Baselines | None:
        if not (own := [place for place, each in enumerate(self.timelines) if each.subject == subject]):
            return None
        if subject not in self._measured:
            timelines, views = [self.timelines[place] for place in own], self.views_for(subject)
            baselines = Baselines.measured([self._sources[place] for place in own], views, self.compute)
            if self.quiet:
                fixed = [replace(each, past_only=False, may_run=False) for each in timelines]
                baselines = Baselines(fixed, baselines.load)
                self._check_quiet(fixed, baselines, views[0])
            elif not timelines[0].past_only:
                for name, start, stop in baselines.louder_stretches(views[0]):
                    self.findings.minor(ROSE, f"{name} {start} to {stop} s")
            self._measured = {subject: baselines}
        return self._measured[subject]

    def _check_quiet(self, timelines: Sequence[Timeline], named: Baselines, view: View) -> None:
        files = {path for entry in self.quiet if entry.source for path in entry.source.files}
        own = Baselines.measured(timelines, [view], self.compute).load(view)
        for timeline, excess in zip(timelines, named.load(view) - own, strict=True):
            for each in timeline.recordings:
                if excess.mean(dtype=float) > LOUDER or files & set(source_files(each)):
                    self.findings.minor(NOT_QUIET, each.name)

    def note_doubts(self, with_seizures: Collection[str]) -> None:
        """`with_seizures` are the recordings in which the model flagged anything."""
        for timeline, source in zip(self.timelines, self._sources, strict=True):
            is_short = source.seconds < WINDOW_SECONDS
            may_be_seizure = is_short or not any(name in with_seizures for name in timeline.names)
            for name in timeline.names:
                if source.seconds < SHORTEST_SECONDS:
                    self.findings.minor(TOO_SHORT, name)
                elif source.past_only:
                    if source.seconds < self.past_needed:
                        self.findings.minor(LITTLE_PAST, name)
                elif may_be_seizure and name not in with_seizures and not self.quiet:
                    self.findings.minor(ALL_SEIZURE, name)
