"""Long and transposed tables, turned into one row for each sample. Both are held in memory."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .arrays import EMPTY, TEXT, take, text_array, to_numpy
from .cells import quote, texts
from .join import check_grid, respellings
from .npy import array_source
from .request import ColumnNames, Request
from .source import Batch, Source, batch_rows, check_not_empty, numbered_names
from .traits import is_unnamed, judge

MAX_TRANSPOSED_SAMPLES = 250_000
BYTES_PER_COLUMN = 16_000  # what Arrow takes to parse one
_RUN_NAME = re.compile(r"\.?(run|draw|iter(ation)?|method|clustering|partition|seed)s?", re.I)


class _Coded(NamedTuple):
    """A column, or a grid with a row for each run, as codes that point into `cells`."""

    codes: np.ndarray
    cells: pa.Array

    @classmethod
    def of(cls, encoded_parts: Sequence[pa.Array]) -> "_Coded":
        whole = pa.chunked_array(encoded_parts).combine_chunks()
        return cls(to_numpy(whole.indices), whole.dictionary)

    @property
    def empty_code(self) -> int:
        """The code of the empty cell, or -1 if there is none."""
        return self.cells.index(EMPTY).as_py()

    def text_at(self, row: int) -> str:
        return self.cells[int(self.codes[row])].as_py()


def pivot(source: Source, request: Request) -> Source:
    """The wide form of a table with a row for each sample and run."""
    header = ColumnNames(source.names)
    columns = header.one_each(request.long, "--long")
    id_name, run_name, _ = (header.names[j] for j in columns)
    samples, runs, labels = _read_long(source, columns)
    for name, column in ((id_name, samples), (run_name, runs)):
        if column.empty_code >= 0:
            raise ValueError(
                f"Some rows have nothing in {name!r}. With --long, each row must name its "
                "sample and its run: fill the cells, or delete the rows."
            )
    n_rows = len(labels.codes)
    check_grid(len(samples.cells), len(runs.cells), n_rows)

    absent_code = len(labels.cells)
    grid = np.full((len(runs.cells), len(samples.cells)), absent_code, np.int32)
    places = runs.codes, samples.codes
    grid[places] = np.arange(n_rows)  # of two rows for one place, only one finds its number there
    overwritten = np.flatnonzero(grid[places] != np.arange(n_rows))
    if len(overwritten):
        raise ValueError(
            f"{len(overwritten):,} row(s) have the sample and run of another, such as "
            f"{samples.text_at(overwritten[0])!r} in {runs.text_at(overwritten[0])!r}. Check the "
            "order of --long SAMPLE RUN LABEL, and give each run a name of its own."
        )
    grid[places] = labels.codes

    notes = list(source.notes)
    run_names = runs.cells.to_pylist()
    if n_rows < grid.size:
        run_sizes = np.bincount(runs.codes)
        notes.append(
            f"{grid.size - n_rows:,} of {grid.size:,} labels have no row, and count as missing. "
            f"The run {run_names[run_sizes.argmin()]!r} has the fewest rows: {run_sizes.min():,}."
        )
        notes += respellings(samples.cells, "ids") + respellings(runs.cells, "runs")
    cells = pa.concat_arrays([labels.cells, text_array([""])])
    return _wide(_Coded(grid, cells), run_names, id_name, samples.cells, notes)


def _read_long(source: Source, columns: list[int]) -> tuple[_Coded, _Coded, _Coded]:
    """The columns of the samples, the runs and the labels."""
    sample_parts, run_parts, label_parts = [], [], []
    seen_runs: set[str] = set()
    for batch in source.batches(columns):
        samples, runs, labels = (texts(column).dictionary_encode() for column in batch)
        sample_parts.append(samples)
        run_parts.append(runs)
        label_parts.append(labels)
        seen_runs.update(runs.dictionary.to_pylist())
        _check_runs(len(seen_runs), "Is the order of --long SAMPLE RUN LABEL right?")
        batch_bytes = samples.nbytes + runs.nbytes + labels.nbytes
        require_memory(len(label_parts) * batch_bytes, "This long table")
    check_not_empty(len(label_parts))
    return _Coded.of(sample_parts), _Coded.of(run_parts), _Coded.of(label_parts)


def transpose(source: Source, request: Request) -> Source:
    """The wide form of a table with a row for each run."""
    if source.array is not None and not request.id_column:
        return array_source(source.array.T)
    grid = _read_grid(source)
    header = ColumnNames(source.names)
    is_empty = (grid.codes == grid.empty_code).all(axis=0)
    columns = [j for j, name in enumerate(source.names) if name or not is_empty[j]]

    naming = header.one_each(request.id_column, "--id-column") or source.index
    if not naming:
        naming = _naming_column(source.names, columns, grid)
    notes = list(source.notes)
    if naming:
        levels = [take(grid.cells, grid.codes[:, j]).to_pylist() for j in naming]
        run_names = [":".join(parts) for parts in zip(*levels, strict=True)]
        notes.append(f"The names of the runs are in {quote([header.names[j] for j in naming])}.")
    else:
        run_names = [f"row{i + 1}" for i in range(len(grid.codes))]

    samples = [j for j in columns if j not in naming]
    check_not_empty(len(samples))
    has_header = source.names != numbered_names(len(source.names))
    ids = text_array(source.names[j] for j in samples) if has_header else None
    labels = _Coded(grid.codes.take(samples, axis=1), grid.cells)
    return _wide(labels, run_names, "the header", ids, notes)


def _read_grid(source: Source) -> _Coded:
    """All cells of the table, in its own shape."""
    width = len(source.names)
    if width > MAX_TRANSPOSED_SAMPLES:
        raise ValueError(
            f"The table has {width:,} columns, and the limit with --transpose is "
            f"{MAX_TRANSPOSED_SAMPLES:,}. Save it as .npy, or with a row for each sample."
        )
    require_memory(BYTES_PER_COLUMN * width, "This transposed table", "Save it as .npy.")
    parts = []  # each is a batch's columns, end to end, as Arrow has a cost for each array
    n_runs = 0
    for batch in source.batches(list(range(width))):
        n_runs += len(batch[0])
        _check_runs(n_runs, "Is --transpose right for this table?")
        require_memory(8 * n_runs * width, "This transposed table")
        columns = [column if column.type == TEXT else texts(column) for column in batch]
        parts.append(texts(pa.concat_arrays(columns)).dictionary_encode())
    check_not_empty(n_runs)
    flat = _Coded.of(parts)
    ends = np.cumsum([len(part) for part in parts])
    blocks = [codes.reshape(width, -1).T for codes in np.split(flat.codes, ends[:-1])]
    return _Coded(np.vstack(blocks), flat.cells)


def _naming_column(names: list[str], columns: list[int], grid: _Coded) -> list[int]:
    """The one of `columns` that names the runs, if any: an unnamed one, or else the first."""
    for j in columns:
        if is_unnamed(names[j]):
            return [j]
    first = columns[0]
    if _RUN_NAME.fullmatch(names[first]):
        return [first]
    n_runs = len(grid.codes)
    codes = grid.codes[:, first]
    distinct_cells = take(grid.cells, np.unique(codes)).to_pylist()
    if len(distinct_cells) < n_runs:
        return []
    # A label would recur in its row, and a name would not. Row numbers may recur by chance.
    recurs = (grid.codes[:, first + 1 :] == codes[:, None]).any(axis=1)
    counts_rows = judge("", distinct_cells, n_runs).counter
    return [first] if recurs.mean() < 0.5 or counts_rows else []


def _check_runs(n_runs: int, advice: str) -> None:
    if n_runs > MAX_PARTITIONS:
        raise ValueError(
            f"There are more than {MAX_PARTITIONS:,} runs, which is the limit. {advice}"
        )


def _wide(
    grid: _Coded, run_names: list[str], id_name: str, ids: pa.Array | None, notes: list[str]
) -> Source:
    """The table with a column for each row of `grid`, and last one for the `ids`, if any."""
    n_runs, n_samples = grid.codes.shape

    def column(j: int, rows: slice) -> pa.Array:
        if ids is not None and j == n_runs:
            return ids[rows]
        return take(grid.cells, grid.codes[j, rows])

    def batches(columns: list[int]) -> Iterator[Batch]:
        step = batch_rows(len(columns))
        for start in range(0, n_samples, step):
            yield [column(j, slice(start, start + step)) for j in columns]

    if ids is None:
        return Source(run_names, batches, notes)
    return Source([*run_names, id_name], batches, notes, index=[n_runs])
