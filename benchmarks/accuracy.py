"""The presets on the test sets. Their settings were chosen without these."""

import random
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

import crfkit
from benchmarks import corpora, peers
from benchmarks.corpora import ADDRESSES, CHUNKS, CORA, EWT, SPANISH, UNER_CHINESE, UNER_ENGLISH, WNUT
from benchmarks.measuring import CRFKIT, ROOT, markdown, measure, percent, table
from benchmarks.models import peer_scores, tuned_peer
from crfkit.evaluation.tally import Scores
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.selection.cross_validation import cross_validate
from crfkit.pipelines.tagger import get_predictor, make_tagger

_CRFPP_F1 = "93.76"  # Of CRF++ with `-c 1 -f 3` and the templates in examples/crfpp.


def train_and_score(config: str | Path, train: Path, test: Path, **overrides: object) -> Scores:
    return crfkit.train(config, {"paths.train": train, **overrides}).evaluate(test)


def cross_validate_seminars(config: str, data: Path, **overrides: object) -> Scores:
    return cross_validate(Config.read(config, {"paths.train": data / "seminars/seminars.conll", **overrides}), 5)


@table
def presets(data: Path, work: Path) -> str:
    def row(preset: str, name: str, peer: str, scores: Scores, level: str, key: str) -> list[str]:
        error = scores["calibration"]["expected_error"]
        return [f"`{preset}`", name, peer, f"**{percent(scores[level][key])}**", f"{error:.3f}"]

    rows = []
    for preset, name, files, level, key in (
        ("ner", "Spanish `testb`, span F1", SPANISH, "span", "f1"),
        ("ner", "WNUT17 test, span F1", WNUT, "span", "f1"),
        ("fields", "Cora, span F1", CORA, "span", "f1"),
        ("fields", "addresses with every token right", ADDRESSES, "token", "sequence_accuracy"),
        ("pos", "EWT test, UPOS accuracy", EWT, "token", "accuracy"),
    ):
        train, test = (data / file for file in files)
        peer, _ = tuned_peer(train, work)
        theirs = peer_scores(peer, peers.spelling_features, corpora.two_columns(test, work))
        rows.append(row(preset, name, percent(theirs[level][key]), train_and_score(preset, train, test), level, key))

    # These two corpora have other peers, whose scores are recorded, and not measured here.
    scores = train_and_score("chunking_accurate", *(data / file for file in CHUNKS))
    rows.append(
        row("chunking_accurate", "CoNLL-2000 with its POS, span F1", f"{_CRFPP_F1} (CRF++)", scores, "span", "f1")
    )
    scores = cross_validate_seminars("seminars_accurate", data)
    name = "seminars, five folds, mean per-token F1"
    rows.append(row("seminars_accurate", name, "90.2 (window ±4)", scores, "token", "macro_f1"))
    return markdown(["preset", "data and score", "tuned CRFsuite", "crfkit", "calibration error"], rows)


@table
def clusters(data: Path, work: Path) -> str:
    english = [
        WNUT[0],
        "wnut17/emerging.dev.conll",
        CHUNKS[0],
        EWT[0],
        "wikigold/wikigold.conll.txt",
    ]
    rows = []
    for name, files, texts in (
        ("Spanish `testb`", SPANISH, [SPANISH[0], "conll2002/esp.testa"]),
        ("WNUT17 test", WNUT, english),
    ):
        measure(*CRFKIT, "clusters", *(data / text for text in texts), "--output", work / "clusters.txt")
        block = {"@features": "clusters.v1", "path": work / "clusters.txt", "window": [-1, 1]}
        scores = (
            train_and_score("ner", *(data / file for file in files), **more)
            for more in ({}, {"features.clusters": block})
        )
        rows.append(
            [
                name,
                f"{sum(len(corpora.load(data / text)) for text in texts):,}",
                *(percent(one["span"]["f1"]) for one in scores),
            ]
        )
    return markdown(["span F1", "tokens clustered", "`ner`", "with clusters"], rows)


@table
def calibration(data: Path, work: Path) -> str:
    rows = []
    for preset, name, (train, test) in (
        ("ner", "Spanish", SPANISH),
        ("ner", "GermEval", ("germeval/germ.train.iob2", "germeval/germ.test.iob2")),
        ("ner", "Universal NER, Chinese", UNER_CHINESE),
        ("ner", "Universal NER, English", UNER_ENGLISH),
        ("ner", "WNUT17", WNUT),
        ("ner_pretrained", "Universal NER, English", UNER_ENGLISH),
        ("ner_pretrained", "WNUT17", WNUT),
        ("ner_semi_markov", "Universal NER, English", UNER_ENGLISH),
        ("ner_skip_chain", "Universal NER, English", UNER_ENGLISH),
        ("fields", "Cora", CORA),
        ("fields", "addresses", ADDRESSES),
        ("chunking", "CoNLL-2000", CHUNKS),
    ):
        model = get_predictor(crfkit.train(preset, data=data / train)).model
        temperatures = 1.0, Config.read(preset).training.temperature, model.temperature
        scores = [make_tagger(replace(model, temperature=each)).evaluate(data / test) for each in temperatures]
        errors = [f"{each['calibration']['expected_error']:.3f}" for each in scores]
        n_spans = sum(row["count"] for row in scores[0]["calibration"]["bins"])
        rows.append([f"`{preset}`, {name}", f"{n_spans:,}", *errors[:2], f"**{errors[2]}**", f"{model.temperature:g}"])
    headings = ["spans", "raw weights", "the config's temperature", "fitted", "the fitted temperature"]
    return markdown(["expected calibration error", *headings], rows)


@table
def partial_labels(data: Path, work: Path) -> str:
    train, test = (data / file for file in SPANISH)
    # One span opens with I-. Beside unknown labels that is an error, since its start would be a guess.
    lines = re.sub(r"((?: O|\n)\n.*) I-", r"\1 B-", train.read_text("utf-8")).split("\n")
    rows = [["all labels", percent(train_and_score("ner", train, test)["span"]["f1"])]]
    hidden = np.random.default_rng(0).random(len(lines)) < 0.5
    for name, mark in (("half hidden, as `?`", "?"), ("half hidden, read as O", "O")):
        changed = (
            f"{line.rpartition(' ')[0]} {mark}" if line and hide else line
            for line, hide in zip(lines, hidden, strict=True)
        )
        (work / "hidden.txt").write_text("\n".join(changed), "utf-8")
        scores = train_and_score("ner", work / "hidden.txt", test, **{"corpus.scheme": "iob2"})
        rows.append([name, percent(scores["span"]["f1"])])
    return markdown(["Spanish, `ner`", "span F1"], rows)


@table
def crfpp(data: Path, work: Path) -> str:
    tagger = crfkit.train(ROOT / "examples/crfpp/chunking.cfg", {"paths.train": data / CHUNKS[0]})
    ours = ["crfkit", f"{tagger.summary['weights']:,}", percent(tagger.evaluate(data / CHUNKS[1])["span"]["f1"])]
    return markdown(
        ["`examples/crfpp` on CoNLL-2000", "weights", "span F1"], [["CRF++, `-c 1 -f 3`", "1,679,700", _CRFPP_F1], ours]
    )


@table
def folds(data: Path, work: Path) -> str:
    text = (data / "wikigold/wikigold.conll.txt").read_text("utf-8")
    articles = [article.strip() for article in text.split(corpora.DOCUMENT_MARK) if article.strip()]

    def with_markers(some: list[str]) -> str:
        return "".join(f"{corpora.DOCUMENT_MARK}\n{article}\n\n" for article in some)

    def without_markers(some: list[str]) -> str:
        return "\n\n".join(some) + "\n"

    def shuffle_sentences(some: list[str]) -> str:
        sentences = without_markers(some).strip().split("\n\n")
        return without_markers(random.Random(0).sample(sentences, len(sentences)))

    path, half = work / "wikigold.conll", len(articles) // 2
    path.write_text(with_markers(articles[:half]), "utf-8")
    tagger = crfkit.train("ner", data=path)
    rows = []
    for name, to_text in (
        ("with document markers", with_markers),
        ("without them", without_markers),
        ("shuffled", shuffle_sentences),
    ):
        path.write_text(to_text(articles), "utf-8")
        score = cross_validate(Config.read("ner", {"paths.train": path}), 5)["span"]["f1"]
        path.write_text(to_text(articles[half:]), "utf-8")
        low, high = tagger.evaluate(path)["span"]["f1_interval"]
        rows.append([name, percent(score), percent(high - low)])
    return markdown(["WikiGold", "`cv ner`, span F1", "width of the interval"], rows)
