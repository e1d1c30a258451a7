from study.analysis.markup import count
from study.commands.shared import ConfigOption, DataOptions, JsonOption, WorkspaceOption, print_json
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Data
from study.terminal import show


def describe(
    *,
    data_options: DataOptions = Data(),
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Show what was read, and everything skipped, repaired or doubtful."""
    from study.workflows.describe import describe

    result = describe(data_options, workspace=workspace)
    if json:
        print_json(result)
        return
    name = result["name"] + (" (simulated)" if result["simulated"] and result["name"] != "simulated" else "")
    subjects = "subjects not known" if result["subjects"] is None else count(result["subjects"], "subject")
    rate = f"{result['sampling_rate']:g} Hz" if result["sampling_rate"] else "rates that differ by subject"
    seizures = f"{count(result['seizures'], 'seizure')} lasting {result['seizure_seconds']:,.0f} s"
    channels = result["channels"]
    show(f"{name}: {subjects}, {count(result['recordings'], 'recording')}")
    show(f"{result['seconds']:,.0f} s at {rate}; {seizures if result['seizures'] else 'no seizures'}")
    show(f"{count(len(channels), 'channel')}: {', '.join(channels)}" if channels else "No signal file is here.")
    if rows := [
        {"subject": subject} | row | {"seconds": round(row["seconds"])} for subject, row in result["people"].items()
    ]:
        print()
        print_table([name.replace("_", " ") for name in rows[0]], [list(row.values()) for row in rows])
    for warning in result["warnings"]:
        show(f"Warning: {warning}")
