"""How often a weak subgroup is shown, and how often one is invented, on SIMULATED test figures.

python -m benchmarks.subgroups [--cohorts 200] [--subjects 30]
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.special import expit

from pipelines.datasets.recording import Interval, Recording
from pipelines.metrics.events import RATE, Episode
from study.analysis.subgroups import subgroups
from study.records.result import Figures, Subgroup

WEAKNESS = 3  # in the log-odds of finding a seizure: from about 80% to 20%


def simulated(seed: int, subjects: int = 30, weak_subjects: bool = False, weak_type: bool = False) -> list[Subgroup]:
    """Subjects differ widely, as real ones do, and most of one subject's seizures are of one type."""
    random, names = np.random.default_rng(seed), [f"s{each}" for each in range(subjects)]
    attributes = {
        "sex": dict(zip(names, random.choice(["F", "f", "M"], subjects, p=[0.3, 0.2, 0.5]).tolist(), strict=True)),
        "age": {name: str(random.integers(2, 80)) for name in names},
        "ward": {name: "ABCD"[index % 4] for index, name in enumerate(names)},
        "name": {name: f"Patient {name}" for name in names},
    }
    by_subject, episodes, recordings = dict[str, Figures](), [], []
    for name in names:
        level = random.normal(1.5 - WEAKNESS * (weak_subjects and attributes["sex"][name] == "M"), 1)
        usual = str(random.choice(["focal", "absence"]))
        seizures = [(1000 * at, 1000 * at + int(random.integers(10, 200))) for at in range(random.geometric(0.15))]
        types = tuple(usual if random.random() < 0.8 else "tonic" for _ in seizures)
        found = [random.logistic() < level - WEAKNESS * (weak_type and kind == "absence") for kind in types]
        recording = Recording(name, name, (), 1, 86400, None, tuple(Interval(*each) for each in seizures))
        recordings.append(replace(recording, seizure_types=types))
        for (start, end), hit in zip(seizures, found, strict=True):
            episodes.append(Episode("found" if hit else "missed", name, name, start, end, 0, 0, 0, 0))
        alarms = int(random.poisson(random.lognormal(0, 1.5)))
        by_subject[name] = {"seizures": len(found), "seizures_found": int(sum(found)), "false_alarms": alarms}
        by_subject[name] |= {"hours": 24.0, RATE: alarms, "auroc": float(expit(level + 1))}
    return subgroups(attributes, by_subject, episodes, recordings)


def weaker(groups: list[Subgroup]) -> set[tuple[str, str]]:
    return {(each.by, each.group) for each in groups if each.weaker_in}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--subjects", type=int, default=30)
    options = parser.parse_args()
    seeds, size = range(1000, 1000 + options.cohorts), options.subjects
    counts = {
        "invented in noise": sum(bool(weaker(simulated(seed, size))) for seed in seeds),
        "shown of one sex": sum(("sex", "M") in weaker(simulated(seed, size, weak_subjects=True)) for seed in seeds),
        "shown of one type": sum(
            ("seizure type", "absence") in weaker(simulated(seed, size, weak_type=True)) for seed in seeds
        ),
    }
    for title, times in counts.items():
        print(f"SIMULATED: a weakness was {title} in {times} of {len(seeds)} cohorts")


if __name__ == "__main__":
    main()
