"""The meaning of a cell's text."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.values import MISSING_TEXT

Value = int | float | str | None

TEXT = pa.large_string()
_CAST = ("string", "large_string", "int", "uint")  # the types that Arrow spells as Python does
_NUMBER = re.compile(r"[-+]?(\d{1,99}\.?\d{0,99}|\.\d{1,99})(e[-+]?\d{1,3})?", re.I | re.A)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.I | re.A)
_WHOLE_WITH_COMMA = re.compile(r"[-+\u2212]?\d+,00?")
_PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def texts(column: pa.Array) -> pa.Array:
    """A column of any type as trimmed text, with "" for a null."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not str(column.type).startswith(_CAST):
        column = pa.array(map(_text, column.to_pylist()), TEXT)
    return pc.utf8_trim(column.cast(TEXT), _PADDING).fill_null("")


def encode(column: pa.Array) -> pa.DictionaryArray:
    """A column as indices into its `texts`. Each of those occurs, and some may be equal."""
    if pa.types.is_dictionary(column.type):
        if column.null_count or not _all_occur(column):
            return encode(column.dictionary_decode())
    elif str(column.type).startswith((*_CAST, "double", "float", "bool")):
        column = column.dictionary_encode("encode")
    else:
        column = texts(column).dictionary_encode()
    return pa.DictionaryArray.from_arrays(column.indices, texts(column.dictionary), safe=False)


def _all_occur(column: pa.DictionaryArray) -> bool:
    occurs = np.zeros(len(column.dictionary), bool)
    occurs[column.indices.to_numpy()] = True
    return bool(occurs.all())


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, list | dict):
        raise ValueError(f"A column holds lists or records, such as {value!s:.40}. Leave it out.")
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


def parse(cell: str) -> Value:
    """None if missing, an exact int for a whole number, a float for another number, else text."""
    cell = trim(cell)
    if len(cell) < 19 and cell.isascii() and cell.isdigit():
        return int(cell)
    if cell in MISSING_TEXT:
        return None
    number = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if _NUMBER.fullmatch(number):
        exact = Decimal(number)
        return int(exact) if exact == int(exact) else float(exact)
    if _INFINITY.fullmatch(number):
        return float(number)
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")


def parse_column(cells: Sequence[str]) -> list[Value]:
    """Parse cells of one column. `1,0` is 1, unless the column has text such as `1,1` too."""
    values = [parse(cell) for cell in cells]
    if all(_WHOLE_WITH_COMMA.fullmatch(v) for v in values if isinstance(v, str)):
        return [parse(v.partition(",")[0]) if isinstance(v, str) else v for v in values]
    return values


def as_label(cell: str, value: Value) -> int | str | None:
    """The label in a parsed cell. A fraction among text, as 1.10 beside 1.1a, stays text."""
    return trim(cell) if isinstance(value, float) else value


def is_number(value: Value) -> bool:
    return isinstance(value, int | float)


def listed(items: Sequence[str], most: int = 12, separator: str = ", ") -> str:
    """The first few of `items`, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def quote(cells: Sequence[object], most: int = 5) -> str:
    return listed([repr(str(cell)[:60]) for cell in cells], most)
