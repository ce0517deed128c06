"""Telling labels from ids and measurements, by a column's name and values."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..._input.blocks import Column
from ..._input.label_index import agreeing_columns
from .raw import Value, is_number, parse_column

MIN_ROWS = 5  # with fewer, labels that all differ are no sign of an id
NEARLY_ALL = 0.9  # of the rows
MANY_VALUES = 50  # different ones, in a column
# So many of a column's different cells are parsed. Numbers need more, to show their range.
JUDGED_WORDS = 1_000
JUDGED_NUMBERS = 50_000
LINKED_SIZE = 3  # the mean size of a cluster is below this in a run that links records

_ID_NAME = re.compile(
    r"((sample|cell|spot|obs|row|patient|subject|item)[ _.]?)?(id|name|barcode|key|index)s?"
    r"|(record|unique)[ _.]?id|sample|cell|spot",
    re.I,
)
_ANNOTATION_NAME = re.compile(
    r"(.*[_. -])?"
    r"(batch|sample|donor|patient|subject|plate|replicate|condition|sex|gender|phase"
    r"|(ground)?truth|true[_. -]?(label|class)|y_true)([_. -]?(id|name|label))?s?|orig[._]ident"
    r"|confidence([_. -]?score)?",
    re.I,
)
_RUN_WORD = re.compile(
    r"leiden|louvain|means|clust|mini|(?<![a-z])(res|per|by|sub|no)(?![a-z])", re.I
)
# No name, or what pandas, Arrow and R's readr put in its place.
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__|\.\.\.1")
_MEASURE_NAME = re.compile(
    r"n_?(count|feature|gene|umi|read)s?([_.].*)?|(.*[_. ])?counts?|(total|percent|pct)([_. ].*)?"
    r"|age|year|height|weight|price",
    re.I,
)
_DATE = re.compile(
    r"""(
        (19|20)\d\d[-/]\d\d([-/]\d\d?)?     # 2014-02
      | \d{4}([-/.])\d\d?\4\d\d?            # 2014.2.3
      | \d\d?([-/.])\d\d?\5(19|20)\d\d      # 3.2.2014
      | \d\d?/\d\d?/\d\d                    # 2/3/14
      | (\d\d?[- ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*
        [- ](\d\d?,[ ])?\d\d(\d\d)?         # 3-Feb-14, or February 3, 2014
      | \d\d?:\d\d:\d\d                     # a time alone
    )([ T]\d\d?:\d\d.*)?                    # and a time after the date""",
    re.I | re.VERBOSE,
)
_SHEET_ERRORS = {"#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"}
_AMOUNT = re.compile(r"[-+]?([$€£] ?[\d.,]+|[\d.,]+ ?[%$€£]|\d[\d.,]*,\d+)")
_SUBCLUSTER = re.compile(r"\d+(,(0|[1-9]\d?))+")


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def is_annotation_name(name: str) -> bool:
    """Whether the name is like batch or Sample_ID, and unlike a run's, such as leiden_per_batch."""
    return bool(_ANNOTATION_NAME.fullmatch(name)) and not _RUN_WORD.search(name)


def is_unnamed(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name))


@dataclass
class ColumnTraits:
    """What a column's name and values suggest."""

    name: str
    n_distinct: int
    doubt: str = ""  # why the values may not be labels
    impossible: bool = False  # they cannot be labels
    too_many: bool = False  # the doubt is only that so many of them differ
    unique: bool = False  # nearly every row has its own value
    counter: bool = False  # the values count the rows
    text: bool = False  # more values are words than numbers
    remark: str = ""  # a caution about labels that are used
    linked: bool = False  # other columns repeat their labels where this one does

    @property
    def may_link_records(self) -> bool:
        """Whether nothing but its many values makes the column look like ids or counts."""
        by_values = self.too_many or (self.unique and not self.doubt)
        return by_values and not (is_id_name(self.name) or is_unnamed(self.name))

    def mark_linked(self) -> None:
        """Its many values are labels. Any other doubt about them stands."""
        self.linked = True
        self.unique = self.counter = False
        self.doubt = "" if self.too_many else self.doubt


def accept_linked(
    columns: dict[int, ColumnTraits], labels_at: Callable[[int], Column], no_label: Collection
) -> None:
    """Mark the runs of record linkage, which one by one look like ids or counts.

    They are at least half of the `columns`, have small clusters, and agree on them.
    """
    fewest = max(2, len(columns) / 2)
    doubted = [j for j, column in columns.items() if column.may_link_records]
    many_valued = [j for j in columns if j in doubted or columns[j].n_distinct > MANY_VALUES]
    if not doubted or len(many_valued) < fewest:
        return
    runs = {j: labels_at(j).merged(no_label) for j in many_valued}
    runs = {j: run for j, run in runs.items() if _has_small_clusters(run)}
    if len(runs) < fewest:
        return
    codes = np.column_stack([run.codes for run in runs.values()])
    missing_codes = [len(run.values) for run in runs.values()]
    for j in set(compress(runs, agreeing_columns(codes, missing_codes))).intersection(doubted):
        columns[j].mark_linked()


def _has_small_clusters(run: Column) -> bool:
    n_labelled = np.count_nonzero(run.codes < len(run.values))
    return bool(n_labelled < LINKED_SIZE * len(run.values))


def judge(name: str, cells: Sequence[str], n_rows: int, marks: Collection = ()) -> ColumnTraits:
    """Judge a column of `n_rows` from its distinct `cells`, less the `marks` of --unmatched."""
    values, n_distinct = _distinct_values(cells, marks)
    words = [value for value in values if isinstance(value, str)]
    numbers = [value for value in values if isinstance(value, int | float)]
    column = ColumnTraits(name, n_distinct, text=len(words) > len(numbers))

    fractions = [number for number in numbers if isinstance(number, float)]
    if fractions and not column.text:
        example = fractions[0]
        column.doubt = f"fractions such as {example:.6g}" if math.isfinite(example) else "infinity"
        column.impossible = True
        return column

    if is_id_name(name):
        column.unique = n_distinct > n_rows / 2
    elif n_rows >= MIN_ROWS or column.text:
        column.unique = n_distinct >= max(2, NEARLY_ALL * n_rows)

    if errors := _SHEET_ERRORS.intersection(words):
        column.doubt = f"spreadsheet errors such as {min(errors)}"
    elif _n_matching(_DATE, words) > len(values) / 2:
        column.doubt = f"dates such as {words[0]}"
    elif _n_matching(_AMOUNT, words) > len(values) / 4 and not _are_subclusters(values):
        column.doubt = f"amounts such as {words[0]}"
        column.unique = False
    elif column.text:
        if n_distinct > max(MANY_VALUES, n_rows / 2) and not column.unique:
            column.doubt = f"free text or ids, {n_distinct:,} different values"
            column.too_many = True
    elif numbers:
        _judge_whole_numbers(column, numbers, n_rows)
    if not column.unique:
        column.remark = _remark(values, words)
    return column


def _distinct_values(cells: Sequence[str], marks: Collection) -> tuple[list[Value], int]:
    """The different values among the first of `cells`, and about how many all of them have."""
    parsed = parse_column(cells[:JUDGED_WORDS])
    if len(cells) > JUDGED_WORDS and any(map(is_number, parsed)):
        parsed = parse_column(cells[:JUDGED_NUMBERS])
    values: list[Value] = [value for value in dict.fromkeys(parsed) if value not in (None, *marks)]
    n_unparsed = len(cells) - len(parsed)
    return values, len(values) + n_unparsed


def _judge_whole_numbers(column: ColumnTraits, numbers: list[int | float], n_rows: int) -> None:
    span = max(numbers) - min(numbers) + 1
    are_consecutive = column.unique and span <= n_rows
    column.counter = are_consecutive and min(numbers) in (0, 1)
    if _MEASURE_NAME.fullmatch(column.name):
        column.doubt = "counts or measurements, by its name"
        column.unique = False
    elif not are_consecutive and (column.unique or _scattered(column.n_distinct, span, n_rows)):
        column.doubt = f"counts or ids, {column.n_distinct:,} different numbers"
        column.too_many = True


def _n_matching(pattern: re.Pattern[str], words: list[str]) -> int:
    return sum(bool(pattern.fullmatch(word)) for word in words)


def _are_subclusters(values: Sequence[Value]) -> bool:
    """Whether these are like 2, "3,0", "3,1": scanpy numbers a split cluster's parts from 0."""
    parts_of: dict[str, set[int]] = defaultdict(set)
    for word in values:
        if not isinstance(word, str):
            continue
        if _AMOUNT.fullmatch(word) and not _SUBCLUSTER.fullmatch(word):
            return False
        cluster = word
        while _SUBCLUSTER.fullmatch(cluster):  # "1,0,2" is part 2 of "1,0", which is part 0 of "1"
            cluster, _, part = cluster.rpartition(",")
            parts_of[cluster].add(int(part))
    splits = parts_of.values()
    count_from_zero = all(0 in parts and len(parts) > max(parts) / 2 for parts in splits)
    are_tenths = len(splits) > 1 and all(len(parts) == 10 for parts in splits)
    split_clusters_are_gone = parts_of.keys().isdisjoint(map(str, values))
    return count_from_zero and split_clusters_are_gone and not are_tenths


def _scattered(n_distinct: int, span: float, n_rows: int) -> bool:
    """Many numbers with gaps between them, where cluster numbers would be consecutive."""
    if n_distinct > max(MANY_VALUES, math.sqrt(n_rows)):
        return span > 1.25 * n_distinct
    return n_distinct > max(10, n_rows / 2) and span > 4 * n_rows


def _remark(values: Sequence[Value], words: list[str]) -> str:
    """Labels that are read as written, though they may be slips."""
    strays = [word for word in words if not _SUBCLUSTER.fullmatch(word)]
    if strays and sum(map(is_number, values)) >= len(strays):
        return f"has text among its numbers, such as {strays[0]!r}, which counts as a cluster"
    first_spelling: dict[str, str] = {}
    for word in words:
        folded = unicodedata.normalize("NFKC", word).casefold().rstrip(".")
        first = first_spelling.setdefault(" ".join(folded.split()), word)
        if first != word:
            return f"has both {first!r} and {word!r}, which count as two clusters"
    return ""
