"""Running a paper as published: its protocol, and how long that will take."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pipelines.datasets.recording import Dataset
from pipelines.protocol.rules import Rules
from pipelines.spaces.space import Space
from study.analysis.markup import count, duration
from study.execution.cross_validation import Objective
from study.execution.rehearsal import seconds_a_fit
from study.machines.runtime import Runtime
from study.options import Search
from study.search.trial_queue import TrialQueue
from study.terminal import say


def with_preset_protocol(search: Search, space: Space, dataset: Dataset, task: str) -> Search:
    """The options with the preset's split, unless the user chose one, or a task that the paper did not study."""
    preset = space.preset
    if preset is None or preset.task != task or search.split or search.test_subjects:
        return search
    split = preset.split
    if split == "within-subject-windows" and not dataset.subjects_known:
        split = "random-windows"
    options: dict[str, Any] = {"split": split, "nested": search.nested or preset.nested}
    return replace(search, **options)


def protocol_sentence(space: Space, rules: Rules) -> str | None:
    """The protocol of the preset's paper, and whether this study follows it."""
    if (preset := space.preset) is None:
        return None

    def flags(task: str, split: str, nested: bool) -> str:
        return f"--task {task} --split {split}" + " --nested" * nested

    theirs, ours = flags(preset.task, preset.split, preset.nested), flags(rules.task, rules.split, rules.nested)
    relation = (
        f"This study follows it with {ours}" if ours == theirs else f"That is {theirs}, but this study has {ours}"
    )
    return f"The protocol of {space.paper or 'the preset'}: {preset.protocol} {relation}{' (LEAKY)' * rules.leaky}."


def announce_time(runtime: Runtime, objective: Objective, queues: Sequence[TrialQueue]) -> None:
    """Time a few steps of the reference, and say how long the remaining trials would take."""
    say("Timing a few steps")
    if (seconds := seconds_a_fit(runtime, objective)) is None:
        return
    populations, slots = len(next(iter(objective.cross_validations.values())).populations), max(runtime.slots(), 1)
    trials = sum(queue.remaining for queue in queues)
    folds = trials * max(queue.folds for queue in queues)
    total = seconds * math.ceil(folds / slots) * populations
    say(
        f"Estimated time: {duration(total)} for {count(folds * populations, 'fit')} of about "
        f"{duration(seconds)} each, without start-up and scoring. Ctrl-C stops it, and the same command resumes."
    )
