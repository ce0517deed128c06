"""Long and transposed tables, turned into one row for each sample. Both are held in memory."""

import re
from argparse import Namespace

import numpy as np
import pyarrow as pa

from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .id_columns import LEVEL_SEPARATOR, respellings
from .raw import (
    EMPTY,
    TEXT,
    ColumnNames,
    RawTable,
    check_grid,
    check_not_empty,
    number_array,
    numbered_names,
    quote,
    table_of_array,
    table_of_columns,
    take,
    text_array,
    texts,
    to_numpy,
)
from .traits import is_unnamed, judge

MAX_TRANSPOSED_SAMPLES = 250_000
BYTES_PER_COLUMN = 16_000  # what Arrow takes to parse one
_RUN_NAME = re.compile(r"\.?(run|draw|iter(ation)?|method|clustering|partition|seed)s?", re.I)


def pivot(table: RawTable, flags: Namespace) -> RawTable:
    """The wide form of a table with a row for each sample and run."""
    header = ColumnNames(table.names)
    columns = header.one_each(flags.long, "--long")
    id_name, run_name, _ = (header.names[j] for j in columns)
    samples, runs, labels = _read_long(table, columns)
    for name, column in ((id_name, samples), (run_name, runs)):
        if column.dictionary.index(EMPTY).as_py() >= 0:
            raise ValueError(
                f"Some rows have nothing in {name!r}. With --long, each row must name its "
                "sample and its run: fill the cells, or delete the rows."
            )
    n_rows = len(labels)
    ids, run_names = samples.dictionary, runs.dictionary.to_pylist()
    check_grid(len(ids), len(run_names), n_rows)

    absent_code = len(labels.dictionary)
    grid = np.full((len(run_names), len(ids)), absent_code, np.int32)
    run_codes = to_numpy(runs.indices)
    places = run_codes, to_numpy(samples.indices)
    grid[places] = np.arange(n_rows)  # of two rows for one place, only one finds its number there
    overwritten = np.flatnonzero(grid[places] != np.arange(n_rows))
    if len(overwritten):
        raise ValueError(
            f"{len(overwritten):,} row(s) have the sample and run of another, such as "
            f"{samples[overwritten[0]].as_py()!r} in {runs[overwritten[0]].as_py()!r}. Check the "
            "order of --long SAMPLE RUN LABEL, and give each run a name of its own."
        )
    grid[places] = to_numpy(labels.indices)

    notes = table.notes
    if n_rows < grid.size:
        run_sizes = np.bincount(run_codes)
        notes.append(
            f"{grid.size - n_rows:,} of {grid.size:,} labels have no row. "
            f"The run {run_names[run_sizes.argmin()]!r} has the fewest rows: {run_sizes.min():,}."
        )
        notes += respellings(ids, "ids") + respellings(runs.dictionary, "runs")
    cells = pa.concat_arrays([labels.dictionary, text_array([""])])
    return _wide(grid, cells, run_names, id_name, ids, notes)


def _read_long(table: RawTable, columns: list[int]) -> list[pa.DictionaryArray]:
    """The columns of the samples, the runs and the labels."""
    parts = []
    seen_runs: set[str] = set()
    for batch in table.batches(columns):
        samples, runs, labels = (texts(column).dictionary_encode() for column in batch)
        parts.append((samples, runs, labels))
        seen_runs.update(runs.dictionary.to_pylist())
        _check_runs(len(seen_runs), "Is the order of --long SAMPLE RUN LABEL right?")
        batch_bytes = samples.nbytes + runs.nbytes + labels.nbytes
        require_memory(len(parts) * batch_bytes, "This long table")
    check_not_empty(len(parts))
    return [pa.chunked_array(column).combine_chunks() for column in zip(*parts, strict=True)]


def transpose(table: RawTable, flags: Namespace) -> RawTable:
    """The wide form of a table with a row for each run."""
    if table.array is not None and not flags.id_column:
        return table_of_array(table.array.T)
    grid, cells = _read_grid(table)
    header = ColumnNames(table.names)
    is_empty = (grid == cells.index(EMPTY).as_py()).all(axis=0)
    columns = [j for j, name in enumerate(table.names) if name or not is_empty[j]]

    naming = (
        header.one_each(flags.id_column, "--id-column")
        or table.index
        or _naming_column(table.names, columns, grid, cells)
    )
    if naming:
        levels = [take(cells, grid[:, j]).to_pylist() for j in naming]
        run_names = [LEVEL_SEPARATOR.join(parts) for parts in zip(*levels, strict=True)]
        where = quote([header.names[j] for j in naming])
        table.notes.append(f"The names of the runs are in {where}.")
    else:
        run_names = [f"row{i + 1}" for i in range(len(grid))]

    samples = [j for j in columns if j not in naming]
    check_not_empty(len(samples))
    has_header = table.names != numbered_names(len(table.names))
    ids = text_array(table.names[j] for j in samples) if has_header else None
    return _wide(grid.take(samples, axis=1), cells, run_names, "the header", ids, table.notes)


def _read_grid(table: RawTable) -> tuple[np.ndarray, pa.Array]:
    """A code for each place in the table, and the cell that each code stands for."""
    width = len(table.names)
    if width > MAX_TRANSPOSED_SAMPLES:
        raise ValueError(
            f"The table has {width:,} columns, and the limit with --transpose is "
            f"{MAX_TRANSPOSED_SAMPLES:,}. Save it as .npy, or with a row for each sample."
        )
    require_memory(BYTES_PER_COLUMN * width, "This transposed table", "Save it as .npy.")
    parts = []  # each is a batch's columns, end to end, as Arrow has a cost for each array
    n_runs = 0
    for batch in table.batches(list(range(width))):
        n_runs += len(batch[0])
        _check_runs(n_runs, "Is --transpose right for this table?")
        require_memory(8 * n_runs * width, "This transposed table")
        columns = [column if column.type == TEXT else texts(column) for column in batch]
        parts.append(texts(pa.concat_arrays(columns)).dictionary_encode())
    check_not_empty(n_runs)
    flat = pa.chunked_array(parts).combine_chunks()
    ends = np.cumsum([len(part) for part in parts])
    blocks = np.split(to_numpy(flat.indices), ends[:-1])
    return np.vstack([codes.reshape(width, -1).T for codes in blocks]), flat.dictionary


def _naming_column(
    names: list[str], columns: list[int], grid: np.ndarray, cells: pa.Array
) -> list[int]:
    """The one of `columns` that names the runs, if any: an unnamed one, or else the first."""
    if unnamed := [j for j in columns if is_unnamed(names[j])]:
        return unnamed[:1]
    first = columns[0]
    if _RUN_NAME.fullmatch(names[first]):
        return [first]
    n_runs = len(grid)
    codes = grid[:, first]
    distinct_cells = take(cells, np.unique(codes)).to_pylist()
    if len(distinct_cells) < n_runs:
        return []
    # A label would recur in its row, and a name would not. Row numbers may recur by chance.
    recurs = (grid[:, first + 1 :] == codes[:, None]).any(axis=1)
    counts_rows = judge("", distinct_cells, n_runs).counter
    return [first] if recurs.mean() < 0.5 or counts_rows else []


def _check_runs(n_runs: int, advice: str) -> None:
    if n_runs > MAX_PARTITIONS:
        raise ValueError(
            f"There are more than {MAX_PARTITIONS:,} runs, which is the limit. {advice}"
        )


def _wide(
    grid: np.ndarray,
    cells: pa.Array,
    run_names: list[str],
    id_name: str,
    ids: pa.Array | None,
    notes: list[str],
) -> RawTable:
    """The table with a column for each row of `grid`, and last one for the `ids`, if any."""
    runs = [pa.DictionaryArray.from_arrays(number_array(codes), cells) for codes in grid]
    if ids is None:
        return table_of_columns(run_names, runs, notes=notes)
    return table_of_columns([*run_names, id_name], [*runs, ids], notes=notes, index=[len(runs)])
