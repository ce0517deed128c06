"""Parquet, .npy and xlsx files."""

import datetime
import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hclce_fast._cli.tables import parquet, read_table, write_result
from hclce_fast._runtime.limits import MAX_FILE_COLUMNS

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
    assert np.array_equal(table.labels[0:300], LABELS)
    assert list(table.ids(298, 300)) == ([299, 300] if kind == "npy" else ["s298", "s299"])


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
    assert (table.labels.shape, table.ids(1, 3)) == ((300, 2), ["8", "9"])
    assert np.array_equal(table.labels[290:999], LABELS[290:, [0, 2]])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (LABELS.astype(object), "type object"),
        (LABELS[:, 0], "2-D"),
        (LABELS[:0], "empty"),
        (LABELS / 3, "BaseClusterings"),
        (np.zeros((2, MAX_FILE_COLUMNS + 1), "u1"), "transposed"),
    ],
)
def test_unusable_npy(path, array, message):
    np.save(path, array)
    with pytest.raises(ValueError, match=message):
        read_table(path)


def test_npy_needs_no_extra(path, monkeypatch, capsys):
    content = saved("parquet")
    for module in ("pandas", "pyarrow", "openpyxl"):
        monkeypatch.setitem(sys.modules, module, None)
    np.save(path, LABELS[:2])
    write_result(None, read_table(path), np.int32([1, 0]), np.float32([0.1, 1]))
    assert capsys.readouterr().out == "sample,cluster,confidence\n1,1,0.1\n2,0,1\n"
    with pytest.raises(ImportError, match="tables"):
        pipe(monkeypatch, content)


@pytest.mark.parametrize("group", [7, 300])
def test_parquet_slices_in_any_order(path, monkeypatch, group):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 16)
    FRAME.to_parquet(path, row_group_size=group)
    table = read_table(path, exclude=["res.0.1"])
    for start, stop in [(0, 0), (0, 15), (15, 16), (16, 99), (90, 95), (250, 300), (0, 300)]:
        assert np.array_equal(table.labels[start:stop], LABELS[start:stop, [0, 2]])
        assert table.ids(start, stop) == list(FRAME.index[start:stop])


def test_parquet_row_group_is_not_loaded_whole(path):
    n = 3_000_000
    pq.write_table(
        pa.table({"a": np.arange(n) % 5}), path, n, use_dictionary=False, compression="none"
    )
    before = pa.total_allocated_bytes()
    labels = read_table(path).labels
    for start in range(0, n, 100_000):
        assert labels[start : start + 100_000].shape == (100_000, 1)
        assert pa.total_allocated_bytes() - before < 8 * n / 3


def test_parquet_damage_found_late(path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 16)
    monkeypatch.setattr(parquet, "sample_size", lambda width: 16)
    FRAME.to_parquet(path, row_group_size=100)
    with open(path, "r+b") as file:
        file.seek(pq.read_metadata(path).row_group(2).column(0).data_page_offset)
        file.write(b"\xff" * 20)
    labels = read_table(path).labels
    with pytest.raises(ValueError, match="Parquet file is truncated or corrupt"):
        labels[0:300]
    assert np.array_equal(labels[0:50], LABELS[:50])


def test_parquet_types(path):
    columns = {
        "big": pa.array([2**64 - 1, 2**64 - 2, None] * 2, pa.uint64()),
        "text": pa.array(["x", "-1", None] * 2).dictionary_encode(),
        "day": [datetime.date(2020, 1, 2)] * 6,
        "vector": [[0.5]] * 6,
    }
    pq.write_table(pa.table(columns), path)
    with pytest.raises(ValueError, match="day .dates.*vector .lists"):
        read_table(path)
    block = read_table(path, columns=["big", "text"]).labels[0:3]
    assert block[:2].to_numpy().tolist() == [[2**64 - 1, "x"], [2**64 - 2, "-1"]]
    assert block.iloc[2].isna().all()


@pytest.mark.parametrize(
    ("index", "ids"),
    [
        (pd.RangeIndex(300), [1, 2]),
        (pd.RangeIndex(10, 610, 2), [10, 12]),
        (pd.Index(["a", "b"] * 150), ["a", "b"]),
        (pd.Index(["a", "b"] * 150, name="tissue"), ["a", "b"]),
    ],
)
def test_parquet_index_gives_the_ids(path, index, ids):
    FRAME.set_axis(index).to_parquet(path)
    table = read_table(path)
    assert (table.names, list(table.ids(0, 2))) == (list(FRAME), ids)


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
    assert table.ids(0, 2) == ["007", "008"]
    assert table.labels["a"].cat.codes.tolist() == [0, 0, 0, 1, -1, 1]
    assert table.labels["b"].isna().tolist() == [False] * 5 + [True]


def test_several_sheets_need_a_choice(path, book):
    book.create_sheet("Notes", 0).append(["Read me"])
    book.save(path)
    for sheet in (None, "Other"):
        with pytest.raises(ValueError, match="'Notes', 'Sheet'"):
            read_table(path, sheet=sheet)
    assert read_table(path, sheet="Sheet").names == ["a", "b"]


def test_formula_without_a_value_is_not_missing(path, book):
    book.active["C5"] = "=C4"
    book.save(path)
    with pytest.raises(ValueError, match="C5 has a formula"):
        read_table(path)
