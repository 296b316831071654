"""Made-up sentences whose spans overlap in every way, and files of them."""

import itertools
import json
import random

PEOPLE = ["Ada", "Bo", "Chen", "Dara", "Emre", "Femi"]
PLACES = ["Oslo", "Lima", "Accra", "Pune", "Graz"]


def _sentences(person, place):
    """Words, and spans by token in reading order."""
    yield f"{person} joined the Bank of {place} .", [(0, 1, "PER"), (3, 6, "ORG"), (5, 6, "LOC")]
    yield f"We met the sister of {person} today .", [(2, 6, "PER"), (5, 6, "PER")]
    yield f"{place} won the match .", [(0, 1, "LOC"), (0, 1, "TEAM")]
    yield f"They sell bright cotton socks in {place} .", [(2, 4, "CLOTH"), (3, 5, "ITEM"), (6, 7, "LOC")]
    yield f"The head of the Bank of {place} spoke .", [(0, 7, "PER"), (4, 7, "ORG"), (6, 7, "LOC")]
    yield f"It rained on {person} .", [(3, 4, "PER")]


def by_token(count=60, seed=0):
    rng = random.Random(seed)
    rounds = (_sentences(rng.choice(PEOPLE), rng.choice(PLACES)) for _ in itertools.count())
    return [(text.split(), spans) for text, spans in itertools.islice(itertools.chain.from_iterable(rounds), count)]


def by_character(count=60, seed=0):
    examples = []
    for words, spans in by_token(count, seed):
        starts = list(itertools.accumulate((len(word) + 1 for word in words), initial=0))
        examples.append((" ".join(words), [(starts[first], starts[stop] - 1, kind) for first, stop, kind in spans]))
    return examples


def as_jsonl(examples):
    return "".join(json.dumps({"text": text, "label": spans}) + "\n" for text, spans in examples)


def layers_of(words, spans, depth=3):
    """IOB2 labels for each layer. The spans of a sentence here are listed with the outer ones first."""
    layers = [["O"] * len(words) for _ in range(depth)]
    for first, stop, kind in spans:
        layer = next(layer for layer in layers if set(layer[first:stop]) == {"O"})
        layer[first:stop] = [f"B-{kind}"] + [f"I-{kind}"] * (stop - first - 1)
    return layers


def as_columns(examples, order=(0, 1, 2)):
    sentences = []
    for words, spans in examples:
        layers = layers_of(words, spans)
        sentences.append(
            "".join("\t".join(row) + "\n" for row in zip(words, *(layers[at] for at in order), strict=True))
        )
    return "\n".join(sentences)
