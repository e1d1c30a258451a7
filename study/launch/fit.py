"""From the selected trials to models: their fold models, at operating points chosen on what those did not train on."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import pandas as pd
from optuna.storages import InMemoryStorage

from pipelines.errors import StudyError
from pipelines.hashing import digest
from pipelines.learning.method import FitError
from pipelines.metrics.operating_point import choose_operating_point
from pipelines.models.calibration import Calibration, blend
from pipelines.models.cost import Cost, fit_counts, total_cost
from pipelines.models.lag import lag_of
from pipelines.models.mining import with_false_alarms
from pipelines.models.model import Member, Model, fold_averages
from pipelines.models.validation import out_of_fold, pieces_to_validate
from study.analysis.markup import NOT_MINED_NOTE
from study.execution.cross_validation import CrossValidation, Objective
from study.inputs import has_events
from study.launch.features import build_features, store_locations
from study.launch.search import run_remaining
from study.launch.study_data import StudyData
from study.machines.runtime import Runtime
from study.search.journal import TrialRecord
from study.search.selection import Selection, select_ensemble
from study.search.trial_queue import TrialQueue
from study.terminal import bar, say, warn
from study.workspace import StudyFolder, Workspace

Selections = Mapping[str, Selection]  # of one search, by role. The first trial of the first is the best
Models = dict[str, tuple[Selection, Model]]  # the same. A selection's predictions are then its model's own


class BeyondLimitError(StudyError):
    """The best trial outgrew the limit when it was trained again."""


def _trials_of(selections: Selections) -> list[TrialRecord]:
    return list({trial.number: trial for selection in selections.values() for trial in selection.trials}.values())


def _fold_models(folds: CrossValidation, trials: Sequence[TrialRecord], fold: int) -> list[Member]:
    return [folds.fold_model(trial.configuration, fold) for trial in trials]


def _grown(trial: TrialRecord, megabytes: float | None) -> TrialRecord:
    """Trees and SVMs grow with their data, and slow down alike. A new timing would pass a limit by luck."""
    size, seconds = trial.cost
    seconds = seconds and seconds * max((megabytes or 0) / (size or 1), 1)
    return replace(trial, folds=[replace(each, megabytes=megabytes, scoring_seconds=seconds) for each in trial.folds])


def _cost(members: Sequence[Member], trials: Sequence[TrialRecord]) -> Cost:
    """For the subject whose model is largest."""
    costs = (
        total_cost(
            Cost(fit.megabytes, trial.cost.scoring_seconds)
            for member, trial in zip(members, trials, strict=True)
            for fit in member.fits_for(subject)
        )
        for subject in members[0].subjects
    )
    return max(costs, key=lambda cost: cost.megabytes or 0)


def _apart(folds: CrossValidation) -> CrossValidation:
    """With a place of their own for results, so that the search's stay as they are."""
    examples = [(each.spans_key, len(each.examples)) for each in folds.populations]
    return replace(folds, results=folds.results.parent / digest(astuple(folds.outer_split), examples, length=8))


@dataclass(frozen=True)
class FinalModels:
    """Makes a study's models. Nothing here is given a test example."""

    study_data: StudyData
    workspace: Workspace
    folder: StudyFolder
    runtime: Runtime
    objective: Objective
    hands_over: bool = True  # a repeat's models are only tested, so they may outgrow a limit
    warnings: list[str] = field(default_factory=list)

    def _train(self, folds: CrossValidation, selections: Selections) -> tuple[CrossValidation, Selections]:
        """Train the selections on these folds. Those that fail are left out."""
        folds, trials = _apart(folds), _trials_of(selections)
        # The folds are stored, so this needs no journal to resume. Nor are its scores read.
        queue = TrialQueue(InMemoryStorage(), "final", "auroc", len(folds.outer_split.folds))
        queue.enqueue([trial.configuration for trial in trials])
        objective = replace(self.objective, cross_validations={queue.name: folds}, metric=queue.metric)
        run_remaining("Training", self.runtime, replace(objective, keeps_fold_models=True), [queue], None)
        errors = {trial.configuration.key: trial.error for trial in queue.finished if trial.state != "complete"}
        for trial in (each for each in trials if each.configuration.key in errors):
            if trial is trials[0]:
                raise StudyError(f"The best trial failed when it was trained again. {errors[trial.configuration.key]}")
            warn(f"Trial {trial.number} failed when trained again, and is left out. {errors[trial.configuration.key]}")
        sizes, left = {trial.configuration.key: trial.cost.megabytes for trial in queue.finished}, {}
        for role, selection in selections.items():
            limit = self.objective.limit if self.hands_over and role != "reference" else Cost()
            grown = [
                _grown(each, sizes[each.configuration.key])
                for each in selection.trials
                if each.configuration.key not in errors
            ]
            if grown and not grown[0].cost.within(limit):
                raise BeyondLimitError(
                    f"Trained again, the best trial needs {grown[0].cost}, and the limit is {limit}."
                )
            if len(grown) == len(selection.trials) and total_cost(each.cost for each in grown).within(limit):
                left[role] = replace(selection, trials=grown)
            elif grown:
                left[role] = select_ensemble(grown, folds.out_of_fold, self.objective.metric, limit)
        return folds, left

    def _validate(self, title: str, folds: CrossValidation, trials: Sequence[TrialRecord]) -> list[pd.DataFrame]:
        """Each trial's out-of-fold predictions: for whole recordings, if they are to give events."""
        study_data, groups = self.study_data, folds.outer_split.folds
        if not (study_data.is_sampled and has_events(study_data.rules)):
            return [folds.out_of_fold(trial.configuration) for trial in trials]
        populations = study_data.protocol.populations
        with bar(title, pieces_to_validate(populations, groups)) as progress:
            try:
                return out_of_fold(
                    [(each, study_data.baselines(index)) for index, each in enumerate(populations)],
                    groups,
                    lambda fold: _fold_models(folds, trials, fold),
                    self.runtime.compute(scoring=True),
                    progress.advance,
                )
            except FitError as error:
                raise StudyError(f"A fold model cannot score the validation recordings. {error}") from error

    def _mined(self, folds: CrossValidation, trials: Sequence[TrialRecord]) -> CrossValidation | None:
        """The folds with the background outside the sample that the best trial gets wrong, if there is any."""
        say("Looking for false alarms in all the training subjects' background, to train on them too")
        (scored,), before = self._validate("Mining", folds, trials[:1]), self.study_data.protocol.populations
        populations = [with_false_alarms(population, scored, self.study_data.rules.causal) for population in before]
        if all(each is other for each, other in zip(populations, before, strict=True)):
            return None
        mined, space = self.study_data.with_populations(populations), self.objective.space
        variants = [trial.configuration.params for trial in trials]
        self.folder.update_record(stores=[each.name for each in store_locations(space, mined, variants)])
        build_features(space, variants, mined, self.workspace, self.runtime)
        return replace(folds, populations=mined.populations)

    def _model(
        self, folds: CrossValidation, selection: Selection, tables: Sequence[pd.DataFrame], limit: Cost
    ) -> Model:
        """`selection` has the blend of its members' `tables`."""
        study_data, policy = self.study_data, self.objective.operating_point_policy
        by_fold = [_fold_models(folds, selection.trials, fold) for fold in range(len(folds.outer_split.folds))]
        costs = [trial.cost for trial in selection.trials]
        counts = fit_counts(selection.weights, costs, len(by_fold), limit)
        members = fold_averages(list(zip(*by_fold, strict=True)), counts)
        if study_data.rules.causal:
            policy = replace(policy, lag_seconds=lag_of(member.untrained() for member in members))
        alone = [choose_operating_point(each, policy, with_events=False) for each in tables if selection.calibrations]
        return Model(
            study_data.with_training_data(members, folds.outer_split.development),
            selection.calibrations,
            choose_operating_point(selection.out_of_fold, policy, with_events=has_events(study_data.rules)),
            study_data.rules.task,
            study_data.clip_seconds,
            study_data.dataset.simulated,
            alone,
            output_calibration=Calibration.fitted(selection.out_of_fold, balanced=False),
            cost=_cost(members, selection.trials),
        )

    def of(self, selections: Selections, searched: CrossValidation) -> Models:
        """The fold models of the search are taken as they are, unless some are missing or can learn from mistakes."""
        folds, places, models, mined = searched, set(), {}, None
        if self.study_data.mines:
            best = next(iter(selections.values()))
            if not folds.has_fold_models(best.trials[0].configuration):
                folds, _ = self._train(folds, {"best": replace(best, trials=best.trials[:1])})
                places.add(folds.results)
            mined = self._mined(folds, _trials_of(selections))
        if mined or not all(folds.has_fold_models(trial.configuration) for trial in _trials_of(selections)):
            try:
                folds, selections = self._train(mined or folds, selections)
            except BeyondLimitError as error:
                if not mined:
                    raise
                self.warnings.append(f"{error} {NOT_MINED_NOTE}")
                if not all(folds.has_fold_models(trial.configuration) for trial in _trials_of(selections)):
                    folds, selections = self._train(folds, selections)
            places |= {_apart(mined or folds).results, _apart(folds).results}
        trials = _trials_of(selections)
        tables = dict(zip((each.number for each in trials), self._validate("Validating", folds, trials), strict=True))
        for role, selection in selections.items():
            own = [tables[trial.number] for trial in selection.trials]
            blended = blend(selection.calibrations, [table["probability"] for table in own])
            validated = replace(selection, out_of_fold=own[0].assign(probability=blended))
            # A reference with fewer fold models would flatter the tuning.
            is_free = role == "reference" and selection.trials[0].number != trials[0].number
            models[role] = validated, self._model(folds, validated, own, Cost() if is_free else self.objective.limit)
        for place in places:
            place.remove(r"[0-9a-f]{16}-\d+\.(npz|zip)")
        return models

    def on_everyone(self, selections: Selections) -> dict[str, Model]:
        """The same, with the test set shared out among the folds."""
        folds = next(iter(self.objective.cross_validations.values()))
        everyone = _apart(replace(folds, outer_split=folds.outer_split.without_test_set()))
        return {role: model for role, (_, model) in self.of(selections, everyone).items()}
