"""The meaning of a cell's text."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.frames import decoded
from ..._input.values import PADDING, canonical, is_missing, meaning_of
from .arrays import EMPTY, TEXT, text_array, to_numpy

Value = int | float | str | None

_WHOLE_WITH_COMMA = re.compile(r"[-+\u2212]?\d+,00?")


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
    if _arrow_can_spell(plain.type):
        spelled = plain.cast(TEXT)
    else:
        spelled = text_array(map(_spelled, plain.to_pylist()))
    return pc.utf8_trim(spelled, PADDING).fill_null(EMPTY)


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
    if not pa.types.is_dictionary(column.type) or column.null_count:
        return False
    occurs = np.zeros(len(column.dictionary), bool)
    occurs[to_numpy(column.indices)] = True
    return bool(occurs.all())


def listed(items: Sequence[str], most: int = 12, separator: str = ", ") -> str:
    """The first few of `items`, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def quote(cells: Sequence[object], most: int = 5) -> str:
    return listed([repr(str(cell)[:60]) for cell in cells], most)
