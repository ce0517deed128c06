"""The published method from start to end, on the distinct rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._ensemble.weighted import Ensemble
from .._linalg.linkage import by_size
from .._linalg.spectrum import indicators
from .._linalg.tiled import TiledMatrix
from .._runtime.limits import require_memory
from .._runtime.progress import stage
from .fusion import Fusion, flat_form
from .orders import Evidence, Weighting, evidence_of, learn_weights
from .rank import Problem, Settings, Structure, learn_structure

BYTES_PER_PAIR = 6  # the float32 target, its bounds, and the sparse matrices at their usual fill


class Solution(NamedTuple):
    weightings: dict[int, Weighting]
    structures: dict[int, Structure]
    fused: Structure
    fusion_weights: np.ndarray


def check_memory(n_rows: int) -> None:
    """Refuse a number of distinct rows whose dense array cannot be held."""
    require_memory(
        float(BYTES_PER_PAIR * n_rows**2),
        f"HCLCE on {n_rows:,} distinct rows",
        "ScalableHCLCE needs memory linear in the number of samples.",
    )


def _fill(evidence: Evidence, weighting: Weighting, target: TiledMatrix, factor: float) -> None:
    evidence.fill(weighting.weights, factor * weighting.scales, target.values)
    target.refresh()


def _unanimous(counts: np.ndarray, n_clusters: int) -> Structure:
    """Order 4 in closed form. Its clusters are the c - 1 largest groups, and the rest pooled."""
    rows = np.arange(len(counts))
    labels = np.minimum(by_size(rows, counts), n_clusters - 1)
    return Structure(flat_form(rows, counts), labels, indicators(labels, counts), 0, True)


def solve(ensemble: Ensemble, orders: list[int], flat: bool, settings: Settings) -> Solution:
    """Algorithms 1 and 2 for each order, then Algorithm 3."""
    counts = ensemble.counts
    if ensemble.n_partitions == 1:
        orders = [order for order in orders if order not in (2, 3)]
        if not orders:
            raise ValueError("Orders 2 and 3 need two base partitions, got n_features=1.")
    target = TiledMatrix(counts)
    weightings, structures = {}, {}
    for order in orders:
        with stage(f"order {order}"):
            if order == 4:
                structures[order] = _unanimous(counts, settings.n_clusters)
                continue
            evidence = evidence_of(order, ensemble)
            weightings[order] = learn_weights(evidence)
            fill = partial(_fill, evidence, weightings[order], target)
            structures[order] = learn_structure(Problem(target, fill, settings))
    if len(orders) == 1:
        return Solution(weightings, structures, structures[orders[0]], np.ones(1))
    with stage("fusion"):
        parts = [
            flat_form(structure.labels, counts) if flat and order != 4 else structure.matrix
            for order, structure in structures.items()
        ]
        fusion = Fusion(target, parts, settings)
        return Solution(weightings, structures, learn_structure(fusion), fusion.weights)
