"""A block of rows of any array or frame, packed into small codes that mean something in it alone.

Packing needs no knowledge of other blocks, so it runs wherever a block lives. A `LabelIndex` then
maps each block's codes to the base clusters that all blocks share. Numbers are packed by
subtraction where their range allows it.
"""

import math
from collections.abc import Container, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.kernels import compiled, parallel, read_only
from .frames import is_frame
from .values import as_written, canonical, is_missing, not_a_label

Values = Sequence[Hashable | None]


class Column(NamedTuple):
    """One column of a `Block`: row p has the label `values[codes[p]]`, or none one code further."""

    codes: np.ndarray
    values: Values

    def merged(self, missing: Container[Hashable] = ()) -> "Column":
        """With one code for each label that occurs and is not missing, in its first spelling."""
        spellings = [*self.values, None]
        new_codes = np.full(len(spellings), -1)
        code_of_label: dict[Hashable, int] = {}
        values: list[Hashable] = []
        for code in np.flatnonzero(np.bincount(self.codes)).tolist():
            label = canonical(spellings[code])
            if is_missing(label) or label in missing:
                continue
            if label not in code_of_label:
                code_of_label[label] = len(values)
                values.append(spellings[code])
            new_codes[code] = code_of_label[label]
        new_codes[new_codes < 0] = len(values)
        return Column(new_codes[self.codes], values)


def contingency(first: np.ndarray, second: np.ndarray, shape: Any = None) -> sparse.csr_array:
    """The number of rows that have each code of one column with each code of another."""
    return sparse.csr_array((np.ones(len(first)), (first, second)), shape)


class Block(NamedTuple):
    """Row p has the label `values[j][codes[p, j]]` in column j; one code further is "missing"."""

    codes: np.ndarray
    values: list[Values]

    @classmethod
    def of_columns(cls, columns: list[Column]) -> "Block":
        values = [column.values for column in columns]
        n_rows = len(columns[0].codes)
        by_column = np.empty((len(columns), n_rows), code_type(values))
        for j, column in enumerate(columns):
            by_column[j] = column.codes
        return cls(np.ascontiguousarray(by_column.T), values)

    @property
    def starts(self) -> np.ndarray:
        """Where each column begins in a flat table with one entry for every code."""
        n_codes = [len(values) + 1 for values in self.values]
        return np.cumsum([0, *n_codes]).astype(np.uint32)

    def select(self, columns: np.ndarray) -> "Block":
        """The same rows in these columns, which may repeat."""
        return Block(self.codes.take(columns, axis=1), [self.values[j] for j in columns])


def code_type(values: list[Values]) -> np.dtype:
    """The smallest type for the codes of columns with these values, and for "missing"."""
    return np.min_scalar_type(max(map(len, values)))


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
        self.codes = codes
        self.values = list(values)
        self.run_names = run_names
        self.shape = codes.shape

    def __getitem__(self, rows: slice) -> "CodedTable":
        return CodedTable(self.codes[rows], self.values, self.run_names)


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


def pack_column(column: np.ndarray) -> Column:
    """Pack a 1-D array."""
    if column.dtype.kind not in NUMBER_KINDS:
        return _pack_objects(column)
    block = pack_numbers(column[:, None])
    return Column(block.codes[:, 0], block.values[0])


def _pack_pandas(column: Any) -> Column:
    if isinstance(column.dtype, np.dtype):
        return pack_column(column.to_numpy())
    codes, distinct = column.factorize()
    values = [as_written(value) for value in distinct]
    return Column(np.where(codes < 0, len(values), codes), values)


def _pack_series(column: Any) -> Column:
    """A column of any other library's frame, without a Python object for each label."""
    import narwhals

    dtype = column.dtype
    if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
        return pack_column(column.to_numpy())
    cannot_be_ranked = dtype.is_nested() or dtype in (narwhals.Object, narwhals.Unknown)
    if cannot_be_ranked or column.null_count() == len(column):
        return _pack_objects(np.fromiter(column.to_list(), object))
    codes = column.rank("dense").fill_null(0).to_numpy()
    row_of_code = np.zeros(int(codes.max()) + 1, np.int64)
    row_of_code[codes] = np.arange(len(codes))
    distinct = column[row_of_code[1:]].to_list()  # code 0 is the null
    return Column(codes, [None, *map(as_written, distinct)])


BYTE_RANGE = 255  # labels that span less are packed by one subtraction for the whole block
ROWS_PER_CODE = 16  # and so are those that span less than the rows over this
SPARSE_RANGE = 4  # a column that spans more than this many values a row is sorted instead
ONE_SWEEP_BYTES = 2**23  # a larger array is read once by a kernel, not three times by NumPy
STRETCH = 2**14  # values that the kernel takes at a time


def pack_numbers(array: np.ndarray) -> Block:
    """Pack a 2-D array of booleans, integers or floats. NaN and masked entries are missing."""
    numbers = np.asarray(np.ma.getdata(array))
    is_gap: Any = np.ma.getmask(array)  # False, if there is no mask
    if numbers.dtype.kind == "f":
        is_gap = np.ma.mask_or(is_gap, np.isnan(numbers), shrink=False)
    pack_complete = _pack_floats if numbers.dtype.kind == "f" else _pack_integers
    if not is_gap.any():
        return pack_complete(numbers)
    # A gap is first filled with a label of its own column, which leaves the range as it is.
    first_labelled = is_gap.argmin(axis=0)
    stand_ins = numbers[first_labelled, np.arange(numbers.shape[1])]
    stand_ins[is_gap.all(axis=0)] = 0
    block = pack_complete(np.where(is_gap, stand_ins, numbers))
    missing_codes = np.array([len(values) for values in block.values], block.codes.dtype)
    np.copyto(block.codes, missing_codes, where=is_gap)
    return block


def _pack_floats(array: np.ndarray) -> Block:
    for integer_type in (np.int32, np.int64):
        with np.errstate(invalid="ignore"):
            whole = array.astype(integer_type)
        if np.array_equal(whole, array) and whole.max() < np.iinfo(integer_type).max:
            return _pack_integers(whole)
    # Some number is huge, or is not whole, for which `as_written` raises the error.
    return Block.of_columns([_pack_sorted(column) for column in array.T])


@parallel
def narrow(
    start: int, stop: int, values: np.ndarray, out: np.ndarray, extremes: np.ndarray
) -> None:
    """Copy the low byte of each value, and note the least and greatest value of each stretch."""
    for s in range(start, stop):
        source = values[s * STRETCH : (s + 1) * STRETCH]
        target = out[s * STRETCH : (s + 1) * STRETCH]
        low = high = source[0]
        for i in range(len(source)):
            low, high = min(low, source[i]), max(high, source[i])
            target[i] = source[i]
        extremes[s, 0], extremes[s, 1] = low, high


def _low_bytes(array: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The array as uint8, its least value and its greatest: in one sweep, if it is large.

    That takes a seventh off `consensus` on 2 x 10^6 rows of int64.
    """
    is_plain = array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative
    if array.nbytes < ONE_SWEEP_BYTES or array.itemsize == 1 or not is_plain:
        return array.astype(np.uint8, order="C"), int(array.min()), int(array.max())
    values = read_only(array.reshape(-1))
    codes = np.empty(array.shape, np.uint8)
    n_stretches = math.ceil(array.size / STRETCH)
    extremes = np.empty((n_stretches, 2), array.dtype)
    narrow(n_stretches, array.nbytes / 2, values, codes.reshape(-1), extremes)
    return codes, int(extremes.min()), int(extremes.max())


def _pack_integers(array: np.ndarray) -> Block:
    """All columns less the lowest label, unless that would leave most codes unused."""
    codes, low, high = _low_bytes(array)
    values: list[Values] = [range(low, high + 1)] * array.shape[1]
    if high - low >= BYTE_RANGE + len(array) / ROWS_PER_CODE:
        return _pack_wide_integers(array)
    if high - low >= BYTE_RANGE:
        codes = array.astype(code_type(values), order="C")
    # The codes have wrapped around, and the subtraction unwraps them.
    if shift := low % 256**codes.itemsize:
        codes -= codes.dtype.type(shift)
    return Block(codes, values)


def _pack_wide_integers(array: np.ndarray) -> Block:
    """Each column less its own lowest label, or by sorting if its labels lie far apart."""
    lows, highs = array.min(axis=0), array.max(axis=0)
    values: list[Values] = []
    sorted_codes = {}
    for j, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if high - low < BYTE_RANGE + SPARSE_RANGE * len(array):
            values.append(range(low, high + 1))
        else:
            column = _pack_sorted(array[:, j])
            sorted_codes[j] = column.codes
            values.append(column.values)
    codes = array.astype(code_type(values), order="C")
    codes -= lows.astype(codes.dtype)
    for j, column_codes in sorted_codes.items():
        codes[:, j] = column_codes
    return Block(codes, values)


def _pack_sorted(column: np.ndarray) -> Column:
    values, codes = np.unique(column, return_inverse=True)
    if values.dtype.kind in "iu":
        return Column(codes, values.tolist())
    return Column(codes, [as_written(value) for value in values.tolist()])
