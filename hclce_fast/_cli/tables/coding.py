"""One pass over a table, which leaves its labels as small codes and its ids in Arrow's form.

Both go to temporary files once they are large, so the table need not fit in memory.
"""

import mmap
import tempfile
from argparse import Namespace
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ..._input.blocks import CodedTable, Column
from ..._input.values import named_missing
from ..._runtime.limits import MAX_BASE_CLUSTERS, MAX_FILE_COLUMNS
from .cells import TEXT, encode, labels_in
from .choice import Choice, check_labels, choose
from .id_columns import check_repeats, check_twin, joined_levels
from .raw import BATCH_CELLS, TRANSPOSED, Batch, RawTable
from .traits import judge

IN_MEMORY_BYTES = 2**25


@dataclass
class LabelTable:
    """What `hclce fit` clusters. Without `ids`, the samples are numbered from 1."""

    labels: Any  # a CodedTable, or a mapped array
    names: list[str]
    ids: pa.ChunkedArray | None
    left_out: list[tuple[str, str]]  # columns, each with the reason
    notes: list[str]
    reference: Column | None = None  # the column that --reference names


def label_table(raw: RawTable, flags: Namespace, alone: bool) -> tuple[LabelTable, Choice]:
    """Choose the columns and read them. The runs are then judged again, by all of their rows."""
    if len(raw.names) > MAX_FILE_COLUMNS:
        raise ValueError(
            f"The table has {len(raw.names):,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            + TRANSPOSED
        )
    choice = choose(raw, flags, alone)
    names = choice.names_of(choice.used)
    left_out = [(choice.header.names[j], reason) for j, reason in choice.left_out.items()]
    table = LabelTable(raw.array, names, None, left_out, raw.notes)

    only_runs = len(names) == len(raw.names) and not choice.reference
    if alone and only_runs and raw.array is not None:  # the fit reads it in place
        return table, choice
    if any(column.impossible for column in choice.used.values()):
        check_labels(choice, bool(flags.columns), alone)  # refuses features before reading all

    runs, table.ids, table.reference = _read(raw, choice)
    if table.ids is not None and alone:  # a join finds repeats by itself
        id_names = choice.names_of(choice.ids)
        table.notes += check_repeats(table.ids, id_names, runs, bool(flags.id_column))
    choice.n_rows, marks = len(runs.codes), named_missing(flags.unmatched)
    for (j, at_first), cells in zip(choice.used.items(), runs.values, strict=True):
        choice.used[j] = judge(raw.names[j], cells, choice.n_rows, marks)
        if at_first.linked:
            choice.used[j].mark_linked()
    table.labels = CodedTable(runs.codes, list(map(labels_in, runs.values)), names)
    return table, choice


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


class _LabelStore:
    """`cells[j]` numbers the distinct cells of column j. Code 0 is the empty cell."""

    def __init__(self, names: list[str]) -> None:
        self.cells: list[dict[str, int]] = [{"": 0} for _ in names]
        self._names = names
        self._file = _spool()
        self._type = np.dtype(np.uint8)
        self._n_rows = 0

    def append(self, batch: Batch, n_rows: int) -> None:
        self._n_rows += n_rows
        columns = []
        for code_of, column in zip(self.cells, batch, strict=True):
            local_codes, local_cells = encode(column)
            own_codes = [code_of.setdefault(cell, len(code_of)) for cell in local_cells]
            columns.append((local_codes, own_codes))
        self._make_room()
        by_column = np.empty((len(batch), n_rows), self._type)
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
        needed = np.min_scalar_type(max(sizes, default=0))
        if needed == self._type:
            return
        written = np.frombuffer(_content(self._file), self._type)
        self._file = _spool()
        self._type = needed
        for start in range(0, len(written), BATCH_CELLS):
            self._file.write(written[start : start + BATCH_CELLS].astype(needed).tobytes())

    def finish(self) -> Any:
        """A `CodedTable` whose values are the cells as they were written."""
        codes = np.frombuffer(_content(self._file), self._type)
        shape = self._n_rows, len(self.cells)
        return CodedTable(codes.reshape(shape), list(map(list, self.cells)), self._names)


def _read(raw: RawTable, choice: Choice) -> tuple[Any, pa.ChunkedArray | None, Column | None]:
    """The runs, the ids and the reference."""
    runs = _LabelStore(choice.names_of(choice.used))
    reference = _LabelStore(choice.names_of(choice.reference))
    id_file = _spool()
    columns = [*choice.used, *choice.reference, *choice.ids, *choice.twins]
    with pa.ipc.new_stream(id_file, pa.schema({"id": TEXT})) as id_writer:
        for batch in raw.batches(columns):
            column_at = dict(zip(columns, batch, strict=True))
            runs.append([column_at[j] for j in choice.used], len(batch[0]))
            reference.append([column_at[j] for j in choice.reference], len(batch[0]))
            if choice.ids:
                ids = joined_levels([column_at[j] for j in choice.ids])
                id_writer.write(pa.record_batch({"id": ids}))
            for j in choice.twins:
                check_twin(ids, column_at[j], *choice.names_of([*choice.ids, j]))
    all_ids = pa.ipc.open_stream(pa.py_buffer(_content(id_file))).read_all()["id"]
    known = reference.finish()
    column = Column(known.codes[:, 0], labels_in(known.values[0])) if choice.reference else None
    return runs.finish(), all_ids if choice.ids else None, column
