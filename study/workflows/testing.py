"""The only place where the test side is read: the winner and the reference are refitted, and streamed over it."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pipelines.errors import StudyError
from pipelines.evaluation.metrics import Metrics
from pipelines.evaluation.model import Member
from pipelines.evaluation.scoring import Decision, choose_decision, score
from pipelines.evaluation.streaming import stream
from pipelines.methods.method import FitError
from study.search.assignment import Assignment
from study.search.journal import TrialRecord
from study.search.portable import PortableMethods
from study.search.refit import Refit, refit_all
from study.search.runtime import Runtime
from study.terminal import bar, warn
from study.workflows.inputs import has_events
from study.workflows.setting import Setting


@dataclass(frozen=True)
class Tested:
    """One trial of one search, judged on that search's test side."""

    trial: TrialRecord
    decision: Decision
    validation: Metrics
    validation_undefined: dict[str, str]
    members: list[Member]
    table: pd.DataFrame


def _stream_search(
    runtime: Runtime, assignment: Assignment, setting: Setting, models: Mapping[str, tuple[TrialRecord, list[Member]]]
) -> pd.DataFrame:
    search = models["best"][0].search
    groups = set(assignment.courses[search].round.test)
    tables = []
    for index, cohort in enumerate(setting.protocol.cohorts):
        saved = {role: (members[index], trial.candidate.params) for role, (trial, members) in models.items()}
        methods = PortableMethods(assignment.space, saved)
        with contextlib.ExitStack() as stack:

            def progress(total: int, stack: contextlib.ExitStack = stack) -> Callable[[int], None]:
                return stack.enter_context(bar("Testing", total)).advance if total > 20 else lambda count: None

            try:
                tables.append(
                    stream(methods, cohort.stretches, runtime.compute(), groups, setting.rules.seed, progress)
                )
            except FitError as error:
                raise StudyError(f"A refitted model cannot score the test side. {error}") from error
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def judge(
    runtime: Runtime, assignment: Assignment, setting: Setting, picks: Sequence[Mapping[str, TrialRecord]]
) -> list[dict[str, Tested]]:
    """Each of `picks` names, by role, the trials of one search to test."""
    refits = [Refit(trial.search, trial.candidate) for roles in picks for trial in roles.values()]
    fitted = iter(refit_all(runtime, assignment, refits))
    judged = []
    for roles in picks:
        models = {}
        for role, trial in roles.items():
            members = next(fitted)
            if not isinstance(members, str):
                models[role] = (trial, members)
            elif role == "best":
                raise StudyError(f"The best trial, {trial.number}, failed when it was refitted. {members}")
            else:
                warn(f"The {role} trial failed when it was refitted, so it has no test figures. {members}")
        table = _stream_search(runtime, assignment, setting, models)
        examples = table.drop(columns=list(models))
        tested = {}
        for role, (trial, members) in models.items():
            out_of_fold = assignment.courses[trial.search].out_of_fold(trial.candidate)
            decision = choose_decision(out_of_fold, has_events(setting.rules), assignment.max_false_alarms)
            validation = score([(out_of_fold, decision)])
            tested[role] = Tested(trial, decision, *validation, members, examples.assign(probability=table[role]))
        judged.append(tested)
    return judged
