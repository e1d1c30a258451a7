from study.commands.shared import DataOptions, JsonOption, WorkspaceOption, print_json, print_table
from study.options import DEFAULT_WORKSPACE, Data


def describe(
    *, data_options: DataOptions = Data(), workspace: WorkspaceOption = DEFAULT_WORKSPACE, json: JsonOption = False
) -> None:
    """Show what was read, and everything skipped, repaired or doubtful."""
    from study.workflows.describe import describe

    result = describe(data_options, workspace=workspace)
    if json:
        print_json(result)
        return
    people = "people not known" if result["subjects"] is None else f"{result['subjects']} people"
    rate = f"{result['sampling_rate']:g} Hz" if result["sampling_rate"] else "rates that differ by person"
    print(f"{result['name']}{' (simulated)' * result['simulated']}: {people}, {result['recordings']} recordings")
    print(f"{result['seconds']:,.0f} s at {rate}; {result['seizures']} seizures, {result['seizure_seconds']:,.0f} s")
    print(f"{len(result['channels'])} channels: {', '.join(result['channels']) or 'no signal file is here'}")
    if rows := [
        {"person": person} | row | {"seconds": round(row["seconds"])} for person, row in result["people"].items()
    ]:
        print()
        print_table([name.replace("_", " ") for name in rows[0]], [list(row.values()) for row in rows])
    for warning in result["warnings"]:
        print(f"Warning: {warning}")
