"""A stream gives what `predict` gives, however it is cut."""

import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipelines.errors import InputError
from pipelines.models.predictor import Predictor
from pipelines.store.compute import Compute
from tests.live.models import CHANNELS, RATE, predictor_of, signal, with_faults
from tests.methods.test_contract import MAIN


def streamed(stream, samples, pieces, seed=0):
    cuts = np.sort(np.random.default_rng(seed).integers(samples.shape[1], size=pieces))
    return pd.concat([*map(stream.push, np.split(samples, cuts, axis=1)), stream.close()], ignore_index=True)


def assert_same(rows, expected):
    """A frame may round to the next float16 when it is computed among others."""
    pd.testing.assert_frame_equal(rows.drop(columns="recording"), expected.drop(columns="recording"), rtol=0, atol=2e-4)
    assert rows.dtypes.equals(expected.dtypes)


def listening(model):
    warnings = []
    return Predictor(model.model, "model", Compute(1), warnings.append), warnings


@pytest.mark.parametrize("name", [*MAIN, "invariant_cnn", "band_boost"])
@pytest.mark.parametrize(("causal", "baseline", "rate"), [(True, "subject", 200), (False, "none", RATE)])
def test_a_stream_cut_at_random_equals_predict(name, causal, baseline, rate):
    model, samples = predictor_of(name, causal, baseline=baseline), with_faults(signal(rate, 130.6), rate)
    expected = model.predict(samples, rate, CHANNELS)
    assert set(range(130)) - set(expected["onset"]) >= {71, 74, 80}
    assert expected["flagged"].nunique() == 2
    assert_same(streamed(model.stream(rate, CHANNELS), samples, 60), expected)


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize(("rate", "pieces"), [(173.61, 40), (RATE, 0), (RATE, 1500)])
def test_so_it_does_at_an_odd_rate_and_with_context(causal, rate, pieces):
    model = predictor_of("invariant_cnn", causal, kernel_seconds=4, window_seconds=60, baseline="none")
    samples = with_faults(signal(rate, 300), rate)
    assert_same(streamed(model.stream(rate, CHANNELS), samples, pieces), model.predict(samples, rate, CHANNELS))


def test_the_baseline_follows_hours_of_signal_as_in_predict():
    model, samples = predictor_of("invariant_cnn", True, baseline="subject"), signal(64, 4500)
    samples[:, 64 * 500 :] *= 3
    samples[0, 64 * 100 : 64 * 4200] = 0
    assert_same(streamed(model.stream(64, CHANNELS), samples, 30), model.predict(samples, 64, CHANNELS))


@pytest.mark.parametrize(("causal", "lag"), [(True, 3), (False, 3 + 15 + 3)])
def test_a_row_comes_exactly_its_lag_after_its_second(causal, lag):
    model = predictor_of("invariant_cnn", causal, baseline="subject")
    stream, seconds = model.stream(sampling_rate=RATE, channels=CHANNELS), np.split(signal(RATE, 60), 60, axis=1)
    assert stream.lag_seconds == model.lag_seconds == lag
    rows = [stream.push(each)["onset"].tolist() for each in seconds]
    assert rows[40:] == [[now - lag] for now in range(40, 60)]


def test_it_says_while_it_gathers_its_baseline_and_a_gap_does_not_count():
    stream = predictor_of("invariant_cnn", True, baseline="subject").stream(RATE, CHANNELS)
    assert stream.push(signal(RATE, 200)).attrs["gathering_baseline"]
    assert stream.skip(500)["onset"].tolist() == [197, 198, 199]
    assert stream.gathering_baseline
    assert stream.push(signal(RATE, 110))["onset"].iloc[0] == 700
    assert not stream.gathering_baseline


def test_a_model_that_reads_ahead_for_its_baseline_says_so_or_takes_a_fixed_one():
    model, warnings = listening(predictor_of("invariant_cnn", False, baseline="subject"))
    samples, quiet = signal(RATE) / 1000, signal(RATE, seed=2) / 1000
    rows = streamed(model.stream(RATE, CHANNELS, unit="mV", baseline=quiet), samples, 20)
    assert not warnings
    model.stream(RATE, CHANNELS)
    assert "A stream has only the past" in warnings[0]
    assert_same(rows, model.predict(samples, RATE, CHANNELS, unit="mV", baseline=quiet))


def test_its_state_does_not_grow():
    stream = predictor_of("invariant_cnn", True, baseline="subject").stream(RATE, CHANNELS)
    minute, sizes = signal(RATE, 60), []
    tracemalloc.start()
    for minutes in (70, 60):
        for _ in range(minutes):
            stream.push(minute)
        gc.collect()
        sys._clear_type_cache()  # it fills slowly, with the names that NumPy looks up
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 4 * 3600  # an hour's probabilities alone


def test_predict_warns_of_an_array_that_is_shorter_than_the_window():
    model = predictor_of("invariant_cnn", False, baseline="none")
    said = [" ".join(model.predict(signal(RATE, each), RATE, CHANNELS).attrs["warnings"]) for each in (1, 31)]
    assert ["shorter than the model's window of 31 s" in each for each in said] == [True, False]


def test_mistakes_are_named_and_leave_the_stream_whole():
    model, samples = predictor_of("band_boost", True, baseline="subject"), signal(RATE, 20)
    stream = model.stream(RATE, CHANNELS)
    for wrong, words in ((samples.T, r"must be \(3, samples\)"), (samples[0], "shape"), (samples * 1j, "real numbers")):
        with pytest.raises(InputError, match=words):
            stream.push(wrong)
    with pytest.raises(InputError, match="0 or more seconds"):
        stream.skip(-1)
    assert_same(streamed(stream, samples, 3), model.predict(samples, RATE, CHANNELS))
    with pytest.raises(InputError, match="closed"):
        stream.push(samples)
    with pytest.raises(InputError, match="lacks the channels C2"):
        model.stream(RATE, CHANNELS[:2])
    clips = Predictor(replace(model.model, task="prediction", clip_seconds=600), "clips", Compute(1), print)
    with pytest.raises(InputError, match="whole clips"):
        clips.stream(RATE, CHANNELS)
