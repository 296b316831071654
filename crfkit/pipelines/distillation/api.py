"""From a teacher, unlabelled text and labelled data to a student. `train_student` is the whole of it."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.errors import ConfigError
from crfkit.features.token.vectors import pack_vectors
from crfkit.jit.lazy import require_numba
from crfkit.pipelines.arguments import check_progress
from crfkit.pipelines.config.config_file import ConfigSource
from crfkit.pipelines.data.datasets import Data, Dataset, Files, make_dataset
from crfkit.pipelines.distillation.baselines import Baselines, warn_if_no_gain
from crfkit.pipelines.distillation.student import StudentConfig
from crfkit.pipelines.distillation.student_data import (
    DevSentences,
    attach_labels,
    check_labels,
    read_text,
    store_text,
    store_training_data,
)
from crfkit.pipelines.distillation.teacher import Teacher, make_word_vectors
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.parallel.cluster import connect
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.predict.predictor import Predictor
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.tagger import Tagger, get_predictor, load, make_tagger
from crfkit.pipelines.train.api import fit
from crfkit.pipelines.train.building import assemble
from crfkit.pipelines.train.featurising import featurise
from crfkit.pipelines.train.loop import OnIteration, Progress, quiet_training

logger = logging.getLogger(__name__)


def distill(
    teacher: Tagger | str | os.PathLike[str],
    text: Data,
    train: Data,
    *,
    dev: Data | None = None,
    student: ConfigSource | None = None,
    overrides: Mapping[str, Any] | None = None,
    vectors: bool = True,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    scheduler: str | None = None,
) -> Tagger:
    """Train a fast model on labelled data, and on text that a slow model labels for it.

    >>> import crfkit
    >>> examples = [("Ada flew to Oslo.", [(0, 3, "PER"), (12, 16, "LOC")]), ("It rained.", [])]
    >>> teacher = crfkit.train("ner_semi_markov", data=examples)
    >>> student = crfkit.distill(teacher, ["Bo flew to Lima.", "It snowed in Rome."], examples)
    >>> student.summary["distillation"]["tokens"]
    10

    The student's `summary["distillation"]` has the number of `tokens` that the teacher labelled, of `word_vectors`,
    and of `dev_sentences_left_out`. With a dev set, its `dev` has the scores of the `teacher`, the `student` and
    the student `without_teaching`, and the `interval` of the gain from teaching.

    Args:
        teacher: A model, or the path of one.
        text: A path or a list of paths, in any form that `crfkit tag` reads. Or an iterable of strings, each of them
            a document, or of sentences as lists of tokens. It is read once.
        train: The labelled data, in any form that `crfkit.train` takes.
        dev: Held-out labelled data. Its sentences are left out of the text, and it calibrates the confidences.
        student: A preset or a config. By default, a fast preset that suits the data.
        overrides: Changes to the student's config, by dotted key.
        vectors: Whether the student gets a table of word vectors from the teacher's encoder, if that has one.
        threads: By default, one for each CPU.
        progress: Called after each iteration of the student's training, as in `crfkit.train`.
        scheduler: The address of a Dask scheduler, or "local". Its workers run the teacher.
    """
    require_numba()
    if not isinstance(overrides, Mapping | None):
        raise ConfigError(f'`overrides` cannot be {overrides!r:.60}. Give a dict, such as {{"trainer.c2": 0.5}}.')
    check_progress(progress)
    if not isinstance(teacher, Tagger | str | os.PathLike):
        raise ConfigError(f"`teacher` cannot be {teacher!r:.60}. Give a `Tagger`, or the path of a model file.")
    predictor = get_predictor(teacher if isinstance(teacher, Tagger) else load(teacher))
    predictor.structure.require_words("unlabelled text")
    model = train_student(
        predictor,
        read_text(predictor, text),
        make_dataset(train, "train", "train"),
        None if dev is None else make_dataset(dev, "dev", "dev"),
        StudentConfig(predictor.structure, student, overrides or {}),
        vectors=vectors,
        threads=threads,
        scheduler=scheduler,
        on_iteration=(lambda row, _: progress(row)) if progress else None,
    )
    warn_if_no_gain(model)
    return make_tagger(model)


def train_student(
    predictor: Predictor,
    text: Iterable[Corpus],
    train: Dataset,
    dev: Dataset | None,
    student: StudentConfig,
    *,
    vectors: bool,
    threads: int | None,
    scheduler: str | None,
    on_iteration: OnIteration | None,
) -> TrainedModel:
    """Check all the data, have the teacher label the text, and train the student."""
    # The teacher may take hours, so every fault in the config or the data must show before it starts.
    tokenizer = predictor.structure.tokenizer
    reading = student.for_reading
    if isinstance(train, Files):
        train = train.read_as(reading)
    if isinstance(dev, Files):
        dev = dev.read_as(reading)
        dev.require_files("each model reads the dev set")
    gold = train.read_for_training(reading, tokenizer)
    config = student.for_gold(gold)
    form = assemble(config, featurise(config, gold), tokenizer=tokenizer).structure
    check_labels(predictor.structure, form, gold)

    with shards.temporary_store(config) as store, thread_map(threads):
        dev_sentences = DevSentences(dev.read_for_model(form)) if dev else None
        batches, n_left_out = store_text(store, text, predictor.structure, form, dev_sentences)
        n_tokens = sum(len(batch) for batch in batches)
        if n_tokens < len(gold):
            logger.warning(
                "The text has %s tokens, and the labelled data %s. To help, it should be several times larger.",
                f"{n_tokens:,}",
                f"{len(gold):,}",
            )
        baselines = Baselines(predictor, config, gold, dev.quietly(), threads) if dev else None

        with connect(scheduler, threads) as cluster:
            teacher = Teacher(predictor, cluster)
            logger.info("The teacher labels %s tokens.", f"{n_tokens:,}")
            labelled_text = (
                attach_labels(batch, layers, predictor.structure, form)
                for batch, layers in zip(batches, teacher.label(batches), strict=True)
            )
            data = store_training_data(store, gold, labelled_text, len(gold) + n_tokens)
            table = make_word_vectors(teacher, data.corpora) if vectors else None

        config = student.for_all_data(config, len(gold) + n_tokens, pack_vectors(*table) if table else None)
        logger.info("Training the student, from %s.", config.file.name)
        with quiet_training():  # The warnings about the labelled data have been given.
            model = fit(
                config, data, dev and dev.quietly(), threads=threads, on_iteration=on_iteration, tokenizer=tokenizer
            )

    report: dict[str, Any] = {
        "tokens": n_tokens,
        "word_vectors": len(table[0]) if table else 0,
        "dev_sentences_left_out": n_left_out,
    }
    if baselines:
        report["dev"] = baselines.compare_with(model)
    return replace(model, summary=model.summary | {"distillation": report})
