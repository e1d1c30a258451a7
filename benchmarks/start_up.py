"""How long after its start a launch begins its first fit, when the feature stores are already built.

python -m benchmarks.start_up [--data PATH]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LAUNCHES = 3


def seconds_to_first_fit(study: Path, started: float) -> float:
    """A fold's result is written as it ends, and says how long it took."""
    beginnings = []
    for path in study.glob("state/folds/*/*.npz"):
        with np.load(path) as saved:
            beginnings.append(path.stat().st_mtime - json.loads(saved["notes"].item())["seconds"])
    return round(min(beginnings) - started, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as workspace:
        options = ["--method", "multiview_cnn", "--set", "steps=5", "--workspace", workspace]
        options += ["--data", str(data)] if data else []
        subprocess.run([sys.executable, "-m", "study", "prepare", *options], check=True, capture_output=True)
        times = []
        for number in range(LAUNCHES):
            started, launch = time.time(), ["launch", "--trials", "2", "--name", str(number)]
            subprocess.run([sys.executable, "-m", "study", *launch, *options], check=True, capture_output=True)
            times.append(seconds_to_first_fit(Path(workspace, "studies", str(number)), started))
    print(json.dumps({"seconds_to_first_fit": times}))


if __name__ == "__main__":
    main()
