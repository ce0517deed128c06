"""`HCLCE`, the published method, as an estimator."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._estimator import (
    ConsensusEstimator,
    draw_seed,
    one_of,
    positive_integer,
)
from .._input.values import MissingLabel
from .._linalg.linkage import by_size
from .._runtime.limits import require_memory
from .._runtime.progress import progress_bar
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .method import Solution, check_memory, solve
from .rank import Settings


class HCLCE(ConsensusEstimator):
    """Clustering ensemble with high-order consistency learning (Gan, Chen, Zhou and Du).

    Time and memory grow with the square of the number of distinct label rows. Use
    `ScalableHCLCE` unless you need the method as published.

    Parameters
    ----------
    n_clusters : int, default=2
    orders : sequence of int, default=(1, 2, 3, 4)
        The evidence to fuse: co-association (1), cluster intersections (2), agreement of two
        partitions (3) and of all (4). With one base partition, 2 and 3 are left out.
    projection : {"nearest", "alternating"}, default="nearest"
        The nearest doubly stochastic matrix (Eq. 13), or the paper's loop of Eq. 16 and 17.
    fusion : {"matrix", "flat"}, default="matrix"
        Fuse each M^d as it is (Eq. 8), or as 1/|C| inside each of its components C.
    max_iter : int, default=50
        The most values of lambda that Algorithms 2 and 3 try.
    missing_label, random_state, n_jobs, verbose
        As in `ScalableHCLCE`. The seed only starts the eigensolver.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Exactly `n_clusters` clusters, largest first, and -1 for a row without labels.
    order_labels_ : dict
        The clustering of each M^d alone (Table 4). A sample of zero weight has -1.
    order_weights_ : dict
        Each order's weights (Eq. 12): one for each partition in order 1, and one for each pair, as
        `itertools.combinations` lists them, in orders 2 and 3. `named_weights_` has them by name.
    fusion_weights_ : dict
        The weight of each order in Eq. 8.
    embedding_ : array of shape (n_samples, n_clusters)
        F, the lowest eigenvectors of M's Laplacian.
    n_iter_ : int
        The projections that led to M. `order_n_iter_` has those of each order (Algorithm 2), and
        `weight_n_iter_` the rounds of Algorithm 1.
    confidence_, cluster_stability_, partition_quality_, partition_names_, n_clusters_
        As in `ScalableHCLCE`.

    Examples
    --------
    >>> from hclce_fast import HCLCE
    >>> runs = [[0, 1, 0], [0, 1, 0], [0, 1, 1], [1, 0, 2], [1, 2, 2]]
    >>> HCLCE(n_clusters=2).fit(runs).labels_.tolist()
    [0, 0, 0, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        orders: Iterable[int] = (1, 2, 3, 4),
        projection: Literal["nearest", "alternating"] = "nearest",
        fusion: Literal["matrix", "flat"] = "matrix",
        max_iter: int = 50,
        missing_label: MissingLabel = -1,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.orders = orders
        self.projection = projection
        self.fusion = fusion
        self.max_iter = max_iter
        self.missing_label = missing_label
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _checked_orders(self) -> list[int]:
        orders = list(self.orders) if isinstance(self.orders, Iterable) else []
        if not orders or any(order not in (1, 2, 3, 4) for order in orders):
            raise ValueError(f"orders must list some of 1, 2, 3 and 4, got {self.orders!r}.")
        return sorted(set(map(int, orders)))

    def fit(self, labels: Any, y: None = None, sample_weight: Any = None) -> Self:
        """Find the consensus of `labels`, n samples by m base partitions.

        A sample's weight counts as that many copies of it. `y` is ignored.
        """
        settings = Settings(
            positive_integer(self.n_clusters, "n_clusters", also=' ("auto" needs ScalableHCLCE)'),
            one_of(self.projection, "projection", "nearest", "alternating") == "alternating",
            positive_integer(self.max_iter, "max_iter"),
            draw_seed(self.random_state),
        )
        flat = one_of(self.fusion, "fusion", "matrix", "flat") == "flat"
        orders = self._checked_orders()

        with limit_threads(self.n_jobs), progress_bar(self.verbose, n_stages=3 + len(orders)):
            read = self._read_distinct(labels, sample_weight, settings.n_clusters, check_memory)
            solution = solve(read.ensemble, orders, flat, settings)
            self._label_distinct(read, solution.fused.labels)
        self._record(solution, read.ensemble.counts, read.row_of)
        _warn_if_unconverged(solution, settings)
        return self

    def _record(self, solution: Solution, counts: np.ndarray, row_of: np.ndarray) -> None:
        weightings, structures, fused, fusion_weights = solution
        self._row_of = row_of  # each sample's row in the matrices, or -1
        self._embedding = np.vstack([fused.embedding, np.zeros(fused.embedding.shape[1])])
        self._matrices = {d: s.matrix for d, s in [*structures.items(), (None, fused)]}
        self.order_labels_ = {
            order: np.append(by_size(structure.labels, counts), np.int32(-1))[row_of]
            for order, structure in structures.items()
        }
        self.order_weights_ = {
            order: weightings[order].weights if order != 4 else np.ones(1) for order in structures
        }
        self.fusion_weights_ = dict(zip(structures, fusion_weights.tolist(), strict=True))
        self.weight_n_iter_ = {order: weighting.n_iter for order, weighting in weightings.items()}
        self.order_n_iter_ = {order: structure.n_iter for order, structure in structures.items()}
        self.n_iter_ = fused.n_iter

    @property
    def embedding_(self) -> np.ndarray:
        """F, expanded from the distinct rows at each access."""
        return self._embedding[self._row_of]

    @property
    def named_weights_(self) -> dict[int, dict[Any, float]]:
        """The weights of orders 1 to 3, by column name or pair of names."""
        names = self.partition_names_
        return {
            order: dict(
                zip(names if order == 1 else combinations(names, 2), w.tolist(), strict=True)
            )
            for order, w in self.order_weights_.items()
            if order != 4
        }

    def consensus_matrix(self, order: int | None = None, samples: Any = None) -> sparse.csr_array:
        """M, or M^d for an `order`, between all samples or the indexed `samples`.

        Rows sum to 1 over all samples, each counted with its weight. A sample with no label or no
        weight has an empty row.
        """
        check_is_fitted(self)
        if order not in self._matrices:
            raise ValueError(f"order must be one of {list(self._matrices)}, got {order!r}.")
        matrix = self._matrices[order]
        rows = self._row_of if samples is None else self._row_of[_as_index(samples)]
        present = np.flatnonzero(rows >= 0)
        copies = np.bincount(rows[present], minlength=matrix.n_rows).astype(float)
        size = copies @ matrix._replace(values=np.ones_like(matrix.values)).times(copies)
        require_memory(
            24 * size, f"This consensus matrix, with {size:,.0f} entries,", "Pass fewer `samples`."
        )
        expand = sparse.csr_array(
            (np.ones(len(present)), (present, rows[present])), shape=(len(rows), matrix.n_rows)
        )
        result = expand @ (matrix.to_scipy() @ expand.T)
        result.sort_indices()
        return result


def _as_index(samples: Any) -> Any:
    if isinstance(samples, slice):
        return samples
    index = np.asarray(samples)
    if index.ndim != 1 or (index.size and index.dtype.kind not in "biu"):
        raise ValueError("samples must be a slice, a list of row numbers or a boolean mask.")
    return index if index.size else index.astype(int)


def _warn_if_unconverged(solution: Solution, settings: Settings) -> None:
    for order, weighting in solution.weightings.items():
        if not weighting.converged:
            warn(f"The weights of order {order} did not converge.", ConvergenceWarning)
    failed = [f"M^{d}" for d, structure in solution.structures.items() if not structure.converged]
    if failed or not solution.fused.converged:
        warn(
            f"No doubly stochastic matrix with exactly {settings.n_clusters} components was found "
            f"for {', '.join(failed + ([] if solution.fused.converged else ['M']))} within "
            f"max_iter={settings.max_iter}. Components were merged or split to get that number.",
            ConvergenceWarning,
        )
