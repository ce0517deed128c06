"""The same passes as tasks on a Dask array, for whichever scheduler is active."""

import pickle
import uuid
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from .._runtime.optional import require
from .._runtime.threads import limit_threads
from .blocks import Block
from .rows import LocalRows, Piece

INLINE_BYTES = 2**18  # pickled work up to this size is copied into every task
# Workers hand freed memory back at once, so every temporary array is paged in anew. That is far
# cheaper for blocks large enough to get huge pages.
CHUNK_BLOCK_LABELS = 2**25
FAN_IN = 8  # results that one task merges

T = TypeVar("T")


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


def _merge_parts(merge: Callable[[Iterable[T]], T], *parts: T) -> T:
    return merge(parts)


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

    def reduce(self, work: Callable[[Piece], T], merge: Callable[[Iterable[T]], T]) -> T:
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
                dask.delayed(_merge_parts)(merge, *parts[start : start + FAN_IN])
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
