"""Draw the resamples, cluster each at every k, and fuse the runs of a k into its labels."""

import copy
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster
from sklearn.cluster import AgglomerativeClustering, FeatureAgglomeration
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline
from threadpoolctl import ThreadpoolController

from .._baselines import eac
from .._clusterers import draw_subset, in_parallel, last_step, leading_steps, seeded, subtable
from .._default.fit import consensus
from .._linalg.linkage import by_size
from .._metrics import ConsensusMatrix
from .._runtime.progress import advance
from .._runtime.threads import limit_threads
from .kmeans import fill_runs, principal_components

ALL_PAIRS_SAMPLES = 2_000  # past this, visiting every pair would be a large share of a fit


class Plan(NamedTuple):
    """How a table of features is resampled."""

    clusterer: Any  # None for the default k-means
    ks: list[int]  # ascending
    n_resamples: int  # in a batch
    n_rows: int  # in each resample
    n_columns: int | None  # None for all
    n_jobs: int | None

    @property
    def is_compiled(self) -> bool:
        """Whether one kernel clusters all resamples, which then share principal components."""
        return self.clusterer is None and self.n_columns is None


def is_precomputed(clusterer: Any) -> bool:
    """Whether its first step takes a matrix of distances or affinities in place of features."""
    while isinstance(clusterer, Pipeline):
        clusterer = clusterer[0]
    values = clusterer.get_params(deep=False).values() if hasattr(clusterer, "get_params") else ()
    return any(isinstance(value, str) and value.startswith("precomputed") for value in values)


def _seeded(clusterer: Any, seed: int, **subsets: bool) -> Any:
    return seeded(clusterer, seed, "clusterer", precomputed=is_precomputed(clusterer), **subsets)


def check_clusterer(plan: Plan, features: np.ndarray) -> None:
    """Refuse a clusterer that could not label resamples of these samples at a given k."""
    some_rows, some_columns = plan.n_rows < len(features), plan.n_columns is not None
    estimator = last_step(
        _seeded(plan.clusterer, 0, some_rows=some_rows, some_columns=some_columns)
    )
    _k_parameter(estimator)
    if not hasattr(estimator, "fit_predict") or isinstance(estimator, FeatureAgglomeration):
        raise TypeError(f"clusterer must label samples by fit_predict, and {estimator!r} does not.")
    if getattr(estimator, "distance_threshold", None) is not None:
        raise ValueError("clusterer is cut at each k, so its distance_threshold must be None.")
    metric = getattr(plan.clusterer, "metric", None)
    if metric == "correlation" and len(constant := np.flatnonzero(np.ptp(features, axis=1) == 0)):
        raise ValueError(
            f"{len(constant):,} sample(s), such as row {constant[0]}, have the same value in "
            "every feature, so they have no correlation distance."
        )
    if is_precomputed(plan.clusterer):
        is_square = len(features) == features.shape[1]
        if some_columns or not (is_square and np.allclose(features, features.T, atol=1e-6)):
            raise ValueError(
                "clusterer takes a precomputed matrix, so X must be square and symmetric, and "
                f"max_features must be 1.0. X has the shape {features.shape}."
            )
        if metric == "precomputed" and features.diagonal().mean() > features.mean():
            raise ValueError(
                "clusterer takes distances, but X is large on its diagonal, as similarities are. "
                "For correlations, pass 1 - X."
            )


def _k_parameter(estimator: Any) -> str:
    parameters = estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}
    for name in ("n_clusters", "n_components"):
        if name in parameters:
            return name
    raise TypeError(
        f"clusterer needs a parameter n_clusters or n_components, and {estimator!r} has neither. "
        "For a clusterer that finds its own k, use BaseClusterings."
    )


def imputed(features: np.ndarray, clusterer: Any) -> tuple[np.ndarray, Any]:
    """The features after the first steps of a pipeline have filled their gaps, and its rest."""
    while isinstance(clusterer, Pipeline) and np.isnan(features).any():
        if len(clusterer) == 1:
            clusterer = clusterer[0]
        else:
            features = np.asarray(_seeded(clusterer[:1], 0).fit_transform(features.copy()))
            clusterer = clusterer[1:]
    return features, clusterer


class Resample(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray | None  # None for all
    seed: int  # for the clusterer


def _draw(n_samples: int, n_features: int, plan: Plan, rng: np.random.Generator) -> Resample:
    rows = draw_subset(n_samples, plan.n_rows, rng)
    columns = draw_subset(n_features, plan.n_columns or n_features, rng)
    seed = int(rng.integers(2**31))
    return Resample(np.arange(n_samples) if rows is None else rows, columns, seed)


def make_runs(tables: np.ndarray, plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """The labels by table, k, resample and sample, with -1 where a sample was not drawn."""
    n_tables, n_samples, n_features = tables.shape
    resamples = [_draw(n_samples, n_features, plan, rng) for _ in range(plan.n_resamples)]
    label_type = np.int16 if plan.ks[-1] < 2**15 else np.int32
    runs = np.full((n_tables, len(plan.ks), plan.n_resamples, n_samples), -1, label_type)
    if plan.is_compiled:
        fill_runs(tables, np.array([resample.rows for resample in resamples]), plan.ks, rng, runs)
        return runs
    places = list(np.ndindex(n_tables, plan.n_resamples))
    calls = ((tables[table], plan, resamples[run]) for table, run in places)
    for (table, run), labels in zip(places, in_parallel(_cluster, calls, plan.n_jobs), strict=True):
        runs[table, :, run][:, resamples[run].rows] = labels
        advance(1 / len(places))
    return runs


@cache
def _openmp() -> ThreadpoolController:
    """Found once in a process, as the search takes as long as several small fits."""
    return ThreadpoolController().select(user_api="openmp")


def _cluster(features: np.ndarray, plan: Plan, resample: Resample) -> Any:
    """The labels at each k. One thread does it, as k-means rounds differently with each count."""
    columns = resample.rows if is_precomputed(plan.clusterer) else resample.columns
    drawn = subtable(features, resample.rows, columns)  # a copy, which a step may change
    with limit_threads(1), _openmp().limit(limits=1), warnings.catch_warnings():
        # A k above the number of distinct points does no harm.
        warnings.filterwarnings("ignore", "Number of distinct clusters", ConvergenceWarning)
        if plan.clusterer is not None:
            return _labels_at_each_k(_seeded(plan.clusterer, resample.seed), drawn, plan.ks)
        own_components = principal_components(drawn)[None]
        whole = plan._replace(n_resamples=1, n_columns=None)
        return make_runs(own_components, whole, np.random.default_rng(resample.seed))[0, :, 0]


def _labels_at_each_k(clusterer: Any, features: Any, ks: list[int]) -> list[np.ndarray]:
    """The earlier steps of a pipeline are fitted once, and so is a hierarchy."""
    for step in leading_steps(clusterer):
        features = step.fit_transform(features)
    estimator = last_step(clusterer)
    if isinstance(estimator, AgglomerativeClustering):
        tree = estimator.set_params(n_clusters=1, compute_full_tree=True).fit(features)
        steps = np.arange(len(tree.children_), dtype=float)  # as heights, so that none are tied
        linkage = np.column_stack([tree.children_, steps, steps])  # a cut reads no sizes
        return [fcluster(linkage, k, "maxclust") - 1 for k in ks]
    at_each_k = (copy.copy(estimator).set_params(**{_k_parameter(estimator): k}) for k in ks)
    return [model.fit_predict(copy.deepcopy(features)) for model in at_each_k]


def fuse(runs: np.ndarray, k: int) -> np.ndarray:
    """Average link on the consensus matrix, as Monti does; for large data, on landmarks.

    Clusters are numbered from the largest on. A sample that no run labels gets -1.
    """
    is_drawn = runs.max(axis=1) >= 0
    labels = np.full(len(runs), -1, np.int32)
    if np.count_nonzero(is_drawn) <= ALL_PAIRS_SAMPLES:
        ensemble = ConsensusMatrix.of_runs(runs[is_drawn]).ensemble
        labels[is_drawn] = by_size(eac(ensemble, k, seed=0), ensemble.counts)
        return labels
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # its advice is on arguments that we set
        # No floor on cluster size, so that the labels are the clusters that were scored.
        labels[is_drawn] = consensus(runs[is_drawn], k, method="linkage", min_cluster_size=1)
    return labels
