"""The CPU time that a model takes to score six SIMULATED hours, beside another version of this package.

    python -m benchmarks.scoring_speed MODEL [--beside CHECKOUT] [--repeats 7]

MODEL is a folder that both versions read. They score in turn, so that a busy host slows both alike.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from pipelines.datasets.simulated import Cohort, write_cohort

HOURS = 6
SCORER = """
import sys, time, numpy
from study import api
model = api.load_model(sys.argv[1])
while sys.stdin.readline():
    started = time.process_time()
    scores = model.predict(sys.argv[2])
    seconds = time.process_time() - started
    numpy.save(sys.argv[3], scores["probability"])
    print(seconds, flush=True)
"""


def _seconds(scorer: subprocess.Popen[str]) -> float:
    assert scorer.stdin and scorer.stdout
    print(file=scorer.stdin, flush=True)
    return float(scorer.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("--beside", type=Path, action="append", default=[])
    parser.add_argument("--repeats", type=int, default=7)
    options = parser.parse_args()
    checkouts = [Path(__file__).parents[1], *(each.resolve() for each in options.beside)]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        cohort = Cohort(people=1, recordings=1, seconds=HOURS * 3600, seizures=HOURS, seizure_share=0.01)
        recording = next(write_cohort(Path(folder) / "data", cohort).rglob("*.edf"))
        outputs = [Path(folder) / f"{place}.npy" for place in range(len(checkouts))]
        scorers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-c", SCORER, options.model.resolve(), recording, output],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    cwd=checkout,
                    env=os.environ | {"PYTHONPATH": str(checkout)},
                )
            )
            for checkout, output in zip(checkouts, outputs, strict=True)
        ]
        seconds = np.array([list(map(_seconds, scorers)) for _ in range(options.repeats + 1)])[1:]
        for checkout, output, own in zip(checkouts, outputs, seconds.T, strict=True):
            ratios, difference = own / seconds[:, 0], np.abs(np.load(output) - np.load(outputs[0])).max()
            print(
                f"{checkout}: {statistics.median(own) / HOURS:.2f} s an hour, {statistics.median(ratios):.2f} times "
                f"this version's ({min(ratios):.2f} to {max(ratios):.2f}). Probabilities differ by {difference:.1e}."
            )


if __name__ == "__main__":
    main()
