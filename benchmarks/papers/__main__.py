"""The tables and the picture of docs/results.md, for any datasets that `study launch --data` recognises.

    python -m benchmarks.papers --data PATH [--data PATH] [--healthy PATH] [--raw PATH] [--bonn PATH] [--page FILE]

combined     invariant_cnn trained on the hospitals and --healthy together, nested, and its alarms on --raw
external     each method and two peers, trained at one hospital and tested on all other data. Needs a second --data
nested       each method on each hospital, with every subject tested once
leaky        each method with random windows of the first hospital, as most papers split their data
bonn         each method's reference, and one paper as published. Needs --bonn
sensitivity  the papers' sensitivity curves, on the first hospital
claims       the papers' claims as paired differences, on the first hospital

By default, every part runs for which the data are given. Studies are kept in the workspace, so the same command
resumes them.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.papers import claims, curves, hospitals, studies
from benchmarks.papers.page import as_markdown, write_table
from benchmarks.papers.plan import Plan
from pipelines.errors import InputError, StudyError
from pipelines.spaces.loading import load_space
from study.options import DEFAULT_WORKSPACE, names

PARTS = {
    "combined": hospitals.combined,
    "external": hospitals.external,
    "nested": studies.nested,
    "leaky": studies.leaky,
    "bonn": studies.bonn,
    "sensitivity": curves.sensitivity,
    "claims": claims.tested,
}
METHODS = [*(space.name for space in load_space("auto").single_methods), "band_boost"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, action="append", required=True, help="a hospital; may be repeated")
    parser.add_argument("--healthy", type=Path, help="recordings without seizures")
    parser.add_argument("--raw", type=Path, action="append", default=[], help="the same, uncleaned; may be repeated")
    parser.add_argument("--bonn", type=Path)
    parser.add_argument("--parts")
    parser.add_argument("--methods", default=",".join(METHODS))
    parser.add_argument("--trials", type=int, default=30, help="of `nested` and `leaky`")
    parser.add_argument("--external-trials", type=int, default=20, help="of `external` and `combined`")
    parser.add_argument("--seeds", type=int, default=3, help="of all parts but `nested`, `leaky` and `bonn`")
    parser.add_argument("--channels", default=hospitals.CHANNELS, help="of `external`; every dataset must have them")
    parser.add_argument("--workspace", type=Path, default=DEFAULT_WORKSPACE)
    parser.add_argument("--page", type=Path, help="write the tables into this page, and the picture beside it")
    return parser


def _chosen_parts(plan: Plan, wanted: list[str]) -> list[str]:
    lacking = {
        "external": "a second --data" * (len(plan.hospitals) < 2),
        "combined": "--healthy" * (not plan.healthy),
        "bonn": "--bonn" * (not plan.bonn),
    }
    for part in wanted:
        if part not in PARTS:
            raise InputError(f"--parts has {part}. Choose among {', '.join(PARTS)}.")
        if lacking.get(part):
            raise InputError(f"The part {part} needs {lacking[part]}.")
    return wanted or [part for part in PARTS if not lacking.get(part)]


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    if options.page and not options.page.is_file():
        parser.error(f"--page {options.page} is not a file")
    plan = Plan(
        hospitals=list(dict.fromkeys(path.resolve() for path in options.data)),
        healthy=options.healthy and options.healthy.resolve(),
        raw=[path.resolve() for path in options.raw],
        bonn=options.bonn and options.bonn.resolve(),
        methods=names(options.methods),
        trials=options.trials,
        external_trials=options.external_trials,
        seeds=options.seeds,
        channels=options.channels,
        workspace=options.workspace,
        picture=(options.page.parent / "images" if options.page else options.workspace) / "sensitivity.svg",
    )
    try:
        for part in _chosen_parts(plan, list(names(options.parts))):
            for name, table in PARTS[part](plan):
                print(as_markdown(table), flush=True)
                if options.page and not write_table(options.page, name, table):
                    print(f"Warning: {options.page} has no place marked <!-- {name} -->.", file=sys.stderr)
    except (InputError, StudyError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
