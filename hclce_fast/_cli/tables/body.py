"""The samples of a text file, which Arrow parses a piece at a time.

Python's `csv` sees only a piece that Arrow rejects. It names the faulty line, or finds that
comments or padding were the only trouble.
"""

import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .arrays import TEXT, take, text_array, text_scalar, to_numpy
from .cells import spells_number, texts, trim
from .layout import Layout
from .lines import DOS_END, Row, cut_to_width, is_blank, is_comment, read_rows
from .source import Batch

PIECE_CHARACTERS = 2**22
PIECE_PER_COLUMN = 1_000  # Arrow has a cost for each column of each piece
_MANY_REPEATS = 100  # in the head of a column that Arrow encodes as it parses, twice as fast
_ENCODED = pa.dictionary(pa.int32(), TEXT)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)


class _Piece(NamedTuple):
    lines: np.ndarray  # the line number of each row
    columns: Batch

    def without(self, rows: np.ndarray) -> "_Piece":
        if not len(rows):
            return self
        kept = np.delete(np.arange(len(self.lines)), rows)
        return _Piece(self.lines[kept], [take(column, kept) for column in self.columns])


class Body:
    """The rows of `text` from the first sample on. Messages call a row by `unit`."""

    def __init__(
        self, text: IO[str], delimiter: str, layout: Layout, unit: str, notes: list[str]
    ) -> None:
        self.text = text
        self.delimiter = delimiter
        self.width = layout.width
        self.header = layout.header
        self.first_line = layout.samples[0].line
        self.unit = unit
        self.notes = notes
        self.types = _column_types(layout)

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """The samples: all rows but the blank ones, comments and repeats of the header."""
        skipped_lines: list[int] = []
        blank_lines: list[int] = []
        header = self._unmistakable_header()
        last = None
        for piece in self._pieces(skipped_lines):
            blank = _rows_equal(piece.columns, [""] * self.width)
            headers = _rows_equal(piece.columns, header) if header else np.empty(0, int)
            blank_lines += piece.lines[blank].tolist()
            skipped_lines += piece.lines[headers].tolist()
            samples = piece.without(np.append(blank, headers))
            if len(samples.lines):
                last = samples
                yield [samples.columns[j] for j in columns]
        if last is not None:
            self._refuse_totals(last.columns)
            self._note_skipped(skipped_lines, [n for n in blank_lines if n < last.lines[-1]])

    def _unmistakable_header(self) -> list[str] | None:
        """The header, if it has a word, so that an equal row further down is no sample."""
        if self.header is None or self.width == 1:
            return None
        has_word = any(len(name) > 1 and not spells_number(name) for name in self.header)
        return self.header if has_word else None

    def _pieces(self, comment_lines: list[int]) -> Iterator[_Piece]:
        self.text.seek(0)
        for _ in range(self.first_line - 1):
            self.text.readline()
        line = self.first_line
        while content := self._next_lines():
            if columns := self._parse_with_arrow(content):
                n_lines = len(columns[0])
                yield _Piece(np.arange(line, line + n_lines), columns)
                if '"' in content:  # quoted cells may hold line breaks
                    n_lines = max(n_lines, content.count("\n"))
            else:
                lines = io.StringIO(content, newline="").readlines()
                rows, n_lines = read_rows(lines, self.text, self.delimiter, line)
                if tidy_rows := self._tidied(rows, comment_lines):
                    yield _piece_of(tidy_rows)
            line += n_lines

    def _next_lines(self) -> str:
        size = max(PIECE_CHARACTERS, PIECE_PER_COLUMN * self.width)
        content = self.text.read(size) + self.text.readline()
        return content.lstrip("\ufeff")

    def _parse_with_arrow(self, content: str) -> Batch | None:
        """None unless every row has the right number of fields, and every quote is in order."""
        if self._is_padded(content) or DOS_END in content or not self.delimiter.isascii():
            return None
        encoded = content.encode()
        has_quotes = '"' in content
        block_size = len(encoded) // 2 + 2**20  # Arrow parses the two halves at once
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(encoded),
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
        last_cell = table.column(self.width - 1)[-1].as_py()
        if has_quotes and _may_end_in_open_quote(content, last_cell):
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

    def _tidied(self, rows: list[Row], comment_lines: list[int]) -> list[Row]:
        """The rows at the table's width. The lines of those left out join `comment_lines`."""
        tidy_rows = []
        for row in rows:
            if len(row.cells) == self.width:
                tidy_rows.append(row)
            elif is_blank(row.cells):
                tidy_rows.append(Row(row.line, [""] * self.width))
            elif is_comment(row.cells) or self._is_short_header(row.cells):
                comment_lines.append(row.line)
            else:
                tidy_rows.append(Row(row.line, cut_to_width(row, self.width, self.unit)))
        return tidy_rows

    def _is_short_header(self, cells: list[str]) -> bool:
        return ["", *map(trim, cells)] == self.header

    def _refuse_totals(self, columns: Batch) -> None:
        """Refuse a last row that begins with a word such as "Total", which no other row has."""
        for column in columns:
            cell = trim(column[-1].as_py())
            if not cell:
                continue
            if _TOTAL.fullmatch(cell) and len(_rows_equal([column], [cell])) == 1:
                raise ValueError(
                    f"The last {self.unit} ({cell!r}) holds totals, not a sample. Delete it."
                )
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


def _column_types(layout: Layout) -> dict[str, pa.DataType]:
    """The type in which Arrow parses each column, by the column's number."""
    rows = [row.cells for row in layout.samples if len(row.cells) == layout.width]
    types = dict.fromkeys(map(str, range(layout.width)), TEXT)
    for j, cells in enumerate(zip(*rows, strict=True)):
        if len(cells) - len(set(cells)) > _MANY_REPEATS:
            types[str(j)] = _ENCODED
    return types


def _piece_of(rows: list[Row]) -> _Piece:
    columns = zip(*(row.cells for row in rows), strict=True)
    return _Piece(np.array([row.line for row in rows]), list(map(text_array, columns)))


def _may_end_in_open_quote(content: str, last_cell: str) -> bool:
    """Arrow ends an open quote at the end of its input, so the last cell takes the line break."""
    return last_cell.endswith(("\r", "\n")) or not content.endswith(("\r", "\n"))


def _rows_equal(columns: Batch, cells: list[str]) -> np.ndarray:
    """The rows that hold just these cells."""
    rows = np.arange(len(columns[0]))
    for column, cell in zip(columns, cells, strict=True):
        candidates = take(column, rows) if len(rows) < len(column) else column
        is_equal = pc.equal(texts(candidates), text_scalar(cell))
        rows = rows[to_numpy(pc.indices_nonzero(is_equal))]
        if not len(rows):
            break
    return rows
