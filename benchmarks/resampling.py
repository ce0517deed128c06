"""The reports on `ResampledConsensus`. Its own times are the cases `resample-*` of `speed`."""

import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from hclce_fast import ResampledConsensus

from .measure import Contender, Effort, measure
from .suite.inputs import SCRATCH, Input, four_clusters, mixture
from .suite.jobs import Job, Resample
from .tables import Row, Table

SHAPES = [(300, 2), (400, 10), (200, 50), (60, 1_000), (100, 2_000)]
KS, N_RESAMPLES = range(2, 7), 50  # wherever a peer is timed
PEER_SETTINGS = {"n_init": 1, "max_iter": 10}  # of k-means, which ConsensusClusterPlus fixes

# Each peer prints its seconds, without its start and the reading of the features.
PYCKMEANS = """
import sys, time, numpy, pyckmeans
features = numpy.loadtxt(sys.argv[1])
options = {} if sys.argv[2] == "defaults" else {"metrics": ()}
start = time.perf_counter()
model = pyckmeans.MultiCKMeans(range(2, 7), 50, 0.8, 1.0, n_init=1, max_iter=10, **options)
model.fit(features)
model.predict(features)
print(time.perf_counter() - start)
"""
CONSENSUS_CLUSTER_PLUS = """
features <- t(as.matrix(read.table(commandArgs(TRUE)[1])))
library(ConsensusClusterPlus)
pdf(NULL)
start <- Sys.time()
result <- ConsensusClusterPlus(features, maxK = 6, reps = 50, pItem = 0.8, clusterAlg = "km",
                               distance = "euclidean", seed = 1)
cat(as.numeric(Sys.time() - start, units = "secs"))
"""


def gaussian(n: int, d: int, elongated: bool, rng: np.random.Generator) -> np.ndarray:
    """If `elongated`, the deviation of feature j is j to a power from -0.3 to -1."""
    decay = rng.uniform(0.3, 1) if elongated else 0
    return rng.standard_normal((n, d)) / np.arange(1, d + 1) ** decay


def with_outliers(features: np.ndarray, n_outliers: int, rng: np.random.Generator) -> np.ndarray:
    """The first samples are moved 3 to 10 times as far from the origin."""
    features[:n_outliers] *= rng.uniform(3, 10, (n_outliers, 1))
    return features


def _fitted(features: np.ndarray, **options: object) -> ResampledConsensus:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return ResampledConsensus(**options).fit(features)


def choice(*, data_sets: int = 100, first_seed: int = 0) -> list[Table]:
    """The k that the defaults choose, on Gaussians without and with outliers, and on mixtures."""
    rng = np.random.default_rng(first_seed)

    def cloud(i: int, n: int, d: int) -> np.ndarray:
        return gaussian(n, d, elongated=i % 2 == 1, rng=rng)

    kinds = {
        "Gaussians": lambda i, n, d: (cloud(i, n, d), 1),
        "outliers": lambda i, n, d: (with_outliers(cloud(i, n, d), 1 + i % 3, rng), 1),
        "mixtures": lambda i, n, d: (mixture(n, d, 2 + i % 6, rng)[0], 2 + i % 6),
    }

    def judge(kind: str) -> Row:
        misses = []
        for i in range(data_sets):
            features, k = kinds[kind](i, *SHAPES[i % len(SHAPES)])
            if (found := _fitted(features).n_clusters_) != k:
                misses.append(f"{found} for {k} on {features.shape}")
        n_right = data_sets - len(misses)
        return {"data": kind, "sets": data_sets, "right": n_right, "misses": "; ".join(misses)}

    return [Table("The chosen k on drawn data", map(judge, kinds))]


def classics(*, seeds: int = 20, first_seed: int = 0) -> list[Table]:
    """How many seeds choose each k, on iris and on the scaled wines."""
    data = {"iris": load_iris().data, "wine": scale(load_wine().data)}
    states = range(first_seed, first_seed + seeds)

    def count(name: str, largest: int) -> Row:
        models = (_fitted(data[name], k=(2, largest), random_state=seed) for seed in states)
        counts = Counter(model.n_clusters_ for model in models)
        return {"data": name, "largest k": largest, "seeds for each k": dict(counts)}

    rows = (count(name, largest) for name, largest in product(data, (3, 6, 10)))
    return [Table("The chosen k on iris and wine", rows)]


def real(features: Path, *, seeds: int = 3, first_seed: int = 0) -> list[Table]:
    """All defaults on each data set of a folder, and how often two seeds agree."""
    paths = sorted(features.glob("*.npz"))
    if not paths:
        raise ValueError(f"{features} has no .npz file.")
    states = range(first_seed, first_seed + seeds)
    by_set, aris = [], []
    for path in paths:
        with np.load(path) as stored:
            values, truth = stored["features"].astype(np.float32), stored["truth"]
        models = [_fitted(values, random_state=seed) for seed in states]
        true_k = len(set(truth))
        aris.append([adjusted_rand_score(truth, model.labels_) for model in models])
        at_true_k = [adjusted_rand_score(truth, m.labels_for(min(true_k, 10))) for m in models]
        by_set.append(
            {
                "data": path.stem,
                "classes": true_k,
                "k": [model.n_clusters_ for model in models],
                "ARI": np.mean(aris[-1]),
                "ARI at the true k": np.mean(at_true_k),
            }
        )
    ks = np.array([row["k"] for row in by_set]).T
    by_seed = [
        {"seed": seed, "sets with clusters": np.sum(found > 1), "ARI": ari}
        for seed, found, ari in zip(states, ks, np.mean(aris, axis=0), strict=True)
    ]
    pairs = [
        {
            "seeds": f"{states[i]} and {states[j]}",
            "same verdict": np.mean((ks[i] > 1) == (ks[j] > 1)),
            "same k": np.mean(ks[i] == ks[j]),
        }
        for i, j in combinations(range(seeds), 2)
    ]
    means = {name: np.mean([row[name] for row in by_set]) for name in ("ARI", "ARI at the true k")}
    return [
        Table("Each data set", by_set),
        Table("The mean of all", [means]),
        Table("Each seed", by_seed),
        Table("Each two seeds", pairs),
    ]


class Peer(Job):
    """A program that is given a text file of the features, and prints its own time."""

    def prepare(self) -> None:
        folder = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))
        np.savetxt(folder / "features.txt", self.data.labels())
        (folder / "script").write_text(self.options["script"])
        self.line = [self.options["program"], folder / "script", folder / "features.txt"]
        self.line += self.options.get("arguments", [])

    def seconds(self) -> float:
        printed = subprocess.check_output(self.line, timeout=self.options["limit"])
        return float(printed.split()[-1])

    def clusters(self) -> None:
        return None


def _installed_peers(pyckmeans: Path | None) -> dict[str, dict[str, Any]]:
    """The options of `Peer` for each."""
    found: dict[str, dict[str, Any]] = {}
    if pyckmeans:
        start = {"program": pyckmeans, "script": PYCKMEANS}
        found["pyckmeans"] = start | {"arguments": ["defaults"]}
        found["pyckmeans without its scores of each run"] = start | {"arguments": ["bare"]}
    probe = ["Rscript", "-e", "library(ConsensusClusterPlus)"]
    if shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0:
        found["ConsensusClusterPlus"] = {"program": "Rscript", "script": CONSENSUS_CLUSTER_PLUS}
    return found


def _without_nulls(job: type[Job], clusterer: KMeans | None = None) -> partial[Job]:
    return partial(job, k=KS, clusterer=clusterer, n_resamples=N_RESAMPLES, n_nulls=0)


def _timed_rows(jobs: dict[str, Any], n_samples: int, effort: Effort, scratch: Path) -> list[Row]:
    """Each job on four clusters in 50 features, and its time over that of the first."""
    data = Input(four_clusters, n_samples, n_features=50).store(scratch)
    timings = measure([Contender(partial(job, data)) for job in jobs.values()], effort)
    return [
        {
            "samples": n_samples,
            "method": name,
            "seconds": timing.failure or timing.seconds,
            "ratio": timing.seconds / timings[0].seconds,
            "ARI": data.ari(timing.clusters),
        }
        for name, timing in zip(jobs, timings, strict=True)
    ]


def peers(
    *,
    samples: Sequence[int] = (1_000, 3_000),
    pyckmeans: Path | None = None,
    repeats: int = 3,
    budget: float = 10,
    limit: float = 60,
    scratch: Path = SCRATCH,
) -> list[Table]:
    """k from 2 to 6 and 50 resamples of 50 features, beside peers with one start and ten steps.

    ConsensusClusterPlus is timed if R has it.
    """
    jobs = {
        "ResampledConsensus": _without_nulls(Resample),
        "ResampledConsensus with KMeans": _without_nulls(Resample, KMeans(**PEER_SETTINGS)),
    }
    for name, options in _installed_peers(pyckmeans).items():
        jobs[name] = partial(Peer, limit=limit, **options)
    rows = (row for n in samples for row in _timed_rows(jobs, n, Effort(repeats, budget), scratch))
    return [Table("ResampledConsensus and its peers", rows)]


class OnOneThread(Resample):
    def prepare(self) -> None:
        super().prepare()
        self.resources.enter_context(threadpool_limits(1))


class BareFits(OnOneThread):
    """A plain loop over as many fits of the clusterer."""

    def call(self) -> None:
        rng = np.random.default_rng(0)
        features, clusterer = self.labels, self.options["clusterer"]
        for seed in range(self.options["n_resamples"]):
            drawn = features[rng.choice(len(features), int(0.8 * len(features)), replace=False)]
            for k in self.options["k"]:
                clusterer.set_params(n_clusters=k, random_state=seed).fit(drawn)

    def clusters(self) -> None:
        return None


def overhead(
    *,
    samples: Sequence[int] = (3_000,),
    repeats: int = 3,
    budget: float = 20,
    scratch: Path = SCRATCH,
) -> list[Table]:
    """A fit without nulls, beside a plain loop over the same k-means fits, on one thread."""

    def compare(settings: dict[str, int]) -> Table:
        kinds = {"bare fits": BareFits, "ResampledConsensus": OnOneThread}
        jobs = {name: _without_nulls(job, KMeans(**settings)) for name, job in kinds.items()}
        effort = Effort(repeats, budget)
        rows = (row for n in samples for row in _timed_rows(jobs, n, effort, scratch))
        return Table(f"With {KMeans(**settings)}", rows)

    return [compare({}), compare(PEER_SETTINGS)]
