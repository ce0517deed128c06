"""A Parquet file, or a folder of them, read in batches."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .cells import number_array, quote, text_scalar
from .formats import PARQUET_MAGIC
from .raw import Batch, RawTable, batch_rows, check_not_empty, damage_reported

_UNNAMED_INDEX = "__index_level_0__"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(content: IO[bytes] | Path) -> RawTable:
    with damage_reported("Parquet"):
        # Without a buffer size, each column of a row group would be loaded whole.
        file = pyarrow.parquet.ParquetFile(
            content, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
        )
        schema = file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        n_rows = file.metadata.num_rows
        # The parts of a folder each count their own rows.
        id_range = range(0) if isinstance(content, Path) else _range_index(index, n_rows)
    names = schema.names
    check_not_empty(len(names))
    if len(set(names)) < len(names):
        raise ValueError("Several columns of the Parquet file have the same name. Rename them.")
    nested = [j for j, field in enumerate(schema) if pa.types.is_nested(field.type)]
    if id_range:  # it becomes one more column
        index = [index[0].get("name") or _UNNAMED_INDEX]
        names = names + index

    def batches(columns: list[int]) -> Iterator[Batch]:
        stored = list(dict.fromkeys(names[j] for j in columns if j < len(schema)))
        n_read = 0
        with damage_reported("Parquet"):
            for batch in file.iter_batches(batch_rows(len(columns)), columns=stored):
                batch.validate(full=True)
                ids = id_range[n_read : n_read + len(batch)]
                range_column = number_array(np.arange(ids.start, ids.stop, ids.step))
                yield [batch[names[j]] if j < len(schema) else range_column for j in columns]
                n_read += len(batch)
            if n_read < n_rows:
                raise EOFError("it has fewer rows than its footer says")

    # One level without a name may be mere row numbers, so it is judged like any column.
    levels = [] if index == [_UNNAMED_INDEX] else index
    position = {name: j for j, name in enumerate(names)}
    ids_at = [position[name] for name in levels if name in names]
    return RawTable(
        names, batches, [], ids_at, aside=dict.fromkeys(nested, "holds lists or records")
    )


def _range_index(index: list[Any], n_rows: int) -> range:
    """A pandas range index other than the default, or an empty range. Only its bounds are kept."""
    level = index[0] if index else None
    if not isinstance(level, dict) or level.get("kind") != "range":
        return range(0)
    ids = range(level["start"], level["stop"], level["step"])
    is_default = ids == range(n_rows) and not level.get("name")
    return ids if len(ids) == n_rows and not is_default else range(0)


def read_parquet_folder(folder: Path) -> RawTable:
    """The files' rows one below the other. A subfolder such as plate=3 gives them a column."""
    paths = _parts(folder)
    first = read_parquet(paths[0])
    keys = [key for key in _keys(paths[0], folder) if key not in first.names]
    names = first.names + keys

    def batches(columns: list[int]) -> Iterator[Batch]:
        for path in paths:
            part = read_parquet(path)
            constants = _keys(path, folder)
            if unshared := {*part.names, *constants} ^ set(names):
                raise ValueError(
                    f"{path} and {paths[0]} differ in the column(s) {quote(sorted(unshared))}. To "
                    f"join the files by id, name them all, as in {folder / '*'}."
                )
            for batch in part.batches(list(range(len(part.names)))):
                column_of = dict(zip(part.names, batch, strict=True))
                for key, value in constants.items():
                    column_of.setdefault(key, pa.repeat(text_scalar(value), len(batch[0])))
                yield [column_of[names[j]] for j in columns]

    key_columns = range(len(first.names), len(names))
    aside = first.aside | dict.fromkeys(key_columns, "names the subfolder")
    return RawTable(names, batches, index=first.index, aside=aside)


def _parts(folder: Path) -> list[Path]:
    """The data files, with part.2 before part.10."""

    def is_data(path: Path) -> bool:
        """Not hidden, and no marker such as _SUCCESS."""
        names = path.relative_to(folder).parts
        return not any(name[0] in "._" and "=" not in name for name in names)

    paths = [path for path in folder.rglob("*") if path.is_file() and is_data(path)]
    check_not_empty(len(paths))
    for path in paths:
        with path.open("rb") as file:
            if not PARQUET_MAGIC.startswith(file.read(4)):
                raise ValueError(
                    f"A folder must hold the parts of one Parquet table, and {path} is not one. "
                    f"To join files by id, name them all, as in {folder / '*'}{path.suffix}."
                )
    return sorted(paths, key=_with_padded_numbers)


def _with_padded_numbers(path: Path) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), str(path))


def _keys(path: Path, folder: Path) -> dict[str, str]:
    """What subfolders such as plate=3 say about the rows in `path`."""
    keys = {}
    for subfolder in path.parent.relative_to(folder).parts:
        key, equals, value = unquote(subfolder).partition("=")
        if equals:
            keys[key] = value.replace(_HIVE_NULL, "")
    return keys
