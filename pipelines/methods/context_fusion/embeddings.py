"""Embeddings of EEG words: continuous bag of words with a hierarchical softmax."""

import heapq

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from pipelines.learning.batches import look_up
from pipelines.learning.method import FitContext
from pipelines.learning.tables.rows import FeatureTable
from pipelines.learning.training import Schedule, seed_stage, train

Words = NDArray[np.int64]
NO_WORD = -1


def huffman_paths(counts: NDArray[np.integer]) -> tuple[Words, FeatureTable]:
    """For each word, the inner nodes on its path and the turn at each: 1 or -1, and 0 beyond the path's end."""
    paths: list[list[tuple[int, int]]] = [[] for _ in counts]
    heap = [(int(count), word, [word]) for word, count in enumerate(counts)]
    heapq.heapify(heap)
    for node in range(len(counts) - 1):
        left, right = heapq.heappop(heap), heapq.heappop(heap)
        for turn, (_, _, words) in ((1, left), (-1, right)):
            for word in words:
                paths[word].append((node, turn))
        heapq.heappush(heap, (left[0] + right[0], len(counts) + node, left[2] + right[2]))
    depth = max(1, *map(len, paths))
    padded = np.array([path + [(0, 0)] * (depth - len(path)) for path in paths])
    return padded[..., 0].astype(np.int64), padded[..., 1].astype(np.float32)


class BagOfWords(nn.Module):
    nodes: Tensor
    turns: Tensor

    def __init__(self, counts: NDArray[np.integer], size: int) -> None:
        super().__init__()
        nodes, turns = huffman_paths(counts)
        self.register_buffer("nodes", torch.from_numpy(nodes))
        self.register_buffer("turns", torch.from_numpy(turns))
        self.vectors = nn.Parameter((torch.rand(len(counts), size) - 0.5) / size)
        self.node_vectors = nn.Parameter(torch.zeros(len(counts), size))

    def forward(self, words: Tensor, context_words: Tensor) -> Tensor:
        """log p(word | the mean vector of its context): equation 3."""
        present = (context_words != NO_WORD)[..., None]
        vectors = look_up(self.vectors, context_words.clamp(min=0))
        context = (vectors * present).sum(dim=1) / present.sum(dim=1).clamp(min=1)
        scores = (look_up(self.node_vectors, look_up(self.nodes, words)) * context[:, None]).sum(dim=2)
        turns = look_up(self.turns, words)
        return (nn.functional.logsigmoid(turns * scores) * turns.abs()).sum(dim=1)


def learn_embeddings(
    sentences: Words, vocabulary: int, size: int, schedule: Schedule, context: FitContext
) -> FeatureTable:
    """A vector for each word, from rows that hold a word and then its context. A word never seen gets zeros."""
    present = sentences != NO_WORD
    seen, numbers = np.unique(sentences[present], return_inverse=True)
    renumbered = np.full_like(sentences, NO_WORD)
    renumbered[present] = numbers
    seed_stage(context, "embeddings")
    model = BagOfWords(np.bincount(numbers), size)
    words = torch.from_numpy(renumbered).to(context.device)

    def batch_loss(rows: Tensor) -> Tensor:
        batch = words[rows]
        return -model(batch[:, 0], batch[:, 1:]).mean()

    train("embeddings", model, batch_loss, np.ones(len(sentences)), schedule, context)
    vectors = np.zeros((vocabulary, size), np.float32)
    vectors[seen] = model.vectors.detach().cpu().numpy()
    return vectors


def sentence_vectors(sentences: Words, vectors: FeatureTable) -> FeatureTable:
    """The mean vector of each row's words."""
    present = sentences != NO_WORD
    return (vectors[sentences] * present[..., None]).sum(axis=1) / present.sum(axis=1, keepdims=True, dtype=np.float32)
