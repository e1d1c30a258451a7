from dataclasses import dataclass, replace

import numpy as np
import pytest

from benchmarks.in_memory import frames_of
from pipelines.datasets.recording import Interval
from pipelines.features.bands import BandView
from pipelines.features.rhythm import NarrowRhythmView
from pipelines.features.view import View
from pipelines.protocol.examples import lay_out
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.protocol.segments import whole_segments
from pipelines.store.baseline import Baselines, Timeline, measure, timelines_of
from pipelines.store.compute import Compute
from pipelines.store.spans import compute_frames
from pipelines.store.windows import Baseline, Frames
from tests.features.test_every_view import VIEWS
from tests.signals import ArraySignal, dataset, recording

MINUTE, HOUR = 60, 3600


@dataclass(frozen=True)
class Loudness(View):
    name = "loudness"

    def compute(self, excerpt):
        return np.log10(excerpt.frames(self.frame_seconds).std(axis=-1, keepdims=True) + 1e-6)


def scaled(own, gain, start=0, stop=None, channels=slice(None)):
    samples, rate = own.signal.samples.copy(), own.sampling_rate
    samples[channels, start * rate : stop and stop * rate] *= gain
    return replace(own, signal=ArraySignal(samples))


def against_baseline(recordings, view=Loudness(), past_only=False):
    baselines = Baselines.measured(
        timelines_of(recordings, "prediction" if past_only else "detection"), [view], Compute(1)
    )
    segments = [segment for each in recordings for segment in whole_segments(each, each.subject)]
    spans, examples = lay_out((segment, np.ones(segment.seconds)) for segment in segments)
    baseline = Baseline(baselines.load, baselines.rows(examples))
    return Frames(lambda view: compute_frames(view, [span.read() for span in spans]), baseline).against_baseline()[view]


def by_minute(frames):
    return frames.reshape(-1, MINUTE, *frames.shape[1:]).mean(axis=(1, 2, 3))


@pytest.mark.parametrize("view", VIEWS, ids=repr)
def test_a_change_of_gain_cancels_in_every_view(view):
    own = recording("a", "anna", 40, rate=256, channels=3)
    original, louder = (against_baseline([scaled(own, gain)], view).astype(float) for gain in (10, 70))
    # The least principal components, and the least of some coefficients, lie on a floor.
    assert np.quantile(np.abs(original - louder), 0.95) < 0.01 * np.abs(original).max()
    assert original.std() > 0.02


def test_short_recordings_share_the_15th_percentile_of_their_subject_alone():
    anna = [recording("a", "anna", 100), scaled(recording("b", "anna", 200), 10)]
    raw = compute_frames(Loudness(), [span.read() for span in Timeline(tuple(anna)).spans])
    found = against_baseline([*anna, scaled(recording("c", "bob", 100), 0.01)])[:300]
    np.testing.assert_allclose(found, raw - np.percentile(raw, 15, axis=0), atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_recordings_baseline_follows_a_change_of_gain_at_once(seed):
    random = np.random.default_rng(seed)
    start, gain = int(random.integers(65, 90)) * MINUTE + 17, random.choice([0.2, 5])
    levels = by_minute(against_baseline([scaled(recording("a", "anna", 4 * HOUR), gain, start, start + 70 * MINUTE)]))
    assert levels.max() < 0.15  # no minute looks loud, and a few beside each step look quiet
    assert (levels < -0.15).sum() <= 6


@pytest.mark.parametrize("onset", [0, 25, 50])
def test_a_40_minute_seizure_does_not_become_its_own_baseline(onset):
    own = scaled(recording("a", "anna", 90 * MINUTE), 4, onset * MINUTE, (onset + 40) * MINUTE)
    assert by_minute(against_baseline([own]))[onset : onset + 40].min() > np.log10(4) - 0.05


@pytest.mark.parametrize("minutes", [20, 200])
@pytest.mark.parametrize("view", [BandView(), NarrowRhythmView()], ids=repr)
def test_a_channel_that_was_flat_does_not_look_enormous_when_it_returns(view, minutes):
    own = recording("a", "anna", minutes * MINUTE, channels=3)
    expected, found = (against_baseline([each], view) for each in (own, scaled(own, 0, 0, minutes * 30, channels=0)))
    assert np.abs(found - expected)[minutes * 30 + 5 :, 0, 0].max() < 0.2


def test_short_recordings_of_unknown_order_share_one_however_many_they_are():
    clips = [scaled(recording(f"{number:02}", "anna", 300), 5 if number >= 12 else 1) for number in range(30)]
    assert by_minute(against_baseline(clips))[60:].min() > 0.6
    in_time = [replace(clip, start=300 * number) for number, clip in enumerate(clips)]
    assert by_minute(against_baseline(in_time)).max() < 0.15


@pytest.mark.parametrize("frame_seconds", [1, 30, 60])
def test_for_prediction_nothing_later_changes_a_frame(frame_seconds):
    own, view, now = recording("a", "anna", 3 * HOUR, start=0), Loudness(frame_seconds), 100 * MINUTE
    before, after = (against_baseline([each], view, past_only=True) for each in (own, scaled(own, 0.1, now)))
    np.testing.assert_array_equal(before[: now // frame_seconds], after[: now // frame_seconds])
    assert after[now // frame_seconds].max() < -0.8
    assert abs(after[-1]).max() < 0.2


def test_gaps_and_dropouts_are_no_part_of_a_baseline():
    own = recording("a", "anna", 300)
    holed = replace(scaled(own, 0.01, 100, 200), dropouts=(Interval(100, 200),))
    whole, rest = (measure(Timeline((each,)), [Loudness()], Compute(1))[Loudness()] for each in (own, holed))
    np.testing.assert_allclose(rest, whole, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_changing_labels_or_the_sample_of_background_changes_no_baseline(seed):
    def population(seed):
        random, recordings = np.random.default_rng(seed), []
        for subject in "abcd":
            onset, long = random.integers(100, 4000), scaled(recording(subject, subject, 2 * HOUR), 3, HOUR)
            unsure = recording(f"{subject}2", subject, 600, labelled=bool(random.integers(2)))
            recordings += [replace(long, seizures=(Interval(onset, onset + random.integers(10, 900)),)), unsure]
        return make_protocol(dataset(recordings), Rules(seed=seed, folds=2, background_minutes=10)).populations[0]

    def frames(own):
        values = frames_of(own, [Loudness()], 1).against_baseline()[Loudness()][own.examples["second"], 0, 0]
        return own.examples.assign(value=values)

    one, other = population(seed), population(seed + 10)
    np.testing.assert_array_equal(
        *(Baselines.on_demand(each.timelines, Compute(1)).load(Loudness()) for each in (one, other))
    )
    both = frames(one).merge(frames(other), on=["recording", "onset"])
    assert 0 < len(both) < len(one.examples)
    np.testing.assert_array_equal(both["value_x"], both["value_y"])


def test_data_without_an_honest_baseline_are_known():
    def reason(seconds, seizure):
        own = [recording(name, name, seconds, [(0, seizure)] * (name < "e")) for name in "abcdefgh"]
        return make_protocol(dataset(own), Rules(folds=2)).why_no_baseline

    assert reason(200, 100) is None
    assert "hardly any beside their seizures" in reason(200, 190)
    assert "under 60 s" in reason(24, 10)


def test_a_seizure_that_fills_an_hour_across_two_files_makes_a_baseline_doubtful():
    def doubtful(end):
        first = recording("a", "anna", HOUR, [(1800, HOUR)], start=0)
        return Timeline((first, recording("b", "anna", HOUR, [(0, end)], start=HOUR))).is_doubtful

    assert (doubtful(600), doubtful(1500)) == (False, True)


def test_a_channel_that_is_flat_throughout_gets_the_others_baseline():
    own = scaled(recording("a", "anna", 100, channels=3), 0, channels=0)
    (row,) = measure(Timeline((own,)), [Loudness()], Compute(1))[Loudness()]
    assert row[0] == pytest.approx(row[1:].mean(), abs=0.01)
