"""The readers of the binary formats: .npy, AnnData, xlsx, and Parquet files and folders."""

import csv
import datetime
import io
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ..._runtime.limits import require
from .formats import PARQUET_MAGIC
from .raw import (
    Batch,
    ColumnNames,
    RawTable,
    batch_rows,
    check_not_empty,
    damage_reported,
    number_array,
    quote,
    table_of_array,
    table_of_columns,
    text_scalar,
)
from .text import read_text

_WORKBOOK = "xlsx (or other zip)"
_UNNAMED_INDEX = "__index_level_0__"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_npy(file: IO[bytes]) -> RawTable:
    """The array, mapped. `np.load` maps only a file with a name, which a pipe's copy has not."""
    with damage_reported(".npy"):
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.kind not in "biufSU":
        raise ValueError(
            f"The .npy file holds values of type {dtype}, which are not read. Save a plain array "
            "of integers or text, as with np.save(path, labels.astype(int))."
        )
    if len(shape) != 2:
        raise ValueError(
            f"The .npy file has shape {shape}. Save a 2-D array with a row for each sample and a "
            "column for each partition, as with np.column_stack(partitions)."
        )
    check_not_empty(min(shape))
    offset = file.tell()
    size = file.seek(0, os.SEEK_END)
    expected = offset + shape[0] * shape[1] * dtype.itemsize
    with damage_reported(".npy", ValueError):
        if size != expected:
            raise ValueError(f"it has {size:,} bytes, and its header promises {expected:,}")
        return table_of_array(np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C"))


def read_h5ad(file: IO[bytes]) -> RawTable:
    """The `obs` table. The matrix is never read."""
    with warnings.catch_warnings(action="ignore"):  # about the layouts of older releases
        read_element = require("anndata.io", "anndata").read_elem
        h5py = require("h5py", "anndata")
        with damage_reported("HDF5"), h5py.File(file, "r") as content:
            obs = read_element(content["obs"]) if "obs" in content else None
    if obs is None or not hasattr(obs, "columns"):
        raise ValueError(
            "The HDF5 file has no obs table as anndata 0.7 and later write it. Save the labels as "
            ".h5ad, CSV or Parquet."
        )
    series = [obs.index.to_series(), *(column for _, column in obs.items())]
    cells = [pa.chunked_array(pa.array(column)).combine_chunks() for column in series]
    names = [obs.index.name or "obs_names", *obs.columns]
    return table_of_columns(list(map(str, names)), cells, index=[0])


def read_workbook(file: IO[bytes], sheet: str | None, header: bool | None) -> RawTable:
    """A sheet, which is read as the text file that it would be saved as."""
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        rows = _sheet_rows(file, sheet)
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    as_csv = io.BytesIO(text.getvalue().encode())
    return read_text(as_csv, header, delimiter=",", encoding="utf-8", unit="row")


def _sheet_rows(file: IO[bytes], asked: str | None) -> list[list[str]]:
    """The rows of the sheet that was `asked` for, or of the only visible one with content."""
    with damage_reported(_WORKBOOK):
        sheets = _sheets(file, values=False)
        filled = [name for name in sheets if _shows_content(sheets[name])]
    name = _chosen_sheet(asked, list(sheets), filled)
    with damage_reported(_WORKBOOK):
        rows = list(sheets[name].rows)
        formulas = [cell for row in rows for cell in row if cell.data_type == "f"]
        if formulas:
            rows = list(_sheets(file, values=True)[name].rows)
        texts = list(map(_row_texts, rows))
    for formula in formulas:
        saved = rows[formula.row - 1][formula.column - 1]
        if saved.value is None and saved.data_type == "n":
            raise ValueError(
                f"Cell {formula.coordinate} has a formula without a saved value. Open the workbook "
                "in a spreadsheet program and save it again."
            )
    return texts


def _shows_content(sheet: Any) -> bool:
    values = (value for row in sheet.values for value in row)
    return sheet.sheet_state == "visible" and any(value is not None for value in values)


def _chosen_sheet(asked: str | None, names: list[str], filled: list[str]) -> str:
    if asked is None:
        if len(filled) > 1:
            raise ValueError(f"The workbook has sheets {quote(filled, 30)}. Pick one with --sheet.")
        check_not_empty(len(filled))
        return filled[0]
    position = ColumnNames(names).named(asked)
    if position is None:
        raise ValueError(f"--sheet {asked!r} is not among {quote(names, 30)}.")
    return names[position]


def _sheets(file: IO[bytes], values: bool) -> dict[str, Any]:
    """The sheets by name, with the saved `values` of formulas or else the formulas."""
    book = require("openpyxl", "tables").load_workbook(file, read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table
    return {sheet.title: sheet for sheet in book.worksheets}


def _row_texts(row: Any) -> list[str]:
    """Up to the last cell with content, as formatting alone may reach much further."""
    texts = ["" if cell.value is None else _cell_text(cell) for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if type(value) is int and cell.has_style and re.fullmatch("00+", cell.number_format):
        # The sheet shows it with leading zeros, as the id 007.
        return str(value).zfill(len(cell.number_format))
    return str(value)


def read_parquet(content: IO[bytes] | Path) -> RawTable:
    """One file, in batches."""
    import pyarrow.parquet  # here, as it is slow to import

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
