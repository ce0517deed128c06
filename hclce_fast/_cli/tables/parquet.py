"""A Parquet file, or a folder of them, read in batches."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .cells import quote
from .source import Batch, Source, batch_rows, check_not_empty, damage_reported

MAGIC = b"PAR1\x15"


def read_parquet(content: IO[bytes] | Path) -> Source:
    with damage_reported("Parquet"):
        # Without a buffer size, each column of a row group would be loaded whole.
        file = pyarrow.parquet.ParquetFile(
            content, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
        )
        schema = file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        counted = None if isinstance(content, Path) else _range_index(index, file.metadata.num_rows)
    names = schema.names
    check_not_empty(len(names))
    if len(set(names)) < len(names):
        raise ValueError("Several columns of the Parquet file have the same name. Rename them.")

    def batches(columns: list[int]) -> Iterator[Batch]:
        stored, start = list(dict.fromkeys(names[j] for j in columns if j < len(names))), 0
        with damage_reported("Parquet"):
            for batch in file.iter_batches(batch_rows(len(columns)), columns=stored):
                batch.validate(full=True)
                ids = (counted or range(0))[start : start + len(batch)]
                numbers = pa.array(np.arange(ids.start, ids.stop, ids.step))
                yield [batch[names[j]] if j < len(names) else numbers for j in columns]
                start += len(batch)
            if start < file.metadata.num_rows:
                raise EOFError("it has fewer rows than its footer says")

    source = Source(list(names), batches)
    nested = [j for j, field in enumerate(schema) if pa.types.is_nested(field.type)]
    source.aside = dict.fromkeys(nested, "holds lists or records")
    if counted:
        source.names.append(index[0].get("name") or "__index_level_0__")
        source.index = [len(names)] if index[0].get("name") else []
    elif index != ["__index_level_0__"]:  # one unnamed level may be mere row numbers
        source.index = [names.index(name) for name in index if name in names]
    return source


def _range_index(index: list[Any], n_rows: int) -> range | None:
    """A pandas range index other than the default. It is stored as its bounds."""
    if index and isinstance(entry := index[0], dict) and entry.get("kind") == "range":
        ids = range(entry["start"], entry["stop"], entry["step"])
        if len(ids) == n_rows and (entry.get("name") or ids != range(n_rows)):
            return ids
    return None


def read_parquet_folder(folder: Path) -> Source:
    """The files' rows one below the other. A subfolder such as plate=3 gives them a column."""
    paths = _parts(folder)
    first, keys = read_parquet(paths[0]), list(_keys(paths[0], folder))
    keys = [key for key in keys if key not in first.names]
    names = first.names + keys

    def batches(columns: list[int]) -> Iterator[Batch]:
        for path in paths:
            part, values = read_parquet(path), _keys(path, folder)
            if {*part.names, *values} != set(names):
                odd = sorted({*part.names, *values} ^ set(names))
                raise ValueError(
                    f"{path} and {paths[0]} differ in the column(s) {quote(odd)}. To join the "
                    f"files by id, name them all, as in {folder / '*'}."
                )
            for batch in part.batches(list(range(len(part.names)))):
                cells = {key: pa.repeat(value, len(batch[0])) for key, value in values.items()}
                cells.update(zip(part.names, batch, strict=True))
                yield [cells[names[j]] for j in columns]

    aside = first.aside | dict.fromkeys(range(len(first.names), len(names)), "names the subfolder")
    return Source(names, batches, index=first.index, aside=aside)


def _parts(folder: Path) -> list[Path]:
    """The data files, with part.2 before part.10."""

    def shown(path: Path) -> bool:
        names = path.relative_to(folder).parts
        return not any(name[0] in "._" and "=" not in name for name in names)

    paths = [path for path in folder.rglob("*") if path.is_file() and shown(path)]
    check_not_empty(len(paths))
    for path in paths:
        with path.open("rb") as file:
            if not MAGIC.startswith(file.read(4)):
                raise ValueError(
                    f"A folder must hold the parts of one Parquet table, and {path} is not one. "
                    f"To join files by id, name them all, as in {folder / '*'}{path.suffix}."
                )
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _keys(path: Path, folder: Path) -> dict[str, str]:
    pairs = (unquote(name).partition("=") for name in path.parent.relative_to(folder).parts)
    return {k: v.replace("__HIVE_DEFAULT_PARTITION__", "") for k, equals, v in pairs if equals}
