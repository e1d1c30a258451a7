"""What the dashboard says of a search that has not ended."""

from dataclasses import dataclass

from study.search.journal import TrialRecord, best_trial
from study.tracking.runs import WINNER, trial_key

MOST_NAMED = 8


@dataclass(frozen=True)
class Progress:
    """A search's trials at one moment."""

    trials: list[TrialRecord]  # the latest record of each
    target: int
    score_name: str  # with the marks that its figures need

    @property
    def roles(self) -> dict[str, str]:
        leader = best_trial(self.trials)
        return {trial_key(leader.search, leader.number): f"{WINNER} so far"} if leader else {}

    def headline(self, stopped: bool) -> str:
        running = [trial_key(each.search, each.number) for each in self.trials if each.state == "unfinished"]
        state, finished = "Stopped" if stopped else "Running", len(self.trials) - len(running)
        text = f"**{state}.** Trials finished: {finished} of {self.target}."
        if running and not stopped:
            text += f" Now: {', '.join(running) if len(running) <= MOST_NAMED else f'{len(running)} trials'}."
        if leader := best_trial(self.trials):
            name = trial_key(leader.search, leader.number)
            text += f" Best so far: {name}, with {leader.score:.3f} in {self.score_name}."
        return text
