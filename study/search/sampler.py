"""The default Optuna sampler.

Optuna's TPE ends further from the best, and its Gaussian process takes many times as long and learns nothing from
pruned trials. docs/reference/performance.md has the measurements.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from statistics import fmean

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FrozenTrial
from scipy.special import ndtr

from pipelines.hashing import derived_seed
from pipelines.models.cost import Cost
from pipelines.spaces.parameter import Params
from pipelines.spaces.space import METHOD, Space
from study.search.axis import Array, Axes, distribution, optuna_params
from study.search.journal import TrialRecord
from study.search.racing import estimated_scores
from study.search.surrogate import GaussianProcess, Kernel, expected_improvement

Scored = Sequence[tuple[TrialRecord, float]]
STARTUP_TRIALS = 6  # the reference and the starting configurations included
RANDOM_EVERY = 6  # such trials vary the ensemble, and show which parameters matter
NEIGHBOUR_EVERY = 3  # such trials keep a leader's slow stages, and so take a fraction of the time
MOST_MODELLED = 200
CANDIDATES = 256  # from the whole space, around the leaders, and in each refinement
LEADERS = 5
EDGE = 0.1  # draws reach this far beyond a range and land on its end, where optima often lie
MARGIN = 0.2  # only an improvement beyond this many deviations counts, so a found optimum is not polished for ever
STEPS = (0.2, 0.1, 0.05)  # the deviation of a move in each round, where a parameter's range is 1
MOVED = 0.5  # the share of a candidate's parameters that move
PRUNED_NOISE = 0.3  # what a trial that ran no fold would add to the variance, where that of all scores is 1
BEST_OF_A_METHOD = 3  # how many of its trials stand for a method
LEAST_COST_ERROR = 0.05  # of its logarithm


def _over_the_usual(logarithms: Array, points: Array, wanted: Array) -> Array:
    """A ridge regression of a cost's logarithm, as each size multiplies it."""
    inputs = points - (centre := points.mean(axis=0))
    return (wanted - centre) @ np.linalg.solve(inputs.T @ inputs + 0.1 * np.eye(len(centre)), inputs.T @ logarithms)


def relative_seconds(trials: Sequence[TrialRecord], points: Array) -> Callable[[Array], Array]:
    """What gives a fold's time at any points, over the usual one."""
    timed = [row for row, trial in enumerate(trials) if trial.folds]
    seconds = np.log([1e-3 + fmean(fold.seconds for fold in trials[row].folds) for row in timed])
    return lambda wanted: np.exp(_over_the_usual(seconds, points[timed], wanted))


def chance_within(limit: Cost, trials: Sequence[TrialRecord], points: Array, wanted: Array) -> Array:
    chance = np.ones(len(wanted))
    for index, most in enumerate(limit):
        if most is not None and (known := {row: own for row, each in enumerate(trials) if (own := each.cost[index])}):
            costs, own_points = np.log(list(known.values())), points[list(known)]
            error = np.std(costs - _over_the_usual(costs, own_points, own_points)) + LEAST_COST_ERROR
            chance *= ndtr((np.log(most) - costs.mean() - _over_the_usual(costs, own_points, wanted)) / error)
    return chance


def _standardized(scores: Array) -> Array:
    """Scores with variance 1. The lower half is compressed, or a few collapsed fits would dwarf all else."""
    bounded = np.maximum(scores, scores[np.isfinite(scores)].min())
    median = np.median(bounded)
    spread = max(bounded.max() - median, 1e-9)
    compressed = np.where(bounded < median, median - spread * np.log1p(np.abs(median - bounded) / spread), bounded)
    return (compressed - compressed.mean()) / max(compressed.std(), 1e-9)


def _moved(places: Array, step: float, random: np.random.Generator) -> Array:
    centres = places[random.integers(len(places), size=CANDIDATES)]
    return np.clip(centres + random.normal(0, step, centres.shape) * (random.random(centres.shape) < MOVED), 0, 1)


def _refined(places: Array, promise: Callable[[Array], Array], random: np.random.Generator) -> tuple[Array, Array]:
    """The candidates and ever smaller moves from the most promising of them, with the promise of each."""
    values = promise(places)
    for step in STEPS:
        moved = _moved(places[np.argsort(-values)[:LEADERS]], step, random)
        places, values = np.vstack([places, moved]), np.append(values, promise(moved))
    return places, values


class MethodSampler:
    """Proposes the starting configurations, then a few random ones, then those with the most expected improvement."""

    def __init__(self, space: Space, starts: Sequence[Params], limit: Cost = Cost()) -> None:
        self.axes, self.starts, self.limit = Axes(space), starts, limit
        self._later = [name for name in space.method_type.later_parameters if name in self.axes.by_name]
        self._kernel: Kernel | None = None
        self._kernel_fitted_at = 0

    def propose(
        self,
        scored: Scored,
        tried: Sequence[Params],
        running: Sequence[Params],
        time_weight: float,
        random: np.random.Generator,
    ) -> Params | None:
        """A configuration that is not among those `tried` or `running`, or None if there is none left.

        `scored` has minus infinity for a trial that failed or is beyond a limit. `tried` includes `running`.
        """
        if start := next((start for start in self.starts if start not in tried), None):
            return start
        scores = {score for _, score in scored if np.isfinite(score)}
        if len(tried) < STARTUP_TRIALS or len(tried) % RANDOM_EVERY == 0 or len(scores) < 2 or not self.axes:
            return self._within_limit(scored, tried, random) or self._at_random(tried, random)
        best_first = self._modelled(scored, random)
        trials = [trial for trial, _ in best_first]
        points = self.axes.points([trial.configuration.params for trial in trials])
        process, best = self._fit(best_first, points, running)
        seconds = relative_seconds(trials, points)

        def promise(places: Array) -> Array:
            wanted = self.axes.points_at(places)
            gain = expected_improvement(*process.predict(wanted), best + MARGIN)
            gain *= chance_within(self.limit, trials, points, wanted)
            return gain / seconds(wanted) ** time_weight if time_weight else gain

        # A single parameter has few neighbours worth a trial.
        if self._later and len(tried) % (NEIGHBOUR_EVERY * (2 if len(self._later) == 1 else 1)) == 2:
            complete = [trial.configuration.params for trial in trials[:LEADERS] if trial.state == "complete"]
            if neighbour := self._neighbour(complete, tried, promise, random):
                return neighbour
        leaders = np.array([self.axes.places(trial.configuration.params) for trial in trials[:LEADERS]])
        # Far candidates are refined apart from near ones, which would otherwise crowd them out before they had climbed.
        anywhere = np.clip(random.uniform(-EDGE, 1 + EDGE, (2 * CANDIDATES, len(self.axes))), 0, 1)
        refined = [_refined(each, promise, random) for each in (anywhere, _moved(leaders, STEPS[0], random))]
        places, values = (np.concatenate(parts) for parts in zip(*refined, strict=True))
        ranked = (self.axes.configuration(places[row]) for row in np.argsort(-values))
        return next((params for params in ranked if params not in tried), None) or self._at_random(tried, random)

    def _at_random(self, tried: Sequence[Params], random: np.random.Generator) -> Params | None:
        drawn = (self.axes.configuration(random.random(len(self.axes))) for _ in range(CANDIDATES))
        return next((params for params in chain(drawn, self.axes.configurations()) if params not in tried), None)

    def _within_limit(self, scored: Scored, tried: Sequence[Params], random: np.random.Generator) -> Params | None:
        """A random configuration that probably is, once some trial has not been."""
        trials = [trial for trial, _ in scored]
        if not (self.axes and any(trial.beyond_limit for trial in trials)):
            return None
        places, points = (
            random.random((CANDIDATES, len(self.axes))),
            self.axes.points([each.configuration.params for each in trials]),
        )
        chances = np.minimum(chance_within(self.limit, trials, points, self.axes.points_at(places)), 0.5)
        ranked = (self.axes.configuration(places[row]) for row in np.argsort(-chances, kind="stable"))
        return next((params for params in ranked if params not in tried), None)

    def _neighbour(
        self,
        leaders: Sequence[Params],
        tried: Sequence[Params],
        promise: Callable[[Array], Array],
        random: np.random.Generator,
    ) -> Params | None:
        """The most promising configuration that differs from a leader in later parameters alone."""
        if not leaders:
            return None
        places = np.repeat([self.axes.places(leader) for leader in leaders], CANDIDATES, axis=0)
        moves = np.isin(list(self.axes.by_name), self._later) & (random.random(places.shape) < MOVED)
        places = np.where(moves, np.clip(random.uniform(-EDGE, 1 + EDGE, places.shape), 0, 1), places)
        for row in np.argsort(-promise(places)):
            if moves[row].any():
                moved = self.axes.configuration(places[row])
                # A value that went to its place and back might differ in its last digit.
                params = moved | {name: leaders[row // CANDIDATES][name] for name in moved if name not in self._later}
                if params not in tried:
                    return params
        return None

    @staticmethod
    def _modelled(scored: Scored, random: np.random.Generator) -> Scored:
        """Best first. Of very many, the best and a sample of the rest, which bounds the time of a suggestion."""
        best_first, half = sorted(scored, key=lambda pair: -pair[1]), MOST_MODELLED // 2
        rest = best_first[half:]
        return best_first[:half] + [rest[row] for row in sorted(random.permutation(len(rest))[:half])]

    def _fit(self, scored: Scored, points: Array, running: Sequence[Params]) -> tuple[GaussianProcess, float]:
        """The model of the scores, and the highest that it believes in."""
        values = _standardized(np.array([score for _, score in scored]))
        folds = np.array([len(trial.folds) for trial, _ in scored])
        noise = PRUNED_NOISE * (1 - folds / folds.max())
        number = max(trial.number for trial, _ in scored)
        if self._kernel is None or number >= 1.1 * self._kernel_fitted_at:
            self._kernel, self._kernel_fitted_at = Kernel.fitted(points, values, noise, self._kernel), number
        process = GaussianProcess(self._kernel, points, values, noise)
        if running:
            # A running trial is taken to end as expected, which steers parallel suggestions apart.
            pending = self.axes.points(running)
            points, values = np.vstack([points, pending]), np.append(values, process.predict(pending)[0])
            process = GaussianProcess(self._kernel, points, values, np.append(noise, np.zeros(len(running))))
        return process, float(process.predict(points)[0].max())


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
        limit: Cost = Cost(),
    ) -> None:
        """`history` gives the finished trials, and the configurations that are still running."""
        super().__init__(seed)
        self.space, self.metric, self.seed, self.history = space, metric, seed, history
        self.time_weight = 0.0  # the power of its time that a configuration's promise is divided by
        self._by_method = {
            each.name: MethodSampler(each, [each.nearest({})] * (index > 0) + list(each.starts), limit)
            for index, each in enumerate(space.single_methods)
        }

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return {name: distribution(each) for name, each in self.space.all_parameters().items() if each.searched}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]) -> Params:
        # Seeded by the trial's number, so a resumed study neither repeats nor changes its random trials.
        random = np.random.default_rng(derived_seed(self.seed, trial.number))
        finished, running = self.history()
        scored = [pair for pair in estimated_scores(finished, self.metric) if not pair[0].beyond_limit]
        tried = [*(each.configuration.params for each in finished), *running]

        def method_of(params: Params) -> str:
            return self.space.method_space(params).name

        def own(method: str, configurations: Sequence[Params]) -> list[Params]:
            return [self.space.method_params(params) for params in configurations if method_of(params) == method]

        by_method = {
            name: [(each, score) for each, score in scored if method_of(each.configuration.params) == name]
            for name in self._by_method
        }
        while by_method:
            method = self.space.name
            if self.space.methods:
                scores = {name: [score for _, score in each] for name, each in by_method.items()}
                method = choose_method(scores, {name: len(own(name, tried)) for name in by_method}, random)
            failed = [
                (each, -np.inf)
                for each in finished
                if (each.state == "failed" or each.beyond_limit) and method_of(each.configuration.params) == method
            ]
            history = by_method.pop(method) + failed, own(method, tried), own(method, running)
            if (params := self._by_method[method].propose(*history, self.time_weight, random)) is not None:
                return optuna_params(self.space, {METHOD: method, **params})
        first = self.space.single_methods[0]  # all have been tried, and a repeat reads its twin's folds
        return optuna_params(self.space, {METHOD: first.name, **first.nearest({})})
