"""Long and transposed tables, turned into one row for each sample. Both are held in memory."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._runtime.limits import MAX_PARTITIONS, require_memory
from .cells import TEXT, quote, texts
from .join import check_grid, respellings
from .npy import array_source
from .request import Request, distinct_names, one_each
from .source import Batch, Source, batch_rows, check_not_empty, numbered_names
from .traits import is_unnamed, judge

MAX_TRANSPOSED_SAMPLES = 250_000
BYTES_PER_COLUMN = 16_000  # what Arrow takes to parse one
_RUN_NAME = re.compile(r"\.?(run|draw|iter(ation)?|method|clustering|partition|seed)s?", re.I)


def pivot(source: Source, request: Request) -> Source:
    """The wide form of a table with a row for each sample and run."""
    names = distinct_names(source.names)
    columns = one_each(request.long, names, "--long")
    parts: list[Batch] = []
    seen_runs: set[str] = set()
    for batch in source.batches(columns):
        parts.append([texts(column).dictionary_encode() for column in batch])
        seen_runs.update(parts[-1][1].dictionary.to_pylist())
        _check_runs(len(seen_runs), "Is the order of --long SAMPLE RUN LABEL right?")
        require_memory(len(parts) * sum(part.nbytes for part in parts[-1]), "This long table")
    check_not_empty(len(parts))
    (samples, ids), (runs, run_names), (labels, cells) = map(_unified, zip(*parts, strict=True))
    for j, values in zip(columns, (ids, run_names), strict=False):
        if pc.any(pc.equal(values, "")).as_py():
            raise ValueError(
                f"Some rows have nothing in {names[j]!r}. With --long, each row must name its "
                "sample and its run: fill the cells, or delete the rows."
            )
    check_grid(len(ids), len(run_names), len(labels))
    grid = np.full((len(run_names), len(ids)), len(cells), np.int32)
    grid[runs, samples] = np.arange(len(labels))
    if len(lost := np.flatnonzero(grid[runs, samples] != np.arange(len(labels)))):
        raise ValueError(
            f"{len(lost):,} row(s) have the sample and run of another, such as "
            f"{ids[samples[lost[0]]].as_py()!r} in {run_names[runs[lost[0]]].as_py()!r}. Check the "
            "order of --long SAMPLE RUN LABEL, and give each run a name of its own."
        )
    grid[runs, samples] = labels
    notes = list(source.notes)
    if absent := grid.size - len(labels):
        sizes = np.bincount(runs)
        notes.append(
            f"{absent:,} of {grid.size:,} labels have no row, and count as missing. The run "
            f"{run_names[sizes.argmin()].as_py()!r} has the fewest rows: {sizes.min():,}."
        )
        notes += respellings(ids, "ids") + respellings(run_names, "runs")
    cells = pa.concat_arrays([cells, pa.array([""], TEXT)])
    return _wide(names[columns[0]], ids, run_names.to_pylist(), grid, cells, notes)


def transpose(source: Source, request: Request) -> Source:
    """The wide form of a table with a row for each run."""
    if source.array is not None and not request.id_column:
        return array_source(source.array.T)
    width = len(source.names)
    if width > MAX_TRANSPOSED_SAMPLES:
        raise ValueError(
            f"The table has {width:,} columns, and the limit with --transpose is "
            f"{MAX_TRANSPOSED_SAMPLES:,}. Save it as .npy, or with a row for each sample."
        )
    require_memory(BYTES_PER_COLUMN * width, "This transposed table", "Save it as .npy.")
    parts, n_runs = [], 0
    for batch in source.batches(list(range(width))):
        _check_runs(n_runs := n_runs + len(batch[0]), "Is --transpose right for this table?")
        require_memory(8 * n_runs * width, "This transposed table")
        plain = [column if column.type == TEXT else texts(column) for column in batch]
        parts.append(texts(pa.concat_arrays(plain)).dictionary_encode())
    check_not_empty(n_runs)
    codes, cells = _unified(parts)
    pieces = np.split(codes, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    grid = np.vstack([piece.reshape(width, -1).T for piece in pieces])

    names, notes = distinct_names(source.names), list(source.notes)
    naming = one_each(request.id_column, names, "--id-column") or source.index
    empty = (grid == cells.index("").as_py()).all(axis=0)
    headless = source.names == numbered_names(width)
    samples = [j for j in range(width) if not (empty[j] and not source.names[j])]
    naming = naming or [j for j in samples if is_unnamed(source.names[j])][:1]
    if not naming and _names_runs(source.names[samples[0]], grid[:, samples[0] :], cells):
        naming = samples[:1]
    run_names = [f"row{i + 1}" for i in range(n_runs)]
    if naming:
        levels = (cells.take(grid[:, j]).to_pylist() for j in naming)
        run_names = [":".join(level) for level in zip(*levels, strict=True)]
        notes.append(f"The names of the runs are in {quote([names[j] for j in naming])}.")
    samples = [j for j in samples if j not in naming]
    check_not_empty(len(samples))
    ids = None if headless else pa.array([source.names[j] for j in samples], TEXT)
    return _wide("the header", ids, run_names, grid.take(samples, axis=1), cells, notes)


def _names_runs(name: str, grid: np.ndarray, cells: pa.Array) -> bool:
    """Whether the first column names the runs. A label would recur in its row, and a name not."""
    if _RUN_NAME.fullmatch(name):
        return True
    first = cells.take(np.unique(grid[:, 0])).to_pylist()
    recurring = (grid[:, 1:] == grid[:, :1]).any(axis=1).mean() >= 0.5
    return len(first) == len(grid) and (not recurring or judge("", first, len(grid)).counter)


def _check_runs(n_runs: int, advice: str) -> None:
    if n_runs > MAX_PARTITIONS:
        raise ValueError(
            f"There are more than {MAX_PARTITIONS:,} runs, which is the limit. {advice}"
        )


def _unified(parts: Sequence[pa.Array]) -> tuple[np.ndarray, pa.Array]:
    """The codes of a column's parts, and the one list of cells that they point into."""
    whole = pa.chunked_array(parts).combine_chunks()
    return whole.indices.to_numpy(), whole.dictionary


def _wide(
    id_name: str,
    ids: pa.Array | None,
    runs: list[str],
    grid: np.ndarray,
    cells: pa.Array,
    notes: list[str],
) -> Source:
    """The table in which sample i has the cell `grid[j, i]` in run j. The ids come last."""

    def batches(columns: list[int]) -> Iterator[Batch]:
        step = batch_rows(len(columns))
        for start in range(0, grid.shape[1], step):
            rows = slice(start, start + step)
            yield [
                ids[rows] if ids and j == len(runs) else cells.take(grid[j, rows]) for j in columns
            ]

    if ids is None:
        return Source(runs, batches, notes)
    return Source([*runs, id_name], batches, notes, index=[len(runs)])
