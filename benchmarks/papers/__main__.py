"""The tables of docs/results.md for any dataset that `study launch --data` recognises, as Markdown.

    python -m benchmarks.papers --data PATH [--trials 20] [--parts studies,nested,claims,balanced]

studies   each published method and band_boost with the same number of trials, split by person and by random windows
nested    invariant_cnn with everyone tested once
claims    the papers' own claims, as paired differences with intervals
balanced  context_fusion under the protocol of Yuan 2018

Studies are kept in the workspace, so the same command resumes them.
"""

import argparse
import sys
from pathlib import Path

from benchmarks.papers import balanced, claims, studies
from pipelines.errors import InputError, StudyError
from study.analysis.markup import markdown_table
from study.options import DEFAULT_WORKSPACE, names

PARTS = {"studies": studies.tuned, "nested": studies.nested, "claims": claims.tested, "balanced": balanced.accuracy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--seeds", type=int, default=3, help="training seeds of each side of a claim")
    parser.add_argument("--methods", default=",".join(studies.METHODS), help="those of `studies` and `claims`")
    parser.add_argument("--parts", default=",".join(PARTS))
    parser.add_argument("--workspace", type=Path, default=DEFAULT_WORKSPACE)
    options = parser.parse_args()
    if unknown := set(names(options.parts)) - PARTS.keys():
        parser.error(f"--parts has {', '.join(unknown)}. Choose among {', '.join(PARTS)}.")
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    plan = studies.Plan(
        options.data.resolve(), options.trials, options.seeds, names(options.methods), options.workspace
    )
    try:
        for part in names(options.parts):
            for table in PARTS[part](plan):
                print(markdown_table(table), flush=True)
    except (InputError, StudyError) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
