from typing import Annotated, Literal

from cyclopts import Parameter

from study.commands.shared import JsonOption, WorkspaceOption, print_json, print_table
from study.options import DEFAULT_WORKSPACE


def methods(
    name: Annotated[str | None, Parameter(help="Show this method's parameters in full.")] = None,
    /,
    *,
    task: Annotated[Literal["detection", "prediction"], Parameter(help="Whose values to show.")] = "detection",
    preset: Annotated[str | None, Parameter(help="Show the values of a preset, such as paper.")] = None,
    workspace: Annotated[WorkspaceOption, Parameter(show=False)] = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """List the methods, their papers and their parameters."""
    from study.workflows.methods import methods

    listed = methods(name, task=task, preset=preset)
    if json:
        print_json(listed if name is None else listed[0])
    elif name is None:
        ordered = sorted(listed, key=lambda method: (method["paper"], method["name"]))
        print_table(
            ["method", "paper", "summary"], [[each["name"], each["paper"], each["summary"]] for each in ordered]
        )
        print("\n`study methods NAME` shows a method's parameters.")
    else:
        (method,) = listed
        print(f"{method['name']} ({method['paper'] or 'no paper'}): {method['summary']}\n")
        rows = [
            [key, str(each["reference"]), each["searched"], each["description"]]
            for key, each in method["parameters"].items()
        ]
        print_table(["parameter", "reference", "searched", "meaning"], rows)
        if "protocol" in method:
            print(f"\nProtocol: {method['protocol']}")
