"""Other libraries' frames and labelled arrays: their kinds, column names and sample ids.

No such library is imported until the caller passes one of its objects. Ids are a pandas index, or
Arrow text in a file.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._runtime.warnings import warn


def library_of(data: Any) -> str:
    """The name of the package that defines the type of `data`."""
    return type(data).__module__.partition(".")[0]


def is_plain(data: Any) -> bool:
    """Whether `data` is Python's, NumPy's or our own, and so needs no frame library."""
    return isinstance(data, np.ndarray) or library_of(data) in ("builtins", "hclce_fast")


def is_dask(data: Any) -> bool:
    """Whether `data` is a Dask collection. An xarray has the method, whatever it holds."""
    return hasattr(data, "__dask_graph__") and data.__dask_graph__() is not None


def is_xarray(data: Any) -> bool:
    """Whether `data` is an xarray DataArray."""
    return library_of(data) == "xarray" and hasattr(data, "variable")


def is_frame(data: Any) -> bool:
    """Whether `data` is a data frame in memory, of any library that narwhals knows."""
    if is_plain(data):
        return False
    import narwhals

    return narwhals.dependencies.is_into_dataframe(data)


def unwrap(data: Any) -> Any:
    """A table or a vector in a form whose nulls, names and ids the other modules can read."""
    if library_of(data) == "narwhals":
        data = data.to_native()
    library = library_of(data)
    if library == "xarray":
        return _unwrap_xarray(data)
    if library == "pyarrow":
        return _unwrap_arrow(data)
    if library == "anndata" and hasattr(data, "iloc"):  # the `obs` of a lazily read AnnData
        return data.to_memory()
    return np.asarray(data) if library == "torch" else data


def _unwrap_xarray(data: Any) -> Any:
    """A pandas object, except that a table on Dask stays a DataArray, which holds its names."""
    if hasattr(data, "data_vars"):
        return _unwrap_dataset(data)
    if not is_xarray(data) or data.ndim not in (1, 2):
        return data.data
    if not is_dask(data):
        return data.to_pandas()
    if data.ndim == 2:
        return data
    has_ids = data.dims[0] in data.indexes
    return data.compute().to_pandas() if has_ids else data.data


def _unwrap_dataset(dataset: Any) -> Any:
    """The runs are the data variables. Coordinates, such as a batch, only describe the samples."""
    dataset = dataset.reset_coords(drop=True)
    variables = list(dataset.data_vars.values())
    if len(variables) == 1 and variables[0].ndim == 2:
        return _unwrap_xarray(variables[0])
    samples = {dimension for variable in variables for dimension in variable.dims}
    if len(samples) != 1:
        raise ValueError(
            "Each variable of a Dataset must be one clustering, along one shared dimension. These "
            f"have the dimensions {sorted(map(str, samples))}. Select the runs, as dataset[names]."
        )
    dataset = dataset[list(dataset.data_vars)]  # without dimensions that no run uses
    if not is_dask(dataset):
        return dataset.to_pandas()[list(dataset.data_vars)]  # without the levels of a MultiIndex
    if len({variable.dtype for variable in variables}) > 1:
        dataset = dataset.astype(object)  # a common type could round integers, or spell out NaN
    return dataset.to_dataarray().T


def _unwrap_arrow(data: Any) -> Any:
    import pyarrow

    if isinstance(data, pyarrow.Array | pyarrow.ChunkedArray):
        return _decoded_column(data)
    if not isinstance(data, pyarrow.Table | pyarrow.RecordBatch):
        return np.asarray(data)
    index_names = (data.schema.pandas_metadata or {}).get("index_columns", [])
    runs = [j for j, name in enumerate(data.schema.names) if name not in index_names]
    columns = [_decoded_column(data[j]) for j in runs]
    return pyarrow.table(columns, [data.schema.names[j] for j in runs])


def _decoded_column(column: Any) -> Any:
    import pyarrow

    chunks = getattr(column, "chunks", [column]) or [pyarrow.nulls(0)]
    return pyarrow.chunked_array([decoded(chunk) for chunk in chunks])


def decoded(array: Any) -> Any:
    """An Arrow array without dictionaries, run ends or views, which few of Arrow's kernels take."""
    import pyarrow.compute

    if pyarrow.types.is_dictionary(array.type):
        return decoded(array.dictionary).take(array.indices)
    if pyarrow.types.is_run_end_encoded(array.type):
        return pyarrow.compute.run_end_decode(array)
    if pyarrow.types.is_string_view(array.type):
        return array.cast(pyarrow.large_string())
    if pyarrow.types.is_binary_view(array.type):
        return array.cast(pyarrow.large_binary())
    return array


def distinct_names(names: Iterable[str]) -> list[str]:
    """The one rule for names, in Python and in files: repeats of "a" become "a.1", "a.2", ..."""
    taken: dict[str, None] = {}  # a set that keeps its order
    copies: Counter[str] = Counter()
    for stem in names:
        name = stem
        while name in taken:
            copies[stem] += 1
            name = f"{stem}.{copies[stem]}"
        taken[name] = None
    return list(taken)


def _has_names(table: Any) -> bool:
    return is_frame(table) or (is_xarray(table) and table.ndim == 2)


def column_names(table: Any) -> list[Any]:
    """The column names of a frame, an xarray or a `CodedTable`, or else the positions."""
    if not _has_names(table):
        return list(getattr(table, "run_names", None) or range(table.shape[1]))
    if is_xarray(table):
        return list(table.get_index(table.dims[1]))
    # Not through narwhals, which refuses names that repeat.
    return list(table.column_names if library_of(table) == "pyarrow" else table.columns)


def with_usable_names(table: Any) -> Any:
    """`table` with column names that differ, and that are all strings if any is."""
    if not _has_names(table):
        return table
    names = column_names(table)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    n_strings = sum(type(name) is str for name in names)
    if not repeated and n_strings in (0, len(names)):
        return table
    if repeated:
        warn(
            f"Several columns share the name(s) {repeated!s:.200}. All are used, and the later "
            "ones are named with '.1', '.2' and so on."
        )
    renamed = distinct_names(map(str, names))
    if is_xarray(table):
        return table.assign_coords({table.dims[1]: renamed})
    if library_of(table) == "pyarrow":
        return table.rename_columns(renamed)
    return table.set_axis(renamed, axis=1)


def check_same_columns(table: Any, fitted: list[Any]) -> None:
    """Refuse a table with the fit's columns in other places. scikit-learn checks only strings."""
    if not _has_names(table):
        return
    names = column_names(table)
    positions = list(range(len(fitted)))
    one_side_is_unnamed = positions in (names, fitted) and set(names) != set(fitted)
    if names == fitted or one_side_is_unnamed:
        return
    message = f"The columns are {names!s:.200}, and the fit saw {fitted!s:.200}."
    fitted_place = dict(zip(fitted, positions, strict=True))
    if any(fitted_place.get(name, j) != j for j, name in enumerate(names)):
        raise ValueError(f"{message} Put them in the same order.")
    warn(f"{message} They are matched by position.")


_BY_POSITION = "To match by position, pass an array, such as .to_numpy() gives."


def ids_of(data: Any) -> Any:
    """The index of a Series, a data frame or an xarray, or None if `data` has none."""
    if is_xarray(data):
        return data.get_index(data.dims[0])
    index = getattr(data, "index", None)
    return index if hasattr(index, "get_indexer") else None


def _are_numbers(ids: Any) -> bool:
    return ids.dtype.kind in "iu"


def are_positions(ids: Any) -> bool:
    """Whether the ids are 0, 1, 2 and so on."""
    return _are_numbers(ids) and np.array_equal(ids, np.arange(len(ids)))


def _is_default(ids: Any) -> bool:
    """Whether `ids` is the index that pandas gives to data without one."""
    return type(ids).__name__ == "RangeIndex" and are_positions(ids)


def find(ids: Any, wanted: Any) -> np.ndarray:
    """The place among the distinct `ids` of each of `wanted`, or -1."""
    if ids.nlevels != wanted.nlevels:
        ids, wanted = ids.to_flat_index(), wanted.to_flat_index()
    return ids.get_indexer(wanted)


def in_order_of(reference: Any, values: Any, names: str) -> Any:
    """`values` in the order of the samples of `reference`, if both have ids.

    `names` names the two in messages. Unequal lengths are left for the caller to refuse.
    """
    places = places_by_id(ids_of(reference), ids_of(values), names)
    return values if places is None else values.iloc[places]


def places_by_id(wanted: Any, ids: Any, names: str) -> np.ndarray | None:
    """The place among `ids` of each of `wanted`, or None if they are matched by position."""
    if wanted is None or ids is None or len(ids) != len(wanted) or ids.equals(wanted):
        return None
    places = find(ids.unique(), wanted)
    distinct = ids.is_unique and wanted.is_unique
    if distinct and places.min() >= 0:
        _warn_if_default(wanted, ids, names)
        return places
    if places.max() < 0:
        numbers_beside_names = _are_numbers(ids) != _are_numbers(wanted)
        if not (numbers_beside_names and (are_positions(ids) or are_positions(wanted))):
            warn(f"{names} have no index value in common, so they are matched by position.")
        return None
    lacking = wanted[places < 0]
    fault = "some ids repeat"
    if distinct:
        fault = f"{len(lacking):,} id(s), such as {lacking[0]}, are in only one"
    remedy = f"To match by id, select the same ids in both, as .loc does. {_BY_POSITION}"
    if not (_is_default(ids) or _is_default(wanted)):
        raise ValueError(
            f"{names} have different indexes, and cannot be matched: {fault}. {remedy}"
        )
    warn(
        f"{names} are matched by position, as one has pandas' default index, and {fault}. {remedy}"
    )
    return None


def share_ids(first: Any, second: Any, names: str) -> bool:
    """Whether two Series that may each lack samples are to be joined by id.

    Beside as many ids that repeat, or that have none in common with it, 0, 1, 2, ... is no id.
    """
    ids, others = ids_of(first), ids_of(second)
    if ids is None or others is None or ids.equals(others):
        return False
    if len(ids) != len(others) or not (are_positions(ids) or are_positions(others)):
        return True
    if not (ids.is_unique and others.is_unique) or find(ids, others).max() < 0:
        return False
    _warn_if_default(ids, others, names)
    return True


def _warn_if_default(ids: Any, others: Any, names: str) -> None:
    if _is_default(ids) or _is_default(others):
        warn(f"{names} are matched by index, though one is only numbered from 0. {_BY_POSITION}")


class Joined(NamedTuple):
    """All ids, in order of first appearance. Sample i of run j has the id `ids[places[j][i]]`."""

    ids: Any
    places: list[np.ndarray]


def join_ids(id_lists: Sequence[Any], names: Sequence[str], advice: str = "") -> Joined:
    """The one join. Each run's ids are a pandas index, or else each is Arrow text without nulls.

    Messages call the runs by `names`, and end in `advice`.
    """
    if library_of(id_lists[0]) == "pyarrow":
        joined = _number_arrow_ids(id_lists)
    else:
        joined = _number_pandas_ids(id_lists, names)

    def examples(places: np.ndarray) -> list[Any]:
        return joined.ids.take(places[:3]).tolist()

    for name, places in zip(names, joined.places, strict=True):
        repeats = np.flatnonzero(np.bincount(places) > 1)
        if len(repeats):
            raise ValueError(
                f"In {name}, {len(repeats):,} id(s) occur more than once, such as "
                f"{examples(repeats)}. Each sample needs an id of its own. {advice}".strip()
            )
    apart = _first_unlinked(joined.places)
    if apart is not None:
        raise ValueError(
            f"There is no sample id in common between {names[0]} and {names[apart]}, directly or "
            f"through other runs. Their ids begin {examples(joined.places[0])} and "
            f"{examples(joined.places[apart])}. Spell the ids in the same way. {advice}".strip()
        )
    return joined


def _number_arrow_ids(id_lists: Sequence[Any]) -> Joined:
    import pyarrow

    chunks = [chunk for ids in id_lists for chunk in ids.chunks]
    encoded = pyarrow.chunked_array(chunks).dictionary_encode().chunks
    places = np.concatenate([np.from_dlpack(chunk.indices) for chunk in encoded])
    ends = np.cumsum([len(ids) for ids in id_lists])
    return Joined(encoded[-1].dictionary, np.split(places, ends[:-1]))


def _number_pandas_ids(id_lists: Sequence[Any], names: Sequence[str]) -> Joined:
    known = _distinct(id_lists[0], names[0])
    all_places = []
    for ids, name in zip(id_lists, names, strict=True):
        places = np.arange(len(known)) if ids.equals(known) else find(known, ids)
        is_new = places < 0
        if is_new.any():
            added = _distinct(ids[is_new], name)
            places[is_new] = len(known) + find(added, ids[is_new])
            known = known.append(added)
        all_places.append(places)
    return Joined(known, all_places)


def _distinct(ids: Any, name: str) -> Any:
    if ids.nlevels == 1 and ids.hasnans:
        raise ValueError(f"In {name}, a sample's id is missing.")
    return ids.unique()


def _first_unlinked(all_places: list[np.ndarray]) -> int | None:
    """The first run that no chain of shared samples connects to run 0, if there is one."""
    # Samples are numbered as they appear, so each run introduces a consecutive range of them.
    n_known_after = np.maximum.accumulate([places.max() + 1 for places in all_places])
    n_introduced = np.diff(n_known_after, prepend=0)
    introduced_by = np.repeat(np.arange(len(all_places)), n_introduced)

    group = np.arange(len(all_places))  # of runs that are linked so far
    for run, places in enumerate(all_places):
        runs_met = np.flatnonzero(np.bincount(introduced_by[places]))
        group_is_met = np.zeros(len(group), bool)
        group_is_met[group[runs_met]] = True
        group[group_is_met[group]] = run
    apart = np.flatnonzero(group != group[0])
    return int(apart[0]) if len(apart) else None
