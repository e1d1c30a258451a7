"""Seconds without usable signal: finding them, and what each command does with them."""

import json
import shutil

import edfio
import numpy as np
import pandas as pd
import pytest

from pipelines.datasets.recording import Clip, Interval
from pipelines.protocol.clips import PredictionTimes, prediction_segments, unlabelled_clips
from pipelines.protocol.rules import Rules
from pipelines.store.fingerprints import with_dropouts
from study import api
from study.inputs import read_dataset
from study.launch.study_data import make_study_data
from study.workspace import Workspace
from tests.datasets.layouts import RATE, load, noise, write_edf
from tests.running import QUICK, run_study
from tests.signals import recording

RAIL = 32767
FAULTS = {
    "zero": lambda times, channel: 0 * times,
    "offset": lambda times, channel: 0 * times + 40 * channel,
    "rail": lambda times, channel: 0 * times + RAIL,
    "swings": lambda times, channel: np.where(np.sin(2 * np.pi * 3 * times + channel) > 0, RAIL, -RAIL),
    "overdriven": lambda times, channel: (
        (1.3 * RAIL * np.sin(2 * np.pi * 3 * times + channel)).clip(-RAIL, RAIL).round()
    ),
}
ELECTRODES = ("Fp1", "F7", "T7", "P7", "O1")


def found_in(tmp_path, signals, **options):
    return with_dropouts(load(write_edf(tmp_path / "a.edf", signals), **options).recordings, None)[0].dropouts


@pytest.mark.parametrize("rate", [None, 100])
@pytest.mark.parametrize("fault", FAULTS)
def test_each_second_that_a_fault_touches_is_found(tmp_path, fault, rate):
    random = np.random.default_rng(list(fault.encode()))
    start, stop = random.integers(5, 20) + random.choice([0, 0.3, 0.7]), random.integers(605, 620) + 0.5
    signals, times = {name: noise(640, seed=seed) for seed, name in enumerate(ELECTRODES)}, np.arange(640 * RATE) / RATE
    inside = (times >= start) & (times < stop)
    for channel, samples in enumerate(signals.values()):
        samples[inside] = FAULTS[fault](times[inside], channel)
    assert found_in(tmp_path, signals, sampling_rate=rate) == ((int(start), int(stop) + 1),)


def test_one_sound_channel_or_a_clipped_seizure_keeps_its_seconds(tmp_path):
    flat = {name: np.zeros(20 * RATE) for name in ELECTRODES}
    assert found_in(tmp_path, flat) == ((0, 20),)
    assert found_in(tmp_path, flat | {"O1": noise()}) == ()
    clipped = {name: noise(seed=seed).clip(-80, 80) for seed, name in enumerate(ELECTRODES)}
    assert np.mean(np.abs(clipped["O1"]) == 80) > 0.55
    assert found_in(tmp_path, clipped) == ()


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("bonn", 0),
        ("chbmit-excerpts", 3),
        ("siena-excerpts", 0),
        ("healthy", 24),
        ("raw-adults", 0),
        ("raw-children", 0),
    ],
)
def test_real_recordings_lose_almost_nothing(real_data, tmp_path, name, seconds):
    found = api.describe(real_data / name, workspace=tmp_path)
    assert (found["seconds_without_signal"], found["unscorable_seizures"]) == (seconds, {})


def test_what_was_found_is_remembered_until_the_file_changes(tmp_path, monkeypatch):
    path = write_edf(tmp_path / "data/a.edf", {"Fp1": np.zeros(20 * RATE)})
    assert api.describe(path, workspace=tmp_path)["without_signal"] == {"a.edf": [[0, 20]]}
    with monkeypatch.context() as patch:
        patch.setattr("pipelines.store.fingerprints.find_dropouts", lambda signal: 1 / 0)
        assert api.describe(path, workspace=tmp_path)["without_signal"] == {"a.edf": [[0, 20]]}
    assert api.describe(write_edf(path), workspace=tmp_path)["without_signal"] == {}


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_an_arrays_lost_seconds_have_no_probability_and_change_no_distant_one(finished_study, cohort, value):
    signals, model = edfio.read_edf(next(cohort.rglob("*.edf"))).signals, api.load_model(finished_study.folder)
    samples, channels = np.array([each.data for each in signals]), [each.label for each in signals]
    quiet = samples.copy()  # or the lost seconds would move the baseline a little
    clean = model.predict(samples, 128, channels, baseline=quiet).set_index("onset")["probability"]
    samples[:, 100 * 128 : 155 * 128] = value
    scores = model.predict(samples, 128, channels, baseline=quiet)
    assert scores["onset"].tolist() == [*range(100), *range(155, 240)]
    assert scores.attrs["without_signal"] == {"array": [[100, 155]]}
    assert "55 s (22.92%) have no usable signal" in scores.attrs["warnings"][0]
    far = scores[(scores["onset"] - 127).abs() > 70]
    np.testing.assert_allclose(far["probability"], clean[far["onset"]], atol=1e-5)


def spoil(path, start, stop, fault="swings"):
    edf = edfio.read_edf(path.read_bytes())
    for channel, signal in enumerate(edf.signals):
        rate = int(signal.sampling_frequency)
        signal.digital[start * rate : stop * rate] = FAULTS[fault](np.arange((stop - start) * rate) / rate, channel)
    edf.write(path)


@pytest.fixture
def spoilt(cohort, tmp_path):
    """The cohort with sim01's seizure lost to swings, and the whole of sim02's recording flat."""
    data = shutil.copytree(cohort, tmp_path / "data")
    ((onset, end),) = api.describe(data, workspace=tmp_path)["by_recording"]["sim01_01.edf"]["seizures"]
    spoil(data / "sim01/sim01_01.edf", int(onset) - 5, int(end) + 5)
    spoil(data / "sim02/sim02_01.edf", 0, 240, "zero")
    return data, int(onset) - 5, int(end) + 5


@pytest.mark.slow
def test_every_command_says_what_is_lost_and_none_scores_it(spoilt, tmp_path):
    (data, start, stop), home = spoilt, ("--workspace", tmp_path)
    place, kept = f"sim01_01.edf {start} to {stop} s, sim02_01.edf 0 to 240 s", [*range(start), *range(stop, 240)]
    unscorable = f"unscorable for lack of signal, and counted as neither found nor missed: sim01_01.edf {start + 5} to"
    described = run_study("describe", "--data", data, *home).stdout
    options = ("--trials", 1, "--name", "a", "--test-subjects", "sim01,sim03", "--data", data)
    launched = run_study("launch", *QUICK, *options, *home).stderr
    evaluated = run_study("evaluate", "a", "--data", data, "--subjects", "sim01,sim02,sim03", *home).stderr
    for said in (described, launched, evaluated):
        assert place in said and unscorable in said
    assert "Left out (no usable signal): sim02." in launched
    for path in (tmp_path / "studies/a/result.json", *tmp_path.glob("evaluations/*/evaluation.json")):
        result, table = json.loads(path.read_text()), pd.read_csv(path.with_name("predictions.csv"))
        assert table.query("subject == 'sim01'")["onset"].tolist() == kept
        assert result["dataset"]["seconds_without_signal"] == 240 + stop - start
        assert result["dataset"]["unscorable_seizures"]["sim01_01.edf"] == [[start + 5, stop - 5]]
        own = result.get("best", result)["by_person"]["sim01"]
        assert (own["hours"], own["event_sensitivity"]) == (pytest.approx(len(kept) / 3600), None)

    done = run_study("predict", "a", data / "sim01", data / "sim02", "--out", tmp_path / "out", *home)
    assert place in done.stderr and "seconds without signal" in done.stdout
    assert pd.read_csv(tmp_path / "out/sim01_01_probabilities.csv")["onset"].tolist() == kept
    events = pd.read_csv(tmp_path / "out/sim01_01_events.tsv", sep="\t")
    assert len(events) and ((events["onset"] >= stop) | (events["onset"] + events["duration"] <= start)).all()
    assert pd.read_csv(tmp_path / "out/sim02_01_events.tsv", sep="\t").empty


def test_only_a_study_of_an_earlier_release_keeps_its_examples_and_it_says_so(spoilt, tmp_path):
    (data, start, stop), home = spoilt, Workspace(tmp_path)
    old, new = (
        make_study_data(read_dataset(api.Data(data=data), home), Rules(version=each), home, None) for each in (2, 3)
    )
    assert len(old.populations[0].examples) - len(new.populations[0].examples) == 240 + stop - start
    assert "still trains on and scores them" in old.signal_warnings[0]
    spans = [span for span in new.protocol.populations[0].spans if span.recording.subject == "sim01"]
    assert [(span.first, span.last) for span in spans] == [(0, start), (stop, 240)]  # so no window reaches into it


def test_a_gap_is_not_written_as_background_and_its_seizure_is_unscorable(finished_study, tmp_path):
    channels = finished_study.result["dataset"]["channels"]
    signals = {name: noise(4, seed=seed) / 10 for seed, name in enumerate(channels)}
    path = write_edf(tmp_path / "p/a.edf", signals, annotations=[(3, 2, "seizure")])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+7\x14").replace(b"+3\x14", b"+8\x14")
    path.write_bytes(content)
    model = shutil.copytree(finished_study.folder / "model", tmp_path / "model")
    saved = json.loads((model / "model.json").read_text())
    saved["decision"]["events"]["threshold"] = 1.1
    (model / "model.json").write_text(json.dumps(saved))
    (written,) = api.predict(model, path, tmp_path / "out")["recordings"]
    events = pd.read_csv(written["events"], sep="\t")
    assert events[["onset", "duration", "eventType"]].to_numpy().tolist() == [[0, 2, "bckg"], [7, 2, "bckg"]]
    assert written["without_signal"] == [[2, 7]]
    found = api.evaluate(model, path, workspace=tmp_path / "workspace")
    assert found["dataset"]["unscorable_seizures"] == {"a.edf": [[3, 5]]}
    assert any("1 seizure is unscorable" in each for each in found["warnings"])


@pytest.mark.parametrize(("lost", "clips"), [(4, 1), (6, 0)])
def test_a_published_clip_is_made_of_its_usable_seconds_unless_most_are_lost(lost, clips):
    clip = recording("c", "dog", 10, clip=Clip("preictal", 1, 1), dropouts=(Interval(2, 2 + lost),))
    usable = np.delete(clip.signal.samples, slice(2 * 64, (2 + lost) * 64), axis=1)
    for segments in (prediction_segments([clip], "subject", PredictionTimes()), unlabelled_clips(clip, 10)):
        assert len(segments) == clips
        for segment in segments:
            np.testing.assert_array_equal(segment.recording.signal.read(0, 640), np.tile(usable, 2)[:, :640])
