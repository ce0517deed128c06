"""One pass over a table, which leaves its labels as small codes and its ids in Arrow's form.

Both go to temporary files once they are large, so the table need not fit in memory.
"""

import mmap
import tempfile
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ..._runtime.limits import MAX_BASE_CLUSTERS
from .cells import TEXT, encode
from .source import BATCH_CELLS, Batch

IN_MEMORY_BYTES = 2**25


def _spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)


def _content(file: IO[bytes]) -> Any:
    """Close a spool, and return what was written to it."""
    with file:
        size = file.tell()
        file.seek(0)
        if size <= IN_MEMORY_BYTES:
            return file.read()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


class IdStore:
    def __init__(self) -> None:
        self._file = _spool()
        self._writer = pa.ipc.new_stream(self._file, pa.schema({"id": TEXT}))

    def append(self, ids: pa.Array) -> None:
        self._writer.write(pa.record_batch({"id": ids}))

    def finish(self) -> pa.ChunkedArray:
        self._writer.close()
        return pa.ipc.open_stream(pa.py_buffer(_content(self._file))).read_all()["id"]


class LabelStore:
    """`cells[j]` numbers the distinct cells of column j. Code 0 is the empty cell."""

    def __init__(self, names: list[str]) -> None:
        self.cells: list[dict[str, int]] = [{"": 0} for _ in names]
        self._names, self._file, self._type = names, _spool(), np.dtype(np.uint8)

    def append(self, batch: Batch) -> None:
        encoded = list(map(encode, batch))
        numbers = [
            [known.setdefault(cell, len(known)) for cell in column.dictionary.to_pylist()]
            for known, column in zip(self.cells, encoded, strict=True)
        ]
        self._make_room([len(known) for known in self.cells])
        codes = np.empty((len(batch), len(batch[0])), self._type)
        for target, lookup, column in zip(codes, numbers, encoded, strict=True):
            np.array(lookup, self._type).take(column.indices.to_numpy(), out=target, mode="clip")
        self._file.write(codes.T.tobytes())

    def _make_room(self, sizes: list[int]) -> None:
        """Widen the codes that were written, if a column has outgrown their type."""
        if sum(sizes) - 2 * len(sizes) > MAX_BASE_CLUSTERS:
            raise ValueError(
                f"The columns hold more than {MAX_BASE_CLUSTERS:,} different labels in all, which "
                f"is the limit. Does {self._names[np.argmax(sizes)]!r} hold ids or measurements? "
                "Name the partitions with --columns."
            )
        if (wider := np.min_scalar_type(max(sizes))) != self._type:
            written = self.finish().reshape(-1)
            self._file, self._type = _spool(), wider
            for start in range(0, len(written), BATCH_CELLS):
                self._file.write(written[start : start + BATCH_CELLS].astype(wider).tobytes())

    def finish(self) -> np.ndarray:
        return np.frombuffer(_content(self._file), self._type).reshape(-1, len(self.cells))
