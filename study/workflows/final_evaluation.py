"""From a finished search to its test figures and its saved models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from optuna.storages import BaseStorage

from pipelines.errors import InputError
from pipelines.evaluation.decision import choose_operating_point
from pipelines.evaluation.ensemble import Ensemble
from pipelines.evaluation.model import Model
from study.execution.objective import Objective
from study.execution.refit import refit_or_stop
from study.machines.runtime import Runtime
from study.records.result import NoSplitBySubject, SplitBySubject
from study.search.journal import BY_SUBJECT, TrialRecord
from study.search.refit_plan import refit_of
from study.search.selection import Selection
from study.search.trial_queue import EarlyFailureError, TrialQueue
from study.search.work import Refits
from study.terminal import say
from study.workflows import outputs
from study.workflows.features import build_features, store_locations
from study.workflows.held_out import EvaluatedModel, refit_and_test
from study.workflows.searching import make_cross_validation, run_remaining
from study.workflows.study_data import StudyData, make_study_data
from study.workspace import StudyFolder, Workspace


@dataclass(frozen=True)
class FinalEvaluation:
    """The steps of a study that come after its search."""

    workspace: Workspace
    folder: StudyFolder
    study_data: StudyData
    objective: Objective
    runtime: Runtime
    journal: BaseStorage

    def test(self, chosen: Sequence[Mapping[str, Selection]], refitted: Refits) -> list[dict[str, EvaluatedModel]]:
        """Test the best trial, the reference and the ensemble of each search, after any refits that remain."""
        say("Testing the best trial, the reference and the ensemble")
        return refit_and_test(self.runtime, self.objective, self.study_data, chosen, refitted)

    def save_models(self, best: EvaluatedModel, ensemble: EvaluatedModel) -> None:
        """Write `model/` and `ensemble/`. A nested study has tested everyone, so its models are fitted on everyone."""
        rules, space, trials = self.study_data.rules, self.objective.space, ensemble.chosen.trials
        fitted = [ensemble.refitted[trial.number] for trial in trials]
        if rules.nested:
            fitted = refit_or_stop(
                self.runtime, self.objective, [refit_of(trial, best.trial, True) for trial in trials]
            )
        groups = None if rules.nested else self.study_data.protocol.outer_splits[0].development
        fitted = self.study_data.with_training_data(fitted, groups)
        clip_seconds = int(best.predictions["duration"].min()) if rules.task == "prediction" else None
        members = []
        for trial, fits in zip(trials, fitted, strict=True):
            out_of_fold = self.objective.cross_validations[trial.search].out_of_fold(trial.configuration)
            operating_point = choose_operating_point(out_of_fold, False, self.objective.operating_point_policy)
            params = trial.configuration.params
            own_space, own_params = space.method_space(params), space.method_params(params)
            simulated = self.study_data.dataset.simulated
            members.append(Model(own_space, own_params, rules.task, clip_seconds, operating_point, simulated, fits))
        # The best trial is the ensemble's first member.
        models: dict[str, Model | Ensemble] = {
            "model": replace(members[0], operating_point=best.operating_point),
            "ensemble": Ensemble(members, ensemble.chosen.calibrations, ensemble.operating_point),
        }
        for place, model in models.items():
            files = {f"{place}/{name}": content for name, content in model.files().items()}
            self.folder.files.write(files, replacing=place)

    def split_by_subject(self, best: TrialRecord) -> SplitBySubject | NoSplitBySubject:
        """Evaluate the winner of a leaky search again, with nobody on both sides."""
        rules, space = replace(self.study_data.rules, split="subject", nested=False), self.objective.space
        try:
            study_data = make_study_data(self.study_data.dataset, rules, self.workspace, self.runtime.storage)
        except InputError as error:
            return NoSplitBySubject(error=str(error))
        (outer_split,) = study_data.protocol.outer_splits
        stores = store_locations(space, study_data, [best.configuration.params])
        record = self.folder.update_record(stores=[location.name for location in stores])
        build_features(space, [best.configuration.params], study_data, self.workspace, self.runtime)
        cross_validation = make_cross_validation(self.folder, record, study_data, outer_split)
        objective = replace(self.objective, cross_validations={BY_SUBJECT: cross_validation})
        queue = TrialQueue(self.journal, BY_SUBJECT, objective.metric, len(outer_split.folds))
        queue.enqueue([best.configuration])
        queue.postpone_all_but([best.configuration])
        try:
            run_remaining("By subject", self.runtime, objective, [queue], None)
        except EarlyFailureError as error:
            return NoSplitBySubject(error=str(error))
        trial = next(trial for trial in queue.finished if trial.configuration == best.configuration)
        if trial.state != "complete":
            return NoSplitBySubject(error=str(trial.error))
        chosen = Selection([trial], cross_validation.out_of_fold(trial.configuration))
        (evaluated,) = refit_and_test(self.runtime, objective, study_data, [{"best": chosen}])
        evaluation = outputs.evaluation([evaluated["best"]], study_data.dataset)
        protocol = outputs.protocol_summary(study_data, 1)
        return SplitBySubject(**dict(evaluation.model_copy(update={"trial": best.number})), protocol=protocol)
