import numpy as np
import pandas as pd
import pytest

from pipelines.metrics.events import EventRule
from pipelines.metrics.operating_curve import choose_event_rule, event_metrics

PLAIN = EventRule(1, 0.5, 1)


def run(subject, number, seconds, seizures, detections, weight=1.0, level=0.9):
    label, probability = np.zeros(seconds, int), np.full(seconds, 0.05, np.float32)
    for start, end in seizures:
        label[start:end] = 1
    for start, end in detections:
        probability[start:end] = level
    columns = {"label": label, "probability": probability, "weight": weight, "stretch_seconds": seconds}
    place = {
        "recording": f"r{number}",
        "onset": np.arange(seconds),
        "seizure": np.cumsum(np.diff(label, prepend=0) > 0),
    }
    return pd.DataFrame({"subject": subject, "run": number, **columns, **place}).eval("seizure = seizure * label")


@pytest.mark.parametrize("hole", [2, 89, 400])
def test_a_hole_in_the_signal_splits_no_seizure_and_is_no_quiet_time(hole):
    table = run("a", 1, 4600, [(100, 130 + hole)], [(100, 110), (2000, 2020)])
    table = table.drop(index=[*range(115, 115 + hole), 2010])
    table["run"] = table["onset"].diff().gt(1).cumsum()
    figures, _ = event_metrics([(table, EventRule(5, 0.5, 5))])
    assert (figures["event_sensitivity"], figures["false_alarms"], figures["detected_within_10_s"]) == (1, 1, 1)
    assert figures["hours"] == pytest.approx((4599 - hole) / 3600)


def test_counts_are_added_within_a_subject_and_then_averaged():
    table = pd.concat(
        [
            run("a", 1, 3600, [(100, 150)], [(104, 140), (2000, 2010)]),
            run("a", 2, 3600, [(500, 550)], [(520, 560)]),
            run("b", 3, 3600, [(100, 150)], []),
        ]
    )
    figures, reasons = event_metrics([(table, PLAIN)])
    assert reasons == {}
    assert figures == pytest.approx(
        {
            "seizures": 3,
            "seizures_found": 2,
            "median_delay_seconds": 12,
            "event_auc": 0.5 * np.log(100 / 6) / np.log(100),
            "event_f1": (4 / 5 + 0) / 2,
            "event_sensitivity": 0.5,
            "event_precision": 2 / 3,
            "false_alarms_per_day": (12 + 0) / 2,
            "false_alarms": 1,
            "hours": 3,
            "latency_seconds": 5,
            "detected_within_10_s": 1 / 3,
        }
    )


def test_a_false_alarm_in_sampled_background_counts_for_all_that_it_stands_for():
    figures, _ = event_metrics([(run("a", 1, 600, [], [(10, 20)], weight=10), PLAIN)])
    assert figures["false_alarms_per_day"] == pytest.approx(144)


def test_short_recordings_give_no_rate_and_no_latency_but_a_reason():
    figures, reasons = event_metrics([(run("a", 1, 100, [(0, 40)], [(0, 30)]), PLAIN)])
    assert (figures["false_alarms_per_day"], figures["latency_seconds"], figures["event_f1"]) == (None, None, 1)
    assert "60 minutes" in reasons["false_alarms_per_day"]
    assert "before its onset" in reasons["latency_seconds"]


def test_the_chosen_rule_drops_blips_and_keeps_seizures():
    table = run("a", 1, 7200, [(1000, 1060)], [(1005, 1050), (3000, 3002), (5000, 5001)])
    assert event_metrics([(table, PLAIN)])[0]["event_f1"] == 0.5
    assert event_metrics([(table, choose_event_rule(table))])[0]["event_f1"] == 1


@pytest.mark.parametrize("scale", [1, 0.05])
def test_the_chosen_rule_does_not_depend_on_the_scale_of_the_outputs(scale):
    table = pd.concat(
        [run("a", 1, 3600, [(100, 160)], [(100, 160)]), run("a", 2, 3600, [], [(100, 160), (900, 960)], level=0.6)]
    )
    table["probability"] *= scale
    assert event_metrics([(table, choose_event_rule(table))])[0]["event_f1"] == 1


def test_subjects_whose_runs_have_the_same_number_stay_apart():
    table = pd.concat([run(subject, 1, 100, [(40, 60)], [(40, 60)] * (subject == "a")) for subject in "abcd"])
    figures, _ = event_metrics([(table, PLAIN)])
    assert (figures["event_f1"], figures["event_sensitivity"]) == (0.25, 0.25)


@pytest.mark.parametrize("stretch_seconds", [100, 1000])
def test_on_clips_alone_a_rule_gives_up_a_little_f1_to_be_quieter(stretch_seconds):
    """One faint seizure in 60 can be had only with the alarms that linger after every other."""
    clips = []
    for number in range(60):
        probability = np.r_[np.full(20, 0.9 if number else 0.4), np.full(20, 0.45 if number else 0.0), np.zeros(80)]
        own = {"subject": f"s{number % 6}", "recording": f"r{number}", "run": number, "onset": np.arange(120)}
        label = (np.arange(120) < 20).astype(int)
        clips.append(pd.DataFrame(own | {"label": label, "seizure": label, "probability": probability, "weight": 1.0}))
    table = pd.concat(clips, ignore_index=True).assign(stretch_seconds=stretch_seconds)
    assert (choose_event_rule(table).threshold > 0.45) == (stretch_seconds == 100)
