"""One table from those of several files, whose samples are matched by id."""

import contextlib
import os
import shlex
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.blocks import CodedTable, Column
from ..._input.frames import distinct_names
from ..._input.sample_ids import Joined, join_ids
from .cells import EMPTY, listed
from .choice import Choice, check_labels, no_labels
from .coding import LabelTable
from .id_columns import respellings
from .raw import ColumnNames, check_grid
from .traits import accept_linked

Tables = dict[str, LabelTable]  # by path

_ADVICE = (
    "If the ids are in another column, or take two, give --id-column for each. For a long table, "
    "give --long."
)


def join(tables: Tables, choices: dict[str, Choice], flags: Namespace) -> LabelTable:
    """All samples, in the order of their first appearance."""
    _check_patterns([choice.header for choice in choices.values()], flags)
    _check_other_ids(choices)
    id_lists = [_required_ids(path, table) for path, table in tables.items()]
    joined = join_ids(id_lists, list(tables), _ADVICE)
    labels = _joined_labels(tables, joined)

    runs = [column for choice in choices.values() for column in choice.used.values()]
    accept_linked(dict(enumerate(runs)), partial(_run_at, labels), no_labels(flags))
    for path, choice in choices.items():
        with errors_about(path):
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
def errors_about(path: str) -> Iterator[None]:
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


def file_names(paths: list[str]) -> list[str]:
    """A short name for each file: its stem, or its path in their common folder if stems repeat."""
    stems = [Path(path.removesuffix(".gz")).stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    common = os.path.commonpath([os.path.abspath(path) for path in paths])
    return [os.path.relpath(path, common) for path in paths]


def _run_names(tables: Tables) -> list[str]:
    """A file's name for its one run, or file:column for each of several."""
    names = []
    for file, table in zip(file_names(list(tables)), tables.values(), strict=True):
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
