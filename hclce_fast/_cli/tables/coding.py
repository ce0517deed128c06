"""One pass over a table, which leaves its labels as small codes and its ids in Arrow's form.

Both go to temporary files once they are large, so the table need not fit in memory.
"""

import mmap
import tempfile
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ..._runtime.limits import MAX_BASE_CLUSTERS
from .arrays import TEXT
from .cells import encode
from .source import BATCH_CELLS, Batch

IN_MEMORY_BYTES = 2**25


def _spool() -> IO[bytes]:
    """A file that stays in memory while it is small."""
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
    """The ids, as a stream of Arrow batches."""

    def __init__(self) -> None:
        self._file = _spool()
        self._writer = pa.ipc.new_stream(self._file, pa.schema({"id": TEXT}))

    def append(self, ids: pa.Array) -> None:
        self._writer.write(pa.record_batch({"id": ids}))

    def finish(self) -> pa.ChunkedArray:
        self._writer.close()
        stream = pa.ipc.open_stream(pa.py_buffer(_content(self._file)))
        return stream.read_all()["id"]


class LabelStore:
    """`cells[j]` numbers the distinct cells of column j. Code 0 is the empty cell."""

    def __init__(self, names: list[str]) -> None:
        self.cells: list[dict[str, int]] = [{"": 0} for _ in names]
        self._names = names
        self._file = _spool()
        self._type = np.dtype(np.uint8)

    def append(self, batch: Batch) -> None:
        if not batch:
            return
        columns = []
        for code_of, column in zip(self.cells, batch, strict=True):
            local_codes, local_cells = encode(column)
            own_codes = [code_of.setdefault(cell, len(code_of)) for cell in local_cells]
            columns.append((local_codes, own_codes))
        self._make_room()
        by_column = np.empty((len(batch), len(batch[0])), self._type)
        for target, (local_codes, own_codes) in zip(by_column, columns, strict=True):
            # No code is out of range, and with "clip" NumPy writes straight into the target.
            np.array(own_codes, self._type).take(local_codes, out=target, mode="clip")
        self._file.write(by_column.T.tobytes())

    def _make_room(self) -> None:
        """Widen the codes that were written, if a column has outgrown their type."""
        sizes = [len(code_of) for code_of in self.cells]
        n_labels = sum(sizes) - 2 * len(sizes)  # a column's empty cell and its -1 do not count
        if n_labels > MAX_BASE_CLUSTERS:
            raise ValueError(
                f"The columns hold more than {MAX_BASE_CLUSTERS:,} different labels in all, which "
                f"is the limit. Does {self._names[np.argmax(sizes)]!r} hold ids or measurements? "
                "Name the partitions with --columns."
            )
        needed = np.min_scalar_type(max(sizes))
        if needed == self._type:
            return
        written = np.frombuffer(_content(self._file), self._type)
        self._file = _spool()
        self._type = needed
        for start in range(0, len(written), BATCH_CELLS):
            self._file.write(written[start : start + BATCH_CELLS].astype(needed).tobytes())

    def finish(self, n_rows: int) -> np.ndarray:
        return np.frombuffer(_content(self._file), self._type).reshape(n_rows, len(self.cells))
