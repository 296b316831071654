"""Files made from the public corpora, in a scratch folder."""

import itertools
import re
from pathlib import Path

from crfkit.corpus.corpus import Corpus
from crfkit.evaluation.folds import Folds
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.data.datasets import Files

DOCUMENT_MARK = "-DOCSTART- O\n"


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


def hold_out_a_fifth(path: Path, work: Path) -> list[Path]:
    """A training file and a test file, for a corpus that has no test set: the first of five folds."""
    documents = [DOCUMENT_MARK + text for text in path.read_text("utf-8").split(DOCUMENT_MARK) if text.strip()]
    outs = [work / "four_fifths.conll", work / "one_fifth.conll"]
    is_held_out = Folds(load(path)).fold_numbers == 0
    for out, is_chosen in zip(outs, (~is_held_out, is_held_out), strict=True):
        out.write_text("".join(itertools.compress(documents, is_chosen)), "utf-8")
    return outs


def words_and_labels(path: Path) -> tuple[list[list[str]], list[list[str]]]:
    """Each sentence's."""
    corpus = load(path)
    return corpus.by_sentence(corpus.words.strings()), corpus.by_sentence(corpus.labels.strings())


def two_columns(path: Path, work: Path) -> Path:
    """Words and labels, for a peer that reads nothing else."""
    corpus, out = load(path), work / f"{path.name}.conll"
    lines = (
        f"{word.replace(' ', '_')} {label}\n"
        for word, label in zip(corpus.words.strings(), corpus.labels.strings(), strict=True)
    )
    out.write_text("\n".join(map("".join, corpus.by_sentence(list(lines)))), "utf-8")
    return out
