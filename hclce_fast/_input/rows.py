"""Passes over the rows of a table, one block at a time: in this process, or as tasks on Dask."""

import pickle
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .._runtime.limits import require
from .._runtime.progress import advance
from .._runtime.threads import limit_threads
from .blocks import ROWS_PER_CODE, Block, pack

BLOCK_LABELS = 2**22  # labels in one block
BYTE_BLOCK_FACTOR = 4  # a block of bytes is so much larger, as it needs no temporary arrays
WIDE = 256  # more columns do not shorten a block, as each has a cost that its rows must share
MAX_READ_LABELS = 2**27  # a stored chunk up to this size is read whole, so it is decoded once

T = TypeVar("T")


class Portion(NamedTuple):
    """A block, its place among all rows, and its sample weights (empty if all are 1)."""

    block: Block
    first_row: int
    weights: np.ndarray


class Rows(Protocol):
    """The two kinds of pass that a fit makes."""

    shape: tuple[int, int]

    def reduce(self, work: Callable[[Portion], T], merge: Callable[[Iterable[T]], T]) -> T:
        """Merge the results of `work` on every portion, in row order. `merge` is associative."""

    def map(self, work: Callable[[Block], tuple[np.ndarray, ...]], *types: type) -> tuple[Any, ...]:
        """Join the per-row outputs of `work`, which have the given types."""


def _slice_rows(table: Any, start: int, stop: int) -> Any:
    by_position = getattr(table, "iloc", table)  # a pandas frame may slice by its index
    return by_position[start:stop]


class LocalRows:
    """Rows that this process reads. With `keep`, each block is packed once and `data` is let go.

    Without `copy`, kept blocks may share their memory with `data`.
    """

    def __init__(
        self,
        data: Any,
        weights: np.ndarray | None = None,
        keep: bool = False,
        copy: bool = False,
        first_row: int = 0,
        block_labels: int | None = None,
    ) -> None:
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        self.keep = keep
        self._copy = copy
        self._data = data
        self._weights = np.empty(0) if weights is None else weights
        self._first_row = first_row
        is_bytes = isinstance(data, np.ndarray) and data.itemsize == 1
        usual_labels = BLOCK_LABELS * (BYTE_BLOCK_FACTOR if is_bytes else 1)
        self._block_rows = max(1, (block_labels or usual_labels) // min(self.shape[1], WIDE))
        self.kept: list[Block] | None = None

    @classmethod
    def of_blocks(cls, blocks: list[Block]) -> "LocalRows":
        """The rows of blocks that were kept."""
        rows = cls(blocks[0].codes)
        n_rows = sum(len(block.codes) for block in blocks)
        rows.shape = n_rows, rows.shape[1]
        rows.kept = blocks
        return rows

    def _read(self, start: int, stop: int) -> Any:
        try:
            rows = _slice_rows(self._data, start, stop)
        except (ValueError, OSError, MemoryError):
            raise
        except Exception as error:  # each storage library has its own errors for a damaged chunk
            raise OSError(f"Rows {start:,} to {stop:,} could not be read: {error}") from error
        if rows.shape != (stop - start, self.shape[1]):
            raise OSError(f"Rows {start:,} to {stop:,} came back with the shape {rows.shape}.")
        return rows

    def _pack(self) -> Iterator[Block]:
        n_rows, block_rows = self.shape[0], self._block_rows
        start = 0
        while start < n_rows:
            stop = min(start + self._rows_per_read(block_rows), n_rows)
            rows = self._read(start, stop)
            for offset in range(0, stop - start, block_rows):
                block = pack(_slice_rows(rows, offset, offset + block_rows), self._copy)
                yield block
            # Each pass has a cost for each code of a block too, which enough rows must share.
            codes_in_a_column = int(block.starts[-1]) // self.shape[1]
            most_rows = ROWS_PER_CODE * self._block_rows
            block_rows = max(block_rows, min(ROWS_PER_CODE * codes_in_a_column, most_rows))
            start = stop

    def _rows_per_read(self, block_rows: int) -> int:
        """About a block, in whole chunks if the data is stored in chunks."""
        chunks = getattr(self._data, "chunks", None)
        if not isinstance(chunks, tuple) or chunks[0] * self.shape[1] > MAX_READ_LABELS:
            return block_rows
        chunk_rows = chunks[0]
        return chunk_rows * max(1, block_rows // chunk_rows)

    def _portions(self) -> Iterator[Portion]:
        blocks = self._pack() if self.kept is None else self.kept
        kept = []
        start = 0
        for block in blocks:
            stop = start + len(block.codes)
            if self.keep:
                kept.append(block)
            yield Portion(block, self._first_row + start, self._weights[start:stop])
            advance((stop - start) / self.shape[0])
            start = stop
        if self.keep:
            self.kept = kept
            self._data = None

    def reduce(self, work: Callable[[Portion], T], merge: Callable[[Iterable[T]], T]) -> T:
        return merge(map(work, self._portions()))

    def map(self, work: Callable[[Block], tuple[np.ndarray, ...]], *types: type) -> tuple[Any, ...]:
        outputs: tuple[np.ndarray, ...] = tuple(np.empty(self.shape[0], kind) for kind in types)
        self.map_into(work, outputs)
        return outputs

    def map_into(
        self, work: Callable[[Block], tuple[np.ndarray, ...]], outputs: Sequence[np.ndarray]
    ) -> None:
        for portion in self._portions():
            start = portion.first_row - self._first_row
            for output, part in zip(outputs, work(portion.block), strict=True):
                output[start : start + len(part)] = part


def look_up(table: np.ndarray, numbers: Any) -> Any:
    """`table[numbers]` for an output of `Rows.map`, and lazy if that is."""
    if isinstance(numbers, np.ndarray):
        return table[numbers]
    chunks = (*numbers.chunks, *table.shape[1:])
    new_axes = list(range(1, table.ndim))
    return numbers.map_blocks(table.__getitem__, chunks=chunks, new_axis=new_axes, meta=table[:0])


INLINE_BYTES = 2**18  # pickled work up to this size is copied into every task
# Workers hand freed memory back at once, so every temporary array is paged in anew. That is far
# cheaper for blocks large enough to get huge pages.
CHUNK_BLOCK_LABELS = 2**25
FAN_IN = 8  # results that one task merges


class _Opaque:
    """Hides a callable's arrays and lists from Dask, which would walk through and hash them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _ship(work: Callable[..., Any]) -> Any:
    """`work` as a task argument: inside each task if it is small, and otherwise stored once.

    A task with no dependency but its chunk is run where that chunk is.
    """
    if len(pickle.dumps(work)) <= INLINE_BYTES:
        return _Opaque(work)
    return require("dask", "dask").delayed(_Opaque(work), traverse=False)


def _reduce_chunk(chunk: Any, weights: Any, first_row: int, work: _Opaque, merge: Any) -> Any:
    with limit_threads(1):
        weights = None if weights is None else np.array(weights, np.float64)
        rows = LocalRows(chunk, weights, first_row=first_row, block_labels=CHUNK_BLOCK_LABELS)
        return rows.reduce(work.function, merge)


def _record_type(types: tuple[type, ...]) -> np.dtype:
    """One record array holds all outputs, so that those computed together share the work."""
    return np.dtype([(f"f{index}", kind) for index, kind in enumerate(types)])


def _map_chunk(chunk: Any, work: _Opaque, types: tuple[type, ...]) -> np.ndarray:
    records = np.empty(len(chunk), _record_type(types))
    with limit_threads(1):
        rows = LocalRows(chunk, block_labels=CHUNK_BLOCK_LABELS)
        rows.map_into(work.function, [records[f"f{i}"] for i in range(len(types))])
    return records


def _field(records: np.ndarray, name: str) -> np.ndarray:
    return records[name].copy()


class DaskRows:
    """Rows that stay on the workers. Only merged results reach the client."""

    def __init__(self, data: Any, weights: Any = None) -> None:
        self.shape: tuple[int, int] = (int(data.shape[0]), int(data.shape[1]))
        # Rechunking drops empty chunks; a row must lie in one chunk.
        self._lengths = tuple(length for length in data.chunks[0] if length)
        self._data = data.rechunk((self._lengths, self.shape[1]))
        self._weights = None
        if weights is not None:
            dask_array = require("dask.array", "dask")
            self._weights = dask_array.asarray(weights).rechunk((self._lengths,))

    def reduce(self, work: Callable[[Portion], T], merge: Callable[[Iterable[T]], T]) -> T:
        dask = require("dask", "dask")
        shared = _ship(work)
        chunks = self._data.to_delayed().ravel()
        weights = [None] * len(chunks) if self._weights is None else self._weights.to_delayed()
        first_rows = np.cumsum((0, *self._lengths[:-1])).tolist()
        parts = [
            dask.delayed(_reduce_chunk)(chunk, chunk_weights, first_row, shared, merge)
            for chunk, chunk_weights, first_row in zip(chunks, weights, first_rows, strict=True)
        ]
        while len(parts) > FAN_IN:
            parts = [
                dask.delayed(merge)(parts[start : start + FAN_IN])
                for start in range(0, len(parts), FAN_IN)
            ]
        return merge(dask.compute(*parts))

    def map(self, work: Callable[[Block], tuple[np.ndarray, ...]], *types: type) -> tuple[Any, ...]:
        records = self._data.map_blocks(
            _map_chunk,
            _ship(work),
            types,
            drop_axis=1,
            meta=np.empty(0, _record_type(types)),
            name=f"label-{uuid.uuid4().hex}",
        )
        return tuple(
            records.map_blocks(_field, f"f{index}", meta=np.empty(0, kind))
            for index, kind in enumerate(types)
        )
