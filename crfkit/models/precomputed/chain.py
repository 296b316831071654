"""A chain model, or another that decodes a row of scores for each token, with its weights, ready to tag."""

from typing import NamedTuple

import numpy as np

from crfkit.features.encoding.channels import ExtractorChannel
from crfkit.features.encoding.index import FeatureIndex
from crfkit.inference.tagging import KERNEL_SWITCH, ChainRules, solver
from crfkit.models import limits
from crfkit.models.base import Bias, Decoding, Model
from crfkit.models.chain.model import ChainDecoding, ChainModel
from crfkit.models.precomputed import with_kernels, with_numpy
from crfkit.models.precomputed.scorer import PrecomputedScorer
from crfkit.models.precomputed.tokens import TokenLists
from crfkit.models.weights.table import ScoresTokens

Array = np.ndarray


class Scored(NamedTuple):
    """Some sentences with their scores, which can be decoded under any bias. They are what `solver` takes."""

    scores: Array  # float32 [tokens, states]
    starts: Array
    rules: ChainRules | None  # None if the model is no chain.
    use_kernels: bool

    def sentence(self, number: int) -> "Scored":
        """One of the sentences."""
        first, stop = self.starts[number : number + 2].tolist()
        starts = np.array([0, stop - first])
        rules = None if self.rules is None else self.rules.select_tokens(slice(first, stop))
        return Scored(self.scores[first:stop], starts, rules, self.use_kernels)


class PrecomputedChain:
    """Scores and decodes tokens. Threads may share it.

    Attributes:
        reads_corpus: Whether some feature takes a `Corpus`, and so may read the text that the tokens came from.
    """

    def __init__(self, model: ChainModel, index: FeatureIndex, weights: Array, temperature: float) -> None:
        node_weights, edge_weights, transition_weights = model.split(weights)
        self._states = model.states
        self._n_states = len(model.states)
        self._bytes_per_token = 2 * model.bytes_per_token
        self._rules = ChainRules.from_grid(model.transitions.scores(transition_weights / np.float32(temperature)))
        self._nodes = PrecomputedScorer(index, model.nodes, node_weights, self._n_states, temperature)
        self._edges = None
        if len(model.edges):
            self._edges = PrecomputedScorer(index, model.edges, edge_weights, model.edges.width, temperature)
        self.reads_corpus = self._nodes.reads_corpus or (self._edges is not None and self._edges.reads_corpus)

    def expect(self, n_tokens: int) -> None:
        """Say that many tokens are coming in batches, so that kernels take over before the first if they will pay."""
        KERNEL_SWITCH.use_kernels(n_tokens, self._n_states)

    def score(self, tokens: TokenLists) -> Scored:
        """Each token's score for each state, and for each transition if that depends on the token."""
        n_tokens = tokens.sentence_starts[-1]
        _check_memory(tokens, self._bytes_per_token)
        use_kernels = KERNEL_SWITCH.use_kernels(n_tokens, self._n_states)
        steps = with_kernels if use_kernels else with_numpy
        rules = self._rules
        if self._edges is not None and n_tokens:
            by_token = self._edges.scores(tokens, steps).reshape(n_tokens, self._n_states, -1)
            rules = rules.plus(by_token[:, :, : self._n_states])
        return Scored(self._nodes.scores(tokens, steps), np.array(tokens.sentence_starts), rules, use_kernels)

    def decode(self, scored: Scored, bias: Bias | None = None) -> ChainDecoding:
        """Run inference, with any bias added to the scores."""
        if bias is not None:
            added = np.asarray(bias.rows, np.float32)[:, self._states.label_of][bias.ids]
            scored = scored._replace(scores=np.ascontiguousarray(scored.scores + added))
        scores, starts, rules, use_kernels = scored
        assert rules is not None
        return ChainDecoding(solver(scores, starts, rules, use_kernels), self._states)


class PrecomputedRows:
    """The same for a model that `ScoresTokens`. Its inference has no form in NumPy, so it always uses kernels."""

    def __init__(self, model: ScoresTokens, index: FeatureIndex, weights: Array, temperature: float) -> None:
        self._bytes_per_token = model.bytes_per_token
        self._nodes = PrecomputedScorer(index, model.nodes, weights[: len(model.nodes)], model.n_scores, temperature)
        self._decode = model.score_decoder(weights[len(model.nodes) :] / np.float32(temperature))
        self.reads_corpus = self._nodes.reads_corpus

    def expect(self, n_tokens: int) -> None:
        """There is nothing to decide."""

    def score(self, tokens: TokenLists) -> Scored:
        """Each token's scores."""
        _check_memory(tokens, self._bytes_per_token)
        return Scored(
            self._nodes.scores(tokens, with_kernels), np.array(tokens.sentence_starts), None, use_kernels=True
        )

    def decode(self, scored: Scored, bias: Bias | None = None) -> Decoding:
        """Run inference, with any bias added to the scores."""
        return self._decode(scored.scores, scored.starts, bias)


Precomputed = PrecomputedChain | PrecomputedRows


def _check_memory(tokens: TokenLists, bytes_per_token: int) -> None:
    n_tokens = tokens.sentence_starts[-1]
    if not limits.fits_in_memory(n_tokens * bytes_per_token):
        limits.check_memory(tokens.corpus(), np.array([0, n_tokens]), bytes_per_token)


def precompute(model: Model, index: FeatureIndex, weights: Array, temperature: float) -> Precomputed | None:
    """The precomputed form of a model, or None if it has none."""
    if len(index.induced) or _reads_dicts_as_words(index):
        return None
    if isinstance(model, ChainModel) and model.has_linear_scores:
        return PrecomputedChain(model, index, weights, temperature)
    return PrecomputedRows(model, index, weights, temperature) if isinstance(model, ScoresTokens) else None


def _reads_dicts_as_words(index: FeatureIndex) -> bool:
    """Whether a column of feature dicts is also given to an extractor of words, whose rows are cached by word."""
    channels = [window.channel for window in index.windows if isinstance(window.channel, ExtractorChannel)]
    dict_channels = [channel for channel in channels if getattr(channel.extractor, "takes_dicts", False)]
    return any(one.column == other.column for one in dict_channels for other in channels if other not in dict_channels)
