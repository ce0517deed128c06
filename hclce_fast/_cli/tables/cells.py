"""The meaning of a cell's text."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

Value = int | float | str | None

_MISSING = {"", "NA", "na", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL"}
_NUMBER = re.compile(r"[-+]?(\d{1,99}\.?\d{0,99}|\.\d{1,99})(e[-+]?\d{1,3})?", re.I | re.A)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.I | re.A)
_WHOLE_WITH_COMMA = re.compile(r"[-+\u2212]?\d+,00?")
_PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def parse(cell: str) -> Value:
    """None if missing, an exact int for a whole number, a float for another number, else text."""
    cell = trim(cell)
    if cell in _MISSING:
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


def is_number(value: Value) -> bool:
    return isinstance(value, int | float)


def quote(cells: Sequence[object], most: int = 5) -> str:
    """The first few of `cells`, for a message."""
    shown = ", ".join(repr(str(cell)[:60]) for cell in cells[:most])
    return shown + (f" and {len(cells) - most:,} more" if len(cells) > most else "")
