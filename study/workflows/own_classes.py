"""Trying a user's torch module on one batch, so that a wrong shape is found before any long work."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipelines.errors import InputError
from pipelines.evaluation.examples import lay_out, training_windows
from pipelines.evaluation.protocol import Population
from pipelines.learning.adapters.base import UserMethod
from pipelines.learning.method import Method
from pipelines.spaces.space import Space
from pipelines.store.spans import compute_frames
from pipelines.store.windows import Frames, Windows

HINTS = {
    True: "Its input is (batch, channels, samples).",
    False: "Its input is (batch, columns, channels, features). For (batch, channels, samples), set `view: raw`.",
}


def _two_windows(population: Population, method: Method[Any]) -> Windows:
    segment = population.segments[0]
    weights = np.zeros(segment.seconds)
    weights[: None if segment.clip else 1] = 1
    spans, examples = lay_out([(replace(segment, follows=False), weights)])
    frames = Frames(lambda view: compute_frames(view, [span.read() for span in spans]))
    return training_windows(frames, examples, method.settings.window_seconds)[np.zeros(2, int)]


def try_on_one_batch(space: Space, population: Population) -> None:
    """Build the reference, and pass two windows through it. Other configurations may fail as trials."""
    method = space.build(space.reference(), population.montage)
    if not (isinstance(method, UserMethod) and method.uses_gpu):
        return
    table = method.settings.table(_two_windows(population, method))
    try:
        method.try_on(table)
    except Exception as error:  # the user's code may raise any kind
        raise InputError(
            f"{method.user_class.__name__} fails on a batch shaped {table.shape}, with {type(error).__name__}: "
            f"{str(error).rstrip('.')}. {HINTS[method.settings.view == 'raw']}"
        ) from error
