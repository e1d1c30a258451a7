"""Each main method, trained at one hospital and tested at the others and on healthy people, as Markdown.

    python -m benchmarks.hospitals --data PATH --data PATH --healthy PATH [--trials 20]

Each row is the recommended model of one study, at its own threshold and event rule. Methods that need fixed channels
are trained on --channels, which every dataset must be able to give. Studies are kept in the workspace, so the same
command resumes them.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from pipelines.datasets.simulated.writing import is_simulated
from pipelines.errors import InputError, StudyError
from pipelines.spaces.loading import load_space
from study import api
from study.analysis.markup import Table, markdown_table
from study.options import DEFAULT_WORKSPACE, names

PEERS = [str(Path(__file__).parents[1] / "examples" / name) for name in ("eegnet.yaml", "shallow_convnet.yaml")]
METHODS = [*(space.name for space in load_space("auto").single_methods), *PEERS]
# The bipolar pairs without O1 and O2, which the Siena excerpts lack.
CHANNELS = "FP1-F7,F7-T7,T7-P7,FP1-F3,F3-C3,C3-P3,FP2-F4,F4-C4,C4-P4,FP2-F8,F8-T8,T8-P8,FZ-CZ,CZ-PZ"
EXTERNAL = {"auroc": "AUROC", "sensitivity": "sensitivity", "specificity": "specificity"}


def _cell(metrics: dict[str, Any], name: str) -> str:
    return "none" if metrics[name] is None else format(metrics[name], ".3f" if name == "auroc" else ".2f")


def _row(method: str, home: Path, others: list[Path], options: argparse.Namespace) -> list[str]:
    any_channels = load_space(method).method_type.any_channels
    data = api.Data(data=home, channels=None if any_channels else options.channels)
    result = api.launch(method, options.trials, data=data, workspace=options.workspace)
    *elsewhere, healthy = (
        api.evaluate(result["name"], path, model="recommended", trust_code=True, workspace=options.workspace)["metrics"]
        for path in (*others, options.healthy)
    )
    return [
        result["method"],
        _cell(result[result["recommended"]["model"]]["test"], "auroc"),
        *(_cell(metrics, name) for metrics in elsewhere for name in EXTERNAL),
        _cell(healthy, "specificity"),
    ]


def _table(home: Path, options: argparse.Namespace) -> Table:
    others = [path for path in options.data if path != home]
    columns = [f"{path.name}: {title}" for path in others for title in EXTERNAL.values()]
    simulated = any(map(is_simulated, (*options.data, options.healthy)))
    return Table(
        f"Trained on {home.name}, {options.trials} trials{' (SIMULATED)' * simulated}",
        ["Method", "Own test set: AUROC", *columns, f"{options.healthy.name}: specificity"],
        [_row(method, home, others, options) for method in names(options.methods)],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, action="append", required=True, help="a hospital; give two or more")
    parser.add_argument("--healthy", type=Path, required=True, help="recordings without seizures")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--channels", default=CHANNELS)
    parser.add_argument("--workspace", type=Path, default=DEFAULT_WORKSPACE)
    options = parser.parse_args()
    if len(set(options.data)) < 2:
        parser.error("give --data for each of two or more hospitals")
    try:
        for home in options.data:
            print(markdown_table(_table(home, options)), flush=True)
    except (InputError, StudyError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
