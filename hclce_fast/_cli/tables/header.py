"""Where the titles, the header and the samples are in the first rows of a text file or sheet.

A row of column names is told from a sample by comparing it with the rows below.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from .raw import Value, is_number, parse_column, quote, spells_number, trim
from .traits import is_id_name

Cells = list[str]
Verdict = bool | None  # whether a row is the header, or None if it could as well be a sample

SURE_SEQUENCE = 6  # 0, 1, 2, ... of this length is a header, and no sample's labels
_COMPARED_COLUMNS = 200
_COMMENT = re.compile(r"#(?!([\dA-Fa-f]+|N/A)$)")


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


def is_blank(cells: list[str]) -> bool:
    return not any(map(trim, cells))


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with #, other than as in the id #12, the colour #FF0000 or #N/A."""
    return bool(_COMMENT.match(cells[0]))


def cut_to_width(row: Row, width: int, unit: str) -> list[str]:
    """The row's first `width` cells. Any others must be blank. Messages call a row by `unit`."""
    if len(row.cells) < width or not is_blank(row.cells[width:]):
        raise ValueError(
            f"{unit.capitalize()} {row.line:,} ({quote(row.cells, 3)}) has {len(row.cells):,} "
            f"fields where the table has {width:,}. The file may be truncated. Otherwise complete "
            f"or delete the {unit}, or name the right --delimiter."
        )
    return row.cells[:width]


def find_header(
    head: list[Row], width: int, has_header: bool | None, notes: list[str], unit: str
) -> tuple[Cells | None, list[Row]]:
    """The header, if any, and the samples in `head`. `has_header` is what the user said, if so.

    A guess gets a note, and a doubt is left to the user. Messages call a row by `unit`.
    """
    rows = [[trim(cell) for cell in row.cells] for row in head]
    start = _count_titles(rows, width, has_header)
    if start:
        titles = [_filled(cells)[0] for cells in rows[:start]]
        notes.append(f"Skipped above the table: {quote(titles, 3)}.")
    first, *below = rows[start:]
    where = f"{unit} {head[start].line:,}"

    if has_header is None:
        has_header = _is_header(first, below, width)
        if has_header is None:
            raise ValueError(
                f"It is unclear whether {where} ({quote(first)}) names the columns or is a "
                "sample. Say which with --header or --no-header; if it is a title, delete it."
            )
        if not has_header:
            notes.append(f"No header: {where} is read as labels (--header changes that).")
        elif _starts_with_words_over_numbers(below, width):
            raise ValueError(
                f"The table seems to have a second header in {unit} {head[start + 1].line:,} "
                f"({quote(below[0])}). Keep one row of column names and delete the other, or give "
                "--header if it is a sample."
            )
        elif any(map(spells_number, first)):
            notes.append(f"The numbers in {where} are read as column names (see --no-header).")
    if not has_header:
        return None, head[start:]
    names = _completed_header(first, below, width, where)
    return cut_to_width(Row(head[start].line, names), width, unit), head[start + 1 :]


def _completed_header(names: Cells, below: list[Cells], width: int, where: str) -> Cells:
    """The names, with an empty one added at the right end if they are one short."""
    if len(names) != width - 1:
        return names
    rows_end_in_delimiter = not any(cells[-1] for cells in below)
    if rows_end_in_delimiter and names[-1]:
        return [*names, ""]
    row_names = {cells[0] for cells in below}  # R gives their column no name
    if len(row_names) < len(below):
        raise ValueError(
            f"The header in {where} has {width - 1} names for {width} columns, and the first "
            "column does not hold row names. Add the missing name, or check --delimiter."
        )
    return ["", *names]


def _count_titles(rows: list[Cells], width: int, has_header: bool | None) -> int:
    """The number of leading rows that are titles or comments."""
    n_used_columns = len({j for cells in rows for j, cell in enumerate(cells) if cell})
    n_odd = _count_leading(rows[:-1], lambda cells: _is_odd(cells, width, n_used_columns))

    if has_header is not False:
        # A title of one cell too few passes for R's header, until the real header follows it.
        while len(rows[n_odd]) == width - 1:
            if not _starts_with_words_over_numbers(rows[n_odd + 1 :], width):
                break
            n_odd += 1
        # The header follows the odd rows, or is the last of them: a comment, or with few names.
        for start in (n_odd, n_odd - 1):
            if 0 < start < len(rows) - 1 and _is_header(rows[start], rows[start + 1 :], width):
                return start

    odd_rows = rows[:n_odd]
    if has_header and all(_filled(cells) == cells[:1] for cells in odd_rows):
        return n_odd
    # With no header to mark the start, an odd row may be a sample with few labels.
    return _count_leading(odd_rows, lambda cells: _is_surely_title(cells, width))


def _count_leading(rows: list[Cells], test: Callable[[Cells], bool]) -> int:
    return next((i for i, cells in enumerate(rows) if not test(cells)), len(rows))


def _filled(cells: Cells) -> Cells:
    return [cell for cell in cells if cell]


def _is_odd(cells: Cells, width: int, n_used_columns: int) -> bool:
    """Whether a row is unlike those of the table: of another width, a comment, or mostly empty."""
    if len(cells) < width - 1 or any(cells[width:]):
        return True
    if cells[0].startswith(("# ", "##")):
        return True
    n_filled = len(_filled(cells))
    if n_used_columns == 2:
        return n_filled == 1 and not cells[-1]
    return n_filled < n_used_columns / 2


def _is_surely_title(cells: Cells, width: int) -> bool:
    is_one_phrase = len(_filled(cells)) == 1 and not spells_number(cells[0])
    return len(cells) != width and (is_one_phrase or is_comment(cells))


class _Compared(NamedTuple):
    """A cell of the row in question, and the values below it."""

    top: Value
    below: set[Value]
    repeats: bool  # whether some cells below are equal, as labels are and ids are not
    top_recurs: bool

    @property
    def top_is_foreign(self) -> bool:
        """Whether the top is text above numbers, or a fraction above labels."""
        if self.top_recurs or not self.below:
            return False
        if isinstance(self.top, float):
            return not any(isinstance(value, float) for value in self.below)
        mostly_numbers = sum(map(is_number, self.below)) > len(self.below) / 2
        return isinstance(self.top, str) and mostly_numbers


def _columns(row: Cells, below: list[Cells], width: int) -> list[_Compared]:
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
        repeats = len(distinct_cells) < len(others)
        columns.append(_Compared(top, values, repeats, top_recurs=top in values))
    return columns


def _starts_with_words_over_numbers(rows: list[Cells], width: int) -> bool:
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


def _is_header(row: Cells, below: list[Cells], width: int) -> Verdict:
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


def _tops(columns: list[_Compared]) -> list[Value]:
    return [column.top for column in columns if column.top is not None]


def _all_differ(values: list[Value]) -> bool:
    return len(set(values)) == len(values)


def _n_recurring(columns: list[_Compared]) -> int:
    return sum(column.top_recurs for column in columns)


def _could_be_names(columns: list[_Compared]) -> bool:
    """Whether the tops all differ, and only the first column, of the ids, may lack one."""
    return _all_differ(_tops(columns)) and all(column.top is not None for column in columns[1:])


def _continues_the_ids(first: _Compared) -> bool:
    """Whether the top is one more of the ids, as cell_1 is above cell_2, cell_3 and cell_4."""
    if first.repeats or not isinstance(first.top, str):
        return False
    pattern = _without_numbers(first.top)
    n_alike = sum(_without_numbers(value) == pattern for value in first.below)
    return n_alike > max(2, len(first.below) / 2)


def _without_numbers(value: Value) -> str:
    return re.sub(r"\d+", "0", str(value))


def _heads_an_id_column(row: Cells, columns: list[_Compared]) -> bool:
    """Whether distinct names stand beside a column of ids that is unnamed, or named as one."""
    first = columns[0]
    tops = _tops(columns)
    if first.repeats or not _all_differ(tops) or len(tops) < len(columns) - 1:
        return False
    if first.top is None:
        return "" in row and len(first.below) > 2
    return isinstance(first.top, str) and is_id_name(first.top)


def _judge_foreign_tops(columns: list[_Compared]) -> Verdict:
    """Words above numbers are names, unless they may be a sample's "noise" among its labels."""
    foreign = [column.top for column in columns if column.top_is_foreign]
    outweigh_labels = len(foreign) > _n_recurring(columns) or any(map(is_number, foreign))
    vary = _all_differ(_tops(columns)) or len(set(foreign)) > 1
    return _true_or_unclear(outweigh_labels and vary)


def _judge_words(columns: list[_Compared], has_copies: bool) -> Verdict:
    """Words above words are labels if most of them recur, and names if none does."""
    n_recurring = _n_recurring(columns)
    if not n_recurring:
        return _true_or_unclear(_could_be_names(columns) and not has_copies)
    n_label_columns = sum(column.repeats for column in columns)
    return False if n_recurring > n_label_columns / 2 else None


def _judge_numbers(columns: list[_Compared]) -> Verdict:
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
