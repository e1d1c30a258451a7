"""Fitting the selected trials again on more data than a fold has, which makes them a model's members."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pipelines.errors import StudyError
from pipelines.learning.method import FitError
from pipelines.models.mining import with_false_alarms
from pipelines.models.model import Member, Model
from pipelines.models.streaming import RestoredMembers
from pipelines.spaces.parameter import Params
from study.execution.cross_validation import CrossValidation, Objective
from study.execution.dispatch import Refit, Refits
from study.execution.refit_plan import refit_of, trials_of
from study.execution.tasks import refit_all
from study.launch.features import build_features, store_locations
from study.launch.held_out import Tested
from study.launch.results import leading
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.search.journal import TrialRecord
from study.search.selection import Selection, select_ensemble
from study.terminal import bar, say, warn
from study.workspace import StudyFolder, Workspace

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


@dataclass(frozen=True)
class FinalFits:
    """Runs a study's refits. Where only a sample of the background was read, they also learn from the rest."""

    study_data: StudyData
    workspace: Workspace
    folder: StudyFolder
    runtime: Runtime

    def _mined(self, objective: Objective, refit: Refit, first: Member, variants: Sequence[Params]) -> CrossValidation:
        """The search's examples, and the training subjects' other background that the `first` fit gets wrong."""
        study_data, folds, populations = self.study_data, objective.cross_validations[refit.search], []
        everyone = {each.group for own in study_data.protocol.populations for each in own.segments if each.group}
        groups = everyone if refit.with_test_set else set(folds.outer_split.development)
        segments = (each for own in study_data.protocol.populations for each in own.segments if each.group in groups)
        with bar("False alarms", len({each.recording.subject for each in segments})) as progress:
            for index, population in enumerate(study_data.protocol.populations):
                restored, baselines = RestoredMembers([first], population.name), study_data.baselines(index)
                populations.append(
                    with_false_alarms(population, groups, restored, self.runtime.compute(), baselines, progress.advance)
                )
        mined = study_data.with_populations(populations)
        self.folder.update_record(stores=[each.name for each in store_locations(objective.space, mined, variants)])
        build_features(objective.space, variants, mined, self.workspace, self.runtime)
        return replace(folds, populations=mined.populations)

    def _refit(self, objective: Objective, refits: Sequence[Refit], done: Refits | None = None) -> list[Member | str]:
        """Each member, or why it failed. A search's best trial comes first, and finds the false alarms for all."""

        def members(refits: Sequence[Refit]) -> list[Member | str]:
            outcomes = zip(refits, refit_all(self.runtime, objective, refits, done), strict=True)
            return [
                fits if isinstance(fits, str) else Member.of(objective.space, refit.configuration.params, fits)
                for refit, fits in outcomes
            ]

        if self.study_data.mines:
            firsts, mined = list({refit.search: refit for refit in reversed(refits)}.values()), {}
            say("Looking for false alarms in all the training subjects' background, to train on them too")
            for refit, first in zip(firsts, members(firsts), strict=True):
                if isinstance(first, str):
                    raise StudyError(f"The best trial failed when it was refitted. {first}")
                variants = [each.configuration.params for each in refits if each.search == refit.search]
                try:
                    mined[refit.search] = self._mined(objective, refit, first, variants)
                except FitError as error:
                    raise StudyError(f"The best trial cannot score the training subjects. {error}") from error
            objective, done = replace(objective, cross_validations=mined), None
        return members(refits)

    def without_test_set(
        self, objective: Objective, searches: Sequence[Mapping[str, Selection]], done: Refits | None
    ) -> list[Fitted]:
        """For each search, the selections that could be fitted, with their members. The `done` refits are reused."""
        refits = [refit_of(trial, each["best"].trials[0]) for each in searches for trial in trials_of(each)]
        outcomes, fitted = iter(self._refit(objective, refits, done)), []
        for selections in searches:
            members = {}
            for trial in trials_of(selections):
                if not isinstance(outcome := next(outcomes), str):
                    members[trial.number] = outcome
                elif trial.number == selections["best"].trials[0].number:
                    raise StudyError(f"The best trial, {trial.number}, failed when it was refitted. {outcome}")
                else:
                    warn(f"Trial {trial.number} failed when it was refitted, so it is left out of the test. {outcome}")
            fitted.append(_without_failures(selections, members, objective))
        return fitted

    def on_everyone(self, objective: Objective, trials: Sequence[TrialRecord]) -> list[Member]:
        """The members of a final model, which cannot do without any of them. The best trial comes first."""
        members = []
        for outcome in self._refit(objective, [refit_of(trial, trials[0], with_test_set=True) for trial in trials]):
            if isinstance(outcome, str):
                raise StudyError(f"A configuration failed when it was fitted on all subjects. {outcome}")
            members.append(outcome)
        return self.study_data.with_training_data(members, None)

    def models(self, objective: Objective, tested: Sequence[Mapping[str, Tested]]) -> dict[str, Model]:
        """The `best` and the `ensemble` to hand over. A nested study has tested everyone, so it fits them on all."""
        best, ensemble = leading(tested, "best"), leading(tested, "ensemble")
        if self.study_data.rules.nested:
            members = self.on_everyone(objective, ensemble.selection.trials)
        else:
            development = self.study_data.protocol.outer_splits[0].development
            members = self.study_data.with_training_data(ensemble.model.members, development)
        # The best trial is the ensemble's first member.
        return {"best": replace(best.model, members=members[:1]), "ensemble": replace(ensemble.model, members=members)}
