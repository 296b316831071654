"""The skip-chain CRF (Sutton & McCallum, 4.5): a chain, with links between mentions across a document."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from crfkit.capabilities import Capability
from crfkit.errors import ConfigError
from crfkit.features.base import ContextExtractor, Extractor
from crfkit.features.encoding.attributes import Attributes
from crfkit.features.token.capitalised import capitalised
from crfkit.inference.chain import Chains
from crfkit.inference.skip_chain import Links, SkipChains
from crfkit.models.approximate import Propagating
from crfkit.models.base import Batch, Decoder, Decoding, Loss, Model, Task
from crfkit.models.chain.linear import LinearChain
from crfkit.models.chain.model import ChainDecoding, ChainLoss, ChainModel
from crfkit.models.skip_chain.links import find_links, union_of_ends
from crfkit.models.weight_names import WeightNames
from crfkit.models.weights.design import Design
from crfkit.models.weights.outputs import AttributePairs, all_pairs_from
from crfkit.models.weights.score_rows import subtract_gold
from crfkit.models.weights.scorer import Scorer
from crfkit.models.weights.table import Outputs, WeightTable
from crfkit.state import State, nest

Array = np.ndarray
_MOST_KINDS = 128


@dataclass(frozen=True)
class SkipChain(LinearChain, Propagating):
    """A chain with links between mentions of a word in a document, so that they tend to get one kind of label.

    Args:
        links: The rule, as a block [model.links] with any feature plugin: tokens that it gives the same
            name are linked. By default, identical capitalised words are.
        neighbours: Link each mention to this many before it, so that links grow only as fast as mentions.
        link_pairs: As `pairs`, for the weights between an attribute of a link's ends and their two kinds.
    """

    can: ClassVar[frozenset[str]] = frozenset({Capability.PARTIAL_LABELS, Capability.EXPLANATIONS})
    links: Extractor | None = None
    neighbours: Annotated[int, Field(ge=1, le=100)] = 2
    link_pairs: AttributePairs = "seen"

    def __post_init__(self) -> None:
        if not (self.links is None or callable(self.links) or isinstance(self.links, ContextExtractor)):
            raise ValueError("[model.links] must be a feature that describes tokens, such as capitalised.v1.")

    def build(self, task: Task, batches: Sequence[Batch]) -> Model:
        linker = _Linker(self, task)
        found = ((batch, linker.find(batch)) for batch in batches)
        examples = ((attributes, linker.gold(batch, links)) for batch, (links, attributes) in found)
        table = WeightTable.build([linker.outputs], examples, all_pairs_from(self.link_pairs), task.wanted)
        return SkipChainModel(self.build_chain(task, batches, self.label_states(task)), linker, table)

    def restore(self, task: Task, state: State) -> Model:
        linker = _Linker(self, task)
        table = WeightTable.restore([linker.outputs], state.part("links"))
        return SkipChainModel(self.restore_chain(task, state, self.label_states(task)), linker, table)


class _Linker:
    """Finds links. They score the kinds at their ends, with O as kind 0, since B-PER may well link to I-PER."""

    def __init__(self, options: SkipChain, task: Task) -> None:
        self.options, self._rule, self._n_attributes = options, options.links or capitalised(), len(task.on_nodes)
        self.groups, names = task.labels.kinds.astype(np.int64) + 1, ["O", *task.labels.kind_names]
        self.size = size = len(names)
        if size > _MOST_KINDS:
            raise ConfigError(
                f"[model] each link would score {size * size:,} pairs of kinds, and the limit is {_MOST_KINDS} kinds. "
                "Use linear_chain.v1."
            )
        self.outputs = Outputs(
            np.arange(size * size), task.on_nodes, lambda n: f"{names[n // size]} ~ {names[n % size]}"
        )

    def find(self, batch: Batch) -> tuple[Links, Attributes]:
        ends = find_links(self._rule, batch.corpus, self.options.neighbours)
        documents = np.searchsorted(batch.corpus.document_token_starts, ends[:, 0], "right") - 1
        return Links(ends, documents, self.groups), union_of_ends(batch.attributes, ends, self._n_attributes)

    def gold(self, batch: Batch, links: Links) -> Array:
        labels = batch.labelling[links.ends]
        return np.where((labels < 0).any(axis=1), -1, self.groups[labels] @ [self.size, 1]).astype(np.int32)


class SkipChainModel(Model):
    """The weights are the chain's, then the links' attributes', then one for each pair of kinds."""

    def __init__(self, chain: ChainModel, linker: _Linker, table: WeightTable) -> None:
        self.chain, self.linker, self.table = chain, linker, table
        self.n_weights = chain.n_weights + len(table) + linker.size**2

    def split(self, vector: Array) -> list[Array]:
        return np.split(vector, [self.chain.n_weights, self.chain.n_weights + len(self.table)])

    def loss(self, batch: Batch) -> Loss:
        return _SkipLoss(self, batch)

    def decoder(self, weights: Array) -> Decoder:
        chain_weights, link_weights, pair_weights = self.split(weights)
        score_chain, score_links = self.chain.scorer(chain_weights), Scorer(self.table, link_weights)

        def decode(batch: Batch) -> Decoding:
            (scores, transitions), (links, attributes) = score_chain(batch), self.linker.find(batch)
            link_scores = score_links.scores(attributes)[:, : len(pair_weights)] + pair_weights
            return _SkipDecoding(self, Chains(scores, batch.corpus.sentence_starts, transitions), links, link_scores)

        return decode

    def save(self) -> dict[str, Array]:
        return self.chain.save() | nest("links", self.table.save())

    def weight_names(self) -> WeightNames:
        pairs = WeightNames.of(list(map(self.linker.outputs.name, range(self.linker.size**2))))
        return WeightNames.join([self.chain.weight_names(), self.table.names(), pairs])


class _SkipDecoding(Decoding):
    def __init__(self, model: SkipChainModel, chains: Chains, links: Links, scores: Array) -> None:
        self._states, self._problem = model.chain.states, (chains, links, scores, model.linker.options.schedule)

    def _settle(self, maximise: bool) -> ChainDecoding:
        settled = SkipChains(*self._problem, maximise)
        self.unconverged = max(self.unconverged, settled.unconverged)
        return ChainDecoding(settled.chains, self._states)

    @cached_property
    def _summed(self) -> ChainDecoding:
        return self._settle(maximise=False)

    def best_path(self) -> Array:
        return self._settle(maximise=True).best_path()

    def marginals(self) -> Array:
        return self._summed.marginals()

    def span_probabilities(self, spans: Array) -> Array:
        return self._summed.span_probabilities(spans)


class _SkipLoss(ChainLoss):
    """The chain's loss, with Bethe's log Z. At a fixed point its gradient is again expected less gold counts."""

    def __init__(self, model: SkipChainModel, batch: Batch) -> None:
        super().__init__(model.chain, batch, batch.corpus.document_token_starts)
        self._skip_model = model
        self._links, attributes = model.linker.find(batch)
        self._link_design, self._gold_links = Design(attributes, model.table), model.linker.gold(batch, self._links)

    def add_gradient(self, weights: Array, gradient: Array) -> float:
        chain_weights, link_weights, self._pair_weights = self._skip_model.split(weights)
        chain_gradient, self._link_gradient, self._pair_gradient = self._skip_model.split(gradient)
        self._link_pass, self.unconverged = self._link_design.start(link_weights), 0
        loss = super().add_gradient(chain_weights, chain_gradient)
        self._link_pass.finish(self._link_gradient)
        del self._link_pass
        return loss

    def infer(self, first: int, stop: int, chains: Chains) -> tuple[float, Chains]:
        ends, documents, groups = self._links
        low, high = np.searchsorted(ends[:, 1], [first, stop]).tolist()
        scores, gold = self._link_pass.scores(low, high), self._gold_links[low:high]
        scores[:, : len(self._pair_weights)] += self._pair_weights
        links = Links(ends[low:high] - first, documents[low:high] - documents[low:high][:1], groups)
        settled = SkipChains(chains, links, scores, self._skip_model.linker.options.schedule)
        self.unconverged += settled.unconverged
        log_z, marginals = settled.log_z_and_link_marginals()
        self._link_pass.add(low, subtract_gold(marginals, gold), self._link_gradient)
        self._pair_gradient += marginals[:, : len(self._pair_weights)].sum(axis=0)
        gold_score = chains.path_scores(self._gold[first:stop]).sum() + scores[np.arange(len(gold)), gold].sum(
            dtype=float
        )
        return log_z - float(gold_score), settled.chains
