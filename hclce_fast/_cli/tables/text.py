"""The head of a text file: its encoding, its delimiter and its column names."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from typing import IO

from .body import DOS_END, Body, numbered_rows, split
from .cells import trim
from .layout import split_head, usual_width
from .source import Source, check_not_empty, numbered_names

HEAD_LINES, HEAD_LINES_AT_LEAST, HEAD_CHARACTERS, MAX_LINE = 1_000, 5, 2**20, 2**24
_SNIFFED_LINES = 200
_DELIMITERS = "\t;,|"  # a tie goes to the first, since commas also occur inside numbers
_SPELLED = {"\\t": "\t", "tab": "\t", "space": " "}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(
    file: IO[bytes],
    header: bool | None,
    delimiter: str | None,
    encoding: str | None,
    unit: str = "line",
) -> Source:
    """Open delimited text, whose rows the messages call by `unit`."""
    notes: list[str] = []
    codec = _checked_encoding(file, encoding, notes)
    file.seek(0)
    text = io.TextIOWrapper(file, codec, newline="")
    top = list(_head_lines(text))
    if top and (declared := re.fullmatch(r'"?sep=(.)"?\s*', top[0])):
        top[0], delimiter = "\n", delimiter or declared[1]
    delimiter = _SPELLED.get(delimiter, delimiter) if delimiter else _sniff(top, notes)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter takes one character, tab or space, not {delimiter!r}.")
    head = [row for row in numbered_rows(top, text, delimiter, 1) if any(map(trim, row[1]))]
    check_not_empty(len(head))
    width, names, data = split_head(head, header, notes, unit)
    check_not_empty(len(data))
    columns = zip(*(cells for _, cells in data if len(cells) == width), strict=True)
    repetitive = {j for j, cells in enumerate(columns) if len(set(cells)) < len(cells) - 100}
    body = Body(text, delimiter, width, names, data[0][0], repetitive, unit, notes)
    return Source(names or numbered_names(width), body.batches, notes)


def _head_lines(text: IO[str]) -> Iterator[str]:
    n_filled = size = 0
    while n_filled < HEAD_LINES and (size < HEAD_CHARACTERS or n_filled < HEAD_LINES_AT_LEAST):
        if not (line := text.readline(MAX_LINE)):
            return
        n_filled, size = n_filled + (not line.isspace()), size + len(line)
        yield line.lstrip("\ufeff")


def _checked_encoding(file: IO[bytes], encoding: str | None, notes: list[str]) -> str:
    """The encoding, once all of the file is known to be text in it."""
    codec = encoding or _marked_encoding(file.read(4096))
    try:
        "".encode(codec or "utf-8")  # refuses an unknown codec, and one that is not for text
        try:
            _check_text(file, codec or "utf-8", notes)
            return codec or "utf-8"
        except UnicodeDecodeError:
            if codec or not all(block.isascii() for block in _decoded(file, "utf-8", "ignore")):
                raise  # UTF-8 letters elsewhere rule out Windows-1252
        notes.append("The file is not UTF-8: assumed Windows-1252 (see --encoding).")
        _check_text(file, "cp1252", notes)
        return "cp1252"
    except LookupError as error:
        raise ValueError(f"--encoding {codec!r} is unknown. Try utf-8 or cp1252.") from error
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


def _decoded(file: IO[bytes], codec: str, errors: str = "strict") -> Iterator[str]:
    file.seek(0)
    return codecs.iterdecode(iter(lambda: file.read(2**20), b""), codec, errors)


def _check_text(file: IO[bytes], codec: str, notes: list[str]) -> None:
    block = ""
    for block in _decoded(file, codec):
        if "\0" in block:
            raise ValueError(
                "The file has zero bytes, so it is corrupt or not a table. Give CSV, TSV, "
                "Parquet, xlsx, .npy or .h5ad, or name the text's encoding with --encoding."
            )
    if block.rstrip(DOS_END)[-1:] not in "\r\n":
        notes.append("The last line has no line break: check that the file is complete.")


def _sniff(lines: list[str], notes: list[str]) -> str:
    """The delimiter that splits the most lines into equally many fields."""
    lines = ([line for line in lines if not line.startswith("#")] or lines)[:_SNIFFED_LINES]

    def support(delimiter: str) -> int:
        try:
            widths = [len(cells) for cells in split(lines, delimiter) if cells]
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
