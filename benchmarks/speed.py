"""Speed against the peers, each ratio from one run, with compile time apart."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from hclce_fast import HCLCE, ScalableHCLCE, baselines, consensus
from hclce_fast._runtime import kernels
from hclce_fast.metrics import accuracy

from .measure import cchbgf, dense_recipe, gaussians, in_new_process, memory_gb, run_reports, timed
from .pools import Pool, load_pools, markdown


def _pool(arguments: Namespace, name: str) -> Pool:
    for pool in load_pools(arguments.pools):
        if pool.name.rpartition("/")[2] == name:
            return pool
    raise SystemExit(f"This report needs --pools with {name}.npz.")


def _exact(labels: np.ndarray, n_clusters: int, n_jobs: int | None = None) -> np.ndarray:
    return HCLCE(n_clusters, n_jobs=n_jobs).fit_predict(labels)


def _time_and_peak(fit: Any, labels: np.ndarray, n_clusters: int) -> tuple[float, float]:
    with patch.object(kernels, "PARALLEL_WORK", 0):  # so that the warm-up compiles every launch
        timed(partial(fit, labels[:1500], n_clusters), 1, warm=False)
    return timed(partial(fit, labels, n_clusters), 1, warm=False)[0], memory_gb()


def exact(arguments: Namespace) -> None:
    """HCLCE and eac against the dense SciPy recipe; seconds and peak GB."""
    fits = {"dense recipe": dense_recipe, "HCLCE": _exact, "eac": baselines.eac}
    for name in ("PD", "USPS", "LR"):
        pool = _pool(arguments, name)
        for label, fit in fits.items():
            seconds, peak = in_new_process(
                _time_and_peak, fit, pool.ensembles(1)[0], pool.n_classes
            )
            print(f"{name}, {label}: {seconds:.2f} s, {peak:.2f} GB", flush=True)


def threads(arguments: Namespace) -> None:
    """HCLCE on LR with one thread and with two, in turn; the best of five rounds."""
    pool = _pool(arguments, "LR")
    fits = [partial(_exact, pool.ensembles(1)[0], pool.n_classes, n_jobs) for n_jobs in (1, 2)]
    timed(fits[1], 1, warm=False)
    rounds = np.array([[timed(fit, 1, warm=False)[0] for fit in fits] for _ in range(5)])
    (one, two), ratios = rounds.min(axis=0), np.round(rounds[:, 0] / rounds[:, 1], 2)
    print(f"{one:.1f} s and {two:.1f} s: {one / two:.2f} times faster; by round, {ratios}")


def repeats(arguments: Namespace) -> None:
    """HCLCE on CSTR with every row 2,000 times, against np.unique of the flattened input."""
    for kind in (np.uint8, np.int64):
        labels = np.repeat(_pool(arguments, "CSTR").ensembles(1)[0].astype(kind), 2000, axis=0)
        ours, found = timed(partial(_exact, labels, 4))
        theirs = timed(partial(np.unique, labels.flatten()))[0]
        print(f"{kind.__name__}: {len(set(found))} clusters, {ours:.2f} s against {theirs:.2f} s")


def peers(arguments: Namespace) -> None:
    """Seconds (ACC) against n, also drawn as time.png."""
    from matplotlib.figure import Figure

    fits = {  # each with the largest n it is run at
        "ScalableHCLCE": (consensus, 10**6),
        "ccHBGF": (cchbgf, 10**6),
        "lwgp": (partial(baselines.lwgp, random_state=0), 10**6),
        "hbgf": (partial(baselines.hbgf, random_state=0), 10**6),
        "lwea": (baselines.lwea, 10**4),
        "HCLCE": (_exact, 3_000),
        "dense recipe": (dense_recipe, 10**4),
    }
    rows, curves = [], {name: {} for name in fits}
    for n in (10**3, 3_000, 10**4, 10**5, 10**6):
        labels, truth = gaussians(n)
        rows.append([f"{n:,}", f"{len(set(map(bytes, labels.astype(np.uint8)))) / n:.0%}"])
        for name, (fit, most) in fits.items():
            if n > most:
                rows[-1].append("-")
                continue
            slow = max(curves[name].values(), default=0) > 0.5
            seconds, found = timed(partial(fit, labels, 10), 1 if slow else 9, warm=not slow)
            curves[name][n] = seconds
            rows[-1].append(f"{seconds:.3f} ({accuracy(truth, found):.4f})")
    print(markdown(["n", "distinct", *fits], rows))
    figure = Figure((6.5, 4), layout="constrained")
    ax = figure.subplots()
    for name, curve in curves.items():
        ax.loglog(list(curve), list(curve.values()), marker="o", label=name)
    ax.set(xlabel="samples", ylabel="seconds", title="20 base partitions, 10 clusters")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(arguments.out / "time.png", dpi=110)


def seeds(arguments: Namespace) -> None:
    """ACC against ccHBGF on ten draws of the Gaussians, at n = 10,000."""
    for fit in (consensus, cchbgf):
        cases = [gaussians(10**4, seed=seed) for seed in range(10)]
        scores = [accuracy(truth, fit(labels, 10)) for labels, truth in cases]
        print(f"{fit.__name__}: mean {np.mean(scores):.4f} of {np.round(scores, 3)}")


def confidence(arguments: Namespace) -> None:
    """The error rate of the least confident tenth, over that of the rest."""
    from scipy.optimize import linear_sum_assignment
    from sklearn.metrics import confusion_matrix

    for name in ("PD", "USPS", "MNIST70k_mixed"):
        pool, rates = _pool(arguments, name), []
        for labels in pool.ensembles(10):
            model = ScalableHCLCE(pool.n_classes).fit(labels)
            match = linear_sum_assignment(confusion_matrix(model.labels_, pool.truth), True)[1]
            wrong = (match[model.labels_] != pool.truth)[np.argsort(model.confidence_)]
            rates.append([part.mean() for part in np.split(wrong, [len(wrong) // 10])])
        low, rest = np.mean(rates, axis=0)
        print(f"{name}: {low:.3f} against {rest:.3f}, ratio {low / rest:.2f}")


def startup(arguments: Namespace) -> None:
    """A new process that imports and fits 1,000 rows, with an empty cache and a warm one."""
    fit = "import hclce_fast as h, numpy as np; h.{}(10).fit(np.load({!r}))"
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := os.path.join(folder, "labels.npy"), gaussians(1000)[0])
        run = partial(subprocess.run, check=True, env=os.environ | {"NUMBA_CACHE_DIR": folder})
        alone = timed(partial(run, [sys.executable, "-c", "import numba, sklearn.cluster"]))[0]
        print(f"import numba, sklearn.cluster: {alone:.2f} s")
        for kind in ("ScalableHCLCE", "HCLCE"):
            call = partial(run, [sys.executable, "-c", fit.format(kind, path)])
            first, later = timed(call, 1, warm=False)[0], timed(call, warm=False)[0]
            print(f"{kind}: first {first:.1f} s, then {later:.2f} s")


if __name__ == "__main__":
    run_reports(__doc__, exact, threads, repeats, peers, seeds, confidence, startup)
