"""A block of rows of any type, packed into small codes that mean something in that block alone.

Packing needs no knowledge of other blocks, so it runs wherever a block lives. A `LabelIndex` then
maps each block's codes to the base clusters that all blocks share.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .frames import is_frame
from .values import as_written, not_a_label

Values = Sequence[Hashable | None]
BYTE_RANGE = 255  # labels that span less are packed by one subtraction for the whole block
ONE_SWEEP_BYTES, RUN = 2**23, 2**14
SPARSE_RANGE = 4  # a column that spans more than this many values a row is sorted instead


class Block(NamedTuple):
    """Row p has the label `values[j][codes[p, j]]` in column j; one code further is "missing"."""

    codes: np.ndarray
    values: list[Values]

    @property
    def starts(self) -> np.ndarray:
        """Where each column begins in a flat table with one entry for every code."""
        return np.cumsum([0] + [len(values) + 1 for values in self.values]).astype(np.uint32)

    def select(self, columns: np.ndarray) -> "Block":
        """The same rows in these columns, which may repeat."""
        return Block(self.codes.take(columns, axis=1), [self.values[j] for j in columns])


@compiled
def _decode(codes: np.ndarray, starts: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for p in range(len(codes)):
        for j in range(codes.shape[1]):
            out[p, j] = table[starts[j] + codes[p, j]]


def decode(codes: np.ndarray, starts: np.ndarray, table: np.ndarray) -> np.ndarray:
    """`table[starts + codes]` as uint32, without the index array of eight bytes a label."""
    out = np.empty(codes.shape, np.uint32)
    _decode(read_only(np.ascontiguousarray(codes)), starts, table.astype(np.uint32), out)
    return out


class CodedTable:
    """A table that is packed already, with the same `values` for all of its rows."""

    def __init__(self, codes: np.ndarray, values: Sequence[Values], run_names: list[str]) -> None:
        self.codes, self.values, self.run_names = codes, list(values), run_names
        self.shape = codes.shape

    def __getitem__(self, rows: slice) -> "CodedTable":
        return CodedTable(self.codes[rows], self.values, self.run_names)


def pack(data: Any, copy: bool = True) -> Block:
    """Pack a 2-D array or a data frame. Without `copy`, bytes may serve as their own codes."""
    if isinstance(data, CodedTable):
        return Block(data.codes, data.values)
    if not is_frame(data):
        array = np.asanyarray(data)
        if not copy and array.dtype == np.uint8 and not np.ma.isMaskedArray(array):
            values = range(int(array.max()) + 1)
            return Block(np.ascontiguousarray(array), [values] * array.shape[1])
        if array.dtype.kind in "biuf":
            return _pack_numbers(array)
        array = array if np.ma.isMaskedArray(array) else np.asarray(array)
        return _join([_pack_objects(column) for column in array.T])
    if not hasattr(data, "iloc"):
        import narwhals

        columns = narwhals.from_native(data, eager_only=True).iter_columns()
        return _join([_pack_series(column) for column in columns])
    first, *others = set(data.dtypes)
    if not others and isinstance(first, np.dtype) and first.kind in "biuf":
        return _pack_numbers(data.to_numpy())
    return _join([_pack_pandas(column) for _, column in data.items()])


def _code_type(values: list[Values]) -> np.dtype:
    return np.min_scalar_type(max(map(len, values)))


def _join(columns: list[tuple[np.ndarray, Values]]) -> Block:
    values = [column[1] for column in columns]
    codes = np.empty((len(columns), len(columns[0][0])), _code_type(values))
    for target, (source, _) in zip(codes, columns, strict=True):
        target[:] = source
    return Block(np.ascontiguousarray(codes.T), values)


def _pack_numbers(array: np.ndarray) -> Block:
    missing = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    array = np.asarray(np.ma.getdata(array))
    if array.dtype.kind == "f" and (absent := np.isnan(array)).any():
        missing = absent if missing is None else missing | absent
    if missing is not None:  # any label of the same column leaves its range as it is
        stand_in = array[missing.argmin(axis=0), np.arange(array.shape[1])]
        stand_in[missing.all(axis=0)] = 0
        array = np.where(missing, stand_in, array)
    block = _pack_floats(array) if array.dtype.kind == "f" else _pack_integers(array)
    if missing is not None:
        absent_codes = np.array([len(values) for values in block.values], block.codes.dtype)
        np.copyto(block.codes, absent_codes, where=missing)
    return block


def _pack_floats(array: np.ndarray) -> Block:
    for integer_type in (np.int32, np.int64):
        with np.errstate(invalid="ignore"):
            whole = array.astype(integer_type)
        if np.array_equal(whole, array) and whole.max() < np.iinfo(integer_type).max:
            return _pack_integers(whole)
    return _join([_pack_sorted(column) for column in array.T])  # `as_written` names any fault


@compiled
def _narrow(
    start: int, stop: int, values: np.ndarray, out: np.ndarray, extremes: np.ndarray
) -> None:
    """Copy the low byte of each value, and note the least and greatest of each run of values."""
    for run in range(start, stop):
        source, target = values[run * RUN : (run + 1) * RUN], out[run * RUN : (run + 1) * RUN]
        low = high = source[0]
        for i in range(len(source)):
            low, high = min(low, source[i]), max(high, source[i])
            target[i] = source[i]
        extremes[run, 0], extremes[run, 1] = low, high


@parallel(_narrow)
def narrow(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _narrow(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def _low_bytes(array: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The array as uint8, its least value and its greatest: in one sweep, if it is large."""
    plain = array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative
    if array.nbytes < ONE_SWEEP_BYTES or array.itemsize == 1 or not plain:
        return array.astype(np.uint8, order="C"), int(array.min()), int(array.max())
    values, codes = read_only(array.reshape(-1)), np.empty(array.shape, np.uint8)
    extremes = np.empty((-(-array.size // RUN), 2), array.dtype)
    narrow(len(extremes), array.nbytes / 2, values, codes.reshape(-1), extremes)
    return codes, int(extremes.min()), int(extremes.max())


def _pack_integers(array: np.ndarray) -> Block:
    if array.dtype.kind == "b":
        array = array.astype(np.uint8)
    codes, low, high = _low_bytes(array)
    if high - low < BYTE_RANGE:  # the bytes wrap around, and the subtraction unwraps them
        if low % 256:
            codes -= np.uint8(low % 256)
        return Block(codes, [range(low, high + 1)] * array.shape[1])
    lows, highs = array.min(axis=0), array.max(axis=0)
    values: list[Values] = []
    sorted_codes = {}
    for j, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if high - low < BYTE_RANGE + SPARSE_RANGE * len(array):
            values.append(range(low, high + 1))
        else:
            sorted_codes[j], column_values = _pack_sorted(array[:, j])
            values.append(column_values)
    codes = array.astype(_code_type(values), order="C")
    codes -= lows.astype(codes.dtype)
    for j, column in sorted_codes.items():
        codes[:, j] = column
    return Block(codes, values)


def _pack_sorted(column: np.ndarray) -> tuple[np.ndarray, Values]:
    values, codes = np.unique(column, return_inverse=True)
    if values.dtype.kind in "iu":
        return codes, values.tolist()
    return codes, [as_written(value) for value in values.tolist()]


def _pack_objects(column: np.ndarray) -> tuple[np.ndarray, Values]:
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
    return np.array(codes), [as_written(value) for value in seen]


def _pack_column(column: np.ndarray) -> tuple[np.ndarray, Values]:
    if column.dtype.kind not in "biuf":
        return _pack_objects(column)
    codes, (values,) = _pack_numbers(column[:, None])
    return codes[:, 0], values


def _pack_pandas(column: Any) -> tuple[np.ndarray, Values]:
    if isinstance(column.dtype, np.dtype):
        return _pack_column(column.to_numpy())
    codes, values = column.factorize()
    return np.where(codes < 0, len(values), codes), [as_written(value) for value in values]


def _pack_series(column: Any) -> tuple[np.ndarray, Values]:
    """A column of any other library's frame, without a Python object for each label."""
    import narwhals

    dtype = column.dtype
    if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
        return _pack_column(column.to_numpy())
    cannot_be_ranked = dtype.is_nested() or dtype in (narwhals.Object, narwhals.Unknown)
    if cannot_be_ranked or column.null_count() == len(column):
        return _pack_objects(np.fromiter(column.to_list(), object))
    codes = column.rank("dense").fill_null(0).to_numpy()
    examples = np.zeros(int(codes.max()) + 1, np.int64)
    examples[codes] = np.arange(len(codes))
    return codes, [None] + [as_written(value) for value in column[examples[1:]].to_list()]
