"""`ner_nested` beside chains and spaCy's span categorizer, and on one long sequence."""

import bisect
import functools
import itertools
import json
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import crfkit
from benchmarks.corpora import SPANISH
from benchmarks.measuring import interleaved_medians, markdown, measure, percent, table, train_process
from crfkit.corpus.corpus import Corpus
from crfkit.corpus.labels.layers import assign_layers
from crfkit.corpus.labels.schemes import spans_to_labels
from crfkit.evaluation.span_scores import SpanScorer, SpanSets
from crfkit.evaluation.tally import Scores
from crfkit.inference.tagging import KERNEL_SWITCH
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Files, Loaded
from crfkit.pipelines.tagger import get_predictor, make_tagger
from crfkit.pipelines.train.api import fit

LITBANK = "litbank/train", "litbank/test"
GERMEVAL = "germeval/germ.train.iob2", "germeval/germ.test.iob2"
WORD_TABLES = ("--features.pretrained", '{"@features": "pretrained.v1", "window": [-1, 1]}')
ENCODER = ("--paths.encoder", "base")
_SPANCAT_EPOCHS = 10
_ROUNDS = 5


@functools.cache
def load(path: Path) -> Corpus:
    """With all its spans."""
    config = Config.read("ner_nested", {"paths.train": path})
    return Files.from_train(config).read_for_training(config)


def span_rows(corpus: Corpus) -> np.ndarray:
    return np.column_stack([corpus.spans.bounds, corpus.spans.kinds.ids])


def by_sentence(corpus: Corpus) -> list[tuple[list[str], list[tuple[int, int, str]]]]:
    """Each sentence's words, and its spans by token."""
    starts, names = corpus.sentence_starts.tolist(), corpus.spans.kinds.values
    examples = [(words, []) for words in corpus.by_sentence(corpus.words.strings())]
    for first, stop, kind in span_rows(corpus).tolist():
        number = bisect.bisect_right(starts, first) - 1
        examples[number][1].append((first - starts[number], stop - starts[number], names[kind]))
    return examples


def _row(name: str, model: str, span: Scores, error: float | None = None) -> list[str]:
    inner = span.get("inner", {"support": 0})
    recall = percent(inner["recall"]) if inner["support"] else ""
    row = [name, model, percent(span["f1"]), recall, "" if error is None else f"{error:.3f}"]
    print(*row, file=sys.stderr)
    return row


def _chain_of(train: Corpus, spans: np.ndarray) -> crfkit.Tagger:
    """`ner`, trained on the longest of these spans."""
    spans = spans[assign_layers(spans) == 0]
    labels = spans_to_labels(spans, train.sentence_starts, train.spans.kinds.values, "iob2")
    flat = replace(train, columns=train.columns | {train.label: labels}, spans=None)
    return make_tagger(fit(Config.read("ner"), Loaded(flat), calibrated=False))


def _score_chains(chains: list[crfkit.Tagger], test: Corpus) -> Scores:
    """The spans of all the chains together. They were trained on the same kinds."""
    predictions = [get_predictor(chain).predict(test) for chain in chains]
    found = np.unique(np.concatenate([prediction.span_rows for prediction in predictions]), axis=0)
    scorer = SpanScorer()
    kinds = predictions[0].structure.labels.kind_names
    scorer.add(SpanSets.join(span_rows(test), test.spans.kinds.values, found, kinds), by_depth=True)
    return scorer.scores()


def _innermost(spans: np.ndarray) -> np.ndarray:
    """The spans that have no shorter one inside."""
    stops_by_first = defaultdict(list)
    for first, stop, _ in spans.tolist():
        stops_by_first[first].append(stop)

    def holds_another(first: int, stop: int) -> bool:
        others = ((start, end) for start in range(first, stop) for end in stops_by_first[start])
        return any(end <= stop and (start, end) != (first, stop) for start, end in others)

    return spans[[not holds_another(first, stop) for first, stop, _ in spans.tolist()]]


def _trained_row(name: str, model: str, files: tuple[Path, ...], work: Path, preset: str, *flags: str) -> list[str]:
    train_process(preset, files[0], work / "nested.crfkit", *flags)
    scores = crfkit.load(work / "nested.crfkit").evaluate(files[1])
    return _row(name, model, scores["span"], scores["calibration"]["expected_error"])


_HEADINGS = ["data", "model", "span F1", "recall of inner spans", "calibration error"]


@table
def nested_accuracy(data: Path, work: Path) -> str:
    litbank, germeval, spanish = (tuple(data / file for file in files) for files in (LITBANK, GERMEVAL, SPANISH))
    train, dev = load(litbank[0]), data / "litbank/dev"
    outermost, innermost = (_chain_of(train, spans) for spans in (span_rows(train), _innermost(span_rows(train))))
    rows = []
    for name, held_out in (("LitBank dev", dev), ("LitBank test", litbank[1])):
        rows += [
            _row(name, "`ner`", _score_chains([outermost], load(held_out))),
            _row(name, "two chains", _score_chains([outermost, innermost], load(held_out))),
            _trained_row(name, "`ner_nested`", (litbank[0], held_out), work, "ner_nested"),
        ]
    rows += [
        _trained_row("GermEval test", "`ner_nested`", germeval, work, "ner_nested"),
        _trained_row("GermEval test", "`ner_nested`, with word tables", germeval, work, "ner_nested", *WORD_TABLES),
        *(_trained_row("Spanish `testb`", f"`{preset}`", spanish, work, preset) for preset in ("ner", "ner_nested")),
    ]
    return markdown(_HEADINGS, rows)


@table
def nested_encoder(data: Path, work: Path) -> str:
    rows = []
    for name, files in (("LitBank test", LITBANK), ("GermEval test", GERMEVAL)):
        paths = tuple(data / file for file in files)
        rows.append(_trained_row(name, "`ner_nested`, with an encoder", paths, work, "ner_nested", *ENCODER))
    return markdown(_HEADINGS, rows)


@table
def nested_cost(data: Path, work: Path) -> str:
    KERNEL_SWITCH.force_kernels()
    rows = []
    for name, files in (("LitBank", LITBANK), ("GermEval", GERMEVAL), ("Spanish", SPANISH)):
        models = [work / f"{preset}.crfkit" for preset in ("ner", "ner_nested")]
        runs = [train_process(model.stem, data / files[0], model) for model in models]
        test = load(data / files[1])
        sentences = test.by_sentence(test.words.strings())
        texts = [" ".join(words) for words in sentences]
        jobs = [
            lambda tagger, sentences=sentences: tagger.tag_many(sentences),
            lambda tagger, texts=texts: tagger.tag_texts(texts),
            lambda tagger, texts=texts: [tagger.tag_text(text) for text in texts[:1000]],
        ]
        new = [_seconds_on_new_text(models, job) for job in jobs]
        taggers = [crfkit.load(model) for model in models]
        seen = [interleaved_medians(_ROUNDS, *(functools.partial(job, each) for each in taggers)) for job in jobs]
        tagging = [
            f"{first[1] / first[0]:.1f}; {again[1] / again[0]:.1f}" for first, again in zip(new, seen, strict=True)
        ]
        rows.append([name, f"{runs[1].seconds / runs[0].seconds:.1f} ({runs[1].seconds:.0f} s)", *tagging])
    return markdown(
        ["times `ner`'s time", "to train", "`tag_many`", "`tag_texts`", "`tag_text` on each sentence"], rows
    )


def _seconds_on_new_text(models: list[Path], job: Callable[[crfkit.Tagger], Any]) -> list[float]:
    """For each model, the median time of a job on a tagger that has just been loaded."""
    times = []
    for _, model in itertools.product(range(_ROUNDS), models):
        tagger = crfkit.load(model)
        started = time.perf_counter()
        job(tagger)
        times.append(time.perf_counter() - started)
    return np.median(np.reshape(times, (_ROUNDS, -1)), axis=0).tolist()


def _docs(nlp: Any, corpus: Corpus) -> list:
    """A Doc for each sentence, with its spans in the group "sc"."""
    from spacy.tokens import Doc, Span

    docs = []
    for words, spans in by_sentence(corpus):
        docs.append(Doc(nlp.vocab, words))
        docs[-1].spans["sc"] = [Span(docs[-1], *span) for span in spans]
    return docs


def _train_spancat(work: Path) -> float:
    """spaCy's default config. The best model on dev is kept."""
    spacy_command = [sys.executable, "-m", "spacy"]
    measure(*spacy_command, "init", "config", work / "spancat.cfg", "--pipeline", "spancat", "--force")
    options = {
        "--paths.train": work / "train.spacy",
        "--paths.dev": work / "dev.spacy",
        "--training.max_epochs": _SPANCAT_EPOCHS,
        "--output": work / "spancat",
    }
    return measure(*spacy_command, "train", work / "spancat.cfg", *itertools.chain(*options.items())).seconds


@table
def spancat(data: Path, work: Path) -> str:
    import spacy
    from spacy.tokens import DocBin
    from spacy.training import Example

    for split in ("train", "dev"):
        DocBin(docs=_docs(spacy.blank("en"), load(data / "litbank" / split))).to_disk(work / f"{split}.spacy")

    def results(train_seconds: float, load_pipeline: Callable[[], Any]) -> tuple[float, float, float]:
        """The F1 on the sentences' own tokens, and the seconds to train and to tag their text."""
        nlp = load_pipeline()
        docs = _docs(nlp, load(data / LITBANK[1]))
        examples = [Example(spacy.tokens.Doc(nlp.vocab, [token.text for token in doc]), doc) for doc in docs]
        f1, texts, times = nlp.evaluate(examples)["spans_sc_f"], [doc.text for doc in docs], []
        for _ in range(3):
            nlp = load_pipeline()
            started = time.perf_counter()
            list(nlp.pipe(texts))
            times.append(time.perf_counter() - started)
        return f1, train_seconds, sorted(times)[1]

    def with_crfkit() -> Any:
        nlp = spacy.blank("en")
        nlp.add_pipe("crfkit", config={"path": str(work / "nested.crfkit")})
        return nlp

    ours = results(train_process("ner_nested", work / "train.spacy", work / "nested.crfkit").seconds, with_crfkit)
    n_tokens = len(load(data / LITBANK[1]))
    rows = [["`ner_nested`", percent(ours[0]), f"{ours[1]:.0f}", f"{round(n_tokens / ours[2], -2):,.0f}"]]
    f1, to_train, to_tag = results(_train_spancat(work), lambda: spacy.load(work / "spancat/model-best"))
    speed = f"{round(n_tokens / to_tag, -2):,.0f} ({to_tag / ours[2]:.1f} times slower)"
    rows.append(["`spancat`", percent(f1), f"{to_train:.0f} ({to_train / ours[1]:.1f} times longer)", speed])
    return markdown(
        ["LitBank, each sentence alone", "`spans_sc_f`", "seconds to train", "`nlp.pipe`, words a second"], rows
    )


_TAG_ONE_SEQUENCE = """
import json, sys, time, crfkit
tagger, words = crfkit.load(sys.argv[1]), json.load(open(sys.argv[2]))["tokens"]
tagger.spans(words[:50])
started = time.perf_counter()
tagger.spans(words)
print(time.perf_counter() - started)
"""


@table
def nested_length(data: Path, work: Path) -> str:
    corpus, model = load(data / LITBANK[0]), work / "nested.crfkit"
    train_process("ner_nested", data / LITBANK[0], model)
    words, names = corpus.words.strings(), corpus.spans.kinds.values
    rows = []
    for length in (1000, 25_000, 50_000, 100_000):
        spans = [[first, stop, names[kind]] for first, stop, kind in span_rows(corpus).tolist() if stop <= length]
        entities = [{"start": first, "end": stop, "type": kind} for first, stop, kind in spans]
        (work / "long.jsonl").write_text(json.dumps({"tokens": words[:length], "entities": entities}))
        flags = ["--trainer.max_iterations", 20, "--training.calibrate", "false", "--text.sentences", "false"]
        training = train_process("ner_nested", work / "long.jsonl", work / "long.crfkit", *flags)
        tagging = measure(sys.executable, "-c", _TAG_ONE_SEQUENCE, model, work / "long.jsonl")
        cells = [
            f"{training.seconds:.1f}",
            f"{training.megabytes:.0f}",
            f"{tagging.json:.2f}",
            f"{tagging.megabytes:.0f}",
        ]
        rows.append([f"{length:,}", *cells])
    return markdown(["tokens in one sequence", "20 iterations, s", "peak MB", "`tagger.spans`, s", "peak MB"], rows)
