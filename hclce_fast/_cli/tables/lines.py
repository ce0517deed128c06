"""Lines of text split into cells by Python's `csv`, which is slow but can name a faulty line."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple

from .cells import quote, trim

DOS_END = "\x1a"  # Ctrl-Z, with which old programs end a file
_END_MARK = "\uffff"  # no real text has it
_COMMENT = re.compile(r"#(?!([\dA-Fa-f]+|N/A)$)")


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


def split(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader` of the lines."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def read_rows(
    lines: list[str], rest: IO[str], delimiter: str, first_line: int
) -> tuple[list[Row], int]:
    """The rows that begin in `lines`, and the number of lines that they take.

    A quoted line break may carry the last row on into `rest`.
    """

    def all_lines() -> Iterator[str]:
        yield from lines
        yield from iter(rest.readline, "")
        yield _END_MARK  # it ends up in a cell only if a quote is still open

    reader = split(all_lines(), delimiter)
    rows = []
    n_read = 0
    try:
        while n_read < len(lines):
            cells = next(reader)
            if cells and cells[-1].endswith(_END_MARK):
                raise csv.Error("a quote is never closed")
            rows.append(Row(first_line + n_read, [] if cells == [DOS_END] else cells))
            n_read = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"Line {first_line + n_read:,} cannot be read ({error}). The file is truncated, or has "
            "a stray quote there: correct the line or export the file again."
        ) from error
    return rows, n_read


def usual_width(widths: Iterable[int]) -> int:
    """The row length that accounts for the most cells. A tie goes to the longer."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (width * counts[width], width), default=0)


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
