"""The rows of a text file, which Arrow parses a piece at a time.

Python's `csv` sees only the head, and a piece that Arrow rejects: it names the faulty line, or
finds that comments or padding were the only trouble.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .cells import TEXT, is_number, parse, texts, trim
from .layout import Row, fit_row, is_comment
from .source import Batch

PIECE_CHARACTERS = 2**22
PIECE_PER_COLUMN = 1_000  # Arrow has a cost for each column of each piece
DOS_END = "\x1a"
_END = "\uffff"
_ENCODED = pa.dictionary(pa.int32(), TEXT)
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def numbered_rows(lines: list[str], rest: IO[str], delimiter: str, first: int) -> list[Row]:
    """The rows that begin in `lines`. If the last one goes on, `lines` grows by those of `rest`."""

    def extended() -> Iterator[str]:
        yield from lines
        for line in iter(rest.readline, ""):
            lines.append(line)
            yield line
        yield _END  # an unclosed quote swallows this mark, which shows it

    reader = split(extended(), delimiter)
    rows, done = [], 0
    try:
        while done < len(lines):
            cells = next(reader)
            if cells and cells[-1].endswith(_END):
                raise csv.Error("a quote is never closed")
            rows.append((first + done, [] if cells == [DOS_END] else cells))
            done = reader.line_num  # type: ignore[attr-defined]
    except csv.Error as error:
        raise ValueError(
            f"Line {first + done:,} cannot be read ({error}). The file is truncated, or has a "
            "stray quote there: correct the line or export the file again."
        ) from error
    return rows


@dataclass
class Body:
    """The rows from `first_line` on. Messages call a row by `unit`."""

    text: IO[str]
    delimiter: str
    width: int
    header: list[str] | None
    first_line: int
    repetitive: set[int]  # columns that Arrow encodes as it parses, which is twice as fast
    unit: str
    notes: list[str]

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """The samples: all rows but the blank ones, comments and repeats of the header."""
        skipped: list[int] = []
        blank: list[int] = []
        header = self.header or []
        worded = self.width > 1 and any(len(n) > 1 and not is_number(parse(n)) for n in header)
        last, last_line = [], 0
        for lines, batch in self._pieces(skipped):
            empty = _rows_equal(batch, [""] * self.width)
            repeats = _rows_equal(batch, header) if worded else empty[:0]
            blank += lines[empty].tolist()
            skipped += lines[repeats].tolist()
            kept = np.delete(np.arange(len(lines)), np.append(empty, repeats))
            if len(kept):
                last = batch if len(kept) == len(lines) else [part.take(kept) for part in batch]
                last_line = lines[kept[-1]]
                yield [last[j] for j in columns]
        self._refuse_totals(last)
        if skipped:
            self.notes.append(
                f"Skipped {len(skipped):,} comment(s) or repeated header(s), first {self.unit} "
                f"{min(skipped):,}."
            )
        if inside := [line for line in blank if line < last_line]:
            self.notes.append(
                f"Skipped {len(inside):,} blank {self.unit}(s), first {self.unit} {inside[0]:,}. "
                "For a sample without labels, write NA in its cells."
            )

    def _pieces(self, comments: list[int]) -> Iterator[tuple[np.ndarray, Batch]]:
        """The line numbers and the cells of each piece."""
        self.text.seek(0)
        for _ in range(self.first_line - 1):
            self.text.readline()
        line, size = self.first_line, max(PIECE_CHARACTERS, PIECE_PER_COLUMN * self.width)
        while piece := (self.text.read(size) + self.text.readline()).lstrip("\ufeff"):
            if batch := self._parse(piece):
                yield np.arange(line, line + len(batch[0])), batch
                line += max(len(batch[0]), piece.count("\n") if '"' in piece else 0)
                continue
            lines = io.StringIO(piece, newline="").readlines()
            rows = numbered_rows(lines, self.text, self.delimiter, line)
            line += len(lines)
            if rows := list(self._tidied(rows, comments)):
                numbers, cells = zip(*rows, strict=True)
                yield np.array(numbers), [pa.array(c, TEXT) for c in zip(*cells, strict=True)]

    def _parse(self, piece: str) -> Batch | None:
        """None unless every row has the right number of fields, and every quote is in order."""
        if self._is_padded(piece) or DOS_END in piece or not self.delimiter.isascii():
            return None
        types = {str(j): _ENCODED if j in self.repetitive else TEXT for j in range(self.width)}
        content, quoted = piece.encode(), '"' in piece
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    column_names=list(types), block_size=len(content) // 2 + 2**20
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=quoted,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=types),
            )
        except pa.ArrowInvalid:
            return None
        if quoted and _may_be_open(piece, table.column(self.width - 1)[-1].as_py()):
            return None
        return [column.combine_chunks() for column in table.columns]

    def _is_padded(self, piece: str) -> bool:
        """Whether there are spaces that Arrow would take for a cell, or that hide a quote."""
        if self.delimiter == " ":
            framed = f"\n{piece}\n"
            return any(gap in framed for gap in ("  ", "\n ", " \n", "\r ", " \r"))
        padded_quote = f'(^|[\r\n{re.escape(self.delimiter)}]) +"'
        return '"' in piece and ' "' in piece and bool(re.search(padded_quote, piece))

    def _tidied(self, rows: list[Row], comments: list[int]) -> Iterator[Row]:
        for number, cells in rows:
            if len(cells) == self.width:
                yield number, cells
            elif not any(map(trim, cells)):
                yield number, [""] * self.width
            elif is_comment(cells) or self._is_short_header(cells):
                comments.append(number)
            else:
                yield number, fit_row((number, cells), self.width, self.unit)

    def _is_short_header(self, cells: list[str]) -> bool:
        return ["", *map(trim, cells)] == self.header

    def _refuse_totals(self, batch: Batch) -> None:
        for column in batch:
            if cell := trim(column[-1].as_py()):
                if _TOTAL.fullmatch(cell) and len(_rows_equal([column], [cell])) == 1:
                    raise ValueError(
                        f"The last {self.unit} ({cell!r}) holds totals, not a sample. Delete it."
                    )
                return


def _may_be_open(piece: str, last_cell: str) -> bool:
    """Arrow ends an open quote at the end of its input, so the last cell takes the line break."""
    return last_cell.endswith(("\r", "\n")) or not piece.endswith(("\r", "\n"))


def _rows_equal(batch: Batch, cells: list[str]) -> np.ndarray:
    """The rows that hold just these cells."""
    rows = np.arange(len(batch[0]))
    for column, cell in zip(batch, cells, strict=True):
        left = column.take(rows) if len(rows) < len(column) else column
        rows = rows[pc.indices_nonzero(pc.equal(texts(left), cell)).to_numpy()]
        if not len(rows):
            break
    return rows
