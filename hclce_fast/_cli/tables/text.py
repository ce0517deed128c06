"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import IO

from .choice import Request
from .grid import read_grid
from .layout import Row, usual_width
from .table import LabelTable

MAX_LINE = 2**24
_SNIFFED_LINES = 200
_SNIFFED_CHARACTERS = 2**20
_DELIMITERS = "\t;,|"  # a tie goes to the first, since commas also occur inside numbers
_SPELLED = {"\\t": "\t", "tab": "\t", "space": " "}
_END = "\uffff"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(
    file: IO[bytes],
    request: Request,
    header: bool | None,
    delimiter: str | None,
    encoding: str | None,
) -> LabelTable:
    def read(codec: str, *assumed: str) -> LabelTable:
        notes = list(assumed)
        rows = _rows(_lines(file, codec, notes), delimiter, notes)
        return read_grid(rows, request, header, notes, "line")

    codec = encoding or _marked_encoding(file.read(4096))
    try:
        try:
            return read(codec or "utf-8")
        except UnicodeDecodeError:
            if codec or _has_utf8(file):
                raise
        return read("cp1252", "The file is not UTF-8: assumed Windows-1252 (see --encoding).")
    except UnicodeDecodeError as error:
        near = error.object[max(0, error.start - 20) : error.end + 20]
        raise ValueError(
            f"The file is not valid {codec or 'UTF-8'} text near {near!r}. Name its encoding with "
            "--encoding; if that is right, the file is truncated or corrupt."
        ) from error


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _has_utf8(file: IO[bytes]) -> bool:
    """Whether UTF-8 letters occur, which rules out Windows-1252 for the file as a whole."""
    file.seek(0)
    blocks = iter(lambda: file.read(2**20), b"")
    return not all(text.isascii() for text in codecs.iterdecode(blocks, "utf-8", "ignore"))


def _lines(file: IO[bytes], codec: str, notes: list[str]) -> Iterator[str]:
    file.seek(0)
    try:
        text = io.TextIOWrapper(file, codec, newline="")
    except LookupError as error:
        raise ValueError(f"--encoding {codec!r} is unknown. Try utf-8 or cp1252.") from error
    last = "\n"
    try:
        while line := text.readline(MAX_LINE).lstrip("\ufeff"):
            if "\0" in line:
                raise ValueError(
                    "The file has zero bytes, so it is corrupt or not a table. Give CSV, TSV, "
                    "Parquet, xlsx or .npy, or name the text's encoding with --encoding."
                )
            if line != "\x1a":  # the end-of-file mark of DOS
                yield (last := line)
    finally:
        if not file.closed:
            text.detach()
    if last[-1] not in "\r\n":
        notes.append("The last line has no line break: check that the file is complete.")


def _rows(lines: Iterator[str], delimiter: str | None, notes: list[str]) -> Iterator[Row]:
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) >= _SNIFFED_LINES or size > _SNIFFED_CHARACTERS:
            break
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        head[0], delimiter = "\n", delimiter or declared[1]
    delimiter = _SPELLED.get(delimiter, delimiter) if delimiter else _sniff(head, notes)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter takes one character, tab or space, not {delimiter!r}.")

    # An unclosed quote swallows the end mark, which shows it.
    reader = _split(itertools.chain(head, lines, [_END]), delimiter)
    number = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                raise csv.Error("a quote is never closed")
            yield number, cells
            number = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise ValueError(
            f"Line {number:,} cannot be read ({error}). The file is truncated, or has a stray "
            "quote there: correct the line or export the file again."
        ) from error


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _sniff(lines: list[str], notes: list[str]) -> str:
    """The delimiter that splits the most lines into equally many fields."""
    lines = [line for line in lines if not line.startswith("#")] or lines

    def support(delimiter: str) -> int:
        try:
            widths = [len(cells) for cells in _split(lines, delimiter) if cells]
        except csv.Error:
            return 0
        width = usual_width(widths)
        return sum(max(2, width - 1) <= found <= width for found in widths)

    scores = {delimiter: support(delimiter) for delimiter in _DELIMITERS}
    best, second = sorted(scores, key=lambda delimiter: -scores[delimiter])[:2]
    if not scores[best]:
        if support(" ") <= 0.8 * sum(not line.isspace() for line in lines):
            return ","
        notes.append("Assumed that spaces separate the fields (see --delimiter).")
        return " "
    if scores[second] == scores[best]:
        notes.append(f"Assumed that {best!r} separates fields, not {second!r} (see --delimiter).")
    return best
