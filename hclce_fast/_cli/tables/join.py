"""One table from those of several files, whose samples `_input.sample_ids` matches by id."""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.blocks import CodedTable, Column
from ..._input.frames import distinct_names
from ..._input.sample_ids import Joined, join_ids
from ..._runtime.limits import require_memory
from .arrays import EMPTY, dictionary_codes, take
from .cells import listed, quote
from .request import ColumnNames
from .table import LabelTable

Tables = dict[str, LabelTable]  # by path

# A table of more than `SMALL_GRID` places must have a label in one of every `MAX_SPARSITY`.
SMALL_GRID = 10**7
MAX_SPARSITY = 100
_ADVICE = (
    "If the ids are in another column, or take two, give --id-column for each. For a long table, "
    "give --long."
)
_NUMBER_OR_FULL_STOP = r"^0*(\d+)[.,]0+$|^0+(\d+)$|\.$"  # 7.0 or 007, whose groups hold the 7


def join(tables: Tables, reference: str | None) -> LabelTable:
    """All samples, in the order of their first appearance."""
    id_lists = [_required_ids(path, table) for path, table in tables.items()]
    joined = join_ids(id_lists, list(tables), _ADVICE)
    labels = _joined_labels(tables, joined)
    left_out = [entry for table in tables.values() for entry in table.left_out]
    return LabelTable(
        labels=labels,
        names=labels.run_names,
        ids=pa.chunked_array([joined.ids]),
        left_out=list(dict.fromkeys(left_out)),
        notes=_merged_notes(tables) + _overlap_notes(list(tables), joined),
        reference=None if reference is None else _reference(reference, tables, joined, labels),
    )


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
        return Column(labels.codes[:, run], list(labels.values[run]))
    column, places = found.popitem()[1]
    codes = np.zeros(len(joined.ids), column.codes.dtype)
    codes[places] = column.codes
    return Column(codes, column.values)


def _merged_notes(tables: Tables) -> list[str]:
    """Each note once, with the files that it is about."""
    paths_of: dict[str, list[str]] = defaultdict(list)
    for path, table in tables.items():
        for note in table.notes:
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
    note += f" Absent samples count as missing: {listed(lacks, 3)}."
    return [note, *respellings(joined.ids, "ids")]


def respellings(names: pa.Array, what: str) -> list[str]:
    """A caution about names that differ only in case, in Unicode form, or as 007, 7 and 7.0 do."""
    folded = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
    codes = dictionary_codes(pc.replace_substring_regex(folded, _NUMBER_OR_FULL_STOP, r"\1\2"))
    shared_codes = np.flatnonzero(np.bincount(codes) > 1)
    if not len(shared_codes):
        return []
    spellings = take(names, np.flatnonzero(codes == shared_codes[0])).to_pylist()
    return [
        f"{len(shared_codes):,} of the {what} come in several spellings, such as "
        f"{quote(spellings, 2)}, which count as different. If they are the same, spell them alike."
    ]


def check_grid(n_samples: int, n_runs: int, n_labels: int) -> None:
    """Refuse a wide table that would be out of all proportion to the labels that fill it."""
    if n_samples * n_runs > max(SMALL_GRID, MAX_SPARSITY * n_labels):
        raise ValueError(
            f"{n_labels:,} labels are spread over {n_samples:,} samples and {n_runs:,} runs, and "
            f"at least 1 in {MAX_SPARSITY} must be there. Check that the runs spell the ids alike."
        )
    require_memory(8 * n_samples * n_runs, f"A table of {n_samples:,} samples and {n_runs:,} runs")
