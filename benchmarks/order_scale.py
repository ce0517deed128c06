"""How the scale of an order's S_hat moves the accuracy of its M^d, and of the fused M.

python -m benchmarks.order_scale FOLDER

FOLDER holds pools of k-means runs, as for `benchmarks.compare`. `HCLCE` has no option for the
scale, so this runs its steps one by one.
"""

import argparse
from pathlib import Path

import numpy as np

from hclce_fast._ensemble.distinct import all_distinct_rows
from hclce_fast._ensemble.ensemble import Ensemble
from hclce_fast._hclce.fusion import fuse
from hclce_fast._hclce.orders import evidence_of, learn_weights
from hclce_fast._hclce.rank import Settings, Structure, learn_structure
from hclce_fast._input.frames import column_names
from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows
from hclce_fast._linalg.csr import CsrMatrix
from hclce_fast._linalg.tiled import TiledMatrix
from hclce_fast._runtime.threads import limit_threads
from hclce_fast.metrics import accuracy

from .pools import Pool, load_pools, markdown

SCALES = [(1, 1), (1, 0.5), (1, 0.3), (10, 0.3)]  # the factors of orders 2 and 3
HEADER = ["Ŝ² times", "Ŝ³ times", "M¹", "M²", "M³", "M"]


def _scaled_structure(
    ensemble: Ensemble, order: int, factor: float, target: TiledMatrix, settings: Settings
) -> Structure:
    """Algorithms 1 and 2, with S_hat multiplied by `factor` in between."""
    learn_weights(evidence_of(order, ensemble), target)
    target.values *= np.float32(factor)
    return learn_structure(target, settings, guess=None)


def _accuracies(labels: np.ndarray, pool: Pool) -> list[list[float]]:
    """For each of `SCALES`, the ACC of M^1, M^2, M^3 and M."""
    rows = open_rows(labels)
    label_index = index_labels(rows, column_names(labels))
    distinct = all_distinct_rows(rows, label_index, lambda n_rows: None)
    ensemble = distinct.ensemble(label_index)
    settings = Settings(pool.n_classes, alternating=False, max_iter=50, seed=0)
    target = TiledMatrix(ensemble.counts)
    unanimous = CsrMatrix.diagonal(1 / ensemble.counts)  # M^4
    learned: dict[tuple[int, float], Structure] = {}
    table = []
    for second, third in SCALES:
        wanted = [(1, 1), (2, second), (3, third)]
        for order, factor in wanted:
            if (order, factor) not in learned:
                learned[order, factor] = _scaled_structure(
                    ensemble, order, factor, target, settings
                )
        structures = [learned[key] for key in wanted]
        parts = [structure.matrix for structure in structures]
        fused, _ = fuse([*parts, unanimous], target, settings, guess=None)
        found = [structure.labels[distinct.inverse] for structure in [*structures, fused]]
        table.append([accuracy(pool.truth, one) for one in found])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ensembles", type=int, default=10, help="the most from each pool")
    arguments = parser.parse_args()
    by_pool = []
    with limit_threads(None):
        for pool in load_pools(arguments.folder, whole=False):
            tables = [_accuracies(labels, pool) for labels in pool.ensembles(arguments.ensembles)]
            by_pool.append(np.mean(tables, axis=0))
            print(pool.name, "M³:", by_pool[-1][:, 2].round(3), flush=True)
    lines = []
    for factors, means in zip(SCALES, np.mean(by_pool, axis=0), strict=True):
        lines.append([*map(str, factors), *(f"{mean:.3f}" for mean in means)])
    print(markdown(HEADER, lines))


if __name__ == "__main__":
    main()
