"""From a config and labelled data to a trained model. `fit` is the whole of training, from top to bottom."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from crfkit.corpus.text.tokenizer import Tokenizer
from crfkit.errors import ConfigError
from crfkit.features.reuse import training_scope
from crfkit.jit.lazy import require_numba
from crfkit.pipelines.arguments import check_progress
from crfkit.pipelines.config.config_file import ConfigSource
from crfkit.pipelines.config.training_config import Config
from crfkit.pipelines.data.datasets import Data, Dataset, Files, make_dataset
from crfkit.pipelines.parallel.cluster import connect
from crfkit.pipelines.parallel.threads import Map, thread_map
from crfkit.pipelines.storage.trained_model import TrainedModel
from crfkit.pipelines.tagger import Tagger, make_tagger
from crfkit.pipelines.train.building import build_problem
from crfkit.pipelines.train.calibration import Sample, calibrate, calibration_sample
from crfkit.pipelines.train.dev import DevSet
from crfkit.pipelines.train.distributed import build_on_cluster
from crfkit.pipelines.train.featurising import featurise, pause_gc
from crfkit.pipelines.train.loop import BestSoFar, OnIteration, Progress, optimise
from crfkit.pipelines.train.objective import Problem
from crfkit.pipelines.train.supervised_features import Validation, plan_validation
from crfkit.pipelines.train.tokenization import fit_tokenizer
from crfkit.pipelines.train.warm_start import load_earlier_model


def train(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    data: Data | None = None,
    dev: Data | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    scheduler: str | None = None,
) -> Tagger:
    """Train a model.

    >>> import crfkit
    >>> examples = [("Ada flew to Oslo.", [(0, 3, "PER"), (12, 16, "LOC")]), ("It rained.", [])]
    >>> tagger = crfkit.train("ner", {"trainer.c2": 0.1}, data=examples)
    >>> tagger.evaluate(examples)["span"]["f1"]
    1.0

    A mistake in the config or the data raises `CrfkitError`. After Ctrl-C, the KeyboardInterrupt's `tagger` has the
    best weights so far, or is None.

    Args:
        config: The name of a preset, the path of a config, or a dict of sections.
        overrides: Values by dotted key. {"trainer.c2": 0.5} sets an option, {"trainer.@trainers": "sgd.v1"} swaps a
            plugin, and {"features.document": None} removes a block.
        data: The training data, in place of the config's `paths.train`. It is a path or a list of paths, or a list
            of examples, each of them a document. An example is `(tokens, labels)`, where a token is a word or a
            tuple of columns and the label None is unknown; or `(text, [(start, end, label)])`, by character
            offset; or a spaCy `Doc` or `Example`. It may also be a pandas DataFrame or a Hugging Face Dataset, laid out
            as a file may be. For spans that overlap, it may be `(tokens, [(start, end, label)])`, by token.
        dev: Data in the same forms, in place of `paths.dev`. It is scored after each iteration, and calibrates the
            confidences.
        threads: By default, one for each CPU. The model is the same with any number, unless an encoder is fine-tuned.
        progress: Called after each iteration with its `iteration`, `objective`, `dev` score and `seconds`.
        scheduler: The address of a Dask scheduler to train on, or "local".
    """
    require_numba()  # In a slim install, before some other missing package gives a less helpful error.
    if not isinstance(overrides, Mapping | None):
        raise ConfigError("the second argument of train is a dict of overrides. Pass the training data as `data=`.")
    check_progress(progress)
    overrides = dict(overrides or {})
    in_memory: dict[str, Dataset] = {}
    for key, name, given in (("train", "data", data), ("dev", "dev", dev)):
        if given is None:
            continue
        dataset = make_dataset(given, name, "train" if key == "train" else "dev")
        if isinstance(dataset, Files):
            overrides[f"paths.{key}"] = dataset.paths[0] if len(dataset.paths) == 1 else dataset.paths
        else:
            overrides[f"paths.{key}"] = None
            in_memory[key] = dataset
    best_so_far: BestSoFar | None = None

    def on_iteration(row: Progress, best: BestSoFar) -> None:
        nonlocal best_so_far
        best_so_far = best
        if progress:
            progress(row)

    try:
        checked = Config.read(config, overrides)
        model = fit(
            checked,
            in_memory.get("train") or Files.from_train(checked),
            in_memory.get("dev") or Files.from_dev(checked),
            threads=threads,
            scheduler=scheduler,
            on_iteration=on_iteration,
        )
    except KeyboardInterrupt as interrupt:
        interrupt.tagger = make_tagger(best_so_far()) if best_so_far else None  # type: ignore[attr-defined]
        raise
    return make_tagger(model)


def fit(
    config: Config,
    data: Dataset,
    dev: Dataset | None = None,
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    earlier: TrainedModel | None = None,
    checkpoint: TrainedModel | None = None,
    on_iteration: OnIteration | None = None,
    calibrated: bool = True,
    tokenizer: Tokenizer | None = None,
) -> TrainedModel:
    """Read, featurise, fit the tokenizer, build, optimise, calibrate.

    Args:
        earlier: A model to continue training, in place of the config's `start_from`.
        checkpoint: What an unfinished run with the same config and data had reached.
        on_iteration: Called after each iteration with its progress, and a function that gives the best model so far.
        calibrated: Whether the temperature may be fitted, to the dev set or to the training data.
        tokenizer: How to tokenize raw text, if that is not to be learned from the data.
    """
    started = time.perf_counter()
    earlier = earlier or load_earlier_model(config)
    validation = plan_validation(config, dev, earlier, calibrated)
    with training_scope(), thread_map(threads) as map_shards, connect(scheduler, threads) as cluster:
        if cluster:
            problem, sample = build_on_cluster(cluster, config, data, earlier, validation)
        else:
            problem, sample = _build_locally(config, data, earlier, validation, tokenizer, map_shards)
        dev_set = DevSet(problem.structure, dev.read_for_model(problem.structure)) if dev else None
        if dev_set:  # Any fault in it is found now, and not after the first iteration.
            dev_set.score(TrainedModel(problem.structure, problem.start), warn=True)
        model = optimise(config, problem, dev_set, checkpoint=checkpoint, on_iteration=on_iteration, started=started)
        del problem  # Its memory serves for calibrating.
        if not calibrated:
            return model
        model = calibrate(config, model, sample, earlier, map_shards, dev_set, cluster)
        return replace(model, summary=model.summary | {"dev": dev_set.evaluate(model)}) if dev_set else model


def _build_locally(
    config: Config,
    data: Dataset,
    earlier: TrainedModel | None,
    validation: Validation,
    tokenizer: Tokenizer | None,
    map_shards: Map,
) -> tuple[Problem, Sample | None]:
    """The problem, and the sample to calibrate on. A cluster's workers take the same steps."""
    with pause_gc():
        features = featurise(config, data, earlier, validation)
        tokenizer = tokenizer or fit_tokenizer(config, features, earlier, map_shards)
    return build_problem(config, features, earlier, map_shards, tokenizer), calibration_sample(config, features)
