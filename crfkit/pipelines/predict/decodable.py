"""Batches that are featurised once. Constraints, steering and the n-best search then decode them under many biases."""

from dataclasses import dataclass, replace

from crfkit.corpus.corpus import Corpus
from crfkit.models.base import Batch, Bias, Decoder, Decoding
from crfkit.models.precomputed.chain import Precomputed, Scored


class AttributeBatch:
    """For any model: the tokens' attributes, and its decoder."""

    def __init__(self, decoder: Decoder, batch: Batch) -> None:
        self.corpus = batch.corpus
        self._decoder = decoder
        self._batch = batch

    def decode(self, bias: Bias | None) -> Decoding:
        """Run inference, with the bias added to the scores."""
        return self._decoder(replace(self._batch, bias=bias))

    def sentence(self, number: int) -> "AttributeBatch":
        """One sentence, with the features that it has in its document."""
        return AttributeBatch(self._decoder, self._batch.sentence(number))


@dataclass
class ScoredBatch:
    """The same for a precomputed chain: the tokens' scores."""

    chain: Precomputed
    scored: Scored
    corpus: Corpus

    def decode(self, bias: Bias | None) -> Decoding:
        return self.chain.decode(self.scored, bias)

    def sentence(self, number: int) -> "ScoredBatch":
        return ScoredBatch(self.chain, self.scored.sentence(number), self.corpus.sentence(number))


Decodable = AttributeBatch | ScoredBatch
