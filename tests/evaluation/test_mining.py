from dataclasses import replace

import numpy as np
import pytest

from benchmarks.in_memory import frames_of
from pipelines.models.mining import MOST_BLOCKS, with_false_alarms
from pipelines.models.scoring import score_segments
from pipelines.protocol.examples import probabilities
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.store.compute import Compute
from tests.evaluation.test_protocol import Alone, MeanView, WindowMean
from tests.signals import ArraySignal, dataset, recording

METHOD = WindowMean(1)


def mined(artefacts):
    """The method takes each of these stretches for seizure, in every subject, and the true seizure too."""
    recordings = []
    for subject in "abcde":
        own = recording(subject, subject, 7200, [(100, 130)])
        samples = own.signal.samples / 100 - 5
        for start, stop in [(100, 130), *artefacts]:
            samples[:, 64 * start : 64 * stop] += 10
        recordings.append(replace(own, signal=ArraySignal(samples)))
    (population,) = make_protocol(dataset(recordings), Rules(folds=2, background_minutes=4)).populations
    scored, (outputs,) = score_segments(Alone(METHOD), population.segments, Compute(1), groups={"a", "c"})
    after = with_false_alarms(population, scored.assign(probability=outputs))
    return population, after, after.examples[len(population.examples) :]


@pytest.mark.parametrize("seed", range(3))
def test_the_training_subjects_false_alarms_are_added_and_nothing_else(seed):
    starts = 10 * np.random.default_rng(seed).choice(np.arange(30, 700), 6, replace=False)
    before, after, added = mined([(start, start + 10) for start in starts])
    wrong = {(subject, start + second) for subject in "ac" for start in starts for second in range(10)}
    sampled = set(zip(before.examples["subject"], before.examples["onset"], strict=True))
    assert set(zip(added["subject"], added["onset"], strict=True)) == wrong - sampled
    assert not added["label"].any()
    assert probabilities(METHOD, frames_of(after, [MeanView()], 1), added).min() > 0.9
    assert after.examples[: len(before.examples)].equals(before.examples)


def test_a_fit_without_false_alarms_adds_nothing_and_one_with_many_adds_a_bounded_share():
    before, after, _ = mined([])
    assert after is before
    assert mined([(300, 7000)])[2].groupby("subject").size().tolist() == [10 * MOST_BLOCKS] * 2
