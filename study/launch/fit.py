"""Fitting the selected trials again on more data than a fold has, which makes them a model's members."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pipelines.errors import StudyError
from pipelines.models.model import Member, Model
from study.execution.cross_validation import Objective
from study.execution.dispatch import Refits
from study.execution.refit_plan import refit_of, trials_of
from study.execution.tasks import refit_all
from study.launch.held_out import Tested
from study.launch.results import leading
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.search.journal import TrialRecord
from study.search.selection import Selection, select_ensemble
from study.terminal import warn

Fitted = dict[str, tuple[Selection, list[Member]]]  # of one search, by role


def _without_failures(
    selections: Mapping[str, Selection], members: Mapping[int, Member], objective: Objective
) -> Fitted:
    """An ensemble that lost a member is selected again from the rest."""
    fitted = {}
    for role, selection in selections.items():
        if trials := [trial for trial in selection.trials if trial.number in members]:
            if len(trials) < len(selection.trials):
                selection = select_ensemble(
                    trials, objective.cross_validations[selection.search].out_of_fold, objective.metric
                )
            fitted[role] = selection, [members[trial.number] for trial in selection.trials]
    return fitted


def fit_without_test_set(
    runtime: Runtime, objective: Objective, searches: Sequence[Mapping[str, Selection]], done: Refits | None
) -> list[Fitted]:
    """For each search, the selections that could be fitted, with their members. The `done` refits are reused."""
    refits = [refit_of(trial, each["best"].trials[0]) for each in searches for trial in trials_of(each)]
    outcomes, fitted = iter(refit_all(runtime, objective, refits, done)), []
    for selections in searches:
        members = {}
        for trial in trials_of(selections):
            if not isinstance(outcome := next(outcomes), str):
                members[trial.number] = Member.of(objective.space, trial.configuration.params, outcome)
            elif trial.number == selections["best"].trials[0].number:
                raise StudyError(f"The best trial, {trial.number}, failed when it was refitted. {outcome}")
            else:
                warn(f"Trial {trial.number} failed when it was refitted, so it is left out of the test. {outcome}")
        fitted.append(_without_failures(selections, members, objective))
    return fitted


def fit_on_everyone(
    runtime: Runtime, objective: Objective, study_data: StudyData, trials: Sequence[TrialRecord]
) -> list[Member]:
    """The members of a final model, which cannot do without any of them. The best trial comes first."""
    outcomes = refit_all(runtime, objective, [refit_of(trial, trials[0], with_test_set=True) for trial in trials])
    members = []
    for trial, outcome in zip(trials, outcomes, strict=True):
        if isinstance(outcome, str):
            raise StudyError(f"A configuration failed when it was fitted on all subjects. {outcome}")
        members.append(Member.of(objective.space, trial.configuration.params, outcome))
    return study_data.with_training_data(members, None)


def final_models(
    tested: Sequence[Mapping[str, Tested]], study_data: StudyData, runtime: Runtime, objective: Objective
) -> dict[str, Model]:
    """The `best` and the `ensemble` to hand over. A nested study has tested everyone, so it fits them on everyone."""
    best, ensemble = leading(tested, "best"), leading(tested, "ensemble")
    if study_data.rules.nested:
        members = fit_on_everyone(runtime, objective, study_data, ensemble.selection.trials)
    else:
        members = study_data.with_training_data(ensemble.model.members, study_data.protocol.outer_splits[0].development)
    # The best trial is the ensemble's first member.
    return {"best": replace(best.model, members=members[:1]), "ensemble": replace(ensemble.model, members=members)}
