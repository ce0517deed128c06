"""Opening the files, and handing each to the reader for its content."""

import contextlib
import glob
import gzip
import os
import re
import shutil
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import IO, Any

from ..._input.blocks import CodedTable
from ..._input.unmatched import stand_alone
from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .binary import read_h5ad, read_npy, read_parquet, read_parquet_folder, read_workbook
from .choice import Choice, check_labels, no_labels
from .coding import LabelTable, label_table
from .formats import GZIP_ERRORS, format_of
from .joining import errors_about, file_names, join
from .raw import RESULT_COLUMNS, RawTable, damage_reported
from .reshape import pivot, transpose
from .text import read_text

_FORMATS_OF_FLAG = {
    "header": ("text", "xlsx"),
    "delimiter": ("text",),
    "encoding": ("text",),
    "sheet": ("xlsx",),
}
_JOIN_BYTES_PER_ROW = 24  # for finding each row's place


def expand_wildcards(arguments: list[str]) -> list[str]:
    """The files that the arguments name, where the shell has left `*`, `?` or `[...]` in them."""
    paths = []
    for argument in arguments:
        is_literal = argument == "-" or os.path.lexists(argument)
        matches = [] if is_literal else sorted(glob.glob(argument))
        paths += matches or [argument]
    return paths


def read_tables(flags: Namespace) -> LabelTable:
    """The labels in the files ("-" is standard input), joined by id if there are several."""
    paths = flags.files
    if len(paths) > MAX_PARTITIONS:
        raise ValueError(f"There are {len(paths):,} files, and the limit is {MAX_PARTITIONS:,}.")
    if len(paths) > 1:
        table = _read_several(paths, flags)
    else:
        table, choice = _read(paths[0], flags, alone=True)
        table.notes += check_labels(choice, bool(flags.columns), alone=True)
    if flags.unmatched is not None:
        table.labels = CodedTable(*stand_alone(table.labels, no_labels(flags)), table.names)
    table.notes = list(dict.fromkeys(table.notes))
    return table


def _read_several(paths: list[str], flags: Namespace) -> LabelTable:
    tables: dict[str, LabelTable] = {}
    choices: dict[str, Choice] = {}
    n_rows = 0
    for path, name in zip(paths, file_names(paths), strict=True):
        if path in tables:
            raise ValueError(f"{path} is named twice, which would double its vote. Name it once.")
        reference = flags.reference and flags.reference.removeprefix(f"{name}:")
        own_flags = _with(flags, reference=reference)
        with errors_about(path):
            tables[path], choices[path] = _read(path, own_flags, alone=False)
        n_rows += len(tables[path].labels.codes)
        require_memory(_JOIN_BYTES_PER_ROW * n_rows, f"Joining the first {len(tables):,} files")
    return join(tables, choices, flags)


def _with(flags: Namespace, **changes: Any) -> Namespace:
    return Namespace(**vars(flags) | changes)


def _read(path: str, flags: Namespace, alone: bool) -> tuple[LabelTable, Choice]:
    with contextlib.ExitStack() as stack, damage_reported("gzip", GZIP_ERRORS):
        table = _raw_table(path, flags, alone, stack)
        if table.names == RESULT_COLUMNS:  # an earlier result
            table.index = [0]
            if not alone:  # these flags describe the other files
                flags = _with(flags, long=[], transpose=False, id_column=[])
        if flags.long or flags.transpose:
            table = pivot(table, flags) if flags.long else transpose(table, flags)
            flags = _with(flags, id_column=[])  # the wide form marks its ids
        return label_table(table, flags, alone)


def _raw_table(path: str, flags: Namespace, alone: bool, stack: contextlib.ExitStack) -> RawTable:
    is_folder = path != "-" and os.path.isdir(path)
    content: Any
    content, kind = (Path(path), "Parquet") if is_folder else _unpacked(_open(path, stack), stack)
    for flag, kinds in _FORMATS_OF_FLAG.items():
        if alone and getattr(flags, flag) is not None and kind not in kinds:
            raise ValueError(f"--{flag} does not apply to {kind} files. Leave it out.")

    if kind == "text":
        return read_text(content, _has_header(flags), flags.delimiter, flags.encoding)
    if kind == "xlsx":
        return read_workbook(content, flags.sheet, _has_header(flags))
    if kind == ".npy":
        return read_npy(content)
    if kind == ".h5ad":
        return read_h5ad(content)
    return read_parquet_folder(content) if is_folder else read_parquet(content)


def _has_header(flags: Namespace) -> bool | None:
    """What the flags say. Names for --long imply a header, unless they are column1 and so on."""
    names_columns = not all(re.fullmatch(r"column\d+", name) for name in flags.long)
    return True if flags.header is None and names_columns else flags.header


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
