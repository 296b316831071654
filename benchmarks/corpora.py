"""Files made from the public corpora, in a scratch folder."""

import re
from pathlib import Path

from crfkit.corpus.corpus import Corpus
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.datasets import Files


def load(path: Path) -> Corpus:
    return Files([str(path)]).read_for_training(Config.read("ner"))


def noun_phrases(data: Path, work: Path, part: str) -> Path:
    """CoNLL-2000 with every chunk but NP made O."""
    path = work / f"np-{part}.txt"
    path.write_text(re.sub(r"(?m) [BI]-(?!NP$)\w+$", " O", (data / f"conll2000/{part}.txt").read_text()))
    return path


def tenth(path: Path, work: Path) -> Path:
    """Every tenth sentence."""
    out = work / f"tenth-{path.name}"
    out.write_text("\n\n".join(path.read_text("utf-8").strip().split("\n\n")[::10]) + "\n", "utf-8")
    return out


def two_columns(path: Path, work: Path) -> Path:
    """Words and labels, for a peer that reads nothing else."""
    corpus, out = load(path), work / f"{path.name}.conll"
    lines = (
        f"{word.replace(' ', '_')} {label}\n"
        for word, label in zip(corpus.words.strings(), corpus.labels.strings(), strict=True)
    )
    out.write_text("\n".join(map("".join, corpus.by_sentence(list(lines)))), "utf-8")
    return out
