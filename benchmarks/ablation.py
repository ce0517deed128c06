"""What each step of ScalableHCLCE adds, and its accuracy against the number of landmarks.

python -m benchmarks.ablation [FOLDER] [--seeds 3]
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from hclce_fast import ScalableHCLCE
from hclce_fast._scalable.model import ALL_ROWS, Recipe
from hclce_fast.metrics import accuracy, nmi

from .measure import gaussians
from .pools import Pool, load_pools, markdown

STEPS = {
    "all steps": Recipe(),
    "order 1 only": Recipe(orders=(1,)),
    "orders 1 and 2": Recipe(orders=(1, 2)),
    "orders 1 and 3": Recipe(orders=(1, 3)),
    "no projection": Recipe(projection=False),
    "no ECI": Recipe(reliability=False),
    "no local factor": Recipe(local_factor=False),
    "no polish": Recipe(polish=0),
    "no rebalancing": Recipe(balance=False),
    "no EM": Recipe(refine=0),
}
LANDMARKS = (125, 250, 500, 1_000)


def _row(name: str, pools: list[Pool], n_seeds: int, recipe: Recipe, **options: Any) -> list[str]:
    means = []
    for pool in tqdm(pools, name, leave=False):
        results = []
        for labels in pool.ensembles(10):
            for seed in range(n_seeds):
                model = ScalableHCLCE(pool.n_classes, random_state=seed, **options)
                model._recipe = recipe
                start = time.perf_counter()
                found = model.fit_predict(labels)
                seconds = time.perf_counter() - start
                results.append((accuracy(pool.truth, found), nmi(pool.truth, found), seconds))
        means.append(np.mean(results, axis=0))
    return [name, *(f"{value:.3f}" for value in np.mean(means, axis=0))]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="default: scikit-learn's bundled sets")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args(argv)
    pools = list(load_pools(arguments.folder))
    simulated = [Pool("", *gaussians(10_000, seed=seed)) for seed in range(10)]
    rows = [
        _row(name, pools, arguments.seeds, recipe)[:3] + _row(name, simulated, 1, recipe)[1:2]
        for name, recipe in STEPS.items()
    ]
    print(f"{len(pools)} pools\n\n" + markdown(["recipe", "ACC", "NMI", "ACC, Gaussians"], rows))
    large = [
        pool
        for pool in pools
        if len(np.unique(pool.ensembles(1)[0], axis=0)) > ALL_ROWS and pool.n_classes < LANDMARKS[0]
    ]
    if large:
        rows = [_row(str(g), large, arguments.seeds, Recipe(), n_landmarks=g) for g in LANDMARKS]
        print(f"{len(large)} pools with over {ALL_ROWS:,} distinct rows\n")
        print(markdown(["landmarks", "ACC", "NMI", "seconds"], rows))


if __name__ == "__main__":
    main()
