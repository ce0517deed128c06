"""Parquet, .npy and xlsx files."""

import datetime
import gzip
import io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hclce_fast._cli.tables import binary, raw
from hclce_fast._runtime.limits import MAX_FILE_COLUMNS

from ..helpers import contents, ids_of, labels_of, read_table

LABELS = np.random.default_rng(0).integers(-1, 4, (300, 3))
FRAME = pd.DataFrame(LABELS, [f"s{i}" for i in range(300)], ["res.0", "res.0.1", "c"])
SAVERS = {
    "npy": lambda file: np.save(file, LABELS),
    "parquet": FRAME.to_parquet,
    "xlsx": FRAME.to_excel,
}


@pytest.fixture
def path(tmp_path):
    return str(tmp_path / "table.npy")


def saved(kind):
    SAVERS[kind](file := io.BytesIO())
    return file.getvalue()


def pipe(monkeypatch, content):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    return read_table("-")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", SAVERS)
def test_formats_are_told_by_content(monkeypatch, kind, pack):
    table = pipe(monkeypatch, pack(saved(kind)))
    assert contents(table) == (None if kind == "npy" else list(FRAME.index), LABELS.tolist())


@pytest.mark.parametrize("keep", [12, 200, -1])
@pytest.mark.parametrize("kind", SAVERS)
def test_truncated_files(monkeypatch, kind, keep):
    with pytest.raises(ValueError, match="truncated or corrupt"):
        pipe(monkeypatch, saved(kind)[:keep])


@pytest.mark.parametrize("array", [LABELS.astype(t, order="F") for t in ("i1", ">i8", "f4", "U2")])
def test_npy_is_mapped(path, array):
    np.save(path, array)
    labels = read_table(path).labels
    assert isinstance(labels, np.memmap) and np.array_equal(labels, array)


def test_npy_selection_and_ids(path):
    np.save(path, np.column_stack([np.arange(300.0) + 7, LABELS]))
    table = read_table(path, exclude=["column3"])
    assert contents(table) == (list(map(str, range(7, 307))), LABELS[:, [0, 2]].tolist())


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (LABELS.astype(object), "type object"),
        (LABELS[:, 0], "2-D"),
        (LABELS[:0], "empty"),
        (LABELS / 3, "BaseClusterings"),
        (np.zeros((2, MAX_FILE_COLUMNS + 1), "u1"), "--transpose"),
    ],
)
def test_unusable_npy(path, array, message):
    np.save(path, array)
    with pytest.raises(ValueError, match=message):
        read_table(path)


@pytest.mark.parametrize("kind", ["f2", ">i4", "U3", "S3"])
def test_npy_of_any_type_can_be_selected_from(path, kind):
    np.save(path, LABELS.astype(kind))
    assert labels_of(read_table(path, exclude=["column1"])) == LABELS[:, 1:].tolist()


@pytest.mark.parametrize("group", [7, 300])
def test_parquet_in_batches(path, monkeypatch, group):
    monkeypatch.setattr(raw, "BATCH_ROWS", 16)
    FRAME.to_parquet(path, row_group_size=group)
    table = read_table(path, exclude=["res.0.1"])
    assert contents(table) == (list(FRAME.index), LABELS[:, [0, 2]].tolist())


def test_parquet_row_group_is_not_loaded_whole(path):
    n = 3_000_000
    pq.write_table(
        pa.table({"a": np.arange(n) % 5}), path, n, use_dictionary=False, compression="none"
    )
    before = pa.total_allocated_bytes()
    held = [pa.total_allocated_bytes() for _ in binary.read_parquet(Path(path)).batches([0])]
    assert max(held) - before < 8 * n / 3


def test_parquet_damage_found_late(path, monkeypatch):
    monkeypatch.setattr(raw, "BATCH_ROWS", 16)
    monkeypatch.setattr(raw, "SAMPLE_ROWS", 16)
    FRAME.to_parquet(path, row_group_size=100)
    with open(path, "r+b") as file:
        file.seek(pq.read_metadata(path).row_group(2).column(0).data_page_offset)
        file.write(b"\xff" * 20)
    with pytest.raises(ValueError, match="Parquet file is truncated or corrupt"):
        read_table(path)


def test_parquet_with_the_categories_of_polars(path):
    runs = {"a": pl.Series(["x", None, "y"] * 2, dtype=pl.Categorical), "b": ["u", "u", "v"] * 2}
    pl.DataFrame(runs).write_parquet(path)
    assert labels_of(read_table(path)) == [["x", "u"], [None, "u"], ["y", "v"]] * 2


def test_parquet_without_columns(path):
    pq.write_table(pa.table({}), path)
    with pytest.raises(ValueError, match="The table is empty"):
        read_table(path)


def test_parquet_types(path):
    columns = {
        "big": pa.array([2**64 - 1, 2**64 - 2, None] * 2, pa.uint64()),
        "text": pa.array(["x", "-1", None] * 2).dictionary_encode(),
        "day": [datetime.date(2020, 1, 2)] * 6,
        "vector": [[0.5]] * 6,
    }
    pq.write_table(pa.table(columns), path)
    with pytest.raises(ValueError, match="day .dates"):
        read_table(path)
    table = read_table(path, exclude=["day"])
    assert labels_of(table)[:3] == [[2**64 - 1, "x"], [2**64 - 2, -1], [None, None]]
    assert ("vector", "holds lists or records") in table.left_out
    with pytest.raises(ValueError, match="holds lists"):
        read_table(path, columns=["big", "vector"])


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(300), None),
        (pd.RangeIndex(300, name="n"), ["0", "1"]),
        (pd.RangeIndex(10, 610, 2), ["10", "12"]),
        (pd.Index(np.arange(300) ** 2 + 5), ["5", "6"]),
        (pd.MultiIndex.from_product([range(3), range(100)]), ["0:0", "0:1"]),
        (
            pd.MultiIndex.from_product([range(100), list("abc")], names=["plate", "well"]),
            ["0:a", "0:b"],
        ),
    ],
)
def test_parquet_index_gives_the_ids(path, index, ids):
    FRAME.set_axis(index).to_parquet(path)
    table = read_table(path)
    assert (table.names, ids_of(table) and ids_of(table)[:2]) == (list(FRAME), ids)


@pytest.mark.parametrize("name", [None, "tissue"])
def test_parquet_index_that_repeats_must_be_named(path, name):
    FRAME.set_axis(pd.Index(["a", "b"] * 150, name=name)).to_parquet(path)
    with pytest.raises(ValueError, match="2 id.s. occur more than once") as error:
        read_table(path)
    remedy = str(error.value).removesuffix(".").split()[-1]
    assert ids_of(read_table(path, id_column=[remedy])) == ["a", "b"] * 150


def test_parquet_folder_is_read_in_the_order_of_its_parts(tmp_path):
    for part in range(12):
        FRAME[25 * part : 25 * part + 25].to_parquet(tmp_path / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert contents(read_table(tmp_path)) == (list(FRAME.index), LABELS.tolist())
    FRAME.assign(more=1).to_parquet(tmp_path / "part.12.parquet")
    with pytest.raises(ValueError, match="differ in the column.s. 'more'"):
        read_table(tmp_path)
    FRAME.to_csv(tmp_path / "run.csv")
    with pytest.raises(ValueError, match=r"name them all, as in .*\*\.csv"):
        read_table(tmp_path)


def test_subfolders_are_no_partition_but_can_name_runs(tmp_path):
    FRAME.assign(lane=np.arange(300) // 100).to_parquet(tmp_path / "wide", partition_cols=["lane"])
    table = read_table(tmp_path / "wide")
    assert contents(table) == (list(FRAME.index), LABELS.tolist())
    assert table.left_out == [("lane", "names the subfolder")]
    long = FRAME.reset_index(names="cell").melt("cell")
    long.to_parquet(tmp_path / "long", partition_cols=["variable"])
    table = read_table(tmp_path / "long", long=["cell", "variable", "value"])
    assert pd.DataFrame(labels_of(table), ids_of(table), table.names)[list(FRAME)].equals(FRAME)


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [[None, "Clusterings"], [], [None, "id", "a", "b"]]:
        book.active.append(row)
    for i in range(6):
        book.active.append([None, i + 7, [1, 1.0, " 1 ", 2, "#N/A", 2][i], None if i == 5 else "x"])
        book.active.cell(i + 4, 2).number_format = "000"
    return book


def test_sheet_as_people_lay_it_out(path, book):
    book.save(path)
    table = read_table(path)
    assert ids_of(table)[:2] == ["007", "008"]
    assert labels_of(table) == [[1, "x"]] * 3 + [[2, "x"], [None, "x"], [2, None]]


def test_several_sheets_need_a_choice(path, book):
    book.create_sheet("Notes", 0).append(["Read me"])
    book.save(path)
    for sheet in (None, "Other"):
        with pytest.raises(ValueError, match="'Notes', 'Sheet'"):
            read_table(path, sheet=sheet)
    for sheet in ("Sheet", "SHEET"):
        assert read_table(path, sheet=sheet).names == ["a", "b"]


def test_formula_without_a_value_is_not_missing(path, book):
    book.active["C5"] = "=C4"
    book.save(path)
    with pytest.raises(ValueError, match="C5 has a formula"):
        read_table(path)
