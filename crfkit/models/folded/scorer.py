"""From tokens to scores, for one table of weights."""

from types import ModuleType

import numpy as np

from crfkit.errors import CrfkitError
from crfkit.features.base import MATCH_OUT_OF_RANGE, ContextExtractor, MatchExtractor
from crfkit.features.encoding.channels import ExtractorChannel
from crfkit.features.encoding.conjunctions import PairChannel
from crfkit.features.encoding.index import Channel, FeatureIndex, Window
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

    Attributes:
        reads_corpus: Whether some channel always goes by way of a corpus.
    """

    def __init__(self, index: FeatureIndex, table: WeightTable, weights: Array, n_columns: int) -> None:
        self._index = index
        self._width = table.width
        self._n_columns = n_columns
        self._fan = np.empty((0, 0), np.uint32) if table.fan is None else table.fan[:, :n_columns].copy()
        self._weights, first_ids = arrange_by_value(index, table, weights)
        starts = self._weights.starts
        # Only these have any weight in this table. The sides of their conjunctions are needed too.
        weighted = [channel for channel, first in first_ids.items() if starts[first] < starts[first + len(channel)]]
        needed = with_sides(weighted)
        windows = [window for window in index.windows if window.channel in needed]
        self._gap = max(map(_reach, windows), default=0)

        pairs = [channel for channel in needed if isinstance(channel, PairChannel)]
        word_pairs = [pair for pair in pairs if all(map(_is_of_words, with_sides([pair])))]
        self._pair_table, first_rows = PairTable.of(pairs)
        self._weighted_word_pairs = [pair for pair in word_pairs if pair in weighted]
        joined = {side for pair in word_pairs for side in (pair.left, pair.right)}

        self._words: dict[str, WordRows] = {}
        code_rows: list[Channel] = []  # The channel whose codes each row of `codes` holds.
        for column in index.columns:
            own = [window for window in windows if _is_word_channel_of(window.channel, column)]
            if own:
                channels = [WordChannel(w.channel, first_ids[w.channel], w.channel in joined) for w in own]  # type: ignore[arg-type]
                offsets = [0, *(offset for window in own for offset in window.offsets.tolist())]
                self._words[column] = WordRows(channels, self._weights, table.width, max(offsets), -min(offsets))
                code_rows += [channel.channel for channel in channels if channel.is_joined]
        code_rows += word_pairs
        self._n_code_rows = len(code_rows)
        plan = [
            [*map(code_rows.index, (pair.left, pair.right, pair)), pair.distance, first_rows[pair], first_ids[pair] - 1]
            for pair in word_pairs
        ]
        self._plan = np.array(plan, np.int64).reshape(-1, 6)

        in_context = [channel for channel in weighted if not all(map(_is_of_words, with_sides([channel])))]
        extracting = [channel for channel in in_context if isinstance(channel, ExtractorChannel)]
        matching = [channel for channel in extracting if isinstance(channel.extractor, MatchExtractor)]
        of_dicts = [channel for channel in extracting if getattr(channel.extractor, "takes_dicts", False)]
        self._found = FoundMatches(matching, first_ids) if matching else None
        self._dicts = [DictMatches(channel, first_ids[channel]) for channel in of_dicts]
        self._general = GeneralMatches(index, first_ids, self._pair_table, first_rows)
        self._general_channels = [channel for channel in in_context if channel not in (*matching, *of_dicts)]
        self.reads_corpus = bool(self._general_channels)

    def scores(self, tokens: Tokens, steps: ModuleType) -> Array:
        """float32 [tokens, columns]. `steps` is `with_numpy` or `with_kernels`."""
        row_of, n_rows = self._lay_out(tokens.sentence_starts)
        sums = np.zeros((n_rows, self._width))
        general = self._general_channels
        if self._words and not self._add_words(sums, row_of, tokens, steps):
            general = [*general, *self._weighted_word_pairs]
        if self._found and (matches := self._found.find(tokens)):
            self._add(sums, row_of, matches, steps)
        for dicts in self._dicts:
            if matches := dicts.find(tokens):
                self._add(sums, row_of, matches, steps)
            else:
                general = [*general, dicts.channel]
        if general:
            self._add(sums, row_of, self._general.find(tokens, general), steps)
        scores = np.empty((len(row_of), self._n_columns), np.float32)
        steps.read_scores(sums, row_of, self._fan, scores)
        return scores

    def _lay_out(self, sentence_starts: list[int]) -> tuple[Array, int]:
        """Each token's row, with a gap before and after each sentence, and the number of rows."""
        n_tokens, n_sentences = sentence_starts[-1], len(sentence_starts) - 1
        row_of = np.arange(self._gap, self._gap + n_tokens)
        if n_sentences > 1:
            row_of += np.repeat(self._gap * np.arange(n_sentences), np.diff(sentence_starts))
        return row_of, n_tokens + self._gap * (n_sentences + 1)

    def _add_words(self, sums: Array, row_of: Array, tokens: Tokens, steps: ModuleType) -> bool:
        """Add the words' rows and, if their codes tell all, their conjunctions. Return whether they did."""
        codes = np.zeros((self._n_code_rows, len(sums)), np.int32)
        first, codes_tell_all = 0, True
        for column, rows in self._words.items():
            try:
                words, folded = rows.look_up(tokens.columns[column], steps)
            except ValueError:  # An extractor refused a word. By way of a corpus, the error says where.
                channels = (window.channel for window in self._index.windows)
                self._general.find(tokens, [channel for channel in channels if _is_word_channel_of(channel, column)])
                raise
            own_codes = codes[first : first + rows.n_joined]
            steps.add_words(sums, row_of, words, folded.rows, rows.before, folded.codes, own_codes)
            first += rows.n_joined
            if rows.joins_several:
                codes_tell_all = False
        if codes_tell_all and len(self._plan):
            steps.add_pairs(sums, codes, self._plan, *self._pair_table, *self._weights)
        return codes_tell_all

    def _add(self, sums: Array, row_of: Array, matches: Matches, steps: ModuleType) -> None:
        if len(matches.ids) and not steps.add_matches(sums, row_of, *matches, *self._weights):
            raise CrfkitError(MATCH_OUT_OF_RANGE)


def _reach(window: Window) -> int:
    """How far a value's weights, or a conjunction's parts, are from its token."""
    distance, _ = window.parts[-1]
    return max(distance, int(np.abs(window.offsets).max(initial=0)))


def _is_of_words(channel: Channel) -> bool:
    """Whether the channel is a conjunction, or its extractor is a function of the word."""
    return isinstance(channel, PairChannel) or not isinstance(channel.extractor, ContextExtractor)


def _is_word_channel_of(channel: Channel, column: str) -> bool:
    return isinstance(channel, ExtractorChannel) and channel.column == column and _is_of_words(channel)
