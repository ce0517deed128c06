"""Opening the files, and handing each to the reader for its content."""

import contextlib
import dataclasses
import glob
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
from .formats import format_of
from .h5ad import read_h5ad
from .join import file_names, join
from .npy import read_npy
from .request import ColumnNames, Request
from .reshape import pivot, transpose
from .source import Source, damage_reported
from .table import LabelTable, label_table
from .text import read_text
from .workbook import read_workbook

_FORMATS_OF_FLAG = {
    "header": ("text", "xlsx"),
    "delimiter": ("text",),
    "encoding": ("text",),
    "sheet": ("xlsx",),
}
_GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
_JOIN_BYTES_PER_ROW = 24  # for finding each row's place


def expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """The files that the arguments name, where the shell has left `*`, `?` or `[...]` in them."""
    paths = []
    for argument in arguments:
        is_literal = argument == "-" or os.path.lexists(argument)
        matches = [] if is_literal else sorted(glob.glob(argument))
        paths += matches or [argument]
    return paths


def read_tables(paths: Sequence[str], request: Request) -> LabelTable:
    """The labels in the files ("-" is standard input), joined by id if there are several."""
    if len(paths) > MAX_PARTITIONS:
        raise ValueError(f"There are {len(paths):,} files, and the limit is {MAX_PARTITIONS:,}.")
    if len(paths) == 1:
        return _read(paths[0], request, alone=True)
    tables: dict[str, LabelTable] = {}
    n_rows = 0
    for path, name in zip(paths, file_names(list(paths)), strict=True):
        if path in tables:
            raise ValueError(f"{path} is named twice, which would double its vote. Name it once.")
        reference = request.reference and request.reference.removeprefix(f"{name}:")
        try:
            own_request = dataclasses.replace(request, reference=reference)
            tables[path] = _read(path, own_request, alone=False)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
        n_rows += len(tables[path].labels.codes)
        require_memory(_JOIN_BYTES_PER_ROW * n_rows, f"Joining the first {len(tables):,} files")
    _check_patterns(request, list(tables.values()))
    return join(tables, request.reference)


def _check_patterns(request: Request, tables: list[LabelTable]) -> None:
    """Refuse a value of --columns or --exclude that matches in none of the files."""
    for flag, patterns in (("--columns", request.columns), ("--exclude", request.exclude)):
        for pattern in patterns:
            if not any(pattern in table.matched for table in tables):
                names = [name for table in tables for name in table.names]
                names += [name for table in tables for name, _ in table.left_out]
                raise ColumnNames(list(dict.fromkeys(names))).no_match(pattern, flag)


def _read(path: str, request: Request, alone: bool) -> LabelTable:
    with contextlib.ExitStack() as stack, damage_reported("gzip", _GZIP_ERRORS):
        source = _source(path, request, alone, stack)
        if request.long or request.transpose:
            source = pivot(source, request) if request.long else transpose(source, request)
            request = dataclasses.replace(request, id_column=())  # the wide form marks its ids
        return label_table(source, request, alone)


def _source(path: str, request: Request, alone: bool, stack: contextlib.ExitStack) -> Source:
    is_folder = path != "-" and os.path.isdir(path)
    content: Any
    if is_folder:
        content, kind = Path(path), "Parquet"
    else:
        content, kind = _unpacked(_open(path, stack), stack)
    for flag, kinds in _FORMATS_OF_FLAG.items():
        if alone and getattr(request, flag) is not None and kind not in kinds:
            raise ValueError(f"--{flag} does not apply to {kind} files. Leave it out.")

    if kind == "text":
        return read_text(content, _has_header(request), request.delimiter, request.encoding)
    if kind == "xlsx":
        return read_workbook(content, request.sheet, _has_header(request))
    if kind == ".npy":
        return read_npy(content)
    if kind == ".h5ad":
        return read_h5ad(content)
    from .parquet import read_parquet, read_parquet_folder  # slow to import

    return read_parquet_folder(content) if is_folder else read_parquet(content)


def _has_header(request: Request) -> bool | None:
    """What the flags say. Names for --long imply a header, unless they are column1 and so on."""
    names_columns = not all(re.fullmatch(r"column\d+", name) for name in request.long)
    return True if request.header is None and names_columns else request.header


def _open(path: str, stack: contextlib.ExitStack) -> IO[bytes]:
    """The input as a file that can be read more than once."""
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return _temporary_copy(sys.stdin.buffer, stack)
    try:
        file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    except OSError as error:
        raise type(error)(
            f"Cannot read {path}: {error.strerror}. Name a readable file, or - for standard input."
        ) from error
    return file if file.seekable() else _temporary_copy(file, stack)


def _unpacked(file: IO[bytes], stack: contextlib.ExitStack) -> tuple[IO[bytes], str]:
    """The content inside any gzip, and its format."""
    kind = format_of(file)
    if kind != "gzip":
        return file, kind
    inner: Any = stack.enter_context(gzip.GzipFile(fileobj=file, mode="rb"))
    inner_kind = format_of(inner)
    if inner_kind == "gzip":
        raise ValueError("The file is compressed twice. Unpack it with gunzip first.")
    if inner_kind == "text":
        return inner, inner_kind
    return _temporary_copy(inner, stack), inner_kind  # binary formats are not read in order


def _temporary_copy(stream: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy
