"""Where the title, the header and the data are in the first rows of a text file or sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable

from .cells import Value, is_number, parse, parse_column, quote, trim
from .traits import is_id_name

Row = tuple[int, list[str]]  # the line number and the cells

SURE_SEQUENCE = 6  # 0, 1, 2, ... of this length is a header, and no sample's labels
_COMPARED_COLUMNS = 200
_COMMENT = re.compile(r"#(?!([\dA-Fa-f]+|N/A)$)")


def usual_width(widths: Iterable[int]) -> int:
    """The row length that accounts for the most cells."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (width * counts[width], width), default=0)


def is_comment(cells: list[str]) -> bool:
    """Whether a row starts with #, other than as in the id #12, the colour #FF0000 or #N/A."""
    return bool(_COMMENT.match(cells[0]))


def split_head(
    head: list[Row], header: bool | None, notes: list[str], unit: str
) -> tuple[int, list[str] | None, list[Row]]:
    """The width, the header (None without one) and the data rows among the first rows."""
    rows = [[trim(cell) for cell in cells] for _, cells in head]
    width = usual_width(map(len, rows[1:] if len(rows) > 2 else rows))
    start = _skip_titles(rows, width, header)
    if start:
        titles = [next(filter(None, cells)) for cells in rows[:start]]
        notes.append(f"Skipped above the table: {quote(titles, 3)}.")
    first, below = rows[start], rows[start + 1 :]
    where = f"{unit} {head[start][0]:,}"
    declared = header is not None
    if header is None:
        header = _is_header(first, below, width)
        if header is None:
            raise ValueError(
                f"It is unclear whether {where} ({quote(first)}) names the columns or is a "
                "sample. Say which with --header or --no-header; if it is a title, delete it."
            )
        if not header:
            notes.append(f"No header: {where} is read as labels (--header changes that).")
        elif any(is_number(parse(cell)) for cell in first):
            notes.append(f"The numbers in {where} are read as column names (see --no-header).")
    if not header:
        return width, None, head[start:]
    if not declared and _words_over_numbers(below, width):
        raise ValueError(
            f"The table seems to have a second header in {unit} {head[start + 1][0]:,} "
            f"({quote(below[0])}). Keep one row of column names and delete the other, or give "
            "--header if it is a sample."
        )
    if len(first) == width - 1:  # R names no id column; some programs end rows with a delimiter
        ends_empty = first[-1] and not any(cells[-1] for cells in below)
        first = [*first, ""] if ends_empty else ["", *first]
        if not ends_empty and len({cells[0] for cells in below}) < len(below):
            raise ValueError(
                f"The header in {where} has {width - 1} names for {width} columns, and the first "
                "column does not hold row names. Add the missing name, or check --delimiter."
            )
    return width, fit_row((head[start][0], first), width, unit), head[start + 1 :]


def fit_row(row: Row, width: int, unit: str) -> list[str]:
    number, cells = row
    if len(cells) < width or any(map(trim, cells[width:])):
        raise ValueError(
            f"{unit.capitalize()} {number:,} ({quote(cells, 3)}) has {len(cells):,} fields where "
            f"the table has {width:,}. The file may be truncated. Otherwise complete or delete "
            f"the {unit}, or name the right --delimiter."
        )
    return cells[:width]


def _skip_titles(rows: list[list[str]], width: int, header: bool | None) -> int:
    """The number of leading rows that are titles or comments."""
    in_use = len({j for cells in rows for j, cell in enumerate(cells) if cell})

    def filled(cells: list[str]) -> int:
        return sum(map(bool, cells))

    def odd(cells: list[str]) -> bool:
        fits = len(cells) >= width - 1 and not any(cells[width:])
        most = (in_use - 1) // 2 or (in_use == 2 and not cells[-1])
        sparse = filled(cells) <= most
        return sparse or not fits or cells[0].startswith(("# ", "##"))

    n_odd = len(list(itertools.takewhile(odd, rows[:-1])))
    if header is not False:
        while len(rows[n_odd]) == width - 1 and _words_over_numbers(rows[n_odd + 1 :], width):
            n_odd += 1
        # The last odd row can itself be the header, as a comment or with few names.
        for start in (n_odd, n_odd - 1):
            if 0 < start < len(rows) - 1 and _is_header(rows[start], rows[start + 1 :], width):
                return start
    if header and all(filled(cells) == 1 and cells[0] for cells in rows[:n_odd]):
        return n_odd

    def title(cells: list[str]) -> bool:
        words = filled(cells) == 1 and not is_number(parse(cells[0]))
        return len(cells) != width and (words or is_comment(cells))

    return len(list(itertools.takewhile(title, rows[:n_odd])))


def _columns(
    first: list[str], below: list[list[str]], width: int
) -> list[tuple[Value, set[Value], bool]]:
    """For each column: its first value, the values below, and whether those repeat."""
    body = [cells for cells in below if len(cells) == width and cells != first]
    copies = len(body) < sum(len(cells) == width for cells in below)
    result = []
    for j, cell in enumerate(first[: min(width, _COMPARED_COLUMNS)]):
        cells = [row[j] for row in body]
        values = set(parse_column(list(set(cells)))) - {None}
        [top] = parse_column([cell])
        if copies and is_number(top):
            values.add(top)
        result.append((top, values, len(set(cells)) < len(cells)))
    return result


def _words_over_numbers(rows: list[list[str]], width: int) -> bool:
    """Whether the first of `rows` has only text, such as names or units, above the numbers."""
    if len(rows) < 3:
        return False
    columns = _columns(rows[0], rows[1:], width)
    tops = [top for top, values, _ in columns if values and all(map(is_number, values))]
    words = [top for top in tops if isinstance(top, str)]
    once = rows[0] not in rows[1:]
    is_sample = bool(rows[0][0]) and not is_id_name(rows[0][0])  # which may have one stray word
    return once and len(words) > is_sample and not any(map(is_number, tops))


def _is_header(first: list[str], below: list[list[str]], width: int) -> bool | None:
    """Whether `first` names the columns, or None when it could as well be a sample."""
    if len(first) == width - 1:
        return len({is_number(parse(cell)) for cell in first}) == 1 or None
    columns = [column for column in _columns(first, below, width) if column[1] or column[0]]
    tops = [top for top, _, _ in columns if top is not None]
    if not tops:
        return False
    if not below:
        return not all(map(is_number, tops))
    corner, ids, ids_repeat = columns[0]
    if not ids_repeat and _is_numbered_like(corner, ids):
        return False
    if len(columns) > 2 and sum(map(bool, first)) == 1 and isinstance(tops[0], str):
        return None
    distinct = len(set(tops)) == len(tops)
    familiar = sum(top in values for top, values, _ in columns)
    foreign = [top for top, values, _ in columns if _is_foreign(top, values)]
    complete = len(tops) >= len(columns) - (corner is None)
    if distinct and not ids_repeat and len(tops) >= max(1, len(columns) - 1):
        unnamed = corner is None and "" in first and len(ids) > 2
        if unnamed or (isinstance(corner, str) and is_id_name(corner)):
            return True
    if foreign:
        outweighs = len(foreign) > familiar or any(map(is_number, foreign))
        return (outweighs and (distinct or len(set(foreign)) > 1)) or None

    numbers = [top for top in tops if isinstance(top, int | float)]
    if not numbers:
        if not familiar:
            return (distinct and complete and first not in below) or None
        return False if 2 * familiar > sum(repeat for _, _, repeat in columns) else None
    if any(isinstance(number, float) for number in numbers):
        return False
    if len(numbers) >= SURE_SEQUENCE and len(numbers) == len(columns):
        origin = int(numbers[0])
        if origin in (0, 1) and numbers == list(range(origin, origin + len(numbers))):
            return True
    rising = len(numbers) > 1 and numbers == sorted(set(numbers))
    unseen = sum(
        repeat and top is not None and top not in values for top, values, repeat in columns
    )
    return None if distinct and complete and (rising or unseen > familiar) else False


def _is_numbered_like(top: Value, ids: set[Value]) -> bool:
    """Whether `top` is one more of the ids, as cell_1 is above cell_2, cell_3 and cell_4."""
    shape, *others = (re.sub(r"\d+", "0", str(value)) for value in (top, *ids))
    return isinstance(top, str) and others.count(shape) > max(2, len(ids) / 2)


def _is_foreign(top: Value, values: set[Value]) -> bool:
    """Text above numbers, or a fraction above labels."""
    if top in values or not values:
        return False
    if isinstance(top, float):
        return not any(isinstance(value, float) for value in values)
    return isinstance(top, str) and 2 * sum(map(is_number, values)) > len(values)
