"""Telling labels from ids and measurements, by a column's name and values."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import Value, is_number, parse_column

MIN_ROWS = 5  # with fewer, labels that all differ are no sign of an id
NEARLY_ALL = 0.9
MANY_VALUES = 50
JUDGED_NUMBERS, JUDGED_WORDS = 50_000, 1_000

_ID_NAME = re.compile(
    r"((sample|cell|spot|obs|row|patient|subject|item)[ _.]?)?(id|name|barcode|key|index)s?"
    r"|sample|cell|spot",
    re.I,
)
_ANNOTATION_NAME = re.compile(
    r"(?!.*(leiden|louvain|means|clust|mini|(?<![a-z])(res|per|by|sub|no)(?![a-z])))(.*[_. -])?"
    r"(batch|sample|donor|patient|subject|plate|replicate|condition|sex|gender|phase"
    r"|(ground)?truth|true[_. -]?(label|class)|y_true)([_. -]?(id|name|label))?s?|orig[._]ident",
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
_SUBCLUSTER = re.compile(r"\d+(,(0|[1-9]\d?))+")


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def is_annotation_name(name: str) -> bool:
    """Whether the name is like batch or Sample_ID, and unlike a run's, such as leiden_per_batch."""
    return bool(_ANNOTATION_NAME.fullmatch(name))


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


@dataclass
class ColumnTraits:
    """What a column's values suggest.

    `doubt` says why they may not be labels, and `impossible` that they cannot be. A column is
    `unique` when nearly every row has its own value, and a `counter` when it counts the rows.
    """

    name: str
    n_distinct: int
    doubt: str = ""
    impossible: bool = False
    unique: bool = False
    counter: bool = False
    text: bool = False
    remark: str = ""


def judge(name: str, cells: Sequence[str], n_rows: int) -> ColumnTraits:
    """Judge a column of `n_rows` from its distinct `cells`."""
    found = dict.fromkeys(parse_column(cells[: (judged := JUDGED_WORDS)]))
    if len(cells) > judged and any(map(is_number, found)):  # the range of numbers needs more
        found = dict.fromkeys(parse_column(cells[: (judged := JUDGED_NUMBERS)]))
    values = [value for value in found if value is not None]
    distinct = len(values) + max(0, len(cells) - judged)
    words = [value for value in values if isinstance(value, str)]
    numbers = [value for value in values if isinstance(value, int | float)]
    column = ColumnTraits(name, distinct, text=len(words) > len(numbers))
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
    elif _matching(_DATE, words) > len(values) / 2:
        column.doubt = f"dates such as {words[0]}"
    elif _matching(_AMOUNT, words) > len(values) / 4 and not _are_subclusters(values):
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
    column.remark = "" if column.unique else _remark(values, words)
    return column


def _matching(pattern: re.Pattern[str], words: list[str]) -> int:
    return sum(bool(pattern.fullmatch(word)) for word in words)


def _are_subclusters(values: Sequence[Value]) -> bool:
    """Whether these are like 2, "3,0", "3,1": scanpy numbers a split cluster's parts from 0."""
    parts: dict[str, set[int]] = defaultdict(set)
    for word in values:
        if isinstance(word, str) and _AMOUNT.fullmatch(word) and not _SUBCLUSTER.fullmatch(word):
            return False
        while isinstance(word, str) and _SUBCLUSTER.fullmatch(word):
            word, _, part = word.rpartition(",")
            parts[word].add(int(part))
    numbered = all(0 in found and 2 * len(found) > max(found) for found in parts.values())
    decimals = len(parts) > 1 and all(len(found) == 10 for found in parts.values())
    return numbered and not decimals and parts.keys().isdisjoint(map(str, values))


def _scattered(distinct: int, span: float, n_rows: int) -> bool:
    """Many numbers with gaps between them, where cluster numbers would be consecutive."""
    if distinct > max(MANY_VALUES, math.sqrt(n_rows)):
        return span > 1.25 * distinct
    return distinct > max(10, n_rows / 2) and span > 4 * n_rows


def _remark(values: Sequence[Value], words: list[str]) -> str:
    """Labels that are read as written, though they may be slips."""
    odd = [word for word in words if not _SUBCLUSTER.fullmatch(word)]
    if odd and sum(map(is_number, values)) >= len(odd):
        return f"has text among its numbers, such as {odd[0]!r}, which counts as a cluster"
    seen: dict[str, str] = {}
    for word in words:
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        other = seen.setdefault(" ".join(plain.split()), word)
        if other != word:
            return f"has both {other!r} and {word!r}, which count as two clusters"
    return ""
