"""A causal model reads nothing past its lag, and its delays run until the alarm could sound."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipelines.features.view import MARGIN_SECONDS
from pipelines.learning.method import FitError, Method, Settings
from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_curve import event_metrics
from pipelines.models.lag import check_causal
from pipelines.protocol.examples import lay_out
from pipelines.protocol.segments import Segment
from pipelines.store.windows import Frames, Windows
from study.extend import view
from tests.features.signals import excerpt, noise
from tests.features.test_every_view import every_view
from tests.live.models import CHANNELS, RATE, predictor_of, signal
from tests.methods.cohort import cohort_of
from tests.methods.test_contract import MAIN
from tests.signals import recording


@every_view
@pytest.mark.parametrize("rate", [64, 173.61, 256])
def test_a_frame_reads_no_further_than_its_view_declares(view, rate):
    samples, changed = noise(3, rate, 1), 5 * noise(3, rate, 1, seed=1)
    own = slice(
        round((MARGIN_SECONDS - view.reach_seconds) * rate), round((MARGIN_SECONDS + 1 + view.reach_seconds) * rate)
    )
    changed[:, own] = samples[:, own]
    np.testing.assert_array_equal(view.compute(excerpt(changed, rate)), view.compute(excerpt(samples, rate)))


@pytest.mark.parametrize("name", [*MAIN, "invariant_cnn", "band_boost"])
@pytest.mark.parametrize("rate", [RATE, 200])
def test_no_signal_after_the_lag_changes_an_output(name, rate):
    model, samples = predictor_of(name, True, baseline="subject"), signal(rate)
    assert 1 <= model.lag_seconds <= 4
    whole = model.predict(samples, rate, CHANNELS)
    for now, future in ((model.lag_seconds + 2, "louder"), (61, "louder"), (92, "flat")):
        changed = samples.copy()
        changed[:, now * rate :] = 30 * signal(rate, seed=1)[:, now * rate :] * (future == "louder")
        scores, known = model.predict(changed, rate, CHANNELS), now - model.lag_seconds
        pd.testing.assert_frame_equal(scores[:known], whole[:known], rtol=0, atol=1e-4 * (future == "flat"))
        assert not scores.equals(whole)


def test_without_causal_the_same_change_is_felt():
    model, samples = predictor_of("multiview_cnn", False), signal(RATE)
    changed = np.where(np.arange(samples.shape[1]) < 61 * RATE, samples, 30 * samples)
    before, after = (model.predict(each, RATE, CHANNELS)["probability"] for each in (samples, changed))
    assert (before[52:56] != after[52:56]).all()


def test_a_causal_window_ends_with_its_second_and_is_mirrored_only_in_scoring():
    windows = Windows(Frames(None), np.array([11, 20]), np.array([10, 10]), np.array([30, 30]), causal=True)
    assert windows.positions(view("bands"), 4).tolist() == [[10, 11, 11, 10], [17, 18, 19, 20]]
    training = replace(windows, known_labels=np.array([0, 1]))
    assert training.positions(view("bands"), 4).tolist() == [[10, 11, 12, 13], [17, 18, 19, 20]]
    assert [windows.shifted(by)[1].tolist() for by in (-2, 1)] == [[False, True], [False, False]]


def test_a_sampled_second_keeps_a_whole_window_behind_it():
    weights = np.zeros(600)
    weights[[300, 599]] = 1
    _, examples = lay_out([(Segment(recording("a", "a", 600), 0, 600, "a"), weights)], causal=True)
    assert (examples["second"] - examples["first"]).min() >= 63


@pytest.mark.parametrize(("smoothing", "shortest"), [(1, 1), (4, 3), (11, 10), (5, 2)])
def test_a_causal_rule_equals_rolling_windows_of_the_past(smoothing, shortest):
    probabilities = np.random.default_rng(smoothing).random(80)
    smooth = pd.Series(probabilities).rolling(smoothing, min_periods=1).sum() / smoothing
    expected = smooth.rolling(shortest).min().fillna(-1)
    np.testing.assert_allclose(EventRule(smoothing, 0.5, shortest, 3).heights(probabilities), expected)


def test_a_delay_runs_until_the_alarm_could_sound():
    seizure = (np.arange(400) >= 100) & (np.arange(400) < 160)
    columns = {"subject": "a", "recording": "a", "run": 1, "weight": 1.0, "stretch_seconds": 400, "onset": range(400)}
    table = pd.DataFrame(columns | {"label": seizure * 1, "seizure": seizure * 1, "probability": seizure * 1.0})
    # The mean of 5 s passes 0.5 in the third second. Two such seconds have ended at 4 s, and the lag adds 3.
    figures, _ = event_metrics([(table, EventRule(5, 0.5, 2, lag_seconds=3))])
    assert (figures["median_delay_seconds"], figures["latency_seconds"]) == (7, 7)
    assert event_metrics([(table, EventRule(5, 0.5, 2))])[0]["median_delay_seconds"] == 0


class Own(Method):
    settings_type = Settings
    fit = state = restore = None

    def views(self):
        return [view("bands")]

    def predict(self, windows):
        return windows.take(view("bands"), 3).mean(axis=(1, 2, 3)) / 100


class Peeking(Own):
    def predict(self, windows):
        return windows.frames[view("bands")][np.minimum(windows.centres + 1, windows.lasts - 1)].mean(axis=(1, 2)) / 100


def test_a_method_that_reads_the_future_for_itself_is_refused():
    cohort = cohort_of(3, RATE)
    windows, arguments = replace(cohort.training, causal=True), (Settings(window_seconds=3), cohort.montage)
    check_causal(Own(*arguments), windows)
    with pytest.raises(FitError, match="Peeking cannot be causal"):
        check_causal(Peeking(*arguments), windows)
