"""An xlsx sheet, which is read as the text file that it would be saved as."""

import csv
import datetime
import io
import re
import warnings
from typing import IO, Any

from ..._runtime.limits import require
from .cells import quote
from .request import ColumnNames
from .source import Source, damage_reported
from .text import read_text

_KIND = "xlsx (or other zip)"


def read_workbook(file: IO[bytes], sheet: str | None, header: bool | None) -> Source:
    rows = _rows(file, sheet)
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    as_csv = io.BytesIO(text.getvalue().encode())
    return read_text(as_csv, header, delimiter=",", encoding="utf-8", unit="row")


def _rows(file: IO[bytes], sheet: str | None) -> list[list[str]]:
    """The rows of the sheet named `sheet`, or of the only visible one with content."""
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        with damage_reported(_KIND):
            sheets = _sheets(file, values=False)
            filled = [name for name in sheets if _shows_content(sheets[name])]
        name = _chosen_sheet(sheet, list(sheets), filled)
        if name is None:
            return []
        with damage_reported(_KIND):
            rows, formulas = _read(sheets[name])
            unsaved = _fill_formulas(file, name, rows, formulas) if formulas else None
    if unsaved:
        raise ValueError(
            f"Cell {unsaved} has a formula without a saved value. Open the workbook in a "
            "spreadsheet program and save it again."
        )
    return rows


def _shows_content(sheet: Any) -> bool:
    values = (value for row in sheet.values for value in row)
    return sheet.sheet_state == "visible" and any(value is not None for value in values)


def _chosen_sheet(asked: str | None, names: list[str], filled: list[str]) -> str | None:
    if asked is None:
        if len(filled) > 1:
            raise ValueError(f"The workbook has sheets {quote(filled, 30)}. Pick one with --sheet.")
        return filled[0] if filled else None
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


def _read(sheet: Any) -> tuple[list[list[str]], set[tuple[int, int]]]:
    """The cells as text, and the places of those that hold formulas."""
    rows = []
    formulas = set()
    for i, cells in enumerate(sheet.rows):
        formulas |= {(i, j) for j, cell in enumerate(cells) if cell.data_type == "f"}
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows, formulas


def _fill_formulas(
    file: IO[bytes], name: str, rows: list[list[str]], formulas: set[tuple[int, int]]
) -> str | None:
    """Put in the formulas' saved values, and return the first cell that has none."""
    for i, cells in enumerate(_sheets(file, values=True)[name].rows):
        for j, cell in enumerate(cells):
            if (i, j) in formulas:
                if cell.value is None and cell.data_type == "n":
                    return cell.coordinate
                rows[i][j] = _text(cell)
    return None


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if type(value) is int and cell.has_style and re.fullmatch("00+", cell.number_format):
        # The sheet shows it with leading zeros, as the id 007.
        return str(value).zfill(len(cell.number_format))
    return str(value)
