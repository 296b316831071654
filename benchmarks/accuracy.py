"""The presets on the test sets. Their settings were chosen without these."""

import random
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

import crfkit
from benchmarks import corpora
from benchmarks.measuring import CRFKIT, ROOT, markdown, measure, percent, table
from crfkit.evaluation.scores import Scores
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.selection.cross_validation import cross_validate
from crfkit.pipelines.tagger import predictor_of, tagger_of

SPANISH = "conll2002/esp.train", "conll2002/esp.testb"
WNUT = "wnut17/wnut17train.conll", "wnut17/emerging.test.annotated"
CHUNKS = "conll2000/train.txt", "conll2000/test.txt"
CORA = "cora/train.conll", "cora/test.conll"


def tested(config: str | Path, train: Path, test: Path, **overrides: object) -> Scores:
    return crfkit.train(config, {"paths.train": train, **overrides}).evaluate(test)


def folded(config: str, data: Path, **overrides: object) -> Scores:
    return cross_validate(Config.read(config, {"paths.train": data / "seminars/seminars.conll", **overrides}), 5)


@table
def presets(data: Path, work: Path) -> str:
    rows = []
    for preset, name, files, (level, key), peer in (
        ("ner", "Spanish `testb`, span F1", SPANISH, ("span", "f1"), "80.60"),
        ("ner", "WNUT17 test, span F1", WNUT, ("span", "f1"), "15.51"),
        ("fields", "Cora, span F1", CORA, ("span", "f1"), "91.51"),
        (
            "fields",
            "addresses wholly right",
            ("usaddress/train.xml", "usaddress/test.xml"),
            ("token", "sequence_accuracy"),
            "95.9",
        ),
        (
            "pos",
            "EWT test, UPOS accuracy",
            ("ud_ewt/en_ewt-ud-train.conllu", "ud_ewt/en_ewt-ud-test.conllu"),
            ("token", "accuracy"),
            "95.18",
        ),
        ("chunking_accurate", "CoNLL-2000 with its POS, span F1", CHUNKS, ("span", "f1"), "93.76 (CRF++)"),
    ):
        scores = tested(preset, *(data / file for file in files))
        rows.append(
            [
                f"`{preset}`",
                name,
                peer,
                f"**{percent(scores[level][key])}**",
                f"{scores['calibration']['expected_error']:.3f}",
            ]
        )
    scores = folded("seminars_accurate", data)
    rows.append(
        [
            "`seminars_accurate`",
            "seminars, five folds, mean per-token F1",
            "90.2",
            f"**{percent(scores['token']['macro_f1'])}**",
            f"{scores['calibration']['expected_error']:.3f}",
        ]
    )
    return markdown(["preset", "data and score", "tuned CRFsuite", "crfkit", "calibration error"], rows)


@table
def clusters(data: Path, work: Path) -> str:
    english = [
        WNUT[0],
        "wnut17/emerging.dev.conll",
        CHUNKS[0],
        "ud_ewt/en_ewt-ud-train.conllu",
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
            tested("ner", *(data / file for file in files), **more) for more in ({}, {"features.clusters": block})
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
    from benchmarks.raw_text import UNER_CHINESE, UNER_ENGLISH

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
        ("fields", "addresses", ("usaddress/train.xml", "usaddress/test.xml")),
        ("chunking", "CoNLL-2000", CHUNKS),
    ):
        model = predictor_of(crfkit.train(preset, data=data / train)).model
        temperatures = 1.0, Config.read(preset).training.temperature, model.temperature
        scores = [tagger_of(replace(model, temperature=each)).evaluate(data / test) for each in temperatures]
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
    rows = [["all labels", percent(tested("ner", train, test)["span"]["f1"])]]
    hidden = np.random.default_rng(0).random(len(lines)) < 0.5
    for name, mark in (("half hidden, as `?`", "?"), ("half hidden, read as O", "O")):
        changed = (
            f"{line.rpartition(' ')[0]} {mark}" if line and hide else line
            for line, hide in zip(lines, hidden, strict=True)
        )
        (work / "hidden.txt").write_text("\n".join(changed), "utf-8")
        rows.append(
            [name, percent(tested("ner", work / "hidden.txt", test, **{"corpus.scheme": "iob2"})["span"]["f1"])]
        )
    return markdown(["Spanish, `ner`", "span F1"], rows)


@table
def crfpp(data: Path, work: Path) -> str:
    tagger = crfkit.train(ROOT / "examples/crfpp/chunking.cfg", {"paths.train": data / CHUNKS[0]})
    ours = ["crfkit", f"{tagger.summary['weights']:,}", percent(tagger.evaluate(data / CHUNKS[1])["span"]["f1"])]
    return markdown(
        ["`examples/crfpp` on CoNLL-2000", "weights", "span F1"], [["CRF++, `-c 1 -f 3`", "1,679,700", "93.76"], ours]
    )


@table
def folds(data: Path, work: Path) -> str:
    text = (data / "wikigold/wikigold.conll.txt").read_text("utf-8")
    articles = [article.strip() for article in text.split(corpora.DOCUMENT_MARK) if article.strip()]

    def marked(some: list[str]) -> str:
        return "".join(f"{corpora.DOCUMENT_MARK}\n{article}\n\n" for article in some)

    def unmarked(some: list[str]) -> str:
        return "\n\n".join(some) + "\n"

    def shuffled(some: list[str]) -> str:
        sentences = unmarked(some).strip().split("\n\n")
        return unmarked(random.Random(0).sample(sentences, len(sentences)))

    path, half = work / "wikigold.conll", len(articles) // 2
    path.write_text(marked(articles[:half]), "utf-8")
    tagger = crfkit.train("ner", data=path)
    rows = []
    for name, written in (("with its marks", marked), ("without them", unmarked), ("shuffled", shuffled)):
        path.write_text(written(articles), "utf-8")
        score = cross_validate(Config.read("ner", {"paths.train": path}), 5)["span"]["f1"]
        path.write_text(written(articles[half:]), "utf-8")
        low, high = tagger.evaluate(path)["span"]["f1_interval"]
        rows.append([name, percent(score), percent(high - low)])
    return markdown(["WikiGold", "`cv ner`, span F1", "width of the interval"], rows)
