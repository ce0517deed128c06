"""The calls that are timed within a process. They use the public API, so they suit any version.

Each imports what only it needs by itself, so that it does not add to the memory of the others.
"""

import pickle
import time
from contextlib import ExitStack
from itertools import cycle
from typing import Any

import numpy as np

import hclce_fast

from .inputs import Stored
from .memory import memory_gb


class Job:
    """A call on a stored input. Only `run` is timed."""

    result: Any = None  # of the latest run

    def __init__(self, data: Stored, **options: Any) -> None:
        self.data = data
        self.n_clusters = options.pop("n_clusters", data.n_clusters)
        self.options = options
        self.resources = ExitStack()
        self.prepare()

    def prepare(self) -> None:
        """Once, before the first run."""
        self.labels = self.data.labels()

    def reset(self) -> None:
        """Before each run."""
        self.result = None  # or two results would count towards the peak

    def call(self) -> Any:
        raise NotImplementedError

    def run(self) -> None:
        self.result = self.call()

    def seconds(self) -> float:
        """Run once more, and return the time."""
        self.reset()
        start = time.perf_counter()
        self.run()
        return time.perf_counter() - start

    def clusters(self) -> np.ndarray | None:
        """Those of the latest run, if it finds any."""
        return np.asarray(self.result)

    def peak_gb(self) -> float:
        """The peak of the whole process, with its imports and its input."""
        return memory_gb()

    def close(self) -> None:
        self.resources.close()


class Consensus(Job):
    def call(self) -> np.ndarray:
        return hclce_fast.consensus(self.labels, self.n_clusters)


class Mapped(Consensus):
    """From a memory map."""

    def prepare(self) -> None:
        self.labels = np.load(self.data.path, mmap_mode="r")

    def peak_gb(self) -> float:
        """Without the file's pages, which the system may drop. The first pass reads them all."""
        return memory_gb() - self.labels.nbytes / 1e9


class OnDask(Job):
    """On rows that local single-threaded workers hold in equal shares."""

    N_CHUNKS = 8

    def prepare(self) -> None:
        import dask.array as da
        from distributed import Client, LocalCluster, wait

        cluster = LocalCluster(
            threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **self.options
        )
        self.resources.enter_context(cluster)
        client = self.resources.enter_context(Client(cluster))
        blocks = np.array_split(self.data.labels(), self.N_CHUNKS)
        chunks = []
        for block, worker in zip(blocks, cycle(client.nthreads())):
            held = client.scatter(block, workers=[worker], hash=False)
            chunks.append(da.from_delayed(held, block.shape, block.dtype))
        self.labels = da.concatenate(chunks).persist()
        wait(self.labels)

    def call(self) -> Any:
        from distributed import wait

        clusters = hclce_fast.consensus(self.labels, self.n_clusters).persist()
        wait(clusters)
        return clusters

    def peak_gb(self) -> float:
        return np.nan  # the workers hold the rows


class Fit(Job):
    """The default as an estimator, which also finds the confidence and the diagnostics."""

    def call(self) -> Any:
        return hclce_fast.ScalableHCLCE(self.n_clusters).fit(self.labels)

    def clusters(self) -> np.ndarray:
        return self.result.labels_


class Pickle(Fit):
    """A model's first pickling, which computes what the fit has put off."""

    def reset(self) -> None:
        self.result = self.model = None
        self.model = super().call()

    def call(self) -> bytes:
        return pickle.dumps(self.model)

    def clusters(self) -> np.ndarray:
        return pickle.loads(self.result).labels_


class Predict(Job):
    """The labelling pass alone."""

    def prepare(self) -> None:
        super().prepare()
        self.model = hclce_fast.ScalableHCLCE(self.n_clusters).fit(self.labels)

    def call(self) -> np.ndarray:
        return self.model.predict(self.labels)


class Exact(Job):
    def call(self) -> np.ndarray:
        return hclce_fast.HCLCE(self.n_clusters).fit_predict(self.labels)


class Baseline(Job):
    def call(self) -> np.ndarray:
        method = getattr(hclce_fast.baselines, self.options["name"])
        return method(self.labels, self.n_clusters, random_state=0)


class FromRuns(Job):
    """Joining shuffled runs with text ids, each of which lacks a tenth of the samples."""

    def prepare(self) -> None:
        import pandas as pd

        rng = np.random.default_rng(0)
        n_samples = self.data.shape[0]
        self.ids = pd.Index([f"cell{i}" for i in range(n_samples)])
        self.runs = []
        for run in self.data.labels().T:
            kept = rng.permutation(n_samples)[n_samples // 10 :]
            self.runs.append(pd.Series(run[kept], self.ids[kept]))

    def call(self) -> Any:
        return hclce_fast.from_runs(self.runs)

    def clusters(self) -> np.ndarray:
        return np.asarray(hclce_fast.consensus(self.result.loc[self.ids], self.n_clusters))


class Resample(Job):
    """`ResampledConsensus`, on an input of features."""

    def call(self) -> Any:
        return hclce_fast.ResampledConsensus(**self.options).fit(self.labels)

    def clusters(self) -> np.ndarray:
        return self.result.labels_


class Score(Job):
    """A function of `metrics` on the runs."""

    def call(self) -> Any:
        return getattr(hclce_fast.metrics, self.options["name"])(self.labels)

    def clusters(self) -> None:
        return None


class ItemConsensus(Score):
    def call(self) -> np.ndarray:
        return hclce_fast.metrics.item_consensus(self.labels, self.data.truth())
