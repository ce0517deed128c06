"""Opening delimited text: its first lines give the delimiter and the layout."""

import csv
import io
import re
from typing import IO

from .body import Body
from .encoding import checked_encoding
from .layout import find_layout
from .lines import is_blank, read_rows, split, usual_width
from .source import Source, check_not_empty, numbered_names

# The head is this many lines that are not blank. Long lines end it sooner, at so many characters.
HEAD_LINES = 1_000
HEAD_CHARACTERS = 2**20
FEWEST_HEAD_LINES = 5
MAX_LINE_CHARACTERS = 2**24

_SNIFFED_LINES = 200
_DELIMITERS = "\t;,|"  # a tie goes to the first, since commas also occur inside numbers
_SPACED_SHARE = 0.8  # spaces are the delimiter only if they split more of the lines than this
_SPELLED_DELIMITERS = {"\\t": "\t", "tab": "\t", "space": " "}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*')  # a first line that Excel writes and obeys


def read_text(
    file: IO[bytes],
    header: bool | None,
    delimiter: str | None,
    encoding: str | None,
    unit: str = "line",
) -> Source:
    """Open delimited text, whose rows the messages call by `unit`."""
    notes: list[str] = []
    encoding = checked_encoding(file, encoding, notes)
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, newline="")

    lines = _head_lines(text)
    if lines and (declaration := _DECLARATION.fullmatch(lines[0])):
        delimiter = delimiter or declaration[1]
        lines[0] = "\n"  # blank, so that the other lines keep their numbers
    delimiter = _checked_delimiter(delimiter) if delimiter else _sniff_delimiter(lines, notes)

    rows, _ = read_rows(lines, text, delimiter, first_line=1)
    head = [row for row in rows if not is_blank(row.cells)]
    check_not_empty(len(head))
    layout = find_layout(head, header, notes, unit)
    check_not_empty(len(layout.samples))

    body = Body(text, delimiter, layout, unit, notes)
    return Source(layout.header or numbered_names(layout.width), body.batches, notes)


def _head_lines(text: IO[str]) -> list[str]:
    lines = []
    n_filled = 0
    n_characters = 0
    while n_filled < HEAD_LINES and (line := text.readline(MAX_LINE_CHARACTERS)):
        lines.append(line.lstrip("\ufeff"))
        n_characters += len(line)
        if not line.isspace():
            n_filled += 1
        if n_characters >= HEAD_CHARACTERS and n_filled >= FEWEST_HEAD_LINES:
            break
    return lines


def _checked_delimiter(given: str) -> str:
    delimiter = _SPELLED_DELIMITERS.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter takes one character, tab or space, not {delimiter!r}.")
    return delimiter


def _sniff_delimiter(head: list[str], notes: list[str]) -> str:
    """The delimiter that splits the most lines into equally many fields."""
    uncommented = [line for line in head if not line.startswith("#")]
    lines = (uncommented or head)[:_SNIFFED_LINES]
    n_even = {delimiter: _n_evenly_split(lines, delimiter) for delimiter in _DELIMITERS}
    best, second, *_ = sorted(n_even, key=lambda delimiter: -n_even[delimiter])
    if n_even[best]:
        if n_even[second] == n_even[best]:
            notes.append(
                f"Assumed that {best!r} separates fields, not {second!r} (see --delimiter)."
            )
        return best
    n_filled = sum(not line.isspace() for line in lines)
    if _n_evenly_split(lines, " ") > _SPACED_SHARE * n_filled:
        notes.append("Assumed that spaces separate the fields (see --delimiter).")
        return " "
    return ","  # a single column


def _n_evenly_split(lines: list[str], delimiter: str) -> int:
    """How many lines have the usual number of fields, or one fewer as R's header has."""
    try:
        widths = [len(cells) for cells in split(lines, delimiter) if cells]
    except csv.Error:
        return 0
    usual = usual_width(widths)
    return sum(width > 1 and width in (usual, usual - 1) for width in widths)
