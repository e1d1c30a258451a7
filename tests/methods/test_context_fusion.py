import numpy as np
import pytest
import torch

from pipelines.errors import InputError
from pipelines.learning.method import FitContext
from pipelines.learning.training import Schedule
from pipelines.methods.context_fusion.embeddings import (
    NO_WORD,
    BagOfWords,
    huffman_paths,
    learn_embeddings,
    sentence_vectors,
)
from pipelines.spaces.loading import load_space
from tests.methods.cohort import SECONDS, cohort_of, fitted


def test_huffman_code_lengths_are_the_textbook_ones():
    _, turns = huffman_paths(np.array([45, 13, 12, 16, 9, 5]))
    assert np.abs(turns).sum(axis=1).tolist() == [1, 3, 3, 3, 4, 4]


@pytest.mark.parametrize("vocabulary", [1, 2, 7, 40])
def test_the_hierarchical_softmax_sums_to_one(vocabulary):
    torch.manual_seed(vocabulary)
    model = BagOfWords(np.random.default_rng(vocabulary).integers(1, 100, vocabulary), 5)
    for parameter in model.parameters():
        torch.nn.init.normal_(parameter)
    context = torch.tensor([[0, vocabulary - 1, NO_WORD]]).expand(vocabulary, -1)
    assert model(torch.arange(vocabulary), context).exp().sum().item() == pytest.approx(1, abs=1e-5)


def test_words_that_share_contexts_get_close_vectors_and_unseen_words_none():
    random = np.random.default_rng(0)
    sentences = random.integers(3, size=(400, 5)) + 3 * random.integers(2, size=(400, 1))
    vectors = learn_embeddings(sentences, 7, 4, Schedule(60, 64, "adam", 0.05), FitContext(0))
    assert np.array_equal(vectors[:6] @ vectors[:6].T > 0, np.kron(np.eye(2), np.ones((3, 3))) > 0)
    assert not vectors[6].any()


def test_a_missing_neighbour_is_left_out_of_the_mean():
    vectors = np.array([[1], [3], [100]], np.float32)
    assert sentence_vectors(np.array([[0, NO_WORD, 1]]), vectors).tolist() == [[2]]


def test_a_context_never_crosses_the_limits_of_its_recording():
    cohort = cohort_of(3, 256)
    method, windows = fitted("context_fusion", cohort), cohort.training
    numbered = np.eye(len(windows), dtype=np.float32)
    sentences = method.sentences(windows, numbered)
    for row in range(len(windows)):
        neighbours = [row + shift for shift in (0, -2, -1, 1, 2)]
        assert sentences[row].tolist() == [
            each if each // SECONDS == row // SECONDS else NO_WORD for each in neighbours
        ]


def test_a_context_beyond_the_stored_frames_is_refused():
    with pytest.raises(InputError, match="window_seconds can be at most 48"):
        load_space("context_fusion", settings=["window_seconds=60", "context_words=8"])
