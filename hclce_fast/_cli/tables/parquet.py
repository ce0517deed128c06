"""Parquet files, read in batches."""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

from ..._runtime.optional import require
from .choice import Request, choose
from .profile import Profile, profile
from .table import (
    SAMPLE_CELLS,
    Ids,
    LabelTable,
    LazyRows,
    check_shape,
    damage_reported,
    row_numbers,
    sample_size,
)

BATCH_ROWS = 65_536


class _Cursor:
    """Ranges of rows of some columns. Reading front to back decodes each page once."""

    def __init__(self, file: Any, names: list[str]) -> None:
        self._file, self._names = file, names
        self._arrow = require("pyarrow", "tables")
        self._lock = threading.Lock()
        schema = file.schema_arrow
        self._empty = self._arrow.schema([schema.field(name) for name in names]).empty_table()
        self._batches: Iterator[Any] | None = None
        self._held, self._position = self._empty, 0  # the rows decoded, and the first one's index

    def read(self, start: int, stop: int) -> Any:
        with self._lock, damage_reported("Parquet"):
            batches, self._batches = self._batches, None  # a failed read starts afresh
            if batches is None or start < self._position:
                size = min(BATCH_ROWS, SAMPLE_CELLS // len(self._names))
                batches = self._file.iter_batches(size, columns=self._names, use_threads=False)
                self._held, self._position = self._empty, 0
            while True:
                passed = min(start - self._position, len(self._held))
                self._held, self._position = self._held.slice(passed), self._position + passed
                if self._position + len(self._held) >= stop:
                    break
                if (batch := next(batches, None)) is None:
                    raise EOFError("it has fewer rows than its footer says")
                more = self._arrow.Table.from_batches([batch]).select(self._names)
                more.validate(full=True)
                parts = [self._held, more] if len(self._held) else [more]
                self._held = self._arrow.concat_tables(parts)
            self._batches = batches
            return self._held.slice(0, stop - start).replace_schema_metadata()


def read_parquet(source: IO[bytes], request: Request, stack: contextlib.ExitStack) -> LabelTable:
    """Open `source` for lazy reads. The table takes over from `stack` the duty to close it."""
    pandas, arrow = require("pandas", "tables"), require("pyarrow", "tables")
    with damage_reported("Parquet"):
        # Without a buffer size, each column of a row group would be loaded whole.
        file = require("pyarrow.parquet", "tables").ParquetFile(
            source, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
        )
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
        index = (schema.pandas_metadata or {}).get("index_columns", [])
    weakref.finalize(file, stack.pop_all().close)
    names = schema.names
    check_shape(n_rows, len(names))
    if len(set(names)) < len(names):
        raise ValueError("Several columns of the Parquet file have the same name. Rename them.")

    n_sampled = min(n_rows, sample_size(len(names)))
    flat = [field.name for field in schema if not arrow.types.is_nested(field.type)]
    profiles = {name: Profile(name, "lists or records", impossible=True) for name in names}
    if flat:
        sample = _Cursor(file, flat).read(0, n_sampled)
        for name, column in zip(flat, sample.columns, strict=True):
            profiles[name] = profile(name, list(dict.fromkeys(_texts(column))), n_sampled)
    stored = [name for name in index if name in flat and name not in request.columns]
    if stored and request.id_column is None and not stored[0].startswith("__index_level_"):
        request = Request(request.columns, request.exclude, stored[0])
    choice = choose(list(profiles.values()), n_sampled, request)
    cursor = _Cursor(file, [names[j] for j in choice.used])

    def read(start: int, stop: int) -> Any:
        block = cursor.read(start, stop)
        columns = (_series(arrow, pandas, column) for column in block.columns)
        return pandas.DataFrame(dict(zip(choice.names, columns, strict=True)), copy=False)

    labels = LazyRows((n_rows, len(choice.used)), choice.names, read)
    table = LabelTable(labels, choice.names, choice.left_out, choice.notes, row_numbers)
    if choice.id is not None:
        ids = _Cursor(file, [names[choice.id]])
        table.ids = lambda start, stop: _texts(ids.read(start, stop).column(0))
    elif ranged := _range_ids(index, n_rows):
        table.ids, table.notes[0] = ranged, "The sample ids are the stored pandas index."
    return table


def _range_ids(index: list[Any], n_rows: int) -> Ids | None:
    """The ids of a pandas range index other than the default, which is stored as its bounds."""
    for entry in index[:1]:
        if isinstance(entry, dict) and entry.get("kind") == "range":
            with damage_reported("Parquet"):
                ids = range(entry["start"], entry["stop"], entry["step"])
            if len(ids) == n_rows and (entry.get("name") or ids != range(n_rows)):
                return lambda start, stop: ids[start:stop]
    return None


def _series(arrow: Any, pandas: Any, column: Any) -> Any:
    """A column for pandas. Integers with gaps stay integers, since floats would merge some."""
    if column.null_count and arrow.types.is_integer(column.type):
        name = str(column.type).capitalize().replace("Ui", "UI")
        return column.to_pandas(types_mapper=lambda _: pandas.api.types.pandas_dtype(name))
    return column.to_pandas()


def _texts(column: Any) -> list[str]:
    with damage_reported("Parquet"):
        if str(column.type).startswith(("string", "large_string", "int", "uint")):
            return column.cast("large_string").fill_null("").to_numpy().tolist()
        values = column.to_pylist()
    return [
        "" if v is None else v.decode(errors="backslashreplace") if type(v) is bytes else str(v)
        for v in values
    ]
