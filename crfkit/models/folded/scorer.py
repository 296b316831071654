"""From tokens to scores, for one table of weights."""

from types import ModuleType

import numpy as np

from crfkit.errors import CrfkitError
from crfkit.features.base import MATCH_OUT_OF_RANGE, ContextExtractor, MatchExtractor
from crfkit.features.encoding.channels import ExtractorChannel
from crfkit.features.encoding.conjunctions import PairChannel
from crfkit.features.encoding.index import Channel, FeatureIndex, Window
from crfkit.features.token.dicts import FeatureDicts
from crfkit.models.folded.context import DictMatches, FoundMatches, GeneralMatches, with_sides
from crfkit.models.folded.pairs import PairTable
from crfkit.models.folded.tokens import Tokens
from crfkit.models.folded.values import Matches, arrange_by_value
from crfkit.models.folded.words import WordChannel, WordRows
from crfkit.models.weights.table import WeightTable

Array = np.ndarray


class FoldedScorer:
    """Sends each channel the quickest way that is right for it. Threads may share it.

    - A function of the word is folded into that word's rows.
    - A conjunction of such functions is looked up from its words' codes.
    - A `MatchExtractor` and feature dicts give matches straight from the tokens.
    - Any other extractor, and any conjunction with one, gives matches by way of a corpus.

    Args:
        index: The features. It must have no induced attributes.
        table: Which weights exist.
        weights: Their values.
        n_columns: How many scores a token has.
        temperature: What scores are divided by.

    Attributes:
        reads_corpus: Whether some channel always goes by way of a corpus.
    """

    def __init__(
        self, index: FeatureIndex, table: WeightTable, weights: Array, n_columns: int, temperature: float
    ) -> None:
        self._scale = 1 / float(np.float32(temperature))  # As a model file holds it.
        self._index = index
        self._width = table.width
        self._n_columns = n_columns
        self._fan = np.empty((0, 0), np.uint32) if table.fan is None else table.fan[:, :n_columns].copy()
        weights_by_value, first_ids = arrange_by_value(index, table, weights)
        starts = weights_by_value.starts
        # Only these have any weight in this table. The sides of their conjunctions are needed too.
        weighted = [channel for channel, first in first_ids.items() if starts[first] < starts[first + len(channel)]]
        needed = with_sides(weighted)
        windows = [window for window in index.windows if window.channel in needed]
        self._gap = max(map(_reach, windows), default=0)

        pairs = [channel for channel in needed if isinstance(channel, PairChannel)]
        word_pairs = [pair for pair in pairs if all(map(_is_of_words, with_sides([pair])))]
        pair_table, first_rows = PairTable.of(pairs)
        self._weighted_word_pairs = [pair for pair in word_pairs if pair in weighted]

        word_windows = [window for window in windows if _is_word_channel(window.channel)]
        sides = {side for pair in word_pairs for side in (pair.left, pair.right)}
        joined = [window.channel for window in word_windows if window.channel in sides]
        channels = [
            WordChannel(channel, first_ids[channel], joined.index(channel) if channel in joined else None)  # type: ignore[arg-type]
            for channel in (window.channel for window in word_windows)
        ]
        offsets = {offset for window in word_windows for offset in window.offsets.tolist()}
        self._words = WordRows(channels, weights_by_value, table.width, offsets)
        coded = [*joined, *word_pairs]  # The channel whose codes each row of `codes` holds.
        self._n_code_rows = len(coded)
        plan = [
            [*map(coded.index, (pair.left, pair.right, pair)), pair.distance, first_rows[pair], first_ids[pair] - 1]
            for pair in word_pairs
        ]
        self._plan = np.array(plan, np.int64).reshape(-1, 6)
        # Numba tells the types of plain tuples far sooner than those of named ones.
        self._pairs, self._weights = tuple(pair_table), tuple(weights_by_value)

        in_context = [channel for channel in weighted if not all(map(_is_of_words, with_sides([channel])))]
        extracting = [channel for channel in in_context if isinstance(channel, ExtractorChannel)]
        matching = [channel for channel in extracting if isinstance(channel.extractor, MatchExtractor)]
        of_dicts = [channel for channel in extracting if isinstance(channel.extractor, FeatureDicts)]
        self._found = FoundMatches(matching, first_ids) if matching else None
        self._dicts = [DictMatches(channel, first_ids[channel]) for channel in of_dicts]
        self._general = GeneralMatches(index, first_ids, pair_table, first_rows)
        self._general_channels = [channel for channel in in_context if channel not in (*matching, *of_dicts)]
        self.reads_corpus = bool(self._general_channels)

    def scores(self, tokens: Tokens, steps: ModuleType) -> Array:
        """float32 [tokens, columns]. `steps` is `with_numpy` or `with_kernels`."""
        # NumPy lets go of the GIL here. Just before the kernel, that would make two threads fall into step.
        row_of, n_rows = self._lay_out(tokens.sentence_starts)
        sums, codes = np.zeros((n_rows, self._width)), np.zeros((self._n_code_rows, n_rows), np.int32)

        words = self._look_up_words(tokens, steps)
        plan, general = self._plan, self._general_channels
        if self._words.joins_several:
            plan, general = plan[:0], [*general, *self._weighted_word_pairs]
        parts = [self._found.find(tokens)] if self._found else []
        for dicts in self._dicts:
            if part := dicts.find(tokens):
                parts.append(part)
            else:
                general = [*general, dicts.channel]
        if general:
            parts.append(self._general.find(tokens, general))
        matches = tuple(Matches.joined(parts))
        scores = np.empty((len(row_of), self._n_columns), np.float32)
        found = words, codes, plan, self._pairs, matches
        if not steps.score(sums, row_of, *found, self._weights, self._fan, self._scale, scores):
            raise CrfkitError(MATCH_OUT_OF_RANGE)
        return scores

    def _look_up_words(self, tokens: Tokens, steps: ModuleType) -> tuple:
        try:
            return tuple(self._words.look_up(tokens, steps))
        except ValueError:  # An extractor refused a word. By way of a corpus, the error says where.
            self._general.find(tokens, list(filter(_is_word_channel, (w.channel for w in self._index.windows))))
            raise

    def _lay_out(self, sentence_starts: list[int]) -> tuple[Array, int]:
        """Each token's row, with a gap before and after each sentence, and the number of rows."""
        n_tokens, n_sentences = sentence_starts[-1], len(sentence_starts) - 1
        row_of = np.arange(self._gap, self._gap + n_tokens)
        if n_sentences > 1:
            row_of += np.repeat(self._gap * np.arange(n_sentences), np.diff(sentence_starts))
        return row_of, n_tokens + self._gap * (n_sentences + 1)


def _reach(window: Window) -> int:
    """How far a value's weights, or a conjunction's parts, are from its token."""
    distance, _ = window.parts[-1]
    return max(distance, int(np.abs(window.offsets).max(initial=0)))


def _is_of_words(channel: Channel) -> bool:
    """Whether the channel is a conjunction, or its extractor is a function of the word."""
    return isinstance(channel, PairChannel) or not isinstance(channel.extractor, ContextExtractor)


def _is_word_channel(channel: Channel) -> bool:
    return isinstance(channel, ExtractorChannel) and _is_of_words(channel)
