"""Training a model's networks on, with a few labelled recordings of a new hospital or patient."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pipelines.features.view import View
from pipelines.hashing import derived_seed
from pipelines.learning.method import FitContext
from pipelines.models.model import Fit, Member
from pipelines.protocol.examples import training_windows
from pipelines.protocol.rules import Population
from pipelines.store.baseline import Baselines
from pipelines.store.compute import Compute, Job
from pipelines.store.spans import compute_frames, in_parts
from pipelines.store.windows import Baseline, Frames


def fine_tunes(member: Member) -> bool:
    return member.restore(member.fits[0]).fine_tunes


def frames_in_memory(population: Population, baselines: Baselines, compute: Compute) -> Frames:
    """Those of its sample, without a store. A view is computed when it is first read."""

    def load(view: View) -> NDArray[np.floating]:
        jobs = [Job(spans, partial(compute_frames, view)) for spans in in_parts(population.spans)]
        return np.concatenate(compute.run(jobs))

    return Frames(load, Baseline(baselines.load, baselines.rows(population.examples)))


def fine_tuned(
    member: Member, population: Population, frames: Frames, groups: Collection[str], advance: Callable[[int], None]
) -> Member:
    """With each of its fits trained on these groups. One that is no network stays as it is."""
    from pipelines.learning.training import seed_stage  # torch would slow every import of the API

    examples, fits = population.examples[population.examples["group"].isin(groups)], []
    for number, fit in enumerate(member.fits):
        if (method := member.restore(fit)).fine_tunes:
            frames.trim()
            context = FitContext(derived_seed(0, number, *sorted(groups)), fine_tuning=True)
            seed_stage(context, "fine-tuning")
            method.fit(training_windows(method, frames, examples), context)
        fits.append(replace(Fit.of(fit.subject, method), training=fit.training) if method.fine_tunes else fit)
        advance(1)
    return replace(member, fits=fits)


def across_folds(by_fold: Sequence[Sequence[Member]]) -> list[Member]:
    """Members of the same size, whose fits come from the folds in turn. A lone fit gives one from each fold."""
    members, taken, folds = [], 0, len(by_fold)
    for versions in zip(*by_fold, strict=True):
        size = len(versions[0].fits)
        count = max(size, folds) if len(by_fold[0]) == 1 else size
        fits = [versions[(taken + place) % folds].fits[place % size] for place in range(count)]
        members.append(replace(versions[0], fits=fits))
        taken += count
    return members
