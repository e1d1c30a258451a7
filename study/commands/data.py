"""The commands on recordings: describe, annotations, download and prepare."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from pipelines.errors import InputError
from study.analysis.markup import count
from study.commands.shared import (
    ClusterOptions,
    ConfigOption,
    DataOptions,
    JsonOption,
    SearchOptions,
    WorkspaceOption,
    print_json,
)
from study.commands.tables import print_table
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search
from study.terminal import agrees, show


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


def annotations(
    *,
    out: Annotated[Path, Parameter(help="The CSV file to write.")],
    overwrite: Annotated[bool, Parameter(help="Replace that file if it exists.")] = False,
    data_options: DataOptions = Data(),
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Write the seizures that were read as a table, to correct and pass back as --annotations."""
    from study.workflows.describe import annotations

    result = annotations(data_options, out, overwrite=overwrite, workspace=workspace)
    if json:
        print_json(result)
        return
    for warning in result["warnings"]:
        show(f"Warning: {warning}")
    show(f"{result['table']}: {count(result['seizures'], 'seizure')} in {count(result['recordings'], 'recording')}.")
    if result["doubtful"]:
        show(f"Labelled doubtful: {count(result['doubtful'], 'row')}. Change each to seizure or to no seizure.")
    show(f"To use the table, give --annotations {out}")


def download(
    name: Annotated[str, Parameter(help="chbmit, siena or bonn.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="The folder to fill. By default WORKSPACE/downloads/NAME.")] = None,
    subjects: Annotated[str | None, Parameter(help="Only these cases, separated by commas.")] = None,
    mirror: Annotated[str | None, Parameter(help="Another address that serves the same files.")] = None,
    yes: Annotated[bool, Parameter(help="Accept the size and the terms without being asked.")] = False,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Fetch a public dataset, resumably and verified."""
    from study.workflows.download import announce, fetch

    wanted, folder = announce(name, out, subjects, mirror, workspace)
    if not yes and not agrees("Download?"):
        raise InputError("Nothing was downloaded. To accept the size and the terms above, add --yes.")
    result = fetch(wanted, folder)
    if json:
        print_json(result)
    else:
        show(f"{result['files']} files verified, {result['fetched']} of them new. Use them with --data {folder}")


def prepare(
    *,
    method: Annotated[str, Parameter(help="A name from `study methods`, or a YAML file.")],
    data_options: DataOptions = Data(),
    search: SearchOptions = Search(),
    cluster: ClusterOptions = Cluster(),
    config: ConfigOption = None,
    workspace: WorkspaceOption = DEFAULT_WORKSPACE,
    json: JsonOption = False,
) -> None:
    """Only build the feature stores."""
    from study.workflows.prepare import prepare

    result = prepare(method, data=data_options, search=search, cluster=cluster, workspace=workspace)
    if json:
        print_json(result)
    else:
        print_table(["store", "MB"], [[store["path"], f"{store['bytes'] / 1e6:,.1f}"] for store in result["stores"]])
