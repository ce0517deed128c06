"""Data frames and labelled arrays of other libraries: their kinds, and their column names."""

from collections import Counter
from typing import Any

import narwhals as nw
import numpy as np

from .._runtime.warnings import warn


def library_of(data: Any) -> str:
    """The name of the package that defines the type of `data`."""
    return type(data).__module__.partition(".")[0]


def is_dask(data: Any) -> bool:
    """Whether `data` is a Dask collection. An xarray has the method, whatever it holds."""
    return hasattr(data, "__dask_graph__") and data.__dask_graph__() is not None


def is_frame(data: Any) -> bool:
    """Whether `data` is a data frame in memory, of any library that narwhals knows."""
    return not isinstance(data, np.ndarray) and nw.dependencies.is_into_dataframe(data)


def unwrap(data: Any) -> Any:
    """A table or a vector in a form whose nulls, names and ids the other modules can read."""
    data = nw.to_native(data, pass_through=True)
    if library_of(data) == "xarray":
        if hasattr(data, "to_pandas") and len(data.sizes) in (1, 2) and not is_dask(data):
            return data.to_pandas()
        return getattr(data, "data", data)
    if library_of(data) == "pyarrow":
        return _unwrap_arrow(data)
    return np.asarray(data) if library_of(data) == "torch" else data


def _unwrap_arrow(data: Any) -> Any:
    import pyarrow as arrow

    def decoded(column: Any) -> Any:
        if arrow.types.is_dictionary(column.type):
            return column.cast(column.type.value_type)
        return column.cast("large_string") if column.type == "string_view" else column

    if isinstance(data, arrow.Array | arrow.ChunkedArray):
        return decoded(arrow.chunked_array([data]) if isinstance(data, arrow.Array) else data)
    if not isinstance(data, arrow.Table | arrow.RecordBatch):
        return np.asarray(data)
    ids = (data.schema.pandas_metadata or {}).get("index_columns", [])
    used = [j for j, name in enumerate(data.schema.names) if name not in ids]
    return arrow.table([decoded(data[j]) for j in used], [data.schema.names[j] for j in used])


def column_names(table: Any) -> list[Any]:
    """A frame's column names, those of a `CodedTable`, or else the positions."""
    if not is_frame(table):
        return list(getattr(table, "run_names", None) or range(table.shape[1]))
    # Not through narwhals, which refuses names that repeat.
    return list(table.column_names if library_of(table) == "pyarrow" else table.columns)


def with_usable_names(table: Any) -> Any:
    """`table` with column names that differ, and that are all strings if any is."""
    if not is_frame(table):
        return table
    names = column_names(table)
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if not repeated and len({type(name) is str for name in names}) == 1:
        return table
    renamed: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for stem in map(str, names):
        name = stem
        while name in renamed:
            copies[stem] += 1
            name = f"{stem}.{copies[stem]}"
        renamed[name] = None
    if repeated:
        warn(
            f"Several columns share the name(s) {repeated!s:.200}. All are used, and the later "
            "ones are named with '.1', '.2' and so on."
        )
    if library_of(table) == "pyarrow":
        return table.rename_columns(list(renamed))
    return table.set_axis(list(renamed), axis=1)


def check_same_columns(table: Any, fitted: list[Any]) -> None:
    """Refuse a frame with the fit's columns in other places. scikit-learn checks only strings."""
    if not is_frame(table) or (names := column_names(table)) == fitted:
        return
    positions = list(range(len(fitted)))
    if positions in (names, fitted) and set(names) != set(fitted):
        return  # one side has no names
    message = f"The columns are {names!s:.200}, and the fit saw {fitted!s:.200}."
    places = dict(zip(fitted, positions, strict=True))
    if any(places.get(name, j) != j for j, name in enumerate(names)):
        raise ValueError(f"{message} Put them in the same order.")
    warn(f"{message} They are matched by position.")
