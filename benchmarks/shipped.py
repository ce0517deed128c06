"""The `suite` report: six families of ensembles, from data that packages ship or generate."""

import random
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import igraph
import networkx
import numpy as np
from sklearn import cluster, datasets
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import scale
from tqdm import tqdm

from .compare import compare
from .tables import Table

Data = tuple[Any, np.ndarray]  # features or a graph, and the true classes from 0
Runs = list[Any]


def _measurements(name: str) -> Data:
    features, truth = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(features), truth


def _digits() -> Data:
    features, truth = datasets.load_digits(return_X_y=True)
    return PCA(30, random_state=0).fit_transform(features), truth


def _blood_cells() -> Data:
    import scanpy  # slow to import

    adata = scanpy.datasets.pbmc68k_reduced()
    return adata.obsm["X_pca"][:, :30].astype(float), adata.obs["bulk_labels"].cat.codes.to_numpy()


def _blobs(sizes: list[int], spread: Any, shear: float = 0.0) -> Data:
    features, truth = datasets.make_blobs(sizes, cluster_std=spread, random_state=0)
    return features @ [[1, shear], [0, 1]], truth


def _gaussians(separation: float) -> Data:
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(5), [100, 80, 60, 40, 20])
    return separation * np.eye(5)[truth] + rng.standard_normal((len(truth), 5)), truth


def _karate() -> Data:
    graph = networkx.karate_club_graph()
    clubs = [club for _, club in graph.nodes(data="club")]
    return igraph.Graph(list(graph.edges)), np.unique(clubs, return_inverse=True)[1]


def _planted(mixing: float) -> Data:
    """An LFR graph: uneven degrees and communities, with this share of edges between them."""
    graph = networkx.LFR_benchmark_graph(
        1000, 2.5, 1.5, mixing, average_degree=15, max_degree=50, min_community=30, seed=0
    )
    leaders = [min(graph.nodes[node]["community"]) for node in range(len(graph))]
    simple = igraph.Graph(len(graph), list(graph.edges)).simplify()
    return simple, np.unique(leaders, return_inverse=True)[1]


def methods(features: np.ndarray, k: int) -> Runs:
    """Thirteen general methods, each told the number of classes."""
    seeded = {"random_state": 0}
    models = [
        cluster.KMeans(k, **seeded),
        cluster.BisectingKMeans(k, **seeded),
        cluster.Birch(n_clusters=k, threshold=0.2 * features.std()),
        *(GaussianMixture(k, covariance_type=kind, **seeded) for kind in ("full", "tied", "diag")),
        *(
            cluster.AgglomerativeClustering(k, linkage=linkage)
            for linkage in ("ward", "average", "complete", "single")
        ),
        *(
            cluster.SpectralClustering(k, affinity="nearest_neighbors", n_neighbors=n, **seeded)
            for n in (10, 20, 40)
        ),
    ]
    return [model.fit_predict(features) for model in models]


def _leiden(graph: igraph.Graph, resolution: float = 1.0) -> list[int]:
    return graph.community_leiden("modularity", resolution=resolution).membership


def _neighbours(features: np.ndarray, count: int, mutual: bool = False) -> igraph.Graph:
    links = kneighbors_graph(features, count)
    links = links.minimum(links.T) if mutual else links
    return igraph.Graph(len(features), np.transpose(links.nonzero()).tolist()).simplify()


def sweep(features: np.ndarray, k: int) -> Runs:
    """Leiden at seven resolutions, on three neighbour graphs."""
    graphs = [_neighbours(features, count) for count in (10, 15, 30)]
    return [_leiden(graph, value) for graph in graphs for value in np.linspace(0.1, 2, 7)]


def mutual(features: np.ndarray, k: int) -> Runs:
    """Leiden on the graph of mutual neighbours, which leaves some samples isolated."""
    graph = _neighbours(features, 15, mutual=True)
    return [_leiden(graph, resolution) for resolution in np.linspace(0.2, 1, 20)]


def hdbscan(features: np.ndarray, k: int) -> Runs:
    """Twelve settings of HDBSCAN, whose noise is -1."""
    return [
        cluster.HDBSCAN(size, min_samples=least, copy=True).fit_predict(features[:, :10])
        for size in (5, 10, 20, 40)
        for least in (1, 3, 10)
    ]


def communities(graph: igraph.Graph, k: int) -> Runs:
    """Seven seeds each of Leiden, Louvain and label propagation."""
    finders = graph.community_multilevel, graph.community_label_propagation
    others = [find().membership for find in finders for _ in range(7)]
    return [_leiden(graph) for _ in range(7)] + others


def draws(features: np.ndarray, k: int) -> Runs:
    """100 Gibbs draws from a Dirichlet process mixture of unit Gaussians, with concentration 1."""
    rng, (n, dimension) = np.random.default_rng(0), features.shape
    points, prior = features - features.mean(axis=0), 4.0  # the variance of a cluster's mean
    labels, sizes, sums, kept = np.arange(n), np.ones(n), points.copy(), []
    for _ in range(300):
        for i, point in enumerate(points):
            sizes[labels[i]] -= 1
            sums[labels[i]] -= point
            options = np.append(np.flatnonzero(sizes), sizes.argmin())  # the last is a new cluster
            variance = 1 / (1 / prior + sizes[options])
            distance = np.square(point - variance[:, None] * sums[options]).sum(axis=1)
            log_density = -(distance / (1 + variance) + dimension * np.log(1 + variance)) / 2
            odds = np.log(np.maximum(sizes[options], 1)) + log_density
            labels[i] = options[np.argmax(odds + rng.gumbel(size=len(options)))]
            sizes[labels[i]] += 1
            sums[labels[i]] += point
        kept.append(np.unique(labels, return_inverse=True)[1])
    return kept[100::2]


REAL = {name: partial(_measurements, name) for name in ("iris", "wine", "breast_cancer")}
LARGER = {"digits": _digits, "pbmc": _blood_cells}
SHAPES = {
    "moons": partial(datasets.make_moons, 1000, noise=0.07, random_state=0),
    "circles": partial(datasets.make_circles, 1000, noise=0.05, factor=0.5, random_state=0),
    "sheared": partial(_blobs, [300] * 4, 0.6, shear=1.5),
    "uneven": partial(_blobs, [800, 200, 50, 20], [1.0, 0.5, 0.4, 0.2]),
    "many": partial(_blobs, [60] * 20, 0.4),
}
GRAPHS = {"karate": _karate, **{f"lfr_{mu}": partial(_planted, mu / 100) for mu in (20, 30, 40)}}
MIXTURES = {"close": partial(_gaussians, 2.5), "apart": partial(_gaussians, 3.5)}
ENSEMBLES: dict[str, tuple[Callable[[], Data], Callable[[Any, int], Runs]]] = {
    f"{family}/{recipe.__name__}_{name}": (load, recipe)
    for family, recipe, sources in (
        ("mcmc", draws, MIXTURES),
        ("methods", methods, REAL | LARGER),
        ("networks", communities, GRAPHS),
        ("shapes", methods, SHAPES),
        ("strays", mutual, LARGER),
        ("strays", hdbscan, LARGER),
        ("sweeps", sweep, REAL | LARGER),
    )
    for name, load in sources.items()
}


def build(name: str, path: Path) -> None:
    """Save one of `ENSEMBLES`."""
    load, recipe = ENSEMBLES[name]
    random.seed(0)  # igraph draws from it
    with warnings.catch_warnings(action="ignore"):  # such as a graph that is not connected
        data, truth = load()
        labels = np.transpose(recipe(data, int(truth.max()) + 1))
    path.parent.mkdir(parents=True, exist_ok=True)
    with (unfinished := path.with_suffix(".part")).open("wb") as file:
        np.savez_compressed(file, labels=labels, truth=truth)
    unfinished.replace(path)


def suite(*, methods: Sequence[str] = (), out: Path = Path("results/shipped")) -> list[Table]:
    """Build six families of ensembles with no download, and score them as `compare` does.

    Each is saved as OUT/ensembles/FAMILY/NAME.npz, and is built only if that file is missing.
    No default of the package was tuned on them.
    """
    folder = out / "ensembles"
    for name in tqdm(ENSEMBLES, unit="ensemble"):
        if not (path := folder / f"{name}.npz").exists():
            build(name, path)
    return compare(folder, methods=methods, whole=True, out=out)
