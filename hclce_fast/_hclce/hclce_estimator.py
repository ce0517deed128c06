"""`HCLCE`, the published method, as an estimator."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._ensemble.distinct import merge_equal_rows
from .._ensemble.ensemble import Clustered
from .._estimator import ConsensusEstimator
from .._input.arguments import (
    check_enough_rows,
    draw_seed,
    one_of,
    optional_integer,
    positive_integer,
)
from .._input.reading import Source
from .._input.rows import look_up
from .._input.values import MissingLabel
from .._linalg.csr import CsrMatrix
from .._linalg.linkage import by_size
from .._runtime.limits import require_memory
from .._runtime.progress import progress_bar, stage
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._scaling.landmarks import Leaves, choose_landmarks
from .._scaling.profiles import settle
from .._scaling.sampling import summarise
from .algorithms import Solution, solve, solve_scale_free
from .evidence import are_factors
from .penalty import Settings

BYTES_PER_PAIR = 6  # the float32 target, its bounds, and the sparse matrices at their usual fill


class HCLCE(ConsensusEstimator):
    """Clustering ensemble with high-order consistency learning (Gan, Chen, Zhou and Du).

    Without `n_landmarks` it is exact, and time and memory grow with the square of the number of
    distinct label rows. Use `ScalableHCLCE` unless you need the method as published.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters, c in the paper.
    orders : sequence of int, default=(1, 2, 3, 4)
        The evidence to fuse: co-association (1), cluster intersections (2), agreement of two
        partitions (3) and of all (4). With one base partition, 2 and 3 are left out.
    projection : {"nearest", "alternating"}, default="nearest"
        The nearest doubly stochastic matrix (Eq. 13), or the paper's loop of Eq. 16 and 17.
    fusion : {"matrix", "flat"}, default="matrix"
        Fuse each M^d as it is (Eq. 8), or as ``1/|C|`` inside each of its components C, which the
        paper does not describe.
    max_iter : int, default=50
        The most values of lambda that Algorithms 2 and 3 try.
    n_landmarks : int, optional
        Run on at most this many weighted rows, such as 500, and then label every row. The fit is
        then linear in the number of samples, and repeating all rows does not change it.
    missing_label : label, list of labels or None, default=-1
        What means "not assigned", as NaN and None always do. None makes -1 an ordinary label.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the landmarks, and the start of the eigensolver.
    n_jobs : int, optional
        The most threads to use; by default, all of Numba's. It never changes the result.
    verbose : bool, default=False
        Show a progress bar on standard error.

    Attributes
    ----------
    labels_ : int32 array of shape (n_samples,)
        Exactly `n_clusters` clusters, largest first, and -1 for a row without labels.
    order_labels_ : dict
        The clustering of each M^d alone (Table 4). A sample of zero weight has -1.
    order_weights_ : dict
        Each order's weights (Eq. 12): one for each partition in order 1, and one for each pair, as
        `itertools.combinations` lists them, in orders 2 and 3. `named_weights_` has them by name.
        With `n_landmarks` and over 128 partitions, a pair weighs the product of its two weights of
        order 1; with over 2,000, only those factors are listed.
    fusion_weights_ : dict
        The weight of each order in Eq. 8.
    embedding_ : array of shape (n_samples, n_clusters)
        F, the lowest eigenvectors of M's Laplacian.
    n_iter_ : int
        The projections that led to M. `order_n_iter_` has those of each order (Algorithm 2), and
        `weight_n_iter_` the rounds of Algorithm 1.
    confidence_ : float32 array of shape (n_samples,)
        As in `ScalableHCLCE`. So are `cluster_stability_`, `cluster_support_`,
        `partition_quality_`, `named_quality_`, `partition_names_`, `n_clusters_` and
        `n_features_in_`.

    Examples
    --------
    >>> from hclce_fast import HCLCE
    >>> runs = [[0, 1, 0], [0, 1, 0], [0, 1, 1], [1, 0, 2], [1, 2, 2]]
    >>> HCLCE(n_clusters=2).fit(runs).labels_.tolist()
    [0, 0, 0, 1, 1]
    """

    __module__ = "hclce_fast"  # so that pickles name the public class
    _slow_attributes = "order_labels_", "embedding_"

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        orders: Iterable[int] = (1, 2, 3, 4),
        projection: Literal["nearest", "alternating"] = "nearest",
        fusion: Literal["matrix", "flat"] = "matrix",
        max_iter: int = 50,
        n_landmarks: int | None = None,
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
        self.n_landmarks = n_landmarks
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
        """Find the consensus, and return the estimator.

        Parameters
        ----------
        labels : table of shape (n_samples, n_partitions)
            One column for each base partition: a list of rows, an array, a data frame, a memmap,
            or a Zarr or Dask array.
        y : None
            Ignored.
        sample_weight : array of shape (n_samples,), optional
            How many times each sample counts.
        """
        auto_hint = ' ("auto" needs ScalableHCLCE)'
        settings = Settings(
            n_clusters=positive_integer(self.n_clusters, "n_clusters", also=auto_hint),
            orders=self._checked_orders(),
            projection=one_of(self.projection, "projection", "nearest", "alternating"),
            fusion=one_of(self.fusion, "fusion", "matrix", "flat"),
            max_iter=positive_integer(self.max_iter, "max_iter"),
            seed=draw_seed(self.random_state),
        )
        n_landmarks = optional_integer(self.n_landmarks, "n_landmarks", settings.n_clusters)

        n_stages = 4 + len(settings.orders)
        with limit_threads(self.n_jobs), progress_bar(self.verbose, n_stages=n_stages):
            source = self._read(labels, sample_weight)
            if n_landmarks is None:
                solution = self._fit_all_rows(source, settings)
            else:
                solution = self._fit_landmarks(source, settings, n_landmarks)
        self._record(solution)
        _warn_if_unconverged(solution, settings)
        return self

    def _fit_all_rows(self, source: Source, settings: Settings) -> Solution:
        with stage("merging equal rows"):
            ensemble, self._row_of = merge_equal_rows(
                source.rows, source.label_index, _check_memory
            )
        check_enough_rows(settings.n_clusters, ensemble.n_rows, source.rows.shape[0])
        solution = solve(ensemble, settings)
        self._label_exactly(source, ensemble, solution.fused.labels)
        self._scale = 1.0
        return solution

    def _fit_landmarks(self, source: Source, settings: Settings, n_landmarks: int) -> Solution:
        with stage("drawing landmarks"):
            coreset = summarise(source.rows, source.label_index, n_landmarks, settings.seed)
            check_enough_rows(settings.n_clusters, coreset.n_rows, source.rows.shape[0])
            landmarks = choose_landmarks(coreset, n_landmarks, settings.seed)
        solution, solved, row_of = solve_scale_free(landmarks.ensemble, settings)
        self._clustered = Clustered.of(solved, by_size(solution.fused.labels, solved.counts))
        self._scale = float(solved.counts.sum() / landmarks.total)

        found = self._clustered.labels[row_of]
        classifier = settle(landmarks.coreset, found[landmarks.nearest], landmarks.rows).classifier
        self._label(
            source, landmarks.coreset, classifier.pinned(landmarks.ensemble.clusters, found)
        )
        find_rows = Leaves.of(landmarks, found).finder(self._labeller, row_of)
        (self._row_of,) = source.rows.map(find_rows, np.int32)
        return solution

    def _record(self, solution: Solution) -> None:
        """Keep what was learned, by the rows that were clustered; `_row_of` has each sample's."""
        counts = self._clustered.ensemble.counts
        fused = solution.fused
        # A sample that has no row is -1 in `_row_of`, so the tables of rows end with its entry.
        self._embedding = np.vstack([fused.embedding, np.zeros(fused.embedding.shape[1])])
        self._matrices: dict[int | None, CsrMatrix] = {}
        self._order_labels = {}
        self.order_n_iter_ = {}
        for order, structure in solution.structures.items():
            self._matrices[order] = structure.matrix
            self._order_labels[order] = np.append(by_size(structure.labels, counts), np.int32(-1))
            self.order_n_iter_[order] = structure.n_iter
        self._matrices[None] = fused.matrix
        self.n_iter_ = fused.n_iter

        weightings = solution.weightings
        self.weight_n_iter_ = {order: weighting.n_iter for order, weighting in weightings.items()}
        self.order_weights_ = {order: weighting.weights for order, weighting in weightings.items()}
        if 4 in solution.structures:
            self.order_weights_[4] = np.ones(1)
        fusion_weights = solution.fusion_weights.tolist()
        self.fusion_weights_ = dict(zip(solution.structures, fusion_weights, strict=True))

    @property
    def order_labels_(self) -> dict[int, Any]:
        """The clustering of each M^d alone, expanded to all samples at each access."""
        check_is_fitted(self)
        return {d: look_up(found, self._row_of) for d, found in self._order_labels.items()}

    @property
    def embedding_(self) -> Any:
        """F, expanded to all samples at each access."""
        check_is_fitted(self)
        return look_up(self._embedding * np.sqrt(self._scale), self._row_of)

    @property
    def named_weights_(self) -> dict[int, dict[Any, float]]:
        """The weights of orders 1 to 3, by column name or pair of names."""
        check_is_fitted(self)
        names = self.partition_names_
        named = {}
        for order, weights in self.order_weights_.items():
            if order != 4:
                single = order == 1 or are_factors(weights, len(names))
                keys = names if single else combinations(names, 2)
                named[order] = dict(zip(keys, weights.tolist(), strict=True))
        return named

    def consensus_matrix(self, order: int | None = None, samples: Any = None) -> sparse.csr_array:
        """The learned similarity between samples: M, or one order's M^d.

        Rows sum to 1 over all samples, each counted with its weight. A sample with no label or no
        weight has an empty row. With `n_landmarks`, a sample has the entries of its landmark; if
        landmarks were drawn, rows then sum to 1 only roughly.

        Parameters
        ----------
        order : {1, 2, 3, 4}, optional
            One of the fitted `orders`; by default the fused M.
        samples : slice, list of row numbers or boolean mask, optional
            The rows and columns to return; by default all.

        Returns
        -------
        scipy.sparse.csr_array
        """
        check_is_fitted(self)
        if order not in self._matrices:
            raise ValueError(f"order must be one of {list(self._matrices)}, got {order!r}.")
        matrix = self._matrices[order]
        rows = np.asarray(self._row_of if samples is None else self._row_of[_as_index(samples)])
        present = np.flatnonzero(rows >= 0)
        copies = np.bincount(rows[present], minlength=matrix.n_rows).astype(float)
        size = copies @ matrix.support().times(copies)
        require_memory(
            24 * size, f"This consensus matrix, with {size:,.0f} entries,", "Pass fewer `samples`."
        )
        expand = sparse.csr_array(
            (np.ones(len(present)), (present, rows[present])), shape=(len(rows), matrix.n_rows)
        )
        result = expand @ ((self._scale * matrix.to_scipy()) @ expand.T)
        result.sort_indices()
        return result


def _check_memory(n_rows: int) -> None:
    """Refuse a number of distinct rows whose dense array cannot be held."""
    require_memory(
        float(BYTES_PER_PAIR * n_rows**2),
        f"HCLCE on {n_rows:,} distinct rows",
        "With n_landmarks=500 (on the command line, --landmarks 500), or with ScalableHCLCE, "
        "memory is linear in the number of samples.",
    )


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
    named = {f"M^{order}": structure for order, structure in solution.structures.items()}
    named["M"] = solution.fused
    failed = [name for name, structure in named.items() if not structure.converged]
    if failed:
        warn(
            f"No doubly stochastic matrix with exactly {settings.n_clusters} components was found "
            f"for {', '.join(failed)} within "
            f"max_iter={settings.max_iter}. Components were merged or split to get that number.",
            ConvergenceWarning,
        )
