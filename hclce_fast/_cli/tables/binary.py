"""The readers of .npy arrays, AnnData files and xlsx workbooks."""

import csv
import datetime
import io
import os
import re
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ..._runtime.limits import require
from .cells import number_array, quote
from .raw import (
    Batch,
    ColumnNames,
    RawTable,
    batch_rows,
    check_not_empty,
    damage_reported,
    numbered_names,
    table_in_memory,
)
from .text import read_text

_WORKBOOK = "xlsx (or other zip)"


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
        return array_table(np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C"))


def array_table(array: np.ndarray) -> RawTable:
    def batches(columns: list[int]) -> Iterator[Batch]:
        step = batch_rows(len(columns))
        for start in range(0, len(array), step):
            rows = np.asarray(array[start : start + step])
            yield [_arrow(rows[:, j]) for j in columns]

    return RawTable(numbered_names(array.shape[1]), batches, array=array)


def _arrow(column: np.ndarray) -> pa.Array:
    """Arrow needs the machine's byte order, and computes with few sizes of float."""
    kind = column.dtype
    native = column.astype(np.float64 if kind.kind == "f" else kind.newbyteorder("="))
    return number_array(native) if kind.kind in "iuf" else pa.array(native)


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
    return table_in_memory(list(map(str, names)), cells, index=[0])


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
