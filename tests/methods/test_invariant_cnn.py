from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from benchmarks.in_memory import fit, frames_of
from pipelines.datasets.combining import load_together
from pipelines.datasets.options import DataOptions
from pipelines.features.rhythm import RATE, RhythmView, waveform_shape
from pipelines.methods import invariant_cnn
from pipelines.models.calibration import mean_log_odds
from pipelines.models.fitting import checked_probabilities
from pipelines.protocol.rules import Rules, make_protocol
from pipelines.store.windows import Frames, Windows
from tests.features.signals import excerpt, noise
from tests.methods.cohort import cohort_of, fitted, space_of


def rescored(method, cohort, change):
    """The probabilities of the unseen windows, after a change to every recording's samples."""
    pieces = [excerpt(change(piece.samples), piece.sampling_rate) for piece in cohort.excerpts]
    frames = Frames(lambda view: np.concatenate([view.compute(piece) for piece in pieces]))
    return method.predict(Windows(frames, cohort.unseen.centres, cohort.unseen.firsts, cohort.unseen.lasts))


@pytest.mark.parametrize("kernel_seconds", [1, 3])
def test_the_order_and_polarity_of_the_channels_do_not_matter(kernel_seconds):
    cohort = cohort_of(3, 256)
    method = fitted("invariant_cnn", cohort, steps=20, window_seconds=3, kernel_seconds=kernel_seconds)
    expected = method.predict(cohort.unseen)
    assert np.ptp(expected) > 0.02
    swapped = rescored(method, cohort, lambda samples: samples[[2, 0, 1]] * np.float32([[1], [-1], [1]]))
    np.testing.assert_allclose(swapped, expected, atol=1e-4)


@pytest.mark.parametrize("amplitude", [True, False])
def test_gain_matters_only_through_the_amplitude(amplitude):
    cohort = cohort_of(3, 256)
    method = fitted("invariant_cnn", cohort, steps=20, window_seconds=3, amplitude=amplitude)
    change = np.abs(rescored(method, cohort, lambda samples: 30 * samples) - method.predict(cohort.unseen)).max()
    assert (change > 0.005) == amplitude


def test_a_window_scores_the_same_wherever_its_recording_begins_and_ends():
    cohort = cohort_of(3, 256)
    method, windows = fitted("invariant_cnn", cohort, window_seconds=5, kernel_seconds=3), cohort.unseen[6:10]
    cut = Windows(windows.frames, windows.centres, windows.firsts + 3, windows.lasts - 3)
    np.testing.assert_allclose(method.predict(cut), method.predict(windows), atol=1e-6)


@pytest.mark.parametrize("fault", ["zero", "at the rail", "bridged", "detached"])
def test_an_unusable_channel_changes_no_score(fault):
    def with_one_more(samples):
        times, random = np.arange(samples.shape[1]) / 256, np.random.default_rng(0)
        added = {
            "zero": 0 * times,
            "at the rail": 0 * times + 3200,
            "bridged": random.normal(0, 0.3, len(times)),
            "detached": 2000 * np.sin(2 * np.pi * 50 * times) + random.normal(0, 200, len(times)),
        }
        return np.vstack([added[fault], samples]).astype(np.float32)

    cohort = cohort_of(3, 256)
    method = fitted("invariant_cnn", cohort, steps=20, window_seconds=3)
    np.testing.assert_allclose(rescored(method, cohort, with_one_more), method.predict(cohort.unseen), atol=1e-4)
    assert not rescored(method, cohort, lambda samples: 0 * samples).any()


@pytest.mark.slow
def test_made_up_normal_eeg_keeps_a_model_of_patients_quiet_on_healthy_subjects(real_data, tmp_path):
    space, fits = space_of("invariant_cnn"), {}
    parts = {name: DataOptions(data=real_data / name) for name in ("chbmit-excerpts", "healthy")}
    (cohort,) = make_protocol(load_together(parts, (), tmp_path), Rules()).populations
    examples, frames = cohort.examples, frames_of(cohort, space.views([space.reference()], cohort.montage), 1)
    healthy = examples["subject"].str.startswith("healthy")
    for baseline, share in product(("none", "subject"), (0, 0.25)):
        params = space.reference() | {"baseline": baseline, "normal_share": share}
        methods = (fit(space, params, cohort, frames, examples[~healthy], seed) for seed in range(15))
        fits[baseline, share] = [checked_probabilities(method, frames, examples[healthy]) for method in methods]
    assert all((probabilities > 0.5).mean() < 0.01 for probabilities in fits["none", 0.25])
    # One fit is luck, and even a processor's rounding changes it. So fits are averaged, as a study's model does.
    averaged = {key: mean_log_odds(probabilities) for key, probabilities in fits.items()}
    assert averaged["none", 0.25].mean() < averaged["none", 0].mean() / 2
    assert (averaged["subject", 0.25] > 0.5).mean() < (averaged["subject", 0] > 0.5).mean() / 2


def test_waveform_shape_matches_scipy_and_numpy():
    segments = np.random.default_rng(0).gamma(2, 10, (1, 3, 2 * RATE)).astype(np.float32)
    (measured,), (signals,) = waveform_shape(segments), stats.zscore(segments, axis=-1)
    lags = np.array([np.correlate(each, each, "full")[2 * RATE - 1 : 3 * RATE - 1] for each in signals])
    lags /= 2 * RATE - np.arange(RATE) / 2
    expected = [
        np.log(stats.kurtosis(signals, axis=-1, fisher=False)),
        np.sqrt(np.abs(stats.skew(signals, axis=-1))),
        [each[np.argmax(each < 0) :].max() for each in lags],
        lags.min(axis=-1),
        (np.abs(np.corrcoef(signals)).sum(axis=1) - 1) / 2,
    ]
    np.testing.assert_allclose(measured, np.transpose(expected), atol=1e-4)


@pytest.mark.parametrize("rate", [173.61, 256, 400])
def test_drift_and_mains_leave_a_sine_its_kurtosis(rate):
    times = np.arange(noise(1, rate, 3).shape[1]) / rate
    samples = 50 * np.sin(2 * np.pi * 6 * times) + 80 * np.sin(2 * np.pi * 50 * times) + 500 + 20 * times
    frames = RhythmView().compute(excerpt(samples[None].astype(np.float32), rate))
    np.testing.assert_allclose(np.exp(frames[:, 0, -10].astype(float)), 1.5, atol=0.02)


def test_subjects_are_drawn_equally_and_then_background_by_how_wrong_it_was(monkeypatch):
    cohort, drawn = cohort_of(3, 256), {}
    windows = replace(cohort.training, subjects=(np.arange(48) >= 16).astype(int))
    wrong = np.where(np.arange(48) == 20, 1, 0).astype(np.float32)
    monkeypatch.setattr(invariant_cnn, "train", lambda stage, _, __, weights, *rest: drawn.update({stage: weights}))
    monkeypatch.setattr(invariant_cnn.InvariantCnn, "predict", lambda self, windows: wrong)
    fitted("invariant_cnn", cohort, windows, hard_share=0.75)
    np.testing.assert_allclose(np.bincount(2 * windows.subjects + windows.labels, drawn["first"]), 0.5)
    np.testing.assert_allclose(np.bincount(windows.labels, drawn["network"]), 1)
    assert drawn["network"][20] == pytest.approx(0.75 + 0.25 * drawn["first"][20], abs=1e-3)
