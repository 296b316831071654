"""One objective over a cluster. Each worker reads, featurises and keeps its own part of the data."""

import itertools
import os
import threading
import uuid
from dataclasses import dataclass

import numpy as np

from crfkit.errors import ConfigError
from crfkit.models.base import Loss
from crfkit.pipelines.config.schema import Config
from crfkit.pipelines.parallel import shards
from crfkit.pipelines.parallel.cluster import Cluster, PortableConfig
from crfkit.pipelines.storage.structure import Blueprint
from crfkit.pipelines.tagger import Tagger
from crfkit.pipelines.train.loop import Run, earlier_tagger
from crfkit.pipelines.train.objective import Result, SummedObjective, Term, add_up, evaluate_losses, loss_of
from crfkit.pipelines.train.preparation import assemble, featurise_files, read_shards
from crfkit.pipelines.train.supervision import Supervision
from crfkit.state import State

Array = np.ndarray
_BYTES_PER_TOKEN = 16  # Roughly, to size the shards before they are read.
_JOBS_KEPT = 2

# On a worker: the losses of each part that it has been given, by job. A part that is lost is simply made again.
_parts: dict[str, dict[int, list[Loss]]] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class _Job:
    name: str
    config: PortableConfig
    blueprint: dict[str, Array]
    supervision: Supervision
    n_parts: int


def run_on(cluster: Cluster, config: Config) -> Run:
    options = config.training
    if config.trainer.needs or options.induce_rounds or options.likely_pairs:
        raise ConfigError(
            "online trainers, `induce_rounds` and `likely_pairs` need the data in one process. "
            "Use lbfgs.v1 without them, or drop --scheduler."
        )
    cluster.require(config.packages)
    portable, earlier = PortableConfig.of(config), earlier_tagger(config)
    ((arrays, closed_form, supervision),) = cluster.map(_plan, [earlier], portable)
    blueprint = Blueprint.restore(State(arrays))
    blueprint.model.closed_form = closed_form
    job = _Job(uuid.uuid4().hex, portable, arrays, supervision, sum(cluster.client.nthreads().values()))
    run = Run(config, blueprint, lambda: ClusterObjective(cluster, job, blueprint.model.n_weights))
    run.go_on_from(earlier)
    return run


class ClusterObjective(SummedObjective):
    def __init__(self, cluster: Cluster, job: _Job, n_weights: int) -> None:
        self._cluster, self._name, self._job, self.n_weights = cluster, job.name, cluster.share(job), n_weights
        self._homes: list[str | None] = [None] * job.n_parts

    def sum_over_shards(self, weights: Array, term: Term) -> Result:
        cluster = self._cluster
        self._rehome()
        shared = cluster.share(weights)
        futures = [
            cluster.submit(_evaluate, self._job, part, shared, term, worker=home)
            for part, home in enumerate(self._homes)
        ]
        results = (cluster.result(future, quiet=True) for future in futures)  # Planning has given any warnings.
        return add_up((loss, np.array(gradient), count) for loss, gradient, count in results)

    def close(self) -> None:
        self._cluster.client.run(_forget, self._name, on_error="ignore")

    def _rehome(self) -> None:
        """A part stays with its worker. One whose worker has gone moves to the least busy."""
        threads = self._cluster.client.nthreads()
        for part, home in enumerate(self._homes):
            emptiest = min(threads, key=lambda worker: self._homes.count(worker) / threads[worker], default=None)
            is_crowded = home in threads and self._homes.count(home) > threads[home] and emptiest not in self._homes
            if home not in threads or is_crowded:
                self._homes[part] = emptiest


def _plan(portable: PortableConfig, earlier: Tagger | None) -> tuple[dict[str, Array], Array | None, Supervision]:
    """On one worker: go through all the data once, to fix the attributes and which weights exist."""
    config, before = portable.open(), earlier._blueprint if earlier else None
    prepared = assemble(config, featurise_files(config, config.files("train"), before), before)
    return prepared.blueprint.save(), prepared.blueprint.model.closed_form, prepared.supervision


def _evaluate(job: _Job, part: int, weights: Array, term: Term) -> Result:
    with _lock:
        own = _parts.setdefault(job.name, {})
        for name in list(_parts)[:-_JOBS_KEPT]:  # Left by clients that died.
            del _parts[name]
    if part not in own:
        own[part] = _read_part(job, part)
    return evaluate_losses(np.array(weights), term, own[part])


def _read_part(job: _Job, part: int) -> list[Loss]:
    """Whole files if there are enough to go round. Otherwise each worker reads all, and keeps every nth shard."""
    config, blueprint = job.config.open(), Blueprint.restore(State(job.blueprint))
    files = config.files("train")
    if len(files) >= job.n_parts:
        corpora = read_shards(config, files[part :: job.n_parts], has_siblings=len(files) > 1)
    else:
        size = min(shards.SHARD_TOKENS, sum(map(os.path.getsize, files)) // (_BYTES_PER_TOKEN * 4 * job.n_parts) + 1)
        corpora = itertools.islice(read_shards(config, files, size), part, None, job.n_parts)
    batches = (job.supervision.batch(corpus, blueprint.index.encode(corpus)) for corpus in corpora)
    return [loss_of(blueprint.model, job.supervision.with_margins(batch)) for batch in batches]


def _forget(name: str) -> None:
    _parts.pop(name, None)
