"""The `order-scale` report. `HCLCE` has no option for the scale, so this runs its steps."""

from pathlib import Path

import numpy as np

from hclce_fast._ensemble.distinct import all_distinct_rows
from hclce_fast._ensemble.ensemble import Ensemble
from hclce_fast._hclce.algorithms import EVIDENCE, fuse, learn_structure, learn_weights, unanimous
from hclce_fast._hclce.penalty import Settings, Structure
from hclce_fast._hclce.tiled import TiledMatrix
from hclce_fast._input.frames import column_names
from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows
from hclce_fast._runtime.threads import limit_threads
from hclce_fast.metrics import accuracy

from .pools import Pool, load_pools
from .tables import Row, Table

SCALES = [(1, 1), (1, 0.5), (1, 0.3), (10, 0.3)]  # the factors of orders 2 and 3
HEADER = ["Ŝ² times", "Ŝ³ times", "M¹", "M²", "M³", "M"]


def _scaled_structure(
    ensemble: Ensemble, order: int, factor: float, target: TiledMatrix, settings: Settings
) -> Structure:
    """Algorithms 1 and 2, with S_hat multiplied by `factor` in between."""
    learn_weights(EVIDENCE[order](ensemble), target)
    target.values *= np.float32(factor)
    return learn_structure(target, settings, guess=None)


def _accuracies(labels: np.ndarray, pool: Pool) -> list[list[float]]:
    """For each of `SCALES`, the ACC of M^1, M^2, M^3 and M."""
    rows = open_rows(labels)
    label_index = index_labels(rows, column_names(labels))
    distinct = all_distinct_rows(rows, label_index, lambda n_rows: None)
    ensemble = distinct.ensemble(label_index)
    settings = Settings(pool.n_classes)
    target = TiledMatrix(ensemble.counts)
    fourth = unanimous(ensemble.counts, pool.n_classes)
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
        fused, _ = fuse([*parts, fourth.matrix], target, settings, guess=None)
        found = [structure.labels[distinct.inverse] for structure in [*structures, fused]]
        table.append([accuracy(pool.truth, one) for one in found])
    return table


def order_scale(folder: Path, *, ensembles: int = 10) -> list[Table]:
    """How the scale of an order's S_hat moves the ACC of its M^d, and of the fused M."""
    by_pool = {}
    with limit_threads(None):
        for pool in load_pools(folder, whole=False):
            tables = [_accuracies(labels, pool) for labels in pool.ensembles(ensembles)]
            by_pool[pool.name] = np.mean(tables, axis=0)
    means = np.mean(list(by_pool.values()), axis=0)
    each_pool = [{"pool": name, **row} for name, table in by_pool.items() for row in _rows(table)]
    return [Table("Mean ACC", _rows(means)), Table("ACC on each pool", each_pool)]


def _rows(table: np.ndarray) -> list[Row]:
    return [
        dict(zip(HEADER, [*factors, *accuracies], strict=True))
        for factors, accuracies in zip(SCALES, table, strict=True)
    ]
