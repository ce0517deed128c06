"""Opening the files, handing each to the reader for its content, and joining them by id."""

import contextlib
import glob
import gzip
import os
import re
import shlex
import shutil
import sys
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.blocks import CodedTable, Column
from ..._input.frames import Joined, distinct_names, join_ids
from ..._input.unmatched import stand_alone
from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .binary import read_h5ad, read_npy, read_parquet, read_parquet_folder, read_workbook
from .columns import Choice, LabelTable, check_labels, label_table, no_labels
from .formats import GZIP_ERRORS, format_of
from .id_columns import respellings
from .raw import EMPTY, RESULT_COLUMNS, ColumnNames, RawTable, check_grid, damage_reported, listed
from .reshape import pivot, transpose
from .text import read_text
from .traits import accept_linked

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
    for path, name in zip(paths, _file_names(paths), strict=True):
        if path in tables:
            raise ValueError(f"{path} is named twice, which would double its vote. Name it once.")
        reference = flags.reference and flags.reference.removeprefix(f"{name}:")
        own_flags = _with(flags, reference=reference)
        with _errors_about(path):
            tables[path], choices[path] = _read(path, own_flags, alone=False)
        n_rows += len(tables[path].labels.codes)
        require_memory(_JOIN_BYTES_PER_ROW * n_rows, f"Joining the first {len(tables):,} files")
    return _join(tables, choices, flags)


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


Tables = dict[str, LabelTable]  # by path

_ADVICE = (
    "If the ids are in another column, or take two, give --id-column for each. For a long table, "
    "give --long."
)


def _join(tables: Tables, choices: dict[str, Choice], flags: Namespace) -> LabelTable:
    """All samples, in the order of their first appearance."""
    _check_patterns([choice.header for choice in choices.values()], flags)
    _check_other_ids(choices)
    id_lists = [_required_ids(path, table) for path, table in tables.items()]
    joined = join_ids(id_lists, list(tables), _ADVICE)
    labels = _joined_labels(tables, joined)

    runs = [column for choice in choices.values() for column in choice.used.values()]
    accept_linked(dict(enumerate(runs)), partial(_run_at, labels), no_labels(flags))
    for path, choice in choices.items():
        with _errors_about(path):
            tables[path].notes += check_labels(choice, bool(flags.columns), alone=False)

    left_out = [entry for table in tables.values() for entry in table.left_out]
    return LabelTable(
        labels=labels,
        names=labels.run_names,
        ids=pa.chunked_array([joined.ids]),
        left_out=list(dict.fromkeys(left_out)),
        notes=_merged_notes(tables) + _overlap_notes(list(tables), joined),
        reference=_reference(flags.reference, tables, joined, labels) if flags.reference else None,
    )


@contextlib.contextmanager
def _errors_about(path: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _check_patterns(headers: list[ColumnNames], flags: Namespace) -> None:
    """Refuse a value of --columns or --exclude that matches in none of the files."""
    for flag, patterns in (("--columns", flags.columns), ("--exclude", flags.exclude)):
        for pattern in patterns:
            if not any(header.matching(pattern, any_case=False) for header in headers):
                names = dict.fromkeys(name for header in headers for name in header.names)
                raise ColumnNames(list(names)).no_match(pattern, flag)


def _check_other_ids(choices: dict[str, Choice]) -> None:
    """Refuse to join by row number if a column that may hold the ids pairs the rows otherwise."""
    first_seen: dict[tuple[str, str], str] = {}
    for path, choice in choices.items():
        for name, (numbers, ids) in choice.other_ids.items():
            for number, own in zip(numbers.to_pylist(), ids.to_pylist(), strict=True):
                if own != (earlier := first_seen.setdefault((name, number), own)):
                    numbered, by_name = map(shlex.quote, [*choice.names_of(choice.ids), name])
                    raise ValueError(
                        f"The row numbered {number} has {name} {own!r} in {path}, but {earlier!r} "
                        f"in an earlier file. To join the files by that column, give --id-column "
                        f"{by_name}; to join them by row number, give --id-column {numbered}."
                    )


def _run_at(labels: CodedTable, j: int) -> Column:
    return Column(labels.codes[:, j], labels.values[j])


def _required_ids(path: str, table: LabelTable) -> pa.ChunkedArray:
    if table.ids is None:
        fault = "no id column"
    elif pc.any(pc.equal(table.ids, EMPTY)).as_py():
        fault = "a row without an id"
    else:
        return table.ids
    raise ValueError(
        f"{path} has {fault}, and files are joined by id, never by position. Add the ids, or name "
        "their column with --id-column."
    )


def _joined_labels(tables: Tables, joined: Joined) -> CodedTable:
    names = _run_names(tables)
    if not names:
        raise ValueError("No label column is left. Name the partitions with --columns.")
    parts = [table.labels for table in tables.values()]
    check_grid(len(joined.ids), len(names), n_labels=sum(part.codes.size for part in parts))
    code_type = np.result_type(*{part.codes.dtype for part in parts})
    by_run = np.zeros((len(names), len(joined.ids)), code_type)  # code 0 is the empty cell
    start = 0
    for part, places in zip(parts, joined.places, strict=True):
        stop = start + part.shape[1]
        by_run[start:stop, places] = part.codes.T
        start = stop
    values = [column for part in parts for column in part.values]
    return CodedTable(np.ascontiguousarray(by_run.T), values, names)


def _file_names(paths: list[str]) -> list[str]:
    """A short name for each file: its stem, or its path in their common folder if stems repeat."""
    stems = [Path(path.removesuffix(".gz")).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    common = os.path.commonpath([os.path.abspath(path) for path in paths])
    return [os.path.relpath(path, common) for path in paths]


def _run_names(tables: Tables) -> list[str]:
    """A file's name for its one run, or file:column for each of several."""
    names = []
    for file, table in zip(_file_names(list(tables)), tables.values(), strict=True):
        if len(table.names) == 1:
            names.append(file)
        else:
            names += [f"{file}:{column}" for column in table.names]
    return distinct_names(names)


def _reference(name: str, tables: Tables, joined: Joined, labels: CodedTable) -> Column:
    """The column of that name in the only file that has one, or else the run of that name."""
    found = {
        path: (table.reference, places)
        for (path, table), places in zip(tables.items(), joined.places, strict=True)
        if table.reference is not None
    }
    if len(found) > 1:
        raise ValueError(
            f"--reference {name!r} is a column of {listed(list(found), 3)}. Say of which, as "
            "FILE:COLUMN with the file's name less its ending."
        )
    if not found:
        run = ColumnNames(labels.run_names).one_each([name], "--reference")[0]
        return _run_at(labels, run)
    column, places = found.popitem()[1]
    codes = np.zeros(len(joined.ids), column.codes.dtype)
    codes[places] = column.codes
    return Column(codes, column.values)


def _merged_notes(tables: Tables) -> list[str]:
    """Each note once, with the files that it is about."""
    paths_of: dict[str, list[str]] = defaultdict(list)
    for path, table in tables.items():
        for note in dict.fromkeys(table.notes):
            paths_of[note].append(path)
    notes = []
    for note, paths in paths_of.items():
        subject = "Each file" if len(paths) == len(tables) else listed(paths, 3)
        notes.append(f"{subject}: {note}")
    return notes


def _overlap_notes(paths: list[str], joined: Joined) -> list[str]:
    n_samples = len(joined.ids)
    n_files_of_sample = np.bincount(np.concatenate(joined.places))
    n_everywhere = np.count_nonzero(n_files_of_sample == len(paths))
    note = (
        f"Joined {len(paths):,} files by id: {n_samples:,} samples, {n_everywhere:,} in every file."
    )
    if n_everywhere == n_samples:
        return [note]
    shortest_first = sorted(zip(map(len, joined.places), paths, strict=True))
    lacks = [
        f"{path} lacks {n_samples - n_rows:,}"
        for n_rows, path in shortest_first
        if n_rows < n_samples
    ]
    note += f" Absent samples: {listed(lacks, 3)}."
    return [note, *respellings(joined.ids, "ids")]
