"""How much longer than its YAML file says a built-in network trains on a large dataset."""

import re
from collections.abc import Sequence

from pipelines.spaces.documents import names_a_file
from pipelines.spaces.space import Space
from study import inputs
from study.launch.study_data import StudyData
from study.machines.capacity import trials_that_gpus_hold
from study.machines.local_ray import usable_cores
from study.options import Cluster, Search

EXAMPLES_A_LENGTH = 10_000  # the files' own steps were chosen on about this many
LONGEST_ON_CPU, LONGEST_ON_GPU = 4, 16
# A timeout must leave each search this many fits, of which one takes about so long at the files' own length.
FEWEST_FITS, SECONDS_A_FIT = 100, 3


def leaves_length_open(method: str, search: Search) -> bool:
    is_set = any(re.search("steps|epochs", text.partition("=")[0], re.IGNORECASE) for text in search.set)
    return not (is_set or search.preset or search.space or names_a_file(method))


def _times_as_long(study_data: StudyData, search: Search, cluster: Cluster) -> int:
    outer_splits = study_data.protocol.outer_splits
    examples = min(each.examples["group"].isin(outer_splits[0].development).sum() for each in study_data.populations)
    if examples < 2 * EXAMPLES_A_LENGTH:
        return 1
    is_fast = cluster.address or (cluster.gpus_per_trial != 0 and trials_that_gpus_hold())
    times = min(examples // EXAMPLES_A_LENGTH, LONGEST_ON_GPU if is_fast else LONGEST_ON_CPU)
    if timeout := inputs.timeout_seconds(search.timeout):
        slots = cluster.parallel_trials or usable_cores() / cluster.cpus_per_trial
        fits = FEWEST_FITS * len(outer_splits) * len(study_data.populations)
        times = min(times, timeout * slots // (fits * SECONDS_A_FIT))
    return max(int(times), 1)


def longer_training(space: Space, study_data: StudyData, search: Search, cluster: Cluster) -> list[str]:
    """Values of --set. A method with `max_rows` reads no more of a large dataset, and so trains no longer."""
    if (times := _times_as_long(study_data, search, cluster)) == 1:
        return []
    return [
        f"{f'{own.name}.' if space.methods else ''}steps={times * steps.reference}"
        for own in space.single_methods
        if (steps := own.parameters.get("steps")) and isinstance(steps.reference, int)
        if "max_rows" not in own.method_type.settings_type.model_fields
    ]


def length_sentence(longer: Sequence[str]) -> str | None:
    flags = " ".join(f"--set {each}" for each in longer)
    return f"With this much data, networks train for longer: {flags}. Give your own to change that." if longer else None
