"""The stages of the context-fusion model, from windows to the SVM."""

from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from torch import nn

from pipelines.features.scalogram import ScalogramView, Wavelet
from pipelines.features.view import View
from pipelines.features.waveform import WaveformView
from pipelines.learning.batches import device_of
from pipelines.learning.layers import load_weights
from pipelines.learning.method import Explanation, FitContext, Method, State
from pipelines.learning.tables.networks import apply_to_rows
from pipelines.learning.tables.reducers import Projection, principal_components
from pipelines.learning.tables.rows import FeatureTable, Labels, flat, in_chunks, pooled, training_sample
from pipelines.learning.tables.settings import StackSettings, SvmSettings
from pipelines.learning.tables.stack import Stack
from pipelines.learning.tables.svm import Svm
from pipelines.learning.training import Schedule, seed_stage
from pipelines.methods.context_fusion.embeddings import NO_WORD, Words, learn_embeddings, sentence_vectors
from pipelines.store.windows import CONTEXT_SECONDS, LONGEST_WINDOW_SECONDS, Windows

EMBEDDING_BATCH = 256
EMBEDDING_RATE = 0.02
EXPLAINED_WORDS = 10
AFTER_FUSION = ("svm_c", "svm_gamma")
AFTER_EMBEDDING = ("components", "temporal_weight", *AFTER_FUSION)


class ContextFusionSettings(SvmSettings, StackSettings):
    domain: Literal["scalogram", "time"] = Field(description="Scalograms, or the signal itself")
    wavelet: Wavelet = Field(description="Mother wavelet")
    columns: int = Field(ge=1, le=256, description="Time steps that a scalogram is averaged down to")
    components: int = Field(ge=0, description="Global principal components (k); 0 leaves them out")
    per_channel: bool = Field(description="An autoencoder stack for each channel, or one for them all")
    embedding_size: int = Field(ge=1, le=1024, description="Length of a word's vector (q)")
    context_words: int = Field(ge=1, le=15, description="Neighbouring words on each side, one a second")
    embedding_steps: int = Field(ge=1, description="Training steps of the embeddings")
    embedding_epochs: float | None = Field(None, gt=0, description="Passes of the embeddings, in place of their steps")
    temporal_weight: float = Field(ge=0, description="Spread of the temporal features beside that of the others")

    @model_validator(mode="after")
    def _context_is_stored(self) -> Self:
        # Longer windows occur only in prediction, where a clip is stored whole.
        longest = 2 * (CONTEXT_SECONDS - self.context_words)
        if longest < self.window_seconds <= LONGEST_WINDOW_SECONDS:
            raise ValueError(f"with context_words {self.context_words}, window_seconds can be at most {longest}")
        return self


class ContextFusion(Method[ContextFusionSettings]):
    settings_type = ContextFusionSettings
    view_parameters = ("domain", "wavelet")
    later_parameters = ("embedding_size", "context_words", "embedding_steps", "embedding_epochs", *AFTER_EMBEDDING)
    stack: Stack
    projection: Projection | None
    svm: Svm
    fitted: dict[str, NDArray]

    @property
    def uses_gpu(self) -> bool:
        return True

    @property
    def context_seconds(self) -> int:
        return self.settings.context_words

    def views(self) -> list[View]:
        return [WaveformView() if self.settings.domain == "time" else ScalogramView(wavelet=self.settings.wavelet)]

    def _fragments(self, windows: Windows) -> FeatureTable:
        """(windows, autoencoder stacks, inputs)."""
        settings = self.settings
        columns = settings.window_seconds if settings.domain == "time" else settings.columns
        table = pooled(windows, self.views()[0], settings.window_seconds, columns).swapaxes(1, 2)
        return table.reshape(len(table), table.shape[1] if settings.per_channel else 1, -1)

    def _codes(self, fragments: FeatureTable) -> FeatureTable:
        return apply_to_rows(self.stack, fragments, device_of(self.stack))

    def sentences(self, windows: Windows, codes: FeatureTable) -> Words:
        """Each window's word, then those of its neighbours; NO_WORD where a neighbour is beyond its limits."""
        reach = self.settings.context_words
        neighbours = [windows.shifted(shift) for shift in (0, *range(-reach, 0), *range(1, reach + 1))]
        places = np.vstack([np.column_stack([each.centres, each.firsts, each.lasts]) for each, _ in neighbours])
        # Most neighbours are among the windows themselves, or shared; only the others are encoded, once each.
        distinct, first_use, which = np.unique(places, axis=0, return_index=True, return_inverse=True)
        known = first_use < len(windows)
        words = np.empty(len(distinct), np.int64)
        words[known] = codes.argmax(axis=1)[first_use[known]]
        if not known.all():
            centres, firsts, lasts = distinct[~known].T
            others = Windows(windows.frames, centres, firsts, lasts, causal=windows.causal)
            words[~known] = in_chunks(lambda chunk: self._codes(self._fragments(chunk)).argmax(axis=1), others)
        exists = np.column_stack([exists for _, exists in neighbours])
        return np.where(exists, words[which.reshape(len(neighbours), -1).T], NO_WORD)

    def _blocks(self, fragments: FeatureTable, codes: FeatureTable, sentences: Words) -> list[FeatureTable]:
        """The temporal features, the channel-wise ones and any global ones."""
        blocks = [sentence_vectors(sentences, self.fitted["vectors"]), codes]
        return blocks if self.projection is None else [*blocks, self.projection(flat(fragments))]

    def _fused(self, blocks: list[FeatureTable]) -> FeatureTable:
        return (np.hstack(blocks) - self.fitted["mean"]) * self.fitted["scale"]

    def _fit_features(self, windows: Windows, context: FitContext) -> tuple[State, FeatureTable, Labels]:
        """The state of every stage before the SVM, and the rows and labels for that."""
        settings = self.settings
        sample = training_sample(windows, settings, self._fragments(windows[:1]).size, context)
        fragments = self._fragments(sample)
        self.projection = None
        if settings.components:
            self.projection = principal_components(flat(fragments), settings.components, context.seed)
        seed_stage(context, "stack")
        self.stack = Stack(fragments.shape[1], fragments.shape[2], settings)
        self.stack.pretrain(fragments, context, later=self.later_parameters)
        codes = self._codes(fragments)
        sentences, vocabulary = self.sentences(sample, codes), codes.shape[1]
        schedule = Schedule(
            settings.embedding_steps, EMBEDDING_BATCH, "adam", EMBEDDING_RATE, epochs=settings.embedding_epochs
        )
        embed = partial(learn_embeddings, sentences, vocabulary, settings.embedding_size, schedule, context)
        self.fitted = {
            "vectors": context.reuse("embeddings", embed, settings, AFTER_EMBEDDING),
            "word_counts": np.stack(
                [np.bincount(sentences[sample.labels == label, 0], minlength=vocabulary) for label in (0, 1)]
            ),
        }
        # Each kind of feature gets a set total variance; otherwise the most numerous would decide the kernel alone.
        blocks = self._blocks(fragments, codes, sentences)
        scales = np.array([1 / np.sqrt(max(block.var(axis=0).sum(), 1e-6)) for block in blocks], np.float32)
        scales[0] *= settings.temporal_weight
        self.fitted["mean"] = np.concatenate([block.mean(axis=0) for block in blocks])
        self.fitted["scale"] = np.repeat(scales, [block.shape[1] for block in blocks])
        return (
            {"stack": self.stack, "projection": self.projection, "fitted": self.fitted},
            self._fused(blocks),
            sample.labels,
        )

    def fit(self, windows: Windows, context: FitContext) -> None:
        fit = partial(self._fit_features, windows, context)
        stages, table, labels = context.reuse("fusion", fit, self.settings, AFTER_FUSION, is_table=True)
        self.stack, self.projection, self.fitted = stages["stack"], stages["projection"], stages["fitted"]
        self.svm = Svm(self.settings)
        self.svm.fit(table, labels, context)

    def _predict_chunk(self, windows: Windows) -> NDArray[np.float64]:
        fragments = self._fragments(windows)
        codes = self._codes(fragments)
        return self.svm.predict(self._fused(self._blocks(fragments, codes, self.sentences(windows, codes))))

    def predict(self, windows: Windows) -> NDArray[np.floating]:
        return in_chunks(self._predict_chunk, windows)

    def movable_networks(self) -> list[nn.Module]:
        return [self.stack]

    def state(self) -> State:
        state = {"stack": self.stack.state_dict(), "fitted": self.fitted, "svm": self.svm.state()}
        return state if self.projection is None else state | {"projection": self.projection.state()}

    def restore(self, state: State) -> None:
        groups, inputs = state["stack"]["standardize.scale"].shape
        self.stack = Stack(groups, inputs, self.settings)
        load_weights(self.stack, state["stack"])
        self.projection = Projection(**state["projection"]) if "projection" in state else None
        self.fitted = state["fitted"]
        self.svm = Svm(self.settings)
        self.svm.restore(state["svm"])

    def explain(self) -> list[Explanation]:
        counts = self.fitted["word_counts"]
        totals = counts.sum(axis=0)
        rows: list[tuple[str | float, ...]] = []
        for word in np.argsort(-totals, kind="stable")[: min(EXPLAINED_WORDS, np.count_nonzero(totals))]:
            group, unit = divmod(int(word), self.settings.feature_count)
            channel = self.montage.channels[group] if self.settings.per_channel else "all"
            shares = totals[word] / totals.sum(), counts[1, word] / totals[word]
            rows.append((channel, unit + 1, *(round(float(share), 3) for share in shares)))
        columns = ("Channel", "Hidden unit", "Share of training windows", "Share of those that are positive")
        return [Explanation("The most frequent EEG words", columns, rows)]
