"""What a method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from pipelines.features.view import View
from pipelines.hashing import digest
from pipelines.store.windows import CONTEXT_SECONDS, Windows

# Nested mappings whose leaves are arrays, tensors or fitted scikit-learn estimators.
State = dict[str, Any]
# Far beyond any real feature; an artefact in a nearly constant input cannot swamp the rest.
STANDARD_SCORE_LIMIT = 10.0


class FitError(Exception):
    """These settings cannot be fitted, for instance because training diverged. The trial fails; the study goes on."""


class Settings(BaseModel):
    """A method's parameters: types, hard limits and descriptions. Values and ranges belong in its YAML file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    window_seconds: int = Field(ge=1, description="Length of the window around each scored moment")


@dataclass(frozen=True)
class Montage:
    """The channels and rate of the signal that a model reads."""

    channels: tuple[str, ...]
    sampling_rate: float


class Checkpoints(Protocol):
    """Where a long fit keeps its progress."""

    interval_seconds: float

    def load(self, stage: str) -> bytes | None: ...

    def save(self, stage: str, content: bytes) -> None: ...


class FittedStages(Protocol):
    """Where fits of the same method, windows and seed leave their stages for each other."""

    @property
    def keeps_tables(self) -> bool:
        """Whether it also keeps what is large and quickly made again."""

    def load(self, key: str) -> Any | None: ...

    def save(self, key: str, stage: Any) -> None: ...


Fitted = TypeVar("Fitted")


@dataclass
class FitContext:
    """What a fit is given besides its data, and where it leaves its learning curves."""

    seed: int
    device: str = "cpu"
    checkpoints: Checkpoints | None = None
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)  # stage -> (step, mean loss)
    caps: dict[str, str] = field(default_factory=dict)  # a limit that cut the data short -> what the user is told
    # A number makes the fit a rehearsal: each stage stops after a few steps, and adds what the rest would have taken.
    skipped_seconds: float | None = None
    stages: FittedStages | None = None
    fine_tuning: bool = False  # the method has been restored, and its network is to train on, briefly

    def reuse(
        self, stage: str, fit: Callable[[], Fitted], settings: Settings, later: Collection[str], is_table: bool = False
    ) -> Fitted:
        """What `fit` returns, or what it returned under settings that differ only in the `later` ones.

        It must have no other effect, so whatever follows it must seed its own randomness.
        """
        if self.stages is None or (is_table and not self.stages.keeps_tables):
            return fit()
        key = digest(stage, settings.model_dump(mode="json", exclude=set(later)))
        if (kept := self.stages.load(key)) is None:
            earlier = {*self.curves, *self.caps}
            fitted = fit()
            added = (
                {name: each for name, each in own.items() if name not in earlier} for own in (self.curves, self.caps)
            )
            self.stages.save(key, kept := (fitted, *added))
        self.curves |= kept[1]
        self.caps |= kept[2]
        return kept[0]


@dataclass(frozen=True)
class Explanation:
    """A table of what a fitted model relies on."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float]]


SettingsType = TypeVar("SettingsType", bound=Settings)


class Method(ABC, Generic[SettingsType]):
    """A model with its settings: which views it reads, and how it is fitted, applied and saved."""

    settings_type: ClassVar[type[Settings]]
    # The parameters that change `views()`. A store is built for each combination of their choices.
    view_parameters: ClassVar[tuple[str, ...]] = ()
    # The parameters that leave its slow stages as they are. The search tries new values of these on good trials.
    later_parameters: ClassVar[tuple[str, ...]] = ()
    # Whether a fitted model can score other channels than it was trained on.
    any_channels: ClassVar[bool] = False
    # Whether its windows are against each subject's baseline. The space sets it, from the hyperparameter `baseline`.
    reads_baseline = False
    # Whether its windows end with the second that they score. The space sets that too.
    causal = False

    def __init__(self, settings: SettingsType, montage: Montage) -> None:
        self.settings = settings
        self.montage = montage

    @property
    def uses_gpu(self) -> bool:
        return False

    @property
    def skips_flat_channels(self) -> bool:
        """If so, and with `any_channels`, subjects with different channels can train one model."""
        return False

    @property
    def fine_tunes(self) -> bool:
        """Whether, once restored, its `fit` heeds `context.fine_tuning`."""
        return False

    @property
    def context_seconds(self) -> int:
        """How far beyond either end of a window `predict` reads. Of a user's class, the worst is assumed."""
        is_ours = self.predict.__module__.startswith("pipelines.")
        return 0 if is_ours else CONTEXT_SECONDS

    @abstractmethod
    def views(self) -> Sequence[View]:
        """Every view that `fit` and `predict` read."""

    def scored_views(self) -> Sequence[View]:
        """Those that `predict` reads."""
        return self.views()

    @abstractmethod
    def fit(self, windows: Windows, context: FitContext) -> None:
        """Learn from these windows alone, with all randomness taken from `context.seed`."""

    @abstractmethod
    def predict(self, windows: Windows) -> NDArray[np.floating]:
        """A probability for each window, whichever others come with it. Several threads may call this at once."""

    @abstractmethod
    def state(self) -> State:
        """Everything that was fitted."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take over a `state()`, on the CPU. Tensors come back as NumPy arrays."""

    def movable_networks(self) -> Sequence[Any]:
        """The torch modules that may be moved to a GPU after `restore`, because `predict` follows them there."""
        return ()

    def explain(self) -> list[Explanation]:
        return []
