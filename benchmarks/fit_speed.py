"""Each main method's reference fit on one core, beside that core's rate of multiplying large matrices.

    python -m benchmarks.fit_speed --data PATH

The time is the median over the five folds. Operations are those of torch's matrix products and convolutions, counted
in a separate fit; an SVM's, a PCA's and other NumPy work is in the time but not in the count.
"""

import argparse
import json
import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.in_memory import fit, frames_of, protocol_of
from benchmarks.processes import timed
from pipelines.models.fitting import checked_probabilities
from pipelines.protocol.rules import Protocol, Rules, sides
from pipelines.spaces.loading import load_space

METHODS = "multiview_cnn,multiview_conva,multiview_ssda,context_fusion,multiview_tsk,robust_sae,invariant_cnn"
MATRIX_SIZE = 1024


def multiply_rate(dtype: torch.dtype) -> int:
    matrix = torch.randn(MATRIX_SIZE, MATRIX_SIZE).to(dtype)
    return round(2 * MATRIX_SIZE**3 / timed(lambda: matrix @ matrix, 21)[0] / 1e9)


def measure(name: str, protocol: Protocol) -> dict[str, Any]:
    (population,), (outer_split,), space = protocol.populations, protocol.outer_splits, load_space(name)
    frames = frames_of(population, space.views([space.reference()], population.montage), 1)
    fit_on = partial(fit, space, space.reference(), population, frames, seed=0)
    fitting, scoring = [], []
    with threadpool_limits(1):
        with FlopCounterMode(display=False) as counter:
            fit_on(sides(population.examples, outer_split, 0)[0])
        for fold in range(len(outer_split.folds)):
            training, scored = sides(population.examples, outer_split, fold)
            seconds, method = timed(partial(fit_on, training))
            fitting.append(seconds)
            scoring.append(len(scored) / timed(partial(checked_probabilities, method, frames, scored))[0])
    seconds, operations = statistics.median(fitting), counter.get_total_flops() / 1e9
    return {
        "method": name,
        "fit_seconds": round(seconds, 2),
        "gflop": round(operations, 1),
        "gflop_per_second": round(operations / seconds, 1),
        "windows_scored_per_second": round(statistics.median(scoring)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--methods", default=METHODS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    print(json.dumps({f"{dtype} gflop_per_second": multiply_rate(dtype) for dtype in (torch.float32, torch.bfloat16)}))
    with tempfile.TemporaryDirectory() as scratch:
        protocol = protocol_of(options.data.resolve(), Rules(), Path(scratch))
        for name in options.methods.split(","):
            print(json.dumps(measure(name, protocol)), flush=True)


if __name__ == "__main__":
    main()
