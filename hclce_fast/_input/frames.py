"""Data frames and labelled arrays of other libraries: their kinds, and their column names.

No such library is imported until the caller passes one of its objects.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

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
