"""From a finished search to its result and its model."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from optuna.storages import BaseStorage

from pipelines.errors import InputError, StudyError
from pipelines.evaluation.model import Model
from study.search.assignment import Assignment
from study.search.journal import BY_PERSON, TrialRecord, best_trial
from study.search.ledger import EarlyFailureError, Ledger
from study.search.refit import Refit, refit_all
from study.search.runtime import Runtime
from study.terminal import say
from study.workflows import outputs
from study.workflows.record import update_record
from study.workflows.searching import make_course, run_owed
from study.workflows.setting import Setting, build_features, make_setting, store_locations
from study.workflows.testing import Tested, judge
from study.workspace import StudyFolder, Workspace


def _picks(trials: Sequence[TrialRecord]) -> dict[str, TrialRecord]:
    if not trials:
        raise StudyError("Time ran out, and every trial so far had failed. Run it without --timeout to see why.")
    best = best_trial(list(trials))
    if best is None:
        reason, count = Counter(trial.error for trial in trials).most_common(1)[0]
        raise StudyError(f"No trial finished every fold. {count} of {len(trials)} failed with: {reason}")
    reference = min(trials, key=lambda trial: trial.number)
    return {"best": best, "reference": reference} if reference.state == "complete" else {"best": best}


@dataclass(frozen=True)
class Conclusion:
    workspace: Workspace
    folder: StudyFolder
    record: Mapping[str, Any]
    setting: Setting
    assignment: Assignment
    runtime: Runtime
    journal: BaseStorage

    def _save_model(self, best: Tested) -> None:
        rules, members = self.setting.rules, best.members
        if rules.nested:
            (fitted,) = refit_all(self.runtime, self.assignment, [Refit(best.trial.search, best.trial.candidate, True)])
            if isinstance(fitted, str):
                raise StudyError(f"The best configuration failed when it was fitted on everyone. {fitted}")
            members = fitted
        clip_seconds = int(best.table["duration"].min()) if rules.task == "prediction" else None
        params, simulated = best.trial.candidate.params, self.setting.dataset.simulated
        Model(self.assignment.space, params, rules.task, clip_seconds, best.decision, simulated, members).save(
            self.folder.model
        )

    def _split_by_person(self, best: TrialRecord) -> dict[str, Any]:
        """The winner of a leaky search again, with nobody on both sides."""
        rules = replace(self.setting.rules, split="subject", nested=False)
        try:
            setting = make_setting(self.setting.dataset, rules, self.workspace, self.runtime.storage)
        except InputError as error:
            return {"error": str(error)}
        (round_,) = setting.protocol.rounds
        stores = store_locations(self.assignment.space, setting, [best.candidate.params])
        update_record(self.folder, stores=[location.name for location in stores])
        build_features(self.assignment.space, [best.candidate.params], setting, self.workspace, self.runtime)
        assignment = replace(
            self.assignment, courses={BY_PERSON: make_course(self.folder, self.record, setting, round_)}
        )
        ledger = Ledger(self.journal, BY_PERSON, assignment.metric, len(round_.folds))
        ledger.plan([best.candidate])
        ledger.postpone_all_but([best.candidate])
        try:
            run_owed("By person", self.runtime, assignment, [ledger], None)
        except EarlyFailureError as error:
            return {"error": str(error)}
        trial = next(trial for trial in ledger.records if trial.candidate == best.candidate)
        if trial.state != "complete":
            return {"error": trial.error}
        (judged,) = judge(self.runtime, assignment, setting, [{"best": trial}])
        entry = outputs.judged_entry([judged["best"]], setting.dataset.people_known)
        return entry | {"trial": best.number, "protocol": outputs.protocol_entry(setting, 1)}

    def test(self, searches: Sequence[Sequence[TrialRecord]]) -> dict[str, Any]:
        """Write the predictions and the model, and return the parts of the result that describe them."""
        picks = [_picks(trials) for trials in searches]
        self.runtime.start()
        say("Refitting the best trial and the reference, and testing them")
        judged = judge(self.runtime, self.assignment, self.setting, picks)
        people_known = self.setting.dataset.people_known
        winners = [roles["best"] for roles in judged]
        entries: dict[str, Any] = {"best": outputs.judged_entry(winners, people_known)}
        untested = [trials for trials, roles in zip(searches, judged, strict=True) if "reference" not in roles]
        if untested:
            entries["reference"] = outputs.failed_entry(min(untested[0], key=lambda trial: trial.number))
        else:
            entries["reference"] = outputs.judged_entry([roles["reference"] for roles in judged], people_known)
        if self.setting.rules.nested:
            entries["outer_folds"] = outputs.outer_fold_entries(self.setting, judged)
        if self.setting.rules.split == "random-windows":
            entries["split_by_person"] = self._split_by_person(outputs.leading(winners).trial)
        self._save_model(outputs.leading(winners))
        outputs.write_predictions(self.folder, judged)
        return entries
