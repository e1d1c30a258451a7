"""Building a method's feature stores ahead of a search."""

from pathlib import Path
from typing import Any

from pipelines.spaces.loading import load_space
from pipelines.store.stores import Store
from study import inputs
from study.launch.features import build_features, store_locations
from study.launch.presets import with_preset_protocol
from study.launch.python_method import method_as_file, space_as_file
from study.launch.study_data import check_windows, make_study_data
from study.machines.runtime import Runtime
from study.options import DEFAULT_WORKSPACE, Cluster, Data, Search
from study.workflows.stores import folder_sizes, folders_of
from study.workspace import Workspace


def prepare(
    method: Any,
    *,
    data: Data | Path | str = Data(),
    search: Search = Search(),
    cluster: Cluster = Cluster(),
    workspace: Path | str = DEFAULT_WORKSPACE,
) -> dict[str, Any]:
    """Build the stores that a launch with the same options would read, and list them."""
    data = inputs.as_data(data)
    inputs.check_types(search, cluster)
    inputs.check_search(search)
    inputs.make_rules(data, search)  # a mistake is refused before the data are read
    storage = inputs.storage_location(cluster.storage)
    inputs.check_cluster_options(cluster)
    home = Workspace(workspace)
    method, search = method_as_file(method, home), space_as_file(search, home)
    space = load_space(method, data.task, inputs.absolute(search.space), search.set, preset=search.preset)
    home.create()
    dataset = inputs.read_dataset(data, home)
    rules = inputs.make_rules(data, with_preset_protocol(search, space, dataset, data.task))
    study_data = make_study_data(dataset, rules, home, storage)
    space, _ = study_data.suited(space)
    check_windows(space, space.corners(), study_data)
    with Runtime(cluster, storage, uses_gpu=False) as runtime:
        build_features(space, space.view_variants(), study_data, home, runtime)
    stores = store_locations(space, study_data, space.view_variants())
    sizes = folder_sizes(study_data.populations[0].stores.sizes())
    return {
        "dataset": study_data.dataset.summary(),
        "stores": [
            {"name": store.name, "path": str(store), "bytes": sum(sizes[path] for path in folders_of(Store(store)))}
            for store in stores
        ],
    }
