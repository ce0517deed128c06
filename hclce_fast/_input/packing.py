"""Packs any array or data frame into a `Block`."""

from typing import Any

import numpy as np

from .blocks import Block, CodedTable, Column
from .frames import is_frame
from .pack_numbers import pack_numbers
from .values import as_written, not_a_label

NUMBER_KINDS = "biuf"  # NumPy's letters for booleans, integers and floats


def pack(data: Any, copy: bool = True) -> Block:
    """Pack a 2-D array or a data frame. Without `copy`, bytes may serve as their own codes."""
    if isinstance(data, CodedTable):
        return Block(data.codes, data.values)
    if not is_frame(data):
        return _pack_array(np.asanyarray(data), copy)
    if hasattr(data, "iloc"):
        return _pack_pandas_frame(data)
    import narwhals

    columns = narwhals.from_native(data, eager_only=True).iter_columns()
    return Block.of_columns([_pack_series(column) for column in columns])


def _pack_array(array: np.ndarray, copy: bool) -> Block:
    is_masked = np.ma.isMaskedArray(array)
    if not copy and array.dtype == np.uint8 and not is_masked:
        values = range(int(array.max()) + 1)
        return Block(np.ascontiguousarray(array), [values] * array.shape[1])
    if array.dtype.kind in NUMBER_KINDS:
        return pack_numbers(array)
    objects = array if is_masked else np.asarray(array)  # the columns of an `np.matrix` are 2-D
    return Block.of_columns([_pack_objects(column) for column in objects.T])


def _pack_pandas_frame(frame: Any) -> Block:
    dtype, *other_dtypes = set(frame.dtypes)
    if not other_dtypes and isinstance(dtype, np.dtype) and dtype.kind in NUMBER_KINDS:
        return pack_numbers(frame.to_numpy())
    return Block.of_columns([_pack_pandas(column) for _, column in frame.items()])


def _pack_objects(column: np.ndarray) -> Column:
    if column.dtype.kind == "c":
        raise ValueError("Complex data not supported: labels are whole numbers or strings.")
    if column.dtype.kind not in "OSUT":
        raise not_a_label(column[0])
    seen: dict[Any, int] = {}
    items = column.tolist()
    try:
        codes = [seen.setdefault(item, len(seen)) for item in items]
    except TypeError:  # an item that cannot be hashed
        codes = [seen.setdefault(as_written(item), len(seen)) for item in items]
    return Column(np.array(codes), [as_written(value) for value in seen])


def _pack_column(column: np.ndarray) -> Column:
    if column.dtype.kind not in NUMBER_KINDS:
        return _pack_objects(column)
    block = pack_numbers(column[:, None])
    return Column(block.codes[:, 0], block.values[0])


def _pack_pandas(column: Any) -> Column:
    if isinstance(column.dtype, np.dtype):
        return _pack_column(column.to_numpy())
    codes, distinct = column.factorize()
    values = [as_written(value) for value in distinct]
    return Column(np.where(codes < 0, len(values), codes), values)


def _pack_series(column: Any) -> Column:
    """A column of any other library's frame, without a Python object for each label."""
    import narwhals

    dtype = column.dtype
    if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
        return _pack_column(column.to_numpy())
    cannot_be_ranked = dtype.is_nested() or dtype in (narwhals.Object, narwhals.Unknown)
    if cannot_be_ranked or column.null_count() == len(column):
        return _pack_objects(np.fromiter(column.to_list(), object))
    codes = column.rank("dense").fill_null(0).to_numpy()
    row_of_code = np.zeros(int(codes.max()) + 1, np.int64)
    row_of_code[codes] = np.arange(len(codes))
    distinct = column[row_of_code[1:]].to_list()  # code 0 is the null
    return Column(codes, [None, *map(as_written, distinct)])
