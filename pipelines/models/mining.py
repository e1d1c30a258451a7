"""Learning from false alarms: the background that a model gets wrong joins the sample that the next one reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipelines.protocol.examples import lay_out
from pipelines.protocol.rules import Population
from pipelines.protocol.segments import Segment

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


def with_false_alarms(population: Population, scored: pd.DataFrame, causal: bool = False) -> Population:
    """With more examples: the background outside its sample that the `scored` seconds take for seizure."""
    examples, selection = population.examples, list[tuple[Segment, NDArray[np.float64]]]()
    rows_of = scored.groupby("subject").indices
    for subject, segments in groupby(population.segments, lambda segment: segment.recording.subject):
        own = scored.iloc[rows_of.get(subject, [])].set_index(["recording", "onset"])
        sampled = examples.loc[examples["subject"] == subject, ["recording", "onset"]]
        selection += _worst(list(segments), own[~own.index.isin(pd.MultiIndex.from_frame(sampled))].reset_index())
    if not selection:
        return population
    spans, mined = lay_out(selection, causal=causal)
    mined[["second", "first", "last"]] += sum(span.seconds for span in population.spans)
    mined["run"] += examples["run"].max()
    background = ((examples["label"] == 0) & examples["subject"].isin(rows_of)).sum()
    repeats = int(np.clip(round(SHARE / (1 - SHARE) * background / len(mined)), 1, MOST_REPEATS))
    everything = pd.concat([examples, *[mined] * repeats], ignore_index=True)
    return replace(population, spans=population.spans + spans, examples=everything)
