"""From a config to a trained tagger."""

from collections.abc import Iterable, Mapping
from typing import Any

from crfkit.corpus.corpus import Corpus
from crfkit.pipelines.config.parsing import ConfigSource
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.parallel.cluster import connect
from crfkit.pipelines.parallel.threads import thread_map
from crfkit.pipelines.tagger import Tagger
from crfkit.pipelines.train.loop import OnProgress, Run


def train(
    config: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    progress: OnProgress | None = None,
    scheduler: str | None = None,
) -> Tagger:
    """Train a model. After Ctrl-C, the KeyboardInterrupt's `tagger` has the best weights so far, or is None.

    Args:
        config: The path of a config, the name of a preset, or a dict of sections.
        overrides: Values by dotted key, as in {"paths.train": "train.conll"}.
        threads: By default, one for each CPU. The model is the same with any number.
        progress: Called after each iteration with its `iteration`, `objective`, `dev` score and `seconds`.
        scheduler: The address of a Dask scheduler to train on, or "local".
    """
    run = None
    try:
        checked = Config.read(config, overrides)
        with thread_map(threads) as map_shards, connect(scheduler, threads) as cluster:
            run = Run.from_files(checked, map_shards, cluster)
            return run.finish(progress)
    except KeyboardInterrupt as interrupt:
        interrupt.tagger = run and run.tagger()  # type: ignore[attr-defined]
        raise


def fit(
    config: Config,
    corpus: Corpus,
    dev: Iterable[Corpus] = (),
    threads: int | None = None,
    earlier: Tagger | None = None,
    progress: OnProgress | None = None,
    calibrate: bool = True,
) -> Tagger:
    """Train on data that is already in memory."""
    with thread_map(threads) as map_shards:
        run = Run.on(config, corpus, map_shards, earlier)
        run.use_dev(dev)
        return run.finish(progress, calibrate)
