import sys
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from pipelines.errors import InputError
from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.options import DEFAULT_WORKSPACE, names
from study.terminal import Bar, bar, messages, say


def download(
    name: Annotated[str, Parameter(help="chbmit or bonn.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="The folder to fill. By default WORKSPACE/downloads/NAME.")] = None,
    subjects: Annotated[str | None, Parameter(help="Only these CHB-MIT cases, separated by commas.")] = None,
    mirror: Annotated[str | None, Parameter(help="Another address that serves the same files.")] = None,
    yes: Annotated[bool, Parameter(help="Accept the size and the terms without being asked.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Fetch a public dataset, resumably and verified."""
    from pipelines.datasets import download as public

    offer = public.offer(name, names(subjects), mirror)
    folder = out or workspace / "downloads" / offer.name
    say(f"{offer.terms}\nAbout {_size(offer.approximate_bytes)} from {offer.address} into {folder}.")
    if not yes and not _agreed():
        raise InputError("Nothing was downloaded. To accept the size and the terms above, add --yes.")
    with ExitStack() as stack:
        shown: Bar | None = None
        counted = 0

        def show(state: public.Downloaded) -> None:
            nonlocal shown, counted
            shown = shown or stack.enter_context(bar("Files", state.files))
            shown.advance(state.fetched + state.kept - counted, f"{_size(state.bytes_fetched)} fetched")
            counted = state.fetched + state.kept

        result = public.download(name, folder, names(subjects), mirror, show)
    if json:
        print_json(asdict(result) | {"folder": str(result.folder)})
    else:
        print(f"{result.files} files verified, {result.fetched} of them new. Use them with --data {result.folder}")


def _agreed() -> bool:
    if not sys.stdin or not sys.stdin.isatty():
        return False
    try:
        return messages.input("Download? [y/N] ", markup=False).strip().lower() in ("y", "yes")
    except EOFError:
        return False


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
