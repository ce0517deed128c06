"""The forms in which libraries return one clustering, each turned into a label for each sample."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .frames import column_names, is_frame, is_xarray, unwrap
from .reading import as_vector, is_graph_partition
from .sample_ids import ids_of

_VERTEX_NAMES = ("name", "_nx_name")  # igraph's own attribute, and that of `Graph.from_networkx`


class Run(NamedTuple):
    """A vector of labels, and the ids of its samples if it has any."""

    labels: Any
    ids: Any = None


def read_runs(runs: Sequence[Any], names: Sequence[str]) -> list[Run]:
    """Each run as a vector. Messages call the runs by `names`."""
    pairs = list(zip(runs, names, strict=True))
    # One image that is almost empty could pass for memberships, so the runs decide together.
    if any(map(_is_image, runs)):
        _check_images({name: run for run, name in pairs if _is_grid(run)})
        pairs = [(_pixels(run) if _is_grid(run) else run, name) for run, name in pairs]
    return [_read_run(run, name) for run, name in pairs]


def _read_run(given: Any, name: str) -> Run:
    run = unwrap(given)
    if is_graph_partition(run):
        return _from_graph_partition(run, name)
    if hasattr(type(run), "as_clustering"):
        raise TypeError(f"The {name} is a dendrogram. Cut it first, with its as_clustering().")
    if isinstance(run, Set):
        raise TypeError(
            f"The {name} is one set. A run is a list of sets, one for each cluster, and from_runs "
            "takes a list of such runs."
        )
    if isinstance(run, Mapping):
        if _are_sets(run.values()):
            return _from_sets(run, name)
        return Run(as_vector(list(run.values()), f"The {name}"), list(run))
    if isinstance(run, Iterator | ValuesView):
        run = list(run)
    if isinstance(run, list | tuple):
        return _from_list(run, name)
    if len(getattr(run, "shape", ())) == 2:
        return _from_matrix(run, name)
    if ids_of(run) is not None and len(run):
        return Run(run, run.index)
    return Run(as_vector(run, f"The {name}"))


def _are_sets(items: Iterable[Any]) -> bool:
    return isinstance(next(iter(items), None), Set)


def _from_list(run: Sequence[Any], name: str) -> Run:
    if _are_sets(run):
        return _from_sets(dict(enumerate(run)), name)
    if run and isinstance(run[0], list | tuple | np.ndarray):
        raise ValueError(
            f"The {name} is a list of lists, which could mean several things. Pass clusters of "
            "ids as a list of sets, and an image or memberships as a NumPy array."
        )
    return Run(as_vector(run, f"The {name}"))


def _from_sets(clusters: Mapping[Hashable, Any], name: str) -> Run:
    label_of: dict[Hashable, Hashable] = {}
    for label, members in clusters.items():
        if not isinstance(members, Set):
            raise TypeError(f"The {name} mixes sets with a {type(members).__name__}.")
        for sample in members:
            if sample in label_of:
                raise _overlap_error(name, sample)
            label_of[sample] = label
    # A set of strings has another order in each process, and the order of rows acts like a seed.
    try:
        ids = sorted(label_of)  # type: ignore[type-var]
    except TypeError:
        ids = sorted(label_of, key=repr)
    return Run(as_vector([label_of[sample] for sample in ids], f"The {name}"), ids)


def _overlap_error(name: str, sample: Any) -> ValueError:
    return ValueError(
        f"In {name}, the sample {sample!r} is in more than one cluster. A run may give each sample "
        "only one: keep it in the cluster that suits it best, or leave it out of this run."
    )


def _from_graph_partition(partition: Any, name: str) -> Run:
    ids = _vertex_names(partition) or range(len(partition.membership))
    labels = partition.membership
    if labels and isinstance(labels[0], list):  # a cover lists the clusters of each vertex
        for sample, clusters in zip(ids, labels, strict=True):
            if len(clusters) > 1:
                raise _overlap_error(name, sample)
        labels = [clusters[0] if clusters else None for clusters in labels]
    return Run(as_vector(labels, f"The {name}"), ids)


def _vertex_names(partition: Any) -> list[Any] | None:
    graph = getattr(partition, "graph", None)
    for attribute in _VERTEX_NAMES:
        if graph is not None and attribute in graph.vs.attributes():
            return graph.vs[attribute]
    return None


def _from_matrix(matrix: Any, name: str) -> Run:
    """A single column of labels, or memberships with a column for each cluster."""
    ids = ids_of(matrix)
    n_samples, n_clusters = matrix.shape
    if n_clusters == 1:
        column = matrix.iloc[:, 0] if hasattr(matrix, "iloc") else _first_column(matrix)
        return _read_run(column, name)
    if not 0 < n_clusters <= n_samples:
        raise ValueError(
            f"The {name} has the shape {matrix.shape}. Memberships need a row for each sample and "
            "a column for each cluster, so transpose it if its rows are the clusters."
        )
    if sparse.issparse(matrix):
        largest = np.asarray(matrix.argmax(axis=1)).ravel()
        unassigned = abs(matrix).max(axis=1).toarray().ravel() == 0
    else:
        memberships = _memberships(matrix, name)
        unknown = np.isnan(memberships)
        largest = np.where(unknown, -np.inf, memberships).argmax(axis=1)
        unassigned = (unknown | (memberships == 0)).all(axis=1)
    clusters = column_names(matrix)
    if all(isinstance(cluster, str) for cluster in clusters):
        largest = np.array(clusters, object)[largest]
    return Run(as_vector(np.ma.array(largest, mask=unassigned), f"The {name}"), ids)


def _first_column(matrix: Any) -> Any:
    return matrix[column_names(matrix)[0]] if is_frame(matrix) else _pixels(matrix)


def _memberships(matrix: Any, name: str) -> np.ndarray:
    """The matrix as floats, with NaN for its gaps. A table of several runs is refused."""
    try:
        if hasattr(matrix, "iloc"):
            memberships = matrix.to_numpy(float, na_value=np.nan)
        else:
            memberships = np.ma.filled(np.ma.asarray(matrix).astype(float), np.nan)
    except (TypeError, ValueError):
        memberships = None
    if memberships is None or (_is_whole(memberships) and not _is_one_hot(memberships)):
        raise ValueError(
            f"The {name} is a table of labels of the shape {matrix.shape}, not one clustering. "
            "Pass each of its columns as a run."
        )
    return memberships


def _is_grid(run: Any) -> bool:
    """Whether `run` is a dense array that extends in two dimensions or more."""
    shape = tuple(getattr(run, "shape", ()))
    is_column = len(shape) == 2 and shape[1] == 1
    return len(shape) > 1 and not (is_column or is_frame(run) or sparse.issparse(run))


def _pixels(grid: Any) -> np.ndarray:
    """The values row by row, with their mask if they have one."""
    if sparse.issparse(grid):
        return grid.toarray().ravel()
    if isinstance(grid, np.ma.MaskedArray):
        return grid.ravel()
    return np.asarray(grid.data if is_xarray(grid) else grid).ravel()


def _is_whole(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    return np.array_equal(values, np.floor(values), equal_nan=True)


def _is_one_hot(matrix: np.ndarray) -> bool:
    """Whether each row has at most one 1, and otherwise only zeros and gaps."""
    filled = np.nan_to_num(np.ma.filled(matrix, 0))
    return bool(np.isin(filled, (0, 1)).all() and (filled.sum(axis=1) <= 1).all())


def _is_image(run: Any) -> bool:
    if not _is_grid(run):
        return False
    if len(run.shape) > 2:
        return True
    values = _pixels(run).reshape(run.shape)
    return _is_whole(values) and not _is_one_hot(values)


def _check_images(images: dict[str, Any]) -> None:
    first = next(iter(images))
    shape = tuple(images[first].shape)
    for name, image in images.items():
        if not _is_whole(_pixels(image)):
            raise ValueError(
                f"The {name} does not hold whole numbers, so it is no label image. Images cannot "
                "be mixed with memberships: give each pixel its likeliest cluster, with argmax."
            )
        if tuple(image.shape) != shape:
            raise ValueError(
                f"Label images must have one shape, but {first} has {shape} and {name} has "
                f"{tuple(image.shape)}. If they are memberships, divide each row by its sum."
            )
