"""How often a method is far behind on planted ensembles that some method solves.

python -m benchmarks.sweep [--seeds FIRST LAST]

The defaults were chosen on the seeds below 400.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import baselines, consensus
from hclce_fast._runtime.threads import limit_threads

from .planted import planted
from .pools import markdown

SOLVED, BEHIND = 0.9, 0.1  # ARI
METHODS = {
    "default": consensus,
    'default, "auto"': lambda labels, k: consensus(labels),
    'method="agreement"': partial(consensus, method="agreement"),
    'method="linkage"': partial(consensus, method="linkage"),
    "EAC": baselines.eac,
    "LWEA": baselines.lwea,
}


def scores(seed: int) -> list[float]:
    """Each method's ARI; 0 if it refuses the ensemble."""
    warnings.simplefilter("ignore")
    case, found = planted(seed), []
    for method in METHODS.values():
        try:
            with limit_threads(1):  # the processes fill the cores
                labels = method(case.labels, case.n_clusters)
        except ValueError:
            found.append(0.0)
        else:
            found.append(adjusted_rand_score(case.truth, labels))
    return found


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(2_000, 2_420), help="from, to")
    seeds = np.arange(*parser.parse_args(argv).seeds)
    with ProcessPoolExecutor(min(len(seeds), os.cpu_count() or 1)) as pool:
        table = np.array(list(pool.map(scores, seeds.tolist())))
    best = table.max(axis=1, keepdims=True)
    is_solved = best[:, 0] > SOLVED
    is_behind = (table < best - BEHIND) & is_solved[:, None]
    print(f"Some method scores over {SOLVED} on {is_solved.sum()} of {len(seeds)} ensembles.\n")
    rows = [
        [name, f"{own[is_solved].mean():.3f}", f"{behind.sum()} ({behind[is_solved].mean():.1%})"]
        for name, own, behind in zip(METHODS, table.T, is_behind.T, strict=True)
    ]
    print(markdown(["Method", "Mean ARI", f"{BEHIND} behind the best"], rows))
    for place in np.flatnonzero(is_behind[:, :2].any(axis=1)):
        print(f"seed {seeds[place]}: {planted(seeds[place]).description}: {table[place].round(2)}")


if __name__ == "__main__":
    main()
