"""Delimited text. Its head gives the delimiter and the header, and Arrow parses the rest in pieces.

Python's `csv`, which is slow, sees only the head and any piece that Arrow rejects. It names the
faulty line, or finds that comments or padding were the only trouble.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .formats import DOS_END, checked_encoding, decoding_fault
from .header import Cells, Row, cut_to_width, find_header, is_blank, is_comment
from .raw import (
    RESULT_COLUMNS,
    TEXT,
    Batch,
    RawTable,
    check_not_empty,
    numbered_names,
    spells_number,
    take,
    text_array,
    text_scalar,
    texts,
    to_numpy,
    trim,
    unguarded,
)

# The head is this many lines that are not blank. Long lines end it sooner, at so many characters.
HEAD_LINES = 1_000
HEAD_CHARACTERS = 2**20
FEWEST_HEAD_LINES = 5
MAX_LINE_CHARACTERS = 2**24
PIECE_CHARACTERS = 2**22
PIECE_PER_COLUMN = 1_000  # Arrow has a cost for each column of each piece

_SNIFFED_LINES = 200
_DELIMITERS = "\t;,|"  # a tie goes to the first, since commas also occur inside numbers
_SPACED_SHARE = 0.8  # spaces are the delimiter only if they split more of the lines than this
_SPELLED_DELIMITERS = {"\\t": "\t", "tab": "\t", "space": " "}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*')  # a first line that Excel writes and obeys
_RESULT_HEADER = re.compile(r"([,\t])".join(RESULT_COLUMNS).encode() + b"\n")
_END_MARK = "\uffff"  # no real text has it
_MANY_REPEATS = 100  # in the head of a column that Arrow encodes as it parses, twice as fast
_ENCODED = pa.dictionary(pa.int32(), TEXT)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)


def read_text(
    file: IO[bytes],
    header: bool | None,
    delimiter: str | None,
    encoding: str | None,
    unit: str = "line",
) -> RawTable:
    """Open delimited text, whose rows the messages call by `unit`."""
    if result := _RESULT_HEADER.match(file.readline(100)):  # the flags are meant for other files
        header, delimiter = True, result[1].decode()
        if encoding and not decoding_fault(file, "utf-8", []):
            encoding = "utf-8"
    notes: list[str] = []
    encoding = checked_encoding(file, encoding, notes)
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, newline="")

    lines = _head_lines(text)
    if lines and (declaration := _DECLARATION.fullmatch(lines[0])):
        delimiter = delimiter or declaration[1]
        lines[0] = "\n"  # blank, so that the other lines keep their numbers
    delimiter = _checked_delimiter(delimiter) if delimiter else _sniff_delimiter(lines, notes)

    rows, _ = _read_rows(lines, text, delimiter, first_line=1)
    head = [row for row in rows if not is_blank(row.cells)]
    check_not_empty(len(head))
    below_any_title = head[1:] if len(head) > 2 else head
    width = _usual_width(len(row.cells) for row in below_any_title)
    names, samples = find_header(head, width, header, notes, unit)
    check_not_empty(len(samples))

    types = _column_types(samples, width)
    body = _Body(text, delimiter, names or [], width, types, samples[0].line, unit, notes)
    return RawTable(names or numbered_names(width), body.batches, notes)


def _head_lines(text: IO[str]) -> list[str]:
    lines = []
    n_filled = n_characters = 0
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
        widths = [len(cells) for cells in _split(lines, delimiter) if cells]
    except csv.Error:
        return 0
    usual = _usual_width(widths)
    return sum(width > 1 and width in (usual, usual - 1) for width in widths)


def _usual_width(widths: Iterable[int]) -> int:
    """The row length that accounts for the most cells. A tie goes to the longer."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (width * counts[width], width), default=0)


def _split(lines: Iterable[str], delimiter: str) -> Any:
    """A `csv.reader` of the lines."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _read_rows(
    lines: list[str], rest: IO[str], delimiter: str, first_line: int
) -> tuple[list[Row], int]:
    """The rows that begin in `lines`, and the number of lines that they take.

    A quoted line break may carry the last row on into `rest`.
    """

    def all_lines() -> Iterator[str]:
        yield from lines
        yield from iter(rest.readline, "")
        yield _END_MARK  # it ends up in a cell only if a quote is still open

    reader = _split(all_lines(), delimiter)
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


def _column_types(samples: list[Row], width: int) -> dict[str, pa.DataType]:
    """The type in which Arrow parses each column, by the column's number."""
    rows = [row.cells for row in samples if len(row.cells) == width]
    types = dict.fromkeys(map(str, range(width)), TEXT)
    for j, cells in enumerate(zip(*rows, strict=True)):
        if len(cells) - len(set(cells)) > _MANY_REPEATS:
            types[str(j)] = _ENCODED
    return types


@dataclass
class _Body:
    """The rows of `text` from the first sample on. Messages call a row by `unit`."""

    text: IO[str]
    delimiter: str
    header: Cells  # empty if there is none
    width: int
    types: dict[str, pa.DataType]
    first_line: int
    unit: str
    notes: list[str]

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """The samples: all rows but the blank ones, comments and repeats of the header."""
        skipped_lines: list[int] = []
        blank_lines: list[int] = []
        # Only with a word in the header is an equal row further down surely no sample.
        has_word = any(len(name) > 1 and not spells_number(name) for name in self.header)
        skips_headers = has_word and self.width > 1
        last_line, last_batch = 0, []
        for lines, batch in self._pieces(skipped_lines):
            blank = _rows_equal(batch, [""] * self.width)
            headers = _rows_equal(batch, self.header) if skips_headers else np.empty(0, int)
            blank_lines += lines[blank].tolist()
            skipped_lines += lines[headers].tolist()
            samples = np.delete(np.arange(len(lines)), np.append(blank, headers))
            if len(samples):
                last_line = lines[samples[-1]]
                last_batch = [_at(column, samples) for column in batch]
                yield [last_batch[j] for j in columns]
        if self.header != RESULT_COLUMNS:  # where "Total" is an id like any other
            self._refuse_totals(last_batch)
        self._note_skipped(skipped_lines, [line for line in blank_lines if line < last_line])

    def _pieces(self, comment_lines: list[int]) -> Iterator[tuple[np.ndarray, Batch]]:
        """The line number of each row, and all columns."""
        self.text.seek(0)
        for _ in range(self.first_line - 1):
            self.text.readline()
        line = self.first_line
        size = max(PIECE_CHARACTERS, PIECE_PER_COLUMN * self.width)
        while content := (self.text.read(size) + self.text.readline()).lstrip("\ufeff"):
            if batch := self._parse_with_arrow(content):
                n_lines = len(batch[0])
                numbers = np.arange(line, line + n_lines)
                if '"' in content:  # quoted cells may hold line breaks
                    n_lines = max(n_lines, content.count("\n"))
            else:
                lines = io.StringIO(content, newline="").readlines()
                rows, n_lines = _read_rows(lines, self.text, self.delimiter, line)
                rows = list(self._tidied(rows, comment_lines))
                numbers = np.array([row.line for row in rows], int)
                batch = [text_array(row.cells[j] for row in rows) for j in range(self.width)]
            yield numbers, self._unguarded(batch) if "'" in content else batch
            line += n_lines

    def _unguarded(self, batch: Batch) -> Batch:
        """The ids and names of a result, also of an edited one, as they were before `guarded`."""
        guarded_names = {"sample", "cluster"}
        if not guarded_names.issubset(self.header):
            return batch
        named = zip(self.header, batch, strict=True)
        return [
            unguarded(texts(cells)) if name in guarded_names else cells for name, cells in named
        ]

    def _parse_with_arrow(self, content: str) -> Batch | None:
        """None unless every row has the right number of fields, and every quote is in order."""
        if self._is_padded(content) or DOS_END in content or not self.delimiter.isascii():
            return None
        # Arrow's threads may free their input while Python exits, which aborts if it is Python's.
        encoded = pa.BufferOutputStream()
        n_bytes = encoded.write(content.encode())
        has_quotes = '"' in content
        block_size = n_bytes // 2 + 2**20  # Arrow parses the two halves at once
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(encoded.getvalue()),
                pyarrow.csv.ReadOptions(column_names=list(self.types), block_size=block_size),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=has_quotes,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=self.types),
            )
        except pa.ArrowInvalid:
            return None
        # Arrow ends an open quote at the end of its input, so the last cell takes the line break.
        last_cell = table.column(self.width - 1)[-1].as_py()
        if has_quotes and (last_cell.endswith(("\r", "\n")) or not content.endswith(("\r", "\n"))):
            return None
        return [column.combine_chunks() for column in table.columns]

    def _is_padded(self, content: str) -> bool:
        """Whether there are spaces that Arrow would take for a cell, or that hide a quote."""
        if self.delimiter == " ":
            framed = f"\n{content}\n"
            return any(gap in framed for gap in ("  ", "\n ", " \n", "\r ", " \r"))
        if '"' not in content or ' "' not in content:  # each test is far quicker than the next
            return False
        padded_quote = f'(^|[\r\n{re.escape(self.delimiter)}]) +"'
        return bool(re.search(padded_quote, content))

    def _tidied(self, rows: list[Row], comment_lines: list[int]) -> Iterator[Row]:
        """The rows at the table's width. The lines of those left out join `comment_lines`."""
        for row in rows:
            if len(row.cells) == self.width:
                yield row
            elif is_blank(row.cells):
                yield Row(row.line, [""] * self.width)
            elif is_comment(row.cells) or ["", *map(trim, row.cells)] == self.header:  # as R's
                comment_lines.append(row.line)
            else:
                yield Row(row.line, cut_to_width(row, self.width, self.unit))

    def _refuse_totals(self, batch: Batch) -> None:
        """Refuse a last row that begins with a word such as "Total", which no other row has."""
        for column in batch:
            cell = trim(column[-1].as_py())
            if _TOTAL.fullmatch(cell) and len(_rows_equal([column], [cell])) == 1:
                raise ValueError(
                    f"The last {self.unit} ({cell!r}) holds totals, not a sample. Delete it."
                )
            if cell:
                return

    def _note_skipped(self, skipped_lines: list[int], blank_lines: list[int]) -> None:
        if skipped_lines:
            self.notes.append(
                f"Skipped {len(skipped_lines):,} comment(s) or repeated header(s), first "
                f"{self.unit} {min(skipped_lines):,}."
            )
        if blank_lines:
            self.notes.append(
                f"Skipped {len(blank_lines):,} blank {self.unit}(s), first {self.unit} "
                f"{blank_lines[0]:,}. For a sample without labels, write NA in its cells."
            )


def _at(column: pa.Array, rows: np.ndarray) -> pa.Array:
    """The column in these rows, which ascend."""
    return column if len(rows) == len(column) else take(column, rows)


def _rows_equal(batch: Batch, cells: Cells) -> np.ndarray:
    """The rows that hold just these cells."""
    rows = np.arange(len(batch[0]))
    for column, cell in zip(batch, cells, strict=True):
        if not len(rows):
            break
        is_equal = pc.equal(texts(_at(column, rows)), text_scalar(cell))
        rows = rows[to_numpy(pc.indices_nonzero(is_equal))]
    return rows
