"""The meaning of a cell's text, and Arrow arrays of cells to and from NumPy and Python.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, and so does
any Arrow function that is given a list, a NumPy array or a Python constant. That import takes
longer than parsing a million rows, so the way of a text file uses the functions here instead.
"""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.frames import decoded
from ..._input.values import PADDING, canonical, is_missing, meaning_of

Value = int | float | str | None

TEXT = pa.large_string()
# What a spreadsheet would run, after any apostrophes. Plain numbers are harmless.
FORMULA = r"^'*( *[-=+@]|[\t\r])"
_SIGNED_NUMBER = r"^'*[-+]\d+(\.\d+)?$"
_WHOLE_WITH_COMMA = re.compile(r"[-+\u2212]?\d+,00?")


def text_array(cells: Iterable[str]) -> pa.Array:
    encoded = [cell.encode() for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]  # None: no nulls
    return pa.Array.from_buffers(TEXT, len(encoded), buffers)


def text_scalar(cell: str) -> pa.Scalar:
    return text_array([cell])[0]


def number_array(numbers: np.ndarray) -> pa.Array:
    """Integers or floats, in the machine's byte order."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def as_arrow(column: pa.Array | np.ndarray) -> pa.Array:
    """Arrow needs the machine's byte order, and computes with few sizes of float."""
    if isinstance(column, pa.Array):
        return column
    kind = column.dtype
    native = np.asarray(column, np.float64 if kind.kind == "f" else kind.newbyteorder("="))
    return number_array(native) if kind.kind in "iuf" else pa.array(native)


def to_numpy(numbers: pa.Array) -> np.ndarray:
    """A read-only view of numbers without nulls."""
    return np.from_dlpack(numbers)


def take(array: pa.Array, rows: np.ndarray) -> pa.Array:
    return array.take(number_array(rows))


def dictionary_codes(array: pa.Array) -> np.ndarray:
    """A number for each item, from 0, that equal items share."""
    return to_numpy(array.dictionary_encode().indices)


EMPTY = text_scalar("")


def trim(cell: str) -> str:
    return cell.strip(PADDING)


def parse(cell: str) -> Value:
    """The cell's label, but None if it is missing, and a float if it is a fraction."""
    value = meaning_of(cell)
    return None if is_missing(value) else value


def parse_column(cells: Sequence[str]) -> list[Value]:
    """Parse cells of one column. `1,0` has a decimal comma, unless there is text such as `1,1`."""
    values = [parse(cell) for cell in cells]
    words = [value for value in values if isinstance(value, str)]
    if not all(map(_WHOLE_WITH_COMMA.fullmatch, words)):
        return values
    return [parse(value.partition(",")[0]) if isinstance(value, str) else value for value in values]


def labels_in(cells: Sequence[str]) -> list[Hashable | None]:
    """The canonical labels of one column, once its gaps and decimal commas are read."""
    pairs = zip(cells, parse_column(cells), strict=True)
    return [canonical(cell if isinstance(value, float) else value) for cell, value in pairs]


def is_number(value: Value) -> bool:
    return isinstance(value, int | float)


def spells_number(cell: str) -> bool:
    return is_number(parse(cell))


def texts(column: pa.Array) -> pa.Array:
    """A column of any type as trimmed text, with "" for a null."""
    plain = decoded(column)
    if not _arrow_can_spell(plain.type):
        plain = text_array(map(_spelled, plain.to_pylist()))
    return pc.utf8_trim(plain.cast(TEXT), PADDING).fill_null(EMPTY)


def _arrow_can_spell(kind: pa.DataType) -> bool:
    """Whether Arrow's text for this type is the same as Python's."""
    return pa.types.is_integer(kind) or kind in (pa.string(), TEXT)


def _spelled(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, list | dict):
        raise ValueError(f"A column holds lists or records, such as {value!s:.40}. Leave it out.")
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


def encode(column: pa.Array) -> tuple[np.ndarray, list[str]]:
    """A column as codes, and the text of each code. Every code occurs, and texts may be equal."""
    if not _is_tidy_dictionary(column):
        plain = decoded(column)
        can_hash = plain.type in (pa.float32(), pa.float64(), pa.bool_())
        if not (can_hash or _arrow_can_spell(plain.type)):
            plain = texts(plain)
        column = plain.dictionary_encode(null_encoding="encode")
    return to_numpy(column.indices), texts(column.dictionary).to_pylist()


def _is_tidy_dictionary(column: pa.Array) -> bool:
    """Whether the column is encoded already, without nulls or unused categories."""
    is_encoded = pa.types.is_dictionary(column.type) and not column.null_count
    if not is_encoded or len(column.dictionary) > len(column):
        return False
    occurs = np.zeros(len(column.dictionary), bool)
    occurs[to_numpy(column.indices)] = True
    return bool(occurs.all())


def guarded(cells: pa.Array) -> pa.Array:
    """With an apostrophe before each formula, even if it has one, so that it can be taken off."""
    return _replaced_in_formulas(cells, FORMULA, r"'\0")


def unguarded(cells: pa.Array) -> pa.Array:
    """The inverse of `guarded`."""
    return _replaced_in_formulas(cells, f"^'({FORMULA.removeprefix('^')})", r"\1")


def _replaced_in_formulas(cells: pa.Array, pattern: str, replacement: str) -> pa.Array:
    replaced = pc.replace_substring_regex(cells, pattern, replacement, max_replacements=1)
    return pc.if_else(pc.match_substring_regex(cells, _SIGNED_NUMBER), cells, replaced)


def listed(items: Sequence[str], most: int = 12, separator: str = ", ") -> str:
    """The first few of `items`, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def quote(cells: Sequence[object], most: int = 5) -> str:
    return listed([repr(str(cell)[:60]) for cell in cells], most)
