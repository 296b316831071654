"""What a student of `distill` scores, how fast it tags, and the memory that teaching it takes."""

from functools import cache
from pathlib import Path

import crfkit
from benchmarks import corpora
from benchmarks.finetuned import finetuned
from benchmarks.measuring import CRFKIT, markdown, measure, medians_in_turn, percent, table, train_process
from benchmarks.raw_text import UNER_CHINESE, UNER_ENGLISH
from benchmarks.scale import grown_corpus
from benchmarks.tagging_speed import engine

_TEXT = "ud_ewt/en_ewt-ud-train.conllu"
_ROUNDS = 3


@cache
def student_file(data: Path, work: Path, options: tuple) -> Path:
    """The English student of `ner_finetuned`."""
    training = data / UNER_ENGLISH[0]
    teacher, path = finetuned(training, work, 0, ()).path, work / f"student{''.join(options)}.crfkit"
    measure(*CRFKIT, "distill", teacher, data / _TEXT, "--train", training, "--output", path, *options)
    return path


@table
def distillation(data: Path, work: Path) -> str:
    training, test = (data / file for file in UNER_ENGLISH)
    crfkit.train("ner_pretrained", data=training).save(work / "untaught.crfkit")
    files = {
        "the teacher, `ner_finetuned`": finetuned(training, work, 0, ()).path,
        "its student": student_file(data, work, ()),
        "with `--no-vectors`": student_file(data, work, ("--no-vectors",)),
        "`ner_pretrained`, without teaching": work / "untaught.crfkit",
    }
    words, _ = corpora.words_and_labels(test)
    taggers = [crfkit.load(path) for path in files.values()]
    scores = [tagger.evaluate(test) for tagger in taggers]
    # The teacher keeps nothing of the words that it has met, so it has one speed.
    fresh = [[crfkit.load(path) for _ in range(_ROUNDS)] for path in list(files.values())[1:]]
    with engine(use_kernels=True):
        seconds = medians_in_turn(
            _ROUNDS,
            *(lambda tagger=tagger: tagger.tag_many(words) for tagger in taggers),
            *(lambda unused=unused: unused.pop().tag_many(words) for unused in fresh),
        )
    warm, cold = seconds[: len(taggers)], [seconds[0], *seconds[len(taggers) :]]
    rows = [
        [
            name,
            percent(score["span"]["f1"]),
            f"{score['calibration']['expected_error']:.3f}",
            f"{seconds[0] / when_new:,.0f}",
            f"{seconds[0] / when_met:,.0f}",
            f"{path.stat().st_size / 1e6:.0f}",
        ]
        for (name, path), score, when_new, when_met in zip(files.items(), scores, cold, warm, strict=True)
    ]
    speeds = ["times the teacher's speed, on new words", "on words met before"]
    return markdown(["Universal NER, English", "span F1", "calibration error", *speeds, "file, MB"], rows)


@table
def distillation_without_tables(data: Path, work: Path) -> str:
    """A fifth of the training file keeps its labels, and the rest is the text."""
    training, test = (data / file for file in UNER_CHINESE)
    examples = list(zip(*corpora.words_and_labels(training), strict=True))
    labelled, text = examples[: len(examples) // 5], [words for words, _ in examples[len(examples) // 5 :]]
    teacher = crfkit.train("ner_encoder", data=labelled)
    taggers = teacher, crfkit.distill(teacher, text, labelled), crfkit.train("ner", data=labelled)
    test_examples = list(zip(*corpora.words_and_labels(test), strict=True))
    row = ["Universal NER, Chinese", *(percent(tagger.evaluate(test_examples)["span"]["f1"]) for tagger in taggers)]
    return markdown(["span F1", "the teacher, `ner_encoder`", "its student", "`ner`, without teaching"], [row])


@table
def distillation_memory(data: Path, work: Path) -> str:
    """The teacher is a fast model, and both train for three iterations. Neither changes what is held in memory."""
    training, teacher, text = data / "conll2000/train.txt", work / "teacher.crfkit", work / "grown.txt"
    train_process("fields", training, teacher)
    n_sentences = corpora.load(training).n_sentences
    rows = []
    for copies in (11, 112):
        grown_corpus(training, copies, text)
        options = "--trainer.max_iterations", 3, "--features.min_count", 10, "--training.shards", work / "shards"
        command = "distill", teacher, text, "--train", training, "--student", "ner", "--output", work / "student.crfkit"
        runs = measure(*CRFKIT, *command, *options), train_process("ner", text, work / "model.crfkit", *options)
        rows.append([f"{copies * n_sentences:,}", *(f"{run.own_megabytes:,.0f}" for run in runs)])
    return markdown(["sentences", "`distill`, MB", "`train` on as many labelled ones, MB"], rows)
