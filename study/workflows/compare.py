"""Comparing finished studies on the same subjects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pipelines.errors import InputError
from pipelines.hashing import digest
from study import options
from study.analysis.comparison import compare_studies
from study.analysis.comparison_files import write_comparison
from study.analysis.finished_study import FinishedStudy
from study.options import DEFAULT_WORKSPACE
from study.records.comparison import Comparison
from study.workspace import Workspace


def compare_and_write(
    names: str | Sequence[str],
    metric: str | None,
    out: Path | str | None,
    workspace: Path | str,
    model: str | None = None,
) -> Comparison:
    """What `compare` does, with a typed result."""
    distinct = list(dict.fromkeys(options.names(names if isinstance(names, str) else ",".join(names))))
    home = Workspace(workspace)
    if len(distinct) > 1:
        distinct = list(dict.fromkeys(home.existing_study(name).name for name in distinct))
    if len(distinct) < 2:
        raise InputError(f"A comparison needs two different studies, and got {distinct}. `study status` lists them.")
    studies = [FinishedStudy(home.existing_study(name), model) for name in distinct]
    comparison, asked = compare_studies(studies, metric), {model or each.settings.default_model for each in studies}
    stem = comparison.metric if asked == {"best"} else f"{comparison.metric}-{max(asked)}"
    default = home.path / "comparisons" / f"{stem}-{digest(sorted(distinct), length=8)}"
    folder = Path(out).expanduser().absolute() if out else default
    try:
        write_comparison(folder, comparison)
    except (FileExistsError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{folder} cannot be written to ({error.strerror}). Name a folder with --out.") from None
    return comparison.model_copy(update={"folder": str(folder)})


def compare(
    names: str | Sequence[str],
    *,
    metric: str | None = None,
    model: str | None = None,
    out: Path | str | None = None,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Compare studies subject by subject, and write the tables as Markdown, CSV and LaTeX."""
    return compare_and_write(names, metric, out, workspace, model).to_dict()
