"""From a finished search to its test figures and its saved model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from optuna.storages import BaseStorage

from pipelines.errors import InputError, StudyError
from pipelines.evaluation.model import Model
from study.execution.objective import Objective
from study.execution.refit import Refit, refit_all
from study.machines.runtime import Runtime
from study.records.result import NoSplitByPerson, SplitByPerson
from study.search.journal import BY_PERSON, TrialRecord, best_trial
from study.search.trial_queue import EarlyFailureError, TrialQueue
from study.terminal import say
from study.workflows import outputs
from study.workflows.features import build_features, store_locations
from study.workflows.held_out import EvaluatedModel, refit_and_test
from study.workflows.searching import make_cross_validation, run_remaining
from study.workflows.study_data import StudyData, make_study_data
from study.workspace import StudyFolder, Workspace


def _trials_to_test(trials: Sequence[TrialRecord]) -> dict[str, TrialRecord]:
    if not trials:
        raise StudyError("Time ran out, and every trial so far had failed. Run it without --timeout to see why.")
    best = best_trial(list(trials))
    if best is None:
        reason, count = Counter(trial.error for trial in trials).most_common(1)[0]
        raise StudyError(f"No trial finished every fold. {count} of {len(trials)} failed with: {reason}")
    reference = min(trials, key=lambda trial: trial.number)
    return {"best": best, "reference": reference} if reference.state == "complete" else {"best": best}


@dataclass(frozen=True)
class FinalEvaluation:
    """The steps of a study that come after its search."""

    workspace: Workspace
    folder: StudyFolder
    study_data: StudyData
    objective: Objective
    runtime: Runtime
    journal: BaseStorage

    def test(self, searches: Sequence[Sequence[TrialRecord]]) -> list[dict[str, EvaluatedModel]]:
        """Refit and test the best trial and the reference of each search."""
        chosen = [_trials_to_test(trials) for trials in searches]
        self.runtime.start()
        say("Refitting the best trial and the reference, and testing them")
        return refit_and_test(self.runtime, self.objective, self.study_data, chosen)

    def save_model(self, best: EvaluatedModel) -> None:
        """Write `model/`. A nested study has tested everyone, so its model is fitted on everyone."""
        rules, fitted_models = self.study_data.rules, best.fitted_models
        if rules.nested:
            refit = Refit(best.trial.search, best.trial.configuration, with_test_set=True)
            (outcome,) = refit_all(self.runtime, self.objective, [refit])
            if isinstance(outcome, str):
                raise StudyError(f"The best configuration failed when it was fitted on everyone. {outcome}")
            fitted_models = outcome
        clip_seconds = int(best.predictions["duration"].min()) if rules.task == "prediction" else None
        params, simulated = best.trial.configuration.params, self.study_data.dataset.simulated
        model = Model(self.objective.space, params, rules.task, clip_seconds, best.decision, simulated, fitted_models)
        model.save(self.folder.model)

    def split_by_person(self, best: TrialRecord) -> SplitByPerson | NoSplitByPerson:
        """Evaluate the winner of a leaky search again, with nobody on both sides."""
        rules, space = replace(self.study_data.rules, split="subject", nested=False), self.objective.space
        try:
            study_data = make_study_data(self.study_data.dataset, rules, self.workspace, self.runtime.storage)
        except InputError as error:
            return NoSplitByPerson(error=str(error))
        (outer_split,) = study_data.protocol.outer_splits
        stores = store_locations(space, study_data, [best.configuration.params])
        record = self.folder.update_record(stores=[location.name for location in stores])
        build_features(space, [best.configuration.params], study_data, self.workspace, self.runtime)
        cross_validation = make_cross_validation(self.folder, record, study_data, outer_split)
        objective = replace(self.objective, cross_validations={BY_PERSON: cross_validation})
        queue = TrialQueue(self.journal, BY_PERSON, objective.metric, len(outer_split.folds))
        queue.enqueue([best.configuration])
        queue.postpone_all_but([best.configuration])
        try:
            run_remaining("By person", self.runtime, objective, [queue], None)
        except EarlyFailureError as error:
            return NoSplitByPerson(error=str(error))
        trial = next(trial for trial in queue.finished if trial.configuration == best.configuration)
        if trial.state != "complete":
            return NoSplitByPerson(error=str(trial.error))
        (evaluated,) = refit_and_test(self.runtime, objective, study_data, [{"best": trial}])
        evaluation = outputs.evaluation([evaluated["best"]], study_data.dataset.people_known)
        protocol = outputs.protocol_summary(study_data, 1)
        return SplitByPerson(**dict(evaluation.model_copy(update={"trial": best.number})), protocol=protocol)
