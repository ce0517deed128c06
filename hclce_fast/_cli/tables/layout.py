"""Where the titles, the header and the samples are in the first rows of a text file or sheet."""

from collections.abc import Callable
from typing import NamedTuple

from .cells import quote, spells_number, trim
from .header import Cells, is_header, starts_with_words_over_numbers
from .lines import Row, cut_to_width, is_comment, usual_width


class Layout(NamedTuple):
    width: int
    header: Cells | None
    samples: list[Row]  # those in the head of the file


def find_layout(head: list[Row], has_header: bool | None, notes: list[str], unit: str) -> Layout:
    """The layout of the rows in `head`. `has_header` is what the user said, if anything."""
    rows = [[trim(cell) for cell in row.cells] for row in head]
    below_any_title = rows[1:] if len(rows) > 2 else rows
    width = usual_width(map(len, below_any_title))

    start = _count_titles(rows, width, has_header)
    if start:
        titles = [_filled(cells)[0] for cells in rows[:start]]
        notes.append(f"Skipped above the table: {quote(titles, 3)}.")
    first = rows[start]
    below = rows[start + 1 :]
    where = f"{unit} {head[start].line:,}"

    if has_header is None:
        has_header = _detect_header(first, below, width, where, notes)
        if has_header and starts_with_words_over_numbers(below, width):
            raise ValueError(
                f"The table seems to have a second header in {unit} {head[start + 1].line:,} "
                f"({quote(below[0])}). Keep one row of column names and delete the other, or give "
                "--header if it is a sample."
            )
    if not has_header:
        return Layout(width, None, head[start:])
    names = _completed_header(first, below, width, where)
    header = cut_to_width(Row(head[start].line, names), width, unit)
    return Layout(width, header, head[start + 1 :])


def _detect_header(
    first: Cells, below: list[Cells], width: int, where: str, notes: list[str]
) -> bool:
    """Whether `first` is the header. A guess gets a note, and a doubt is left to the user."""
    verdict = is_header(first, below, width)
    if verdict is None:
        raise ValueError(
            f"It is unclear whether {where} ({quote(first)}) names the columns or is a "
            "sample. Say which with --header or --no-header; if it is a title, delete it."
        )
    if not verdict:
        notes.append(f"No header: {where} is read as labels (--header changes that).")
    elif any(map(spells_number, first)):
        notes.append(f"The numbers in {where} are read as column names (see --no-header).")
    return verdict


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
            if not starts_with_words_over_numbers(rows[n_odd + 1 :], width):
                break
            n_odd += 1
        # The header follows the odd rows, or is the last of them: a comment, or with few names.
        for start in (n_odd, n_odd - 1):
            if 0 < start < len(rows) - 1 and is_header(rows[start], rows[start + 1 :], width):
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
