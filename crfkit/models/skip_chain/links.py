"""Links between tokens of a document that an extractor gives the same name."""

import numpy as np

from crfkit.corpus.corpus import Column, Corpus, ranges
from crfkit.features.base import ContextExtractor, Extractor, Observed
from crfkit.features.encoding.attributes import EMPTY, FIRST_BUNDLE, Attributes
from crfkit.jit import inline, kernel

Array = np.ndarray


def find_links(rule: Extractor, corpus: Corpus, neighbours: int) -> Array:
    """Rows of (earlier token, later token), in order of the later. Each mention links to its last `neighbours`."""
    words = corpus.words.composed()
    if isinstance(rule, ContextExtractor):
        observed = rule.extract(words, corpus)
    else:
        observed = Observed(words.ids, list(map(rule, words.values)))
    named = [
        [names] if isinstance(names, str) else [] if names is None else list(names) for names in observed.descriptions
    ]
    keys, counts = Column.of(name for names in named for name in names), np.array(list(map(len, named)), np.int64)
    stops, per_token = np.cumsum(counts)[observed.types], counts[observed.types]
    tokens = np.repeat(np.arange(len(corpus)), per_token)
    documents = np.searchsorted(corpus.document_token_starts, tokens, "right")
    groups = documents * len(keys.values) + keys.ids[ranges(stops - per_token, stops)]
    order = np.argsort(groups, kind="stable")
    tokens, groups = tokens[order], groups[order]
    codes = [
        (tokens[back:] * len(corpus) + tokens[:-back])[
            (groups[back:] == groups[:-back]) & (tokens[back:] != tokens[:-back])
        ]
        for back in range(1, neighbours + 1)
    ]
    later, earlier = np.divmod(np.unique(np.concatenate(codes)), max(1, len(corpus)))
    return np.column_stack([earlier, later])


def union_of_ends(attributes: Attributes, links: Array, n_attributes: int) -> Attributes:
    """A row for each link, with every attribute of either end once. Where both have it, it has the earlier's value.

    The row keeps the earlier end's slots, whose bundles are shared, and adds one bundle with the rest.
    """
    bundles, size = len(attributes.starts) - 1, int(attributes.starts[-1])
    starts = np.append(attributes.starts, np.zeros(len(links), np.int64))
    slots = np.column_stack([attributes.slots[links[:, 0]], FIRST_BUNDLE - bundles - np.arange(len(links))])
    union = Attributes(slots.astype(np.int32), starts, np.empty(0, np.int32), np.empty(0, np.float32))
    _list_the_rest(attributes, links, np.zeros(n_attributes, np.int32), union)  # With no room, it only counts.
    union = union._replace(
        members=np.append(attributes.members, np.empty(starts[-1] - size, np.int32)),
        values=np.append(attributes.values, np.empty(starts[-1] - size, np.float32)),
    )
    _list_the_rest(attributes, links, np.zeros(n_attributes, np.int32), union)
    return union


@inline
def _note(attribute: int, value: float, mark: int, keep: bool, marks: Array, union: Attributes, at: int) -> int:
    is_new = marks[attribute] != mark
    marks[attribute] = mark
    if keep and is_new and at < len(union.members):
        union.members[at], union.values[at] = attribute, value
    return at + (keep and is_new)


@kernel
def _list_the_rest(attributes: Attributes, links: Array, marks: Array, union: Attributes) -> None:
    first = len(attributes.starts) - 1
    for link in range(len(links)):
        at = union.starts[first + link]
        for end in range(2):
            for slot in attributes.slots[links[link, end]]:
                if slot > EMPTY:
                    at = _note(slot, 1.0, link + 1, end == 1, marks, union, at)
                elif slot < EMPTY:
                    for k in range(attributes.starts[FIRST_BUNDLE - slot], attributes.starts[FIRST_BUNDLE - slot + 1]):
                        at = _note(attributes.members[k], attributes.values[k], link + 1, end == 1, marks, union, at)
        union.starts[first + link + 1] = at
