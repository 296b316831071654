"""Tagging and starting up, beside python-crfsuite and spaCy."""

import os
import sys
import time
from pathlib import Path

import crfkit
from benchmarks import corpora, peers
from benchmarks.measuring import (
    CRFKIT,
    ROOT,
    markdown,
    measure,
    medians_in_turn,
    peer_process,
    percent,
    seconds_of,
    table,
    train_process,
)

ROUNDS = 21


def chunkers(data: Path, work: Path) -> tuple[Path, Path]:
    ours, theirs, train = work / "chunking.crfkit", work / "chunking.crfsuite", data / "conll2000/train.txt"
    if not theirs.exists():
        peer_process(train, "chunking_features", theirs)
    if not ours.exists():
        train_process("chunking", train, ours)
    return ours, theirs


@table
def tagging(data: Path, work: Path) -> str:
    ours, theirs = chunkers(data, work)
    sentences = [[tuple(row[:2]) for row in rows] for rows in peers.read_rows(data / "conll2000/test.txt")]
    short, tokens = [rows[:8] for rows in sentences if len(rows) >= 8], sum(map(len, sentences))
    peer, tagger = peers.tagger_of(theirs, peers.chunking_features), crfkit.load(ours)
    tagger.tag_many(sentences)
    fresh = [crfkit.load(ours) for _ in range(ROUNDS)]
    peer_many, peer_one, many, unseen, alone, one = medians_in_turn(
        ROUNDS,
        lambda: list(map(peer, sentences)),
        lambda: list(map(peer, short)),
        lambda: tagger.tag_many(sentences),
        lambda: fresh.pop().tag_many(sentences),
        lambda: tagger.tag_many(sentences, threads=1),
        lambda: list(map(tagger.tag, short)),
    )
    timed = {
        "`tag_many`, words seen before": (tokens, peer_many, many),
        "`tag_many`, a model just loaded, on text that it has not seen": (tokens, peer_many, unseen),
        "`tag_many`, one thread": (tokens, peer_many, alone),
        "`tag`, 8 tokens a call": (8 * len(short), peer_one, one),
    }
    return markdown(
        ["CoNLL-2000 test set", "python-crfsuite, tokens/s", "crfkit, tokens/s", "times faster"],
        (
            [name, f"{round(count / slow, -3):,.0f}", f"{round(count / fast, -3):,.0f}", f"{slow / fast:.1f}"]
            for name, (count, slow, fast) in timed.items()
        ),
    )


@table
def start_up(data: Path, work: Path) -> str:
    ours, theirs = chunkers(data, work)
    line, model = work / "line.txt", work / "sample.crfkit"
    line.write_text("Marta Okafor flew to Oslo.\n")
    train = [*CRFKIT, "train", "ner", "--paths.train", ROOT / "examples/sample/train.conll", "--output", model]
    cold, warm = (measure(*train, env=os.environ | {"NUMBA_CACHE_DIR": str(work / "empty")}).seconds for _ in range(2))
    train_process("ner", data / "conll2002/esp.train", model)
    tag, usage = ([*CRFKIT, "tag", model, line], [*CRFKIT, "--help"])
    measure(*tag)
    crfkit.load(ours)
    blank = "import spacy, time; t = time.time(); import crfkit.pipelines.spacy.factory; print(time.time() - t)"
    return markdown(
        ["", "measured"],
        [
            ["`crfkit tag` on one line, with the Spanish `ner` model", f"{seconds_of(lambda: measure(*tag)):.2f} s"],
            ["`crfkit --help`", f"{seconds_of(lambda: measure(*usage)):.2f} s"],
            ["compiling, in the first `crfkit train` ever", f"{cold - warm:.1f} s more"],
            [
                "the chunking model",
                f"{ours.stat().st_size / 1e6:.1f} MB; CRFsuite's is {theirs.stat().st_size / 1e6:.1f} MB",
            ],
            ["loading it", f"{seconds_of(lambda: crfkit.load(ours)):.3f} s"],
            [
                "importing the entry point, which `spacy.blank` does",
                f"{1000 * float(measure(sys.executable, '-c', blank).output):.0f} ms",
            ],
        ],
    )


@table
def spacy_pipe(data: Path, work: Path) -> str:
    import spacy
    from spacy.tokens import Doc
    from spacy.training import Example

    test = data / "conll2002/esp.testb"
    train_process("ner", data / "conll2002/esp.train", work / "ner.crfkit")
    corpus, ours, theirs = corpora.load(test), spacy.blank("es"), spacy.blank("es")
    sentences = corpus.by_sentence(corpus.words.strings())
    gold = corpus.by_sentence(corpus.labels.strings())

    def examples(nlp: spacy.Language) -> list[Example]:
        tags = (["B" + labels[0][1:] if labels[0] != "O" else "O", *labels[1:]] for labels in gold)
        return [
            Example(Doc(nlp.vocab, words), Doc(nlp.vocab, words, ents=ents))
            for words, ents in zip(sentences, tags, strict=True)
        ]

    ours.add_pipe("crfkit", config={"path": str(work / "ner.crfkit")})
    theirs.add_pipe("ner")
    theirs.initialize(lambda: examples(theirs))  # Its speed is its architecture's, and does not depend on training.
    texts, rates = list(map(" ".join, sentences)), []
    for nlp in (theirs, ours, spacy.blank("es")):
        list(nlp.pipe(texts[:50]))
        started = time.perf_counter()
        list(nlp.pipe(texts))
        first = time.perf_counter() - started
        rates.append((len(corpus) / first, len(corpus) / seconds_of(lambda nlp=nlp: list(nlp.pipe(texts)), 3)))
    f1 = (
        percent(ours.evaluate(examples(ours))["ents_f"]),
        percent(crfkit.load(work / "ner.crfkit").evaluate(test)["span"]["f1"]),
    )
    rows = (
        [name, *(f"{round(rate, -2):,.0f}" for rate in (slow, fast)), f"{fast / slow:.1f}", f"{bare / slow:.1f}"]
        for name, slow, fast, bare in zip(("the first time over the text", "again, caches full"), *rates, strict=True)
    )
    headings = [
        "`nlp.pipe` on Spanish `testb`, from text",
        "spaCy's default NER, words/s",
        "crfkit, words/s",
        "times faster",
        "the tokenizer alone, times faster",
    ]
    return markdown(headings, rows) + f"\nSpan F1 is {f1[0]} by `nlp.evaluate` and {f1[1]} by `crfkit evaluate`.\n"
