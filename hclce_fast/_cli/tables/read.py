"""Opening a file, and handing it to the reader for its content."""

import contextlib
import gzip
import shutil
import sys
import tempfile
import zlib
from collections.abc import Sequence
from typing import IO, Any

from .choice import Request
from .grid import read_grid
from .npy import read_npy
from .parquet import read_parquet
from .table import LabelTable, damage_reported
from .text import read_text
from .workbook import sheet_rows

_FORMATS = {
    b"\x1f\x8b": "gzip",
    b"\x93NUMPY": ".npy",
    b"PAR1\x15": "Parquet",
    b"PK\x03\x04": "xlsx",
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"\x89HDF": "an HDF5 file (such as .h5ad)",
    b"ARROW1": "a Feather file",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"X\n\x00\x00": "an R data file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)


def read_table(
    path: str,
    *,
    columns: Sequence[str] = (),
    exclude: Sequence[str] = (),
    id_column: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> LabelTable:
    """Read the labels in `path` ("-" is standard input). The keywords are the command's flags."""
    request = Request(columns, exclude, id_column)
    with contextlib.ExitStack() as stack, damage_reported("gzip", _GZIP_ERRORS):
        file = _open(path, stack)
        kind = _format(file)
        if kind == "gzip":
            unpacked: Any = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
            kind = _format(unpacked)
            file = unpacked if kind == "text" else _spool(unpacked, stack)
        for flag, value, kinds in (
            ("--header or --no-header", header, ("text", "xlsx")),
            ("--delimiter", delimiter, ("text",)),
            ("--encoding", encoding, ("text",)),
            ("--sheet", sheet, ("xlsx",)),
        ):
            if value is not None and kind not in kinds:
                raise ValueError(f"{flag} does not apply to {kind} files. Leave it out.")
        if kind == "text":
            return read_text(file, request, header, delimiter, encoding)
        if kind == "xlsx":
            return read_grid(sheet_rows(file, sheet), request, header, [], "row")
        if kind == "gzip":
            raise ValueError("The file is compressed twice. Unpack it with gunzip first.")
        return read_npy(file, request) if kind == ".npy" else read_parquet(file, request, stack)


def _open(path: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """The input as a file that can be read more than once."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return _spool(sys.stdin.buffer, stack)
    try:
        file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    except OSError as error:
        raise type(error)(
            f"Cannot read {path}: {error.strerror}. Name a readable file, or - for standard input."
        ) from error
    return file if file.seekable() else _spool(file, stack)


def _spool(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy


def _format(file: IO[bytes]) -> str:
    start = file.read(8)
    file.seek(0)
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise ValueError(f"The file is {what}. Save it as CSV, TSV, Parquet, xlsx or .npy.")
    return next((kind for magic, kind in _FORMATS.items() if start.startswith(magic)), "text")
