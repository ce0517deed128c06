"""Single steps of a fit. They are private, so these benchmarks hold for this commit alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hclce_fast._ensemble.distinct import all_distinct_rows
from hclce_fast._ensemble.reliability import reliability
from hclce_fast._hclce.orders import evidence_of
from hclce_fast._input.frames import column_names
from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows
from hclce_fast._linalg.linkage import average_link
from hclce_fast._linalg.projection import project
from hclce_fast._linalg.spectrum import lowest_eigenvectors
from hclce_fast._linalg.tiled import TiledMatrix
from hclce_fast._scaling.landmarks import choose_landmarks
from hclce_fast._scaling.profiles import Profiles
from hclce_fast._scaling.sampling import sample_rows

from .cases import ensemble_case, sizes, warm_up

STEPS = [
    "label_index",
    "sample",
    "distinct",
    "reliability",
    "landmarks",
    "label",
    *(f"sweep_order_{order}" for order in (1, 2, 3)),
    "project",
    "eigenvectors",
    "average_link",
]


def warm_step(name: str, n: int, m: int, c: int) -> Callable[[], Any]:
    """One of `STEPS`, compiled and ready to time."""
    labels = ensemble_case(n, m, c)[0]
    rows, names = open_rows(labels), column_names(labels)
    label_index = index_labels(rows, names)
    data = all_distinct_rows(rows, label_index, lambda n_rows: None).ensemble(label_index)
    data = data.take(order := data.neighbourly_order(), data.counts[order])
    u, counts, no_columns = data.n_rows, data.counts, np.empty((data.n_rows, 0))

    evidence = evidence_of(int(name[-1]) if "order" in name else 1, data)
    weights = np.full(evidence.n_weights, evidence.n_weights**-0.5)
    target = TiledMatrix(counts)
    evidence.sweep(weights, target.values)
    target.symmetrise()
    similarity = target.dense()
    matrix = project(target, no_columns).matrix
    wanted = matrix.components().max() + 1 + c
    profiles = Profiles.by_distance(data, np.arange(u) % c)
    steps: dict[str, Callable[[], Any]] = {
        "label_index": lambda: index_labels(rows, names),
        "sample": lambda: sample_rows(rows, label_index, n // 10, 0),
        "distinct": lambda: all_distinct_rows(rows, label_index, lambda n_rows: None),
        "reliability": lambda: reliability(data),
        "landmarks": lambda: choose_landmarks(data, u // 10, 0),
        "label": lambda: profiles.label(data.coded),
        "sweep": lambda: evidence.sweep(weights, target.values),
        "project": lambda: project(target, no_columns),
        "eigenvectors": lambda: lowest_eigenvectors(matrix, counts, wanted, 0),
        "average_link": lambda: average_link(similarity.copy(), counts),
    }
    step = steps[name.partition("_order")[0]]
    warm_up(step)
    return step


class Steps:
    param_names = ("step", "n", "m", "c")
    params = (STEPS, sizes(300, 5_000), sizes(20, 50), sizes(10))
    timeout = 900

    def setup(self, step: str, n: int, m: int, c: int) -> None:
        self.step = warm_step(step, n, m, c)

    def time_step(self, step: str, n: int, m: int, c: int) -> None:
        self.step()
