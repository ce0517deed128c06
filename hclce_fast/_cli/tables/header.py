"""Telling a row of column names from a sample, by comparing it with the rows below."""

import re
from typing import NamedTuple

from .cells import Value, is_number, parse_column, spells_number
from .traits import is_id_name

Cells = list[str]
Verdict = bool | None  # whether a row is the header, or None if it could as well be a sample

SURE_SEQUENCE = 6  # 0, 1, 2, ... of this length is a header, and no sample's labels
_COMPARED_COLUMNS = 200


class _Column(NamedTuple):
    """A cell of the row in question, and the values below it."""

    top: Value
    below: set[Value]
    repeats: bool  # whether some cells below are equal, as labels are and ids are not

    @property
    def top_recurs(self) -> bool:
        return self.top in self.below

    @property
    def top_is_foreign(self) -> bool:
        """Whether the top is text above numbers, or a fraction above labels."""
        if self.top_recurs or not self.below:
            return False
        if isinstance(self.top, float):
            return not any(isinstance(value, float) for value in self.below)
        mostly_numbers = sum(map(is_number, self.below)) > len(self.below) / 2
        return isinstance(self.top, str) and mostly_numbers


def _columns(row: Cells, below: list[Cells], width: int) -> list[_Column]:
    whole_rows = [cells for cells in below if len(cells) == width]
    # A copy of the row may be a repeated header, so it is no evidence, except about numbers.
    others = [cells for cells in whole_rows if cells != row]
    has_copies = len(others) < len(whole_rows)
    columns = []
    for j, cell in enumerate(row[: min(width, _COMPARED_COLUMNS)]):
        top = parse_column([cell])[0]
        distinct_cells = {cells[j] for cells in others}
        values = set(parse_column(list(distinct_cells))) - {None}
        if has_copies and is_number(top):
            values.add(top)
        columns.append(_Column(top, values, repeats=len(distinct_cells) < len(others)))
    return columns


def starts_with_words_over_numbers(rows: list[Cells], width: int) -> bool:
    """Whether the first of `rows` has only text, such as names or units, above the numbers."""
    if len(rows) < 3 or rows[0] in rows[1:]:
        return False
    first = rows[0]
    tops = [
        column.top
        for column in _columns(first, rows[1:], width)
        if column.below and all(map(is_number, column.below))
    ]
    if any(map(is_number, tops)):
        return False
    starts_with_id = first[0] != "" and not is_id_name(first[0])
    n_stray_words = 1 if starts_with_id else 0  # a sample may have one, such as "noise"
    return sum(isinstance(top, str) for top in tops) > n_stray_words


def is_header(row: Cells, below: list[Cells], width: int) -> Verdict:
    """Whether `row` names the columns. The first kind of evidence that applies decides."""
    if len(row) == width - 1:  # as R writes a header, if its cells are all of one kind
        return _true_or_unclear(len(set(map(spells_number, row))) == 1)
    columns = [column for column in _columns(row, below, width) if column.below or column.top]
    tops = _tops(columns)
    if not tops:
        return False
    if not below:
        return not all(map(is_number, tops))
    if _continues_the_ids(columns[0]):
        return False
    is_lone_phrase = sum(cell != "" for cell in row) == 1 and isinstance(tops[0], str)
    if is_lone_phrase and len(columns) > 2:  # a title, or a sample without labels
        return None
    if _heads_an_id_column(row, columns):
        return True
    if any(column.top_is_foreign for column in columns):
        return _judge_foreign_tops(columns)
    if any(map(is_number, tops)):
        return _judge_numbers(columns)
    return _judge_words(columns, has_copies=row in below)


def _true_or_unclear(is_sure: bool) -> Verdict:
    return True if is_sure else None


def _tops(columns: list[_Column]) -> list[Value]:
    return [column.top for column in columns if column.top is not None]


def _all_differ(values: list[Value]) -> bool:
    return len(set(values)) == len(values)


def _n_recurring(columns: list[_Column]) -> int:
    return sum(column.top_recurs for column in columns)


def _could_be_names(columns: list[_Column]) -> bool:
    """Whether the tops all differ, and only the first column, of the ids, may lack one."""
    return _all_differ(_tops(columns)) and all(column.top is not None for column in columns[1:])


def _continues_the_ids(first: _Column) -> bool:
    """Whether the top is one more of the ids, as cell_1 is above cell_2, cell_3 and cell_4."""
    if first.repeats or not isinstance(first.top, str):
        return False
    pattern = _without_numbers(first.top)
    n_alike = sum(_without_numbers(value) == pattern for value in first.below)
    return n_alike > max(2, len(first.below) / 2)


def _without_numbers(value: Value) -> str:
    return re.sub(r"\d+", "0", str(value))


def _heads_an_id_column(row: Cells, columns: list[_Column]) -> bool:
    """Whether distinct names stand beside a column of ids that is unnamed, or named as one."""
    first = columns[0]
    tops = _tops(columns)
    if first.repeats or not _all_differ(tops) or len(tops) < len(columns) - 1:
        return False
    if first.top is None:
        return "" in row and len(first.below) > 2
    return isinstance(first.top, str) and is_id_name(first.top)


def _judge_foreign_tops(columns: list[_Column]) -> Verdict:
    """Words above numbers are names, unless they may be a sample's "noise" among its labels."""
    foreign = [column.top for column in columns if column.top_is_foreign]
    outweigh_labels = len(foreign) > _n_recurring(columns) or any(map(is_number, foreign))
    vary = _all_differ(_tops(columns)) or len(set(foreign)) > 1
    return _true_or_unclear(outweigh_labels and vary)


def _judge_words(columns: list[_Column], has_copies: bool) -> Verdict:
    """Words above words are labels if most of them recur, and names if none does."""
    n_recurring = _n_recurring(columns)
    if not n_recurring:
        return _true_or_unclear(_could_be_names(columns) and not has_copies)
    n_label_columns = sum(column.repeats for column in columns)
    return False if n_recurring > n_label_columns / 2 else None


def _judge_numbers(columns: list[_Column]) -> Verdict:
    """Numbers above numbers are labels, unless they count the columns or look like parameters."""
    tops = _tops(columns)
    if any(isinstance(top, float) for top in tops):  # above other fractions: features
        return False
    numbers = [top for top in tops if isinstance(top, int)]
    width = len(columns)
    counts_columns = numbers in (list(range(width)), list(range(1, width + 1)))
    if counts_columns and width >= SURE_SEQUENCE:
        return True
    rise = len(numbers) > 1 and numbers == sorted(set(numbers))
    n_unseen = sum(
        column.repeats and column.top is not None and not column.top_recurs for column in columns
    )
    if _could_be_names(columns) and (rise or n_unseen > _n_recurring(columns)):
        return None
    return False
