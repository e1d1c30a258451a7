"""Fetching a public dataset."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pipelines.datasets.download.catalogue import Offer, offer
from pipelines.datasets.download.run import Downloaded, fetch_dataset
from pipelines.datasets.folders import absolute
from study.options import DEFAULT_WORKSPACE, names
from study.terminal import Bar, bar, say
from study.workspace import Workspace


def download(
    name: str,
    *,
    out: Path | str | None = None,
    subjects: str | None = None,
    mirror: str | None = None,
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Fetch what is missing from `out`, by default WORKSPACE/downloads/NAME. Calling this accepts the terms."""
    return fetch(*announce(name, out, subjects, mirror, workspace))


def announce(
    name: str, out: Path | str | None, subjects: str | None, mirror: str | None, workspace: Path | str
) -> tuple[Offer, Path]:
    """Check the options and show the terms, the size and the folder, without contacting anyone."""
    wanted = offer(name, names(subjects), mirror)
    folder = absolute(Path(out)) if out else Workspace(workspace).path / "downloads" / wanted.name
    say(f"{wanted.terms}\nAbout {_size(wanted.approximate_bytes)} from {wanted.address} into {folder}.")
    return wanted, folder


def fetch(wanted: Offer, folder: Path) -> dict[str, Any]:
    with ExitStack() as stack:
        shown: Bar | None = None  # the number of files is known only once the server has answered
        counted = 0

        def show(state: Downloaded) -> None:
            nonlocal shown, counted
            shown = shown or stack.enter_context(bar("Files", state.files))
            shown.advance(state.fetched + state.kept - counted, f"{_size(state.bytes_fetched)} fetched")
            counted = state.fetched + state.kept

        return {"name": wanted.name, "folder": str(folder)} | asdict(fetch_dataset(wanted, folder, show))


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
