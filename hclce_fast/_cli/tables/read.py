"""Opening the files, and handing each to the reader for its content."""

import contextlib
import dataclasses
import gzip
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .h5ad import read_h5ad
from .join import join
from .npy import read_npy
from .parquet import MAGIC, read_parquet, read_parquet_folder
from .request import Request, matches
from .reshape import pivot, transpose
from .source import Source, damage_reported
from .table import LabelTable, label_table
from .text import read_text
from .workbook import read_workbook

_FORMATS = {
    b"\x1f\x8b": "gzip",
    b"\x93NUMPY": ".npy",
    MAGIC: "Parquet",
    b"PK\x03\x04": "xlsx",
    b"\x89HDF": ".h5ad",
}
_FLAGS = {  # the formats that each applies to
    "header": ("text", "xlsx"),
    "delimiter": ("text",),
    "encoding": ("text",),
    "sheet": ("xlsx",),
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"ARROW1": "a Feather file",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"X\n\x00\x00": "an R data file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)


def read_tables(paths: Sequence[str], request: Request) -> LabelTable:
    """The labels in the files ("-" is standard input), joined by id if there are several."""
    if len(paths) > MAX_PARTITIONS:
        raise ValueError(f"There are {len(paths):,} files, and the limit is {MAX_PARTITIONS:,}.")
    if len(paths) == 1:
        return _read(paths[0], request, alone=True)
    tables: dict[str, LabelTable] = {}
    n_bytes = 0
    for path in paths:
        if path in tables:
            raise ValueError(f"{path} is named twice, which would double its vote. Name it once.")
        try:
            tables[path] = _read(path, request, alone=False)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        n_bytes += 24 * len(tables[path].labels.codes)  # for finding each row's place
        require_memory(n_bytes, f"Joining the first {len(tables):,} files")
    names = [name for t in tables.values() for name in t.names + [n for n, _ in t.left_out]]
    for flag, patterns in (("--columns", request.columns), ("--exclude", request.exclude)):
        matches(patterns, list(dict.fromkeys(names)), flag)
    return join(tables)


def _read(path: str, request: Request, alone: bool) -> LabelTable:
    with contextlib.ExitStack() as stack, damage_reported("gzip", _GZIP_ERRORS):
        source = _source(path, request, alone, stack)
        if request.long or request.transpose:
            source = (pivot if request.long else transpose)(source, request)
            request = dataclasses.replace(request, id_column=())
        return label_table(source, request, alone)


def _source(path: str, request: Request, alone: bool, stack: contextlib.ExitStack) -> Source:
    file = None if path != "-" and os.path.isdir(path) else _open(path, stack)
    kind = _format(file) if file else "Parquet"
    if kind == "gzip":
        unpacked: Any = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
        kind = _format(unpacked)
        file = unpacked if kind == "text" else _spool(unpacked, stack)
    for flag, kinds in _FLAGS.items():
        if alone and getattr(request, flag) is not None and kind not in kinds:
            raise ValueError(f"--{flag} does not apply to {kind} files. Leave it out.")
    header = request.header
    if header is None and request.long:
        header = not all(re.fullmatch(r"column\d+", name) for name in request.long) or None
    if file is None:
        return read_parquet_folder(Path(path))
    if kind == "text":
        return read_text(file, header, request.delimiter, request.encoding)
    if kind == "xlsx":
        return read_workbook(file, request.sheet, header)
    if kind == "gzip":
        raise ValueError("The file is compressed twice. Unpack it with gunzip first.")
    return {".npy": read_npy, ".h5ad": read_h5ad, "Parquet": read_parquet}[kind](file)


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
    start = file.read(512)
    file.seek(0)
    zipped_name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    if start.startswith(b"PK\x03\x04") and zipped_name.endswith(b".npy"):
        raise ValueError("The file is an .npz archive. Save the labels alone with numpy.save.")
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise ValueError(f"The file is {what}. Save it as CSV, TSV, Parquet or xlsx.")
    return next((kind for magic, kind in _FORMATS.items() if start.startswith(magic)), "text")
