"""`hclce demo`."""

import argparse
import time
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from .. import BaseClusterings, consensus, metrics


def run(arguments: argparse.Namespace) -> None:
    features, truth = load_digits(return_X_y=True)
    print(
        f"Clustering {len(truth):,} digits 20 times with k-means, then fusing the runs.\n",
        flush=True,
    )
    runs = BaseClusterings(k=(10, 40)).fit_transform(features)

    def report(name: str, clusterings: Any, seconds: str = "") -> None:
        accuracy = np.mean([metrics.accuracy(truth, run) for run in clusterings])
        nmi = np.mean([metrics.nmi(truth, run) for run in clusterings])
        print(f"{name:<28}{accuracy:>6.3f}{nmi:>7.3f}{seconds:>10}".rstrip(), flush=True)

    print(f"{'':<28}{'ACC':>6}{'NMI':>7}{'time':>10}")
    report("base runs, mean", runs.T)
    best_run = max(runs.T, key=lambda run: metrics.accuracy(truth, run))
    report("base run with the best ACC", [best_run])
    start = time.perf_counter()
    found = consensus(runs, 10)
    report("consensus(runs, 10)", [found], f"{time.perf_counter() - start:.2f} s")
