"""A fitted state as files that load without pickle: safetensors for arrays, skops for estimators."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import safetensors.numpy

from pipelines.errors import InputError
from pipelines.learning.method import State

ARRAYS = "arrays.safetensors"
ESTIMATORS = "estimators.skops"
TRUSTED_PACKAGES = ("sklearn.",)


def _leaves(state: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in state.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{name}/")
        else:
            yield f"{prefix}{name}", value


def dump_state(state: State) -> dict[str, bytes]:
    """A method's state as the content of its files, by name."""
    arrays, estimators = {}, {}
    for name, value in _leaves(state):
        if hasattr(value, "get_params"):
            estimators[name] = value
        else:
            array = value.detach().cpu().numpy() if hasattr(value, "detach") else value
            arrays[name] = np.array(array, order="C")
    files = {ARRAYS: safetensors.numpy.save(arrays)}
    if estimators:
        import skops.io

        files[ESTIMATORS] = skops.io.dumps(estimators)
    return files


def load_state(files: Mapping[str, bytes], trusted_modules: Collection[str] | None = ()) -> State:
    """The state in these files. Only scikit-learn's types and those of `trusted_modules` are loaded; with None, any."""
    leaves: dict[str, Any] = {name: array.copy() for name, array in safetensors.numpy.load(files[ARRAYS]).items()}
    if ESTIMATORS in files:
        import skops.io

        unusual = skops.io.get_untrusted_types(data=files[ESTIMATORS])
        trusted = (*TRUSTED_PACKAGES, *(f"{module}." for module in trusted_modules or ()))
        if trusted_modules is not None and (refused := [name for name in unusual if not name.startswith(trusted)]):
            raise InputError(f"{ESTIMATORS} holds types that are not scikit-learn's: {', '.join(refused)}.")
        leaves |= skops.io.loads(files[ESTIMATORS], trusted=unusual)
    state: State = {}
    for name, value in leaves.items():
        *parents, leaf = name.split("/")
        branch = state
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[leaf] = value
    return state
