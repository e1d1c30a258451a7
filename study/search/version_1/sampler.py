"""An Optuna sampler that suggests the configuration with the most expected improvement a second.

Optuna's TPE reaches a given score later, and its Gaussian process learns nothing from pruned trials or from their cost.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial
from scipy.special import ndtri

from pipelines.hashing import derived_seed
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import Space
from study.search.axis import Axes
from study.search.cost import relative_seconds
from study.search.journal import TrialRecord
from study.search.suggestion import distribution
from study.search.version_1.estimates import estimated_scores

Array = NDArray[np.float64]
RANDOM_TRIALS = 10  # the reference included
RANDOM_EVERY = 6  # without trials from all over the space, nothing would show which parameters matter
MOST_MODELLED = 256
# Every candidate moves away from its leader, so that the search meets regions which the model wrongly rules out.
CANDIDATES, LEADERS = 128, 3
STEP = 0.15  # the deviation of a candidate's parameter from its leader's, where the range is 1
REDRAWN = 0.3  # the share of its parameters that are drawn from their whole range instead
# Above 1, because a quick trial also teaches the model sooner, which its own expected improvement leaves out.
TIME_EXPONENT = 1.5
# Variances, where that of all scores is 1: of a complete trial, and what a trial that ran no fold adds.
NOISE, PRUNED_NOISE = 0.15, 0.375


class FrugalSampler(RandomSampler):
    """Bayesian optimisation with a Gaussian process, which learns from pruned trials and prefers quick ones."""

    def __init__(
        self,
        space: Space,
        metric: str,
        seed: int,
        history: Callable[[], tuple[Sequence[TrialRecord], Sequence[Params]]],
        weighs_time: bool,
    ) -> None:
        """`history` gives the finished trials, and the configurations that are still running."""
        super().__init__(seed)
        self.space, self.metric, self.seed, self.history, self.weighs_time = space, metric, seed, history, weighs_time
        self.axes = Axes(space)
        self._lengths: Array | None = None
        self._lengths_fitted_at = 0

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: distribution(axis.parameter) for name, axis in self.axes.by_name.items()}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]) -> Params:
        # Seeded by the trial's number, so a resumed study neither repeats nor changes its random trials.
        random = np.random.default_rng(derived_seed(self.seed, trial.number))
        finished, running = self.history()
        scored = estimated_scores(finished, self.metric)
        if trial.number < RANDOM_TRIALS or trial.number % RANDOM_EVERY == 0 or len(scored) < 2:
            chosen = self.axes.configuration(random.random(len(self.axes)))
        else:
            scored += [(failed, -np.inf) for failed in finished if failed.state == "failed"]
            scored.sort(key=lambda pair: -pair[1])
            candidates = self._near([leader.configuration.params for leader, _ in scored[:LEADERS]], random)
            tried = [*(each.configuration.params for each in finished), *running]
            candidates = [params for params in candidates if params not in tried] or candidates
            chosen = candidates[np.argmax(self._promise(candidates, scored, running, random))]
        return {name: chosen[name] for name, axis in self.axes.by_name.items() if axis.parameter.applies(chosen)}

    def _near(self, leaders: Sequence[Params], random: np.random.Generator) -> list[Params]:
        centres = list(map(self.axes.places, leaders))
        moved = random.normal(random.choice(centres, CANDIDATES), STEP)
        reflected = 1 - np.abs(1 - moved % 2)  # clipping would pile candidates up at the ends
        places = np.where(random.random(moved.shape) < REDRAWN, random.random(moved.shape), reflected)
        return [self.axes.configuration(row) for row in places]

    def _promise(
        self,
        candidates: Sequence[Params],
        best_first: Sequence[tuple[TrialRecord, float]],
        running: Sequence[Params],
        random: np.random.Generator,
    ) -> Array:
        # SciPy's optimisers would delay the first trial.
        from study.search.surrogate import expected_improvement, fitted_lengths, posterior

        count, half = len(best_first), MOST_MODELLED // 2
        rows = np.append(np.arange(count)[:half], half + random.permutation(max(count - half, 0))[:half])
        trials = [best_first[row][0] for row in rows.tolist()]
        # Ranks, because a few collapsed fits would otherwise dwarf the differences among the good ones.
        losses = [-score for _, score in best_first]
        ranks = (np.searchsorted(losses, losses, "left") + np.searchsorted(losses, losses, "right")) / 2
        values = ndtri(1 - ranks[rows] / count)
        folds = np.array([len(trial.folds) for trial in trials])
        noise = NOISE + PRUNED_NOISE * (1 - folds / folds.max())
        known = self.axes.points([*(trial.configuration.params for trial in trials), *running])
        points, wanted = known[: len(trials)], self.axes.points(candidates)
        if self._lengths is None or count >= 1.25 * self._lengths_fitted_at:
            self._lengths, self._lengths_fitted_at = fitted_lengths(points, values, noise), count
        # A running trial is taken to end as expected, which steers parallel suggestions apart.
        believed, _ = posterior(points, values, noise, self._lengths, known)
        values, noise = np.append(values, believed[len(trials) :]), np.append(noise, [NOISE] * len(running))
        gain = expected_improvement(*posterior(known, values, noise, self._lengths, wanted), believed.max())
        return gain / relative_seconds(trials, points, wanted) ** TIME_EXPONENT if self.weighs_time else gain
