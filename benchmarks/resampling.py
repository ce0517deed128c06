"""The reports on `ResampledConsensus`.

python -m benchmarks.resampling choice classics overhead peers size [--pyckmeans PYTHON]
python -m benchmarks.resampling real --features FOLDER
python -m benchmarks.resampling speed [--against CHECKOUT]

`peers` times pyckmeans under the given Python, and ConsensusClusterPlus if R has it.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from hclce_fast import ResampledConsensus

from .measure import ROOT, in_new_process, memory_gb, run_in, timed

SHAPES = [(300, 2), (400, 10), (200, 50), (60, 1_000), (100, 2_000)]
TIMED_SHAPES = [(150, 4), (200, 1_000), (300, 1_000), (2_000, 50), (10_000, 50)]
KS, N_RESAMPLES = range(2, 7), 50  # wherever a peer is timed
PEER_SETTINGS = {"n_init": 1, "max_iter": 10}  # of k-means, which ConsensusClusterPlus fixes

# This runs in a checkout, and prints the median seconds of each setting after a small first fit.
FITS = """
import json, sys, time, warnings, numpy
from hclce_fast import ResampledConsensus
warnings.simplefilter("ignore")
features, repeats = numpy.load(sys.argv[1]), int(sys.argv[2])
ResampledConsensus((2, 3), n_resamples=3, n_nulls=3).fit(features)
for options in json.loads(sys.argv[3]):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        ResampledConsensus(**options).fit(features)
        times.append(time.perf_counter() - start)
    print(numpy.median(times))
"""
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


def with_outliers(features: np.ndarray, n_outliers: int, rng: np.random.Generator) -> np.ndarray:
    """The first samples are moved 3 to 10 times as far from the origin."""
    features[:n_outliers] *= rng.uniform(3, 10, (n_outliers, 1))
    return features


def _fitted(features: np.ndarray, **options: object) -> ResampledConsensus:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return ResampledConsensus(**options).fit(features)


def choice(options: argparse.Namespace) -> None:
    """The k that the defaults choose, on Gaussians without and with outliers, and on mixtures."""
    rng = np.random.default_rng(options.seed)

    def cloud(i: int, n: int, d: int) -> np.ndarray:
        return gaussian(n, d, elongated=i % 2 == 1, rng=rng)

    kinds = {
        "Gaussians": lambda i, n, d: (cloud(i, n, d), 1),
        "outliers": lambda i, n, d: (with_outliers(cloud(i, n, d), 1 + i % 3, rng), 1),
        "mixtures": lambda i, n, d: (mixture(n, d, 2 + i % 6, rng), 2 + i % 6),
    }
    for kind, make in kinds.items():
        misses = []
        for i in range(options.data_sets):
            features, k = make(i, *SHAPES[i % len(SHAPES)])
            if (found := _fitted(features).n_clusters_) != k:
                misses.append(f"{found} for {k} on {features.shape}")
        n_right = options.data_sets - len(misses)
        print(f"{kind}: {n_right} of {options.data_sets} right; misses: {misses}", flush=True)


def classics(options: argparse.Namespace) -> None:
    """How many seeds choose each k, on iris and on the scaled wines."""
    for name, features in {"iris": load_iris().data, "wine": scale(load_wine().data)}.items():
        for largest in (3, 6, 10):
            seeds = range(options.seed, options.seed + (options.seeds or 20))
            models = (_fitted(features, k=(2, largest), random_state=seed) for seed in seeds)
            counts = Counter(model.n_clusters_ for model in models)
            print(f"{name}, k up to {largest}: {dict(counts)}", flush=True)


def real(options: argparse.Namespace) -> None:
    """All defaults on each NAME.npz of a folder, which holds `features` and `truth`."""
    if options.features is None:
        raise SystemExit("This report needs --features FOLDER.")
    seeds = range(options.seed, options.seed + (options.seeds or 3))
    ks, aris, at_true_k = [], [], []
    for path in sorted(options.features.glob("*.npz")):
        with np.load(path) as stored:
            features, truth = stored["features"].astype(np.float32), stored["truth"]
        models = [_fitted(features, random_state=seed) for seed in seeds]
        true_k = len(set(truth))
        ks.append([model.n_clusters_ for model in models])
        aris.append([adjusted_rand_score(truth, model.labels_) for model in models])
        at_true_k += [adjusted_rand_score(truth, m.labels_for(min(true_k, 10))) for m in models]
        print(f"{path.stem}: {true_k} classes, k {ks[-1]}, ARI {np.mean(aris[-1]):.2f}", flush=True)
    print(f"ARI of each seed: {np.mean(aris, axis=0).round(3)}; true k: {np.mean(at_true_k):.3f}")
    for name, found in {"verdict": np.array(ks) > 1, "k": np.array(ks)}.items():
        shares = [np.mean(first == second) for first, second in combinations(found.T, 2)]
        print(f"same {name} for two seeds: {np.mean(shares):.3f}, at least {min(shares):.3f}")
    print(f"sets with clusters, of {len(ks)}: {np.sum(np.array(ks) > 1, axis=0)}")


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
    """k from 2 to 6 and 50 resamples of 50 features, beside peers with one start and ten steps."""
    for n in options.rows or (1_000, 3_000):
        features = _four_clusters(n)
        plain = timed(partial(_without_nulls(PEER_SETTINGS).fit, features), options.repeats)[0]
        compiled = ResampledConsensus(KS, n_resamples=N_RESAMPLES, n_nulls=0)
        ours = timed(partial(compiled.fit, features), options.repeats)[0]
        print(f"{n:,} rows: ResampledConsensus {ours:.3f} s, with KMeans {plain:.2f} s", flush=True)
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
    _fitted(features[:3_000, :5], k=2)  # loads the kernels
    start = time.perf_counter()
    k = _fitted(features).n_clusters_
    return f"{time.perf_counter() - start:.1f} s, {memory_gb():.2f} GB, k = {k}"


def size(options: argparse.Namespace) -> None:
    """All defaults on four clusters: the time and the peak memory of a new process."""
    shapes = [(500, 5_000), (100_000, 50)]
    if options.rows:
        shapes = [(n, 50) for n in options.rows]
    for n, d in shapes:
        print(f"{n:,} x {d:,}: {in_new_process(_default_fit, n, d)}", flush=True)


def speed(options: argparse.Namespace) -> None:
    """Four clusters with 25 resamples and 10 nulls, and then with the defaults."""
    fixed = {"n_resamples": 25, "n_nulls": 10}
    for n, d in options.shapes or TIMED_SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "features.npy")
            np.save(path, _four_clusters(n, d))
            ours = run_in(ROOT, "-c", FITS, path, options.repeats, json.dumps([fixed, {}]))
            seconds = np.array(ours.split(), float)
            print(f"{n:,} x {d:,}: {seconds.round(3)} s", flush=True)
            if options.against:
                theirs = float(run_in(options.against, "-c", FITS, path, 1, json.dumps([fixed])))
                print(f"  against {theirs:.1f} s, ratios {(theirs / seconds).round(1)}", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    reports = {
        report.__name__: report for report in (choice, classics, real, overhead, peers, size, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", choices=list(reports))
    parser.add_argument("--seed", type=int, default=0, help="of `choice`'s data, or the first fit")
    parser.add_argument("--seeds", type=int, help="fits of each set, for `classics` and `real`")
    parser.add_argument("--features", type=Path, help="the folder for `real`")
    parser.add_argument("--against", type=Path, help="another checkout, for `speed`")
    parser.add_argument("--shapes", type=int, nargs=2, action="append", help="for `speed`")
    parser.add_argument("--data-sets", type=int, default=100, help="of each kind, for `choice`")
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
