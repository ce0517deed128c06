"""Telling labels from ids and measurements, by a column's name and values."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import Value, is_number, parse_column

MIN_ROWS = 5  # with fewer, labels that all differ are no sign of an id
NEARLY_ALL = 0.9
MANY_VALUES = 50
JUDGED_VALUES = 50_000

_ID_NAME = re.compile(
    r"((sample|cell|spot|obs|row|patient|subject|item)[ _.]?)?(id|name|barcode|key|index)s?"
    r"|sample|cell|spot",
    re.I,
)
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|\.\.\.1")
_MEASURE_NAME = re.compile(
    r"n_?(count|feature|gene|umi|read)s?([_.].*)?|(.*[_. ])?counts?|(total|percent|pct)([_. ].*)?"
    r"|age|year|height|weight|price",
    re.I,
)
_DATE = re.compile(
    r"((19|20)\d\d[-/]\d\d([-/]\d\d?)?|\d{4}([-/.])\d\d?\4\d\d?|\d\d?([-/.])\d\d?\5(19|20)\d\d"
    r"|\d\d?/\d\d?/\d\d|(\d\d?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
    r"[- ](\d\d?, )?\d\d(\d\d)?|\d\d?:\d\d:\d\d)([ T]\d\d?:\d\d.*)?",
    re.I,
)
_SHEET_ERRORS = {"#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"}
_AMOUNT = re.compile(r"[-+]?([$€£] ?[\d.,]+|[\d.,]+ ?[%$€£]|\d[\d.,]*,\d+)")


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


@dataclass
class Profile:
    """What a column's values suggest.

    `doubt` says why they may not be labels, and `impossible` that they cannot be. A column is
    `unique` when nearly every row has its own value, and a `counter` when it counts the rows.
    """

    name: str
    doubt: str = ""
    impossible: bool = False
    unique: bool = False
    counter: bool = False
    text: bool = False
    constant: bool = False
    repeats: int = 0
    remark: str = ""


def profile(name: str, cells: Sequence[str], n_rows: int) -> Profile:
    """Judge a column of `n_rows` from its distinct `cells`."""
    found = dict.fromkeys(parse_column(cells[:JUDGED_VALUES]))
    values = [value for value in found if value is not None]
    distinct = len(values) + max(0, len(cells) - JUDGED_VALUES)
    words = [value for value in values if isinstance(value, str)]
    numbers = [value for value in values if isinstance(value, int | float)]
    column = Profile(name, text=len(words) > len(numbers), constant=distinct < 2)
    column.repeats = n_rows - len(cells)
    fraction = next((value for value in numbers if isinstance(value, float)), None)
    if fraction is not None and not column.text:
        column.doubt = (
            f"fractions such as {fraction:.6g}" if math.isfinite(fraction) else "infinity"
        )
        column.impossible = True
        return column

    if is_id_name(name):
        column.unique = distinct > n_rows / 2
    elif n_rows >= MIN_ROWS or column.text:
        column.unique = distinct >= max(2, NEARLY_ALL * n_rows)
    if errors := _SHEET_ERRORS.intersection(words):
        column.doubt = f"spreadsheet errors such as {min(errors)}"
    elif words and 2 * sum(bool(_DATE.fullmatch(word)) for word in words) > len(values):
        column.doubt = f"dates such as {words[0]}"
    elif words and 4 * sum(bool(_AMOUNT.fullmatch(word)) for word in words) > len(values):
        column.doubt = f"amounts such as {words[0]}"
        column.unique = False
    elif column.text:
        if distinct > max(MANY_VALUES, n_rows / 2) and not column.unique:
            column.doubt = f"free text or ids, {distinct:,} different values"
    elif numbers:
        span = max(numbers) - min(numbers) + 1
        column.counter = column.unique and span <= n_rows and min(numbers) in (0, 1)
        if _MEASURE_NAME.fullmatch(name):
            column.doubt, column.unique = "counts or measurements, by its name", False
        elif not column.counter and (column.unique or _scattered(distinct, span, n_rows)):
            column.doubt = f"counts or ids, {distinct:,} different numbers"
    column.remark = _remark(values, words)
    return column


def _scattered(distinct: int, span: float, n_rows: int) -> bool:
    """Many numbers with gaps between them, where cluster numbers would be consecutive."""
    if distinct > max(MANY_VALUES, math.sqrt(n_rows)):
        return span > 1.25 * distinct
    return distinct > max(10, n_rows / 2) and span > 4 * n_rows


def _remark(values: Sequence[Value], words: list[str]) -> str:
    """Labels that are read as written, though they may be slips."""
    if words and sum(map(is_number, values)) >= len(words):
        return f"has text among its numbers, such as {words[0]!r}, which counts as a cluster"
    seen: dict[str, str] = {}
    for word in words:
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        other = seen.setdefault(" ".join(plain.split()), word)
        if other != word:
            return f"has both {other!r} and {word!r}, which count as two clusters"
    return ""
