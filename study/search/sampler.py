"""The default Optuna sampler.

Optuna's TPE ends further from the best, and its Gaussian process takes many times as long and learns nothing from
pruned trials. docs/performance.md has the measurements.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial

from pipelines.hashing import derived_seed
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import METHOD, Space
from study.search.journal import TrialRecord
from study.search.optimizer import MethodSampler
from study.search.racing import estimated_scores
from study.search.suggestion import distribution, optuna_params

BEST_OF_A_METHOD = 3  # how many of its trials stand for a method


def choose_method(scores: Mapping[str, Sequence[float]], tried: Mapping[str, int], random: np.random.Generator) -> str:
    """Each method in turn; then the one whose best scores are highest, plus luck that shrinks with its trials."""
    rarest = min(tried, key=tried.__getitem__)
    levels = {name: np.mean(sorted(each)[-BEST_OF_A_METHOD:]) for name, each in scores.items() if each}
    if not tried[rarest] or not levels:
        return rarest
    spread = np.std([score for each in scores.values() for score in each])
    return max(levels, key=lambda name: levels[name] + spread * random.normal() / np.sqrt(tried[name]))


class DefaultSampler(RandomSampler):
    """Chooses a method, where the space has several, and lets that method's sampler propose its parameters."""

    def __init__(
        self,
        space: Space,
        metric: str,
        seed: int,
        history: Callable[[], tuple[Sequence[TrialRecord], Sequence[Params]]],
    ) -> None:
        """`history` gives the finished trials, and the configurations that are still running."""
        super().__init__(seed)
        self.space, self.metric, self.seed, self.history = space, metric, seed, history
        self.time_weight = 0.0  # the power of its time that a configuration's promise is divided by
        self._by_method = {
            each.name: MethodSampler(each, [each.nearest({})] * (index > 0) + list(each.starts))
            for index, each in enumerate(space.single_methods)
        }

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: distribution(each) for name, each in self.space.all_parameters().items() if each.searched}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]) -> Params:
        # Seeded by the trial's number, so a resumed study neither repeats nor changes its random trials.
        random = np.random.default_rng(derived_seed(self.seed, trial.number))
        finished, running = self.history()
        scored = estimated_scores(finished, self.metric)
        tried = [*(each.configuration.params for each in finished), *running]

        def method_of(params: Params) -> str:
            return self.space.method_space(params).name

        method = self.space.name
        if self.space.methods:
            used = list(map(method_of, tried))
            scores = {
                name: [score for each, score in scored if method_of(each.configuration.params) == name]
                for name in self._by_method
            }
            method = choose_method(scores, {name: used.count(name) for name in self._by_method}, random)

        def own(configurations: Sequence[Params]) -> list[Params]:
            return [self.space.method_params(params) for params in configurations if method_of(params) == method]

        scored += [(each, -np.inf) for each in finished if each.state == "failed"]
        scored = [(each, score) for each, score in scored if method_of(each.configuration.params) == method]
        params = self._by_method[method].propose(scored, own(tried), own(running), self.time_weight, random)
        return optuna_params(self.space, {METHOD: method, **params})
