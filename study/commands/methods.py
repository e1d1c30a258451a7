import sys
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from study.commands.shared import JsonOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE
from study.terminal import broken_at_spaces, show, width_of


def _print_overview(by_name: dict[str, dict[str, Any]]) -> None:
    from pipelines.spaces.papers import MAIN_METHODS, OWN_MAIN_METHODS, comparison_of

    def print_group(title: str, main: Sequence[str], others: Sequence[str]) -> None:
        width, indent = width_of(sys.stdout) or 100, " " * 19
        show(title)
        for name in main:
            print(*broken_at_spaces(f"  {name:<17}{by_name[name]['summary']}", width, indent), sep="\n")
        print(*broken_at_spaces(f"  {'compared with':<17}{', '.join(others)}", width, indent), "", sep="\n")

    unfiled = [name for name, method in by_name.items() if not (method["main"] or method["papers"])]
    print_group("This project", OWN_MAIN_METHODS, unfiled)
    for word, main in MAIN_METHODS.items():
        print_group(
            f"{by_name[main[0]]['paper']}: --method {word} runs all of these", main, comparison_of(word)[len(main) :]
        )
    show(
        "`study methods NAME` shows a method's hyperparameters. `study methods liu2019` describes that paper's methods."
    )


def methods(
    name: Annotated[str | None, Parameter(help="Show this method's hyperparameters, or this paper's methods.")] = None,
    /,
    *,
    task: Annotated[Literal["detection", "prediction"], Parameter(help="Whose values to show.")] = "detection",
    preset: Annotated[str | None, Parameter(help="Show the values of a preset, such as paper.")] = None,
    workspace: Annotated[WorkspaceOption, Parameter(show=False)] = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """List the methods, their papers and their hyperparameters."""
    from pipelines.spaces.papers import comparison_of
    from study.workflows.methods import methods

    listed, is_paper = methods(name, task=task, preset=preset), name is not None and bool(comparison_of(name))
    if json:
        print_json(listed if name is None or is_paper else listed[0])
    elif name is None:
        _print_overview({method["name"]: method for method in listed})
    elif is_paper:
        print_table(["method", "summary"], [[each["name"], each["summary"]] for each in listed])
    else:
        (method,) = listed
        show(f"{method['name']} ({method['paper'] or 'no paper'}): {method['summary']}", "")
        rows = [
            [key, str(each["reference"]), each["searched"], each["description"]]
            for key, each in method["parameters"].items()
        ]
        print_table(["name", "reference", "searched", "meaning"], rows)
        if "protocol" in method:
            show(f"\nProtocol: {method['protocol']}")
