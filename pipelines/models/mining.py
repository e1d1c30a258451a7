"""Learning from false alarms: the background that a first fit gets wrong joins the sample that the final fit reads."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.models.streaming import RestoredMembers, stream
from pipelines.protocol.examples import lay_out
from pipelines.protocol.rules import Population
from pipelines.protocol.segments import Segment
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute

BLOCK_SECONDS = 10
MOST_BLOCKS = 60  # of each subject
WRONG = 0.5  # every method trains with both classes counting equally
# Rare mistakes are repeated, or a short fit would hardly meet them: until they are this share of the background.
SHARE, MOST_REPEATS = 0.25, 10


def _worst(segments: Sequence[Segment], scored: pd.DataFrame) -> Iterator[tuple[Segment, NDArray[np.float64]]]:
    """The segments of one subject that hold their worst blocks of these seconds, with a weight of 1 in those."""
    blocks = scored.groupby(["recording", scored["onset"] // BLOCK_SECONDS])["probability"]
    ranked = blocks.mean()[blocks.max() >= WRONG].nlargest(MOST_BLOCKS).index
    wrong = scored[pd.MultiIndex.from_arrays([scored["recording"], scored["onset"] // BLOCK_SECONDS]).isin(ranked)]
    for segment in segments:
        onsets = wrong.loc[wrong["recording"] == segment.recording.name, "onset"]
        if (chosen := np.isin(np.arange(segment.start, segment.stop), onsets)).any():
            yield segment, chosen.astype(np.float64)


def with_false_alarms(
    population: Population,
    groups: Collection[str],
    first: RestoredMembers,
    compute: Compute,
    baselines: Baselines,
    advance: Callable[[int], None] = lambda count: None,
) -> Population:
    """With more examples, of the `groups` alone: the background outside its sample that `first` takes for seizure."""
    examples, selection = population.examples, list[tuple[Segment, NDArray[np.float64]]]()
    trained_on = (segment for segment in population.segments if segment.group in groups)
    for subject, own in groupby(trained_on, lambda segment: segment.recording.subject):
        segments, sampled = list(own), examples[(examples["subject"] == subject) & examples["group"].isin(groups)]
        if len(sampled) < sum(segment.seconds for segment in segments):
            scored, (probabilities,) = stream(first, segments, compute, baselines)
            scored = scored.assign(probability=probabilities).set_index(["recording", "onset"])
            unread = scored[~scored.index.isin(pd.MultiIndex.from_frame(sampled[["recording", "onset"]]))]
            selection += _worst(segments, unread.reset_index())
        advance(1)
    if not selection:
        return population
    spans, mined = lay_out(selection)
    mined[["second", "first", "last"]] += sum(span.seconds for span in population.spans)
    mined["run"] += examples["run"].max()
    background = ((examples["label"] == 0) & examples["group"].isin(groups)).sum()
    repeats = int(np.clip(round(SHARE / (1 - SHARE) * background / len(mined)), 1, MOST_REPEATS))
    everything = pd.concat([examples, *[mined] * repeats], ignore_index=True)
    return replace(population, spans=population.spans + spans, examples=everything)
