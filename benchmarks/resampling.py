"""The reports on `ResampledConsensus`.

python -m benchmarks.resampling choice overhead peers size [--pyckmeans PYTHON]

`peers` times pyckmeans under the given Python, and ConsensusClusterPlus if R has it.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from hclce_fast import ResampledConsensus

from .measure import in_new_process, memory_gb, timed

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


def mixture(n: int, d: int, k: int, rng: np.random.Generator) -> np.ndarray:
    """k unit Gaussians whose sizes differ by up to a factor 2, with clear gaps between them."""
    centres = rng.standard_normal((k, d))
    while pdist(centres).max() > 3.5 * pdist(centres).min():
        centres = rng.standard_normal((k, d))
    least_distance = max(7, 3.5 * d**0.25)  # the noise in a squared distance grows as sqrt(d)
    centres *= least_distance / pdist(centres).min()
    shares = rng.uniform(1, 2, k)
    classes = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(n) + 0.5) / n)
    return centres[rng.permutation(classes)] + rng.standard_normal((n, d))


def _chosen_k(features: np.ndarray) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No clusters were found")
        return ResampledConsensus().fit(features).n_clusters_


def choice(options: argparse.Namespace) -> None:
    """The k that the defaults choose, on Gaussians and on clear mixtures."""
    rng = np.random.default_rng(options.seed)
    cases = {"Gaussians": [], "mixtures": []}
    for i in range(options.data_sets):
        n, d = SHAPES[i % len(SHAPES)]
        k = 2 + i % 6
        cases["Gaussians"].append((gaussian(n, d, elongated=i % 2 == 1, rng=rng), 1))
        cases["mixtures"].append((mixture(n, d, k, rng), k))
    for kind, data_sets in cases.items():
        chosen = Parallel(-1)(delayed(_chosen_k)(features) for features, _ in data_sets)
        misses = [
            f"{found} for {k} on {features.shape}"
            for found, (features, k) in zip(chosen, data_sets, strict=True)
            if found != k
        ]
        n_right = len(data_sets) - len(misses)
        print(f"{kind}: {n_right} of {len(data_sets)} right; misses: {misses}", flush=True)


def _four_clusters(n: int, d: int = 50) -> np.ndarray:
    return mixture(n, d, 4, np.random.default_rng(0))


def _without_nulls(settings: dict[str, int]) -> ResampledConsensus:
    return ResampledConsensus(KS, KMeans(**settings), n_resamples=N_RESAMPLES, n_nulls=0)


def _bare_fits(features: np.ndarray, settings: dict[str, int]) -> None:
    rng = np.random.default_rng(0)
    for seed in range(N_RESAMPLES):
        drawn = features[rng.choice(len(features), int(0.8 * len(features)), replace=False)]
        for k in KS:
            KMeans(k, random_state=seed, **settings).fit(drawn)


def overhead(options: argparse.Namespace) -> None:
    """A fit without nulls, beside a plain loop over the same k-means fits, on one thread."""
    features = _four_clusters(options.rows[-1] if options.rows else 3_000)
    for settings in ({}, PEER_SETTINGS):
        model = _without_nulls(settings)
        with threadpool_limits(1):
            calls = partial(model.fit, features), partial(_bare_fits, features, settings)
            model.fit(features)  # compiles
            rounds = [
                [timed(call, 1, warm=False)[0] for call in calls] for _ in range(options.repeats)
            ]
        whole, bare = np.median(rounds, axis=0)
        print(f"{model.clusterer}: fit {whole:.2f} s, bare {bare:.2f} s, ratio {whole / bare:.2f}")


def _peer_commands(path: Path, pyckmeans: Path | None) -> dict[str, list[str | Path]]:
    commands: dict[str, list[str | Path]] = {}
    if pyckmeans:
        start = [pyckmeans, "-c", PYCKMEANS, path]
        commands["pyckmeans"] = [*start, "defaults"]
        commands["pyckmeans without its scores of each run"] = [*start, "bare"]
    probe = ["Rscript", "-e", "library(ConsensusClusterPlus)"]
    if shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0:
        script = path.with_suffix(".R")
        script.write_text(CONSENSUS_CLUSTER_PLUS)
        commands["ConsensusClusterPlus"] = ["Rscript", script, path]
    return commands


def peers(options: argparse.Namespace) -> None:
    """k from 2 to 6 and 50 resamples of 50 features, with one start and ten steps of k-means."""
    for n in options.rows or (1_000, 3_000):
        features = _four_clusters(n)
        ours = timed(partial(_without_nulls(PEER_SETTINGS).fit, features), options.repeats)[0]
        print(f"{n:,} rows: ResampledConsensus {ours:.2f} s", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "features.txt")
            np.savetxt(path, features)
            for name, command in _peer_commands(path, options.pyckmeans).items():
                try:
                    done = subprocess.run(
                        command, capture_output=True, check=True, timeout=options.timeout
                    )
                except subprocess.TimeoutExpired:
                    print(f"  {name} stopped after {options.timeout:.0f} s", flush=True)
                    continue
                seconds = float(done.stdout.split()[-1])
                print(f"  {name} {seconds:.1f} s, ratio {seconds / ours:.1f}", flush=True)


def _default_fit(n: int, d: int) -> str:
    features = _four_clusters(n, d)
    start = time.perf_counter()
    k = _chosen_k(features)
    return f"{time.perf_counter() - start:.1f} s, {memory_gb():.2f} GB, k = {k}"


def size(options: argparse.Namespace) -> None:
    """All defaults on four clusters: the time and the peak memory of a new process."""
    shapes = [(500, 5_000), (10_000, 50), (30_000, 50), (100_000, 50)]
    if options.rows:
        shapes = [(n, 50) for n in options.rows]
    for n, d in shapes:
        print(f"{n:,} x {d:,}: {in_new_process(_default_fit, n, d)}", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    reports = {report.__name__: report for report in (choice, overhead, peers, size)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", choices=list(reports))
    parser.add_argument("--seed", type=int, default=0, help="for the data sets of `choice`")
    parser.add_argument("--data-sets", type=int, default=40, help="of each kind, for `choice`")
    parser.add_argument("--rows", type=int, nargs="+", help="in place of a timing's own sizes")
    parser.add_argument("--repeats", type=int, default=3, help="our time is the median of so many")
    parser.add_argument("--pyckmeans", type=Path, help="a Python that has pyckmeans")
    parser.add_argument("--timeout", type=float, default=60, help="seconds that a peer may take")
    options = parser.parse_args(argv)
    for name in options.reports:
        print(f"## {name}: {reports[name].__doc__}", flush=True)
        reports[name](options)


if __name__ == "__main__":
    main()
