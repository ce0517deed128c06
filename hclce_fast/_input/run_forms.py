"""The forms in which libraries return one clustering, each turned into a label for each sample."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.warnings import warn
from .frames import column_names, ids_of, is_frame, is_xarray, places_by_id, unwrap
from .reading import as_vector, is_graph_partition

_VERTEX_NAMES = ("name", "_nx_name")  # igraph's own attribute, and that of `Graph.from_networkx`
_ROUNDING = 0.02  # of a sum of shares that were saved with two decimals
_EXACT = 1e-3  # closer than a sum of other numbers comes to 1 by chance
_SAME_PIXEL = 0.1  # coordinates that differ by less than this share of a pixel are the same
PAIRS_HINT = (
    "If it lists matched pairs, make clusters of them first, with "
    "networkx.connected_components(networkx.Graph(list(pairs)))."
)


class Run(NamedTuple):
    """A vector of labels, and the ids of its samples if it has any."""

    labels: Any
    ids: Any = None
    other_ids: Any = None  # of a graph whose vertices have both of `_VERTEX_NAMES`


def read_runs(runs: dict[str, Any]) -> list[Run]:
    """Each run as a vector. The keys are what messages call them."""
    # One image that is almost empty could pass for memberships, so the runs decide together.
    are_images = any(map(_is_image, runs.values()))
    runs = runs | _in_one_layout(runs, are_images)
    if are_images:
        runs |= _pixels_of({name: run for name, run in runs.items() if _is_grid(run)})
    return _with_shared_ids([_read_run(run, name) for name, run in runs.items()])


def _read_run(given: Any, name: str) -> Run:
    run = unwrap(given)
    if is_graph_partition(run):
        return _from_graph_partition(run, name)
    if hasattr(type(run), "as_clustering"):
        raise TypeError(f"The {name} is a dendrogram. Cut it first, with its as_clustering().")
    if isinstance(run, Set) or hasattr(type(run), "add_edge"):
        raise TypeError(
            f"The {name} is one set or graph. A run is a list of sets, one for each cluster, and "
            f"from_runs takes a list of such runs. {PAIRS_HINT}"
        )
    if len(getattr(run, "shape", ())) == 2:
        return _from_matrix(run, name)
    if sparse.issparse(run):
        run = run.toarray()
    items = run.values() if isinstance(run, Mapping) else run
    first = next(iter(items), None) if isinstance(items, Iterable) else None
    if isinstance(first, Set):
        return _from_sets(run.items() if hasattr(run, "items") else enumerate(run), name)
    if isinstance(first, list | tuple) or (isinstance(first, np.ndarray) and first.ndim):
        raise ValueError(
            f"The {name} is a list of lists or tuples, which could mean several things. Pass "
            f"clusters of ids as sets, and an image or memberships as a NumPy array. {PAIRS_HINT}"
        )
    if isinstance(run, Mapping):
        return Run(as_vector(list(items), f"The {name}"), list(run))
    if ids_of(run) is not None and len(run):
        return Run(run, run.index)
    return Run(as_vector(run, f"The {name}"))


def _from_sets(clusters: Iterable[tuple[Hashable, Any]], name: str) -> Run:
    label_of: dict[Hashable, Hashable] = {}
    for label, members in clusters:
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
    labels = partition.membership
    graph: Any = getattr(partition, "graph", None)
    attributes = [] if graph is None else graph.vs.attributes()
    id_lists = [graph.vs[key] for key in _VERTEX_NAMES if key in attributes] or [range(len(labels))]
    if labels and isinstance(labels[0], list):  # a cover lists the clusters of each vertex
        for sample, clusters in zip(id_lists[0], labels, strict=True):
            if len(clusters) > 1:
                raise _overlap_error(name, sample)
        labels = [clusters[0] if clusters else None for clusters in labels]
    return Run(as_vector(labels, f"The {name}"), *id_lists)


def _with_shared_ids(runs: list[Run]) -> list[Run]:
    """A graph that names its vertices in two ways goes by the names that the other runs use."""
    if all(run.other_ids is None for run in runs):
        return runs
    known: set[Hashable] = set()
    for run in runs:
        if run.other_ids is None:
            known.update(range(len(run.labels)) if run.ids is None else run.ids)
    return [run if run.other_ids is None else _with_ids_among(known, run) for run in runs]


def _with_ids_among(known: set[Hashable], run: Run) -> Run:
    usable = [ids for ids in (run.ids, run.other_ids) if len(set(ids) - {None}) == len(ids)]
    shared = [ids for ids in usable if not known.isdisjoint(ids)]
    if len(shared) == 2 and run.ids != run.other_ids:
        raise ValueError(
            "A graph's vertices could go by their attribute 'name' or by '_nx_name', as other "
            "runs have ids of both. Delete one, as in del graph.vs['name']."
        )
    candidates = shared or usable
    return Run(run.labels, candidates[0]) if candidates else run


def _from_matrix(matrix: Any, name: str) -> Run:
    """A single column of labels, or memberships with a column for each cluster."""
    n_samples, n_clusters = matrix.shape
    clusters = column_names(matrix)
    if n_clusters == 1:
        return _read_run(matrix[clusters[0]] if is_frame(matrix) else _pixels(matrix), name)
    if not 0 < n_clusters <= n_samples:
        raise ValueError(
            f"The {name} has the shape {matrix.shape}. Memberships need a row for each sample and "
            "a column for each cluster, so transpose it if its rows are the clusters."
        )
    try:
        memberships = _as_floats(matrix)
    except (TypeError, ValueError):
        raise _table_error(name, matrix, "holds text") from None
    known = _map_entries(memberships, lambda values: np.where(np.isnan(values), 0, values))
    if doubt := _doubt_about(known, clusters):
        raise _table_error(name, matrix, doubt)
    ranked = _map_entries(memberships, lambda values: np.where(np.isnan(values), -np.inf, values))
    largest = ranked.argmax(axis=1)
    if all(isinstance(cluster, str) for cluster in clusters):
        largest = np.array(clusters, object)[largest]
    unassigned = (known != 0).sum(axis=1) == 0
    return Run(as_vector(np.ma.array(largest, mask=unassigned), f"The {name}"), ids_of(matrix))


def _as_floats(matrix: Any) -> Any:
    """A NumPy array or a sparse one, with NaN for its gaps."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix.astype(float))
    if hasattr(matrix, "iloc"):
        return matrix.to_numpy(float, na_value=np.nan)
    return np.ma.filled(np.ma.asarray(matrix).astype(float), np.nan)


def _map_entries(matrix: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """`function` of a dense or sparse matrix. It must take 0 to 0."""
    if not sparse.issparse(matrix):
        return function(matrix)
    return sparse.csr_array((function(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _doubt_about(matrix: Any, columns: list[Any]) -> str | None:
    """Why a dense or sparse matrix without gaps may hold something else beside memberships."""
    if np.isinf(matrix.min()):  # the logarithm of a share of 0
        return None
    sums = matrix.sum(axis=1)
    if matrix.min() >= 0 and sums.max() <= 1 + _ROUNDING:  # shares, or one-hot
        return None
    has_fractions = _map_entries(matrix, lambda values: values != np.floor(values)).sum(axis=0) > 0
    if not has_fractions.any():
        return "holds only whole numbers"
    if matrix.min() >= 0 and np.allclose(sums[sums > 0], 100, rtol=_ROUNDING):  # percentages
        return None
    is_whole = ~has_fractions & ((matrix != 0).sum(axis=0) > 0)
    if is_whole.any():
        return f"has only whole numbers in its column {columns[is_whole.argmax()]!r}"
    # A score beside shares, such as their entropy, is all that keeps the rows from adding up to 1.
    row = sums.argmax()
    for j in np.flatnonzero(abs(sums[row] - _pixels(matrix[[row]]) - 1) < _EXACT):
        if np.allclose(sums - _pixels(matrix[:, [j]]), 1, atol=_EXACT):
            return f"adds up to 1 in each row only without its column {columns[j]!r}"
    return None


def _table_error(name: str, matrix: Any, doubt: str) -> ValueError:
    return ValueError(
        f"The {name} {doubt}, so it may be a table of labels of the shape {matrix.shape} rather "
        "than memberships. Pass each column of labels as a run, and a sparse image as its "
        "toarray(). For memberships, put the ids in the index, keep only the clusters' columns, "
        f"and divide each row by its sum. {PAIRS_HINT}"
    )


def _is_grid(run: Any) -> bool:
    """Whether `run` is an array that extends in two dimensions or more."""
    shape = tuple(getattr(run, "shape", ()))
    is_column = len(shape) == 2 and shape[1] == 1
    return len(shape) > 1 and not (is_column or is_frame(run))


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
    if not _is_grid(run) or sparse.issparse(run):  # sparse whole numbers may as well be counts
        return False
    if len(run.shape) > 2:
        return True
    values = _pixels(run).reshape(run.shape)
    return _is_whole(values) and not _is_one_hot(values)


def _pixels_of(images: dict[str, Any]) -> dict[str, np.ndarray]:
    first = next(iter(images))
    shape = tuple(images[first].shape)
    pixels = {}
    for name, image in images.items():
        if tuple(image.shape) != shape:
            raise ValueError(
                f"Label images must have one shape, but {first} has {shape} and {name} has "
                f"{tuple(image.shape)}. If they are memberships, divide each row by its sum. "
                + PAIRS_HINT
            )
        pixels[name] = _pixels(image)
        if not _is_whole(pixels[name]):
            raise ValueError(
                f"The {name} does not hold whole numbers, so it is no label image. Images cannot "
                "be mixed with memberships: give each pixel its likeliest cluster, with argmax."
            )
    if shape[1:] == (2,) and shape[0] > 2:
        warn(f"The {first} is read as a label image, though it is two pixels wide. {PAIRS_HINT}")
    return pixels


def _in_one_layout(runs: dict[str, Any], are_images: bool) -> dict[str, Any]:
    """The xarrays among the runs, in the first one's order of dimensions and of pixels."""
    arrays = {name: run for name, run in runs.items() if is_xarray(run) and _is_grid(run)}
    laid_out = {}
    for name, array in arrays.items():
        first_name, first = next(iter(arrays.items()))
        names = f"The {first_name} and {name}"
        laid_out[name] = _with_dimensions_of(first, array, names)
        if not are_images:
            continue
        laid_out[name] = _with_pixels_of(first, laid_out[name], names)
        if len(arrays) < len(runs) and not laid_out[name].variable.equals(array.variable):
            raise ValueError(
                f"{names} order their pixels differently, and a run that is no xarray could follow "
                "either. Give it dimensions and coordinates too."
            )
    return laid_out


def _with_dimensions_of(first: Any, array: Any, names: str) -> Any:
    """Dimensions are matched by name, and those that have none in common by position."""
    if array.ndim != first.ndim:
        return array
    unshared = [dimension for dimension in array.dims if dimension not in first.dims]
    if len(unshared) > 1:
        warn(f"{names} have the dimensions {first.dims} and {array.dims}, matched by position.")
    order = [dimension if dimension in array.dims else unshared.pop(0) for dimension in first.dims]
    return array.transpose(*order)


def _with_pixels_of(first: Any, image: Any, names: str) -> Any:
    """Pixels are matched by their coordinates, as the samples of two Series are by their ids."""
    for dimension in first.indexes.keys() & image.indexes.keys() & set(image.dims):
        wanted, coordinates = first.indexes[dimension], image.indexes[dimension]
        if wanted.dtype.kind == coordinates.dtype.kind == "f" and wanted.is_unique:
            coordinates = _snapped(coordinates, wanted.sort_values())
        places = places_by_id(wanted, coordinates, f"{names}, along {dimension!r},")
        if places is not None:
            image = image.isel({dimension: places})
    return image


def _snapped(coordinates: Any, grid: Any) -> Any:
    """The coordinates, each moved onto the ascending `grid` if only rounding keeps it off."""
    pixel = np.diff(grid).min() if len(grid) > 1 else 0
    nearest = grid.get_indexer(coordinates, method="nearest", tolerance=_SAME_PIXEL * pixel)
    return grid[nearest].where(nearest >= 0, coordinates)
