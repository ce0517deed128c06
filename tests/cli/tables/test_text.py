"""Delimited text: the ways in which one table is saved, and the faults that must be named."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hclce_fast._cli.tables import columns, raw
from hclce_fast._cli.tables import text as text_module
from hclce_fast._runtime.limits import MAX_FILE_COLUMNS

from ..helpers import contents, ids_of, labels_of, read_table, told

TABLE = """\
id,kmeans,leiden,type
007,0,0,T cell
Zoë,0,0,T cell
s3,1,-1,B cell
s4,1,2,B cell
s5,2,NA,Mono
s6,2,0,Mono
"""
IDS = ["007", "Zoë", "s3", "s4", "s5", "s6"]
LABELS = [
    [0, 0, "T cell"],
    [0, 0, "T cell"],
    [1, -1, "B cell"],
    [1, 2, "B cell"],
    [2, None, "Mono"],
    [2, 0, "Mono"],
]
BODY = TABLE.partition("\n")[2]
NUMBERS = "0,0,1\n0,0,1\n1,1,0\n1,2,0\n2,1,2\n2,2,2\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(str(path), **options)

    return read


def numbered(text):
    return "".join(f"{i},{line}\n" for i, line in enumerate(text.splitlines()))


def csv_of(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


SPELLINGS = {
    "plain": TABLE,
    **{e: TABLE.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{f"delimiter {d!r}": TABLE.replace(",", d) for d in ";\t|"},
    "gzip": gzip.compress(TABLE.encode("utf-16")),
    "declared delimiter": "sep=:\n" + TABLE.replace(",", ":"),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "no last line break": TABLE.rstrip(),
    "blank rows": "\n" + TABLE.replace("s3", ",,,\n\n  \ns3") + ",,,\n",
    "title": "Clusterings, 3 May\n\n" + TABLE,
    "padded title": "Clusterings,,,\n,,,\n" + TABLE,
    "title nearly as wide": "Exported,3 May,noon\n" + TABLE,
    "title without header": "Clusterings\n" + BODY,
    "comments": "# a, b, c, d\n" + TABLE.replace("s3", "# more\ns3") + "#end\n",
    "repeated header": TABLE.replace("s3", "id,kmeans,leiden,type\ns3"),
    "no header": BODY,
    "unnamed ids": TABLE.removeprefix("id"),
    "header one short": TABLE.removeprefix("id,"),
    "trailing delimiters": TABLE.replace("\n", ",\n"),
    "trailing delimiters below the header": TABLE.replace(BODY, BODY.replace("\n", ",\n")),
    "trailing delimiters, header one short": TABLE.removeprefix("id,").replace("\n", ",\n"),
    "title, header one short": "Clusterings,,\n\n" + TABLE.removeprefix("id,"),
    "empty first column": "".join(f",{line}\n" for line in TABLE.splitlines()),
    "spaces": TABLE.replace(",", " , ").replace("T cell", '"T\xa0cell" ', 1),
    "whole floats": TABLE.replace("s3,1,-1", "s3,1.0,-1.00").replace("s5,2", "s5,2e+00"),
    "decimal commas": TABLE.replace(",", ";").replace("s3;1;-1", "s3;1,0;\u22121,0"),
    **{f"missing {m!r}": TABLE.replace("NA", m) for m in ("", "NaN", "N/A", "#N/A", "null")},
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_one_table(read, name):
    assert contents(read(SPELLINGS[name])) == (IDS, LABELS)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("plain", "'id'"),
        ("cp1252", "Windows-1252"),
        ("title", "Clusterings"),
        ("no header", "No header"),
        ("no last line break", "complete"),
        ("repeated header", "line 4"),
    ],
)
def test_assumptions_are_told(read, name, note):
    assert told(read(SPELLINGS[name]), note)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SPELLINGS["gzip"])))
    assert contents(read_table("-")) == (IDS, LABELS)


def test_named_encoding_and_delimiter(read):
    text = TABLE.replace("Zoë", "Зоя").replace(",", ":")
    assert ids_of(read(text.encode("cp1251"), encoding="cp1251", delimiter=":"))[1] == "Зоя"


def test_space_separated(read):
    table = read('"a" "b"\n"x"  1 2\n"y"  1 3\n"z" 2 3\n')
    assert contents(table) == (["x", "y", "z"], [[1, 2], [1, 3], [2, 3]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,a,b\n", "empty"),
        ("id a b\nx 1 2\ny 1 2\nz  1\n", "Line 4 .* 2 fields"),
        (TABLE[:-8], "Line 7 .* truncated"),
        (TABLE.replace("s3,", "s3,1,"), "Line 4 .* 5 fields"),
        (TABLE.replace("0,Mono\n", '0,"Mo'), "Line 7 .* quote"),
        (TABLE.replace("s3", '"s3'), "Line 4 .* quote"),
        (gzip.compress(TABLE.encode())[:-12], "gzip file is truncated"),
        (TABLE.encode("utf-16")[:-3], "truncated"),
        (TABLE.encode() + b"\xe9,1,1,Mono\n", "--encoding"),
        (TABLE + "\0" * 9, "zero bytes"),
        (TABLE + "Total,6,1,\n", "totals"),
        (TABLE.replace("007", ",-,,\n007"), "second header in line 2"),
        (TABLE.replace("s3,1", "s3,#DIV/0!"), "kmeans .spreadsheet errors"),
        (TABLE.replace("s3,1", "s3,-Inf"), "kmeans .infinity"),
        ("About,Values\nid,k\na,1\nb,1\nc,2\n", "second header in line 2"),
        ("a,b\n" + NUMBERS, "2 names for 3 columns"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "klingon"}, "--encoding"),
        ({"delimiter": "::"}, "--delimiter"),
        ({"sheet": "a"}, "--sheet does not apply"),
        ({"exclude": ["KMEANS2"]}, "Did you mean 'kmeans'"),
        ({"columns": ["kmean"]}, "--columns 'kmean' matches no column. Did you mean 'kmeans'"),
        ({"exclude": ["x*"]}, "--exclude 'x.' matches no column"),
        ({"id_column": ["*e*"]}, "several"),
        ({"exclude": ["*"]}, "No label column"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(TABLE, **options)


def test_a_name_matches_in_any_case_if_only_one_column_can_be_meant(read):
    assert read(TABLE, id_column=["ID"], exclude=["KMEANS"]).names == ["leiden", "type"]
    assert read(TABLE, columns=["Type"]).names == ["type"]
    both = "ab,AB,c\n" + NUMBERS
    assert read(both, columns=["AB"]).names == ["AB"]
    with pytest.raises(ValueError, match="'Ab' matches no column"):
        read(both, columns=["Ab"])


def test_a_repeated_name_is_found_as_0_2_0_spelled_it(read):
    for name in ("a.1", "a (2)"):
        assert read("a,a,b\n" + NUMBERS, exclude=[name]).names == ["a", "b"]
    third = labels_of(read("a,a,a.1\n" + NUMBERS, columns=["a.1"]))
    assert third == [[1], [1], [0], [0], [2], [2]]


def test_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="Cannot read"):
        read_table(str(tmp_path / "none.csv"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,1,2\n" + NUMBERS, ["0.5", "1", "2"]),
        (",0,1,2\n" + numbered(NUMBERS), ["0", "1", "2"]),
        ("cell,5,10,15\n" + numbered(NUMBERS), ["5", "10", "15"]),
        ("0,1,2,3,4,5\n" + "0,0,1,0,0,1\n1,1,0,2,2,2\n" * 3, list("012345")),
        ("a,a,b\n" + NUMBERS, ["a", "a.1", "b"]),
        ("PAR1,b,c\n" + NUMBERS, ["PAR1", "b", "c"]),
        ("a,b\n" + "red,big\nblue,small\n" * 3, ["a", "b"]),
        ("red,big\nred,small\nblue,big\n" * 2, ["column1", "column2"]),
        (",k\na,\nb,1\nc,1\nd,\ne,2\nf,2\n", ["k"]),
        ("type\n" + "T cell\nB\nT cell\n" * 2, ["type"]),
        ("s0,,\ns1,0,1\ns2,0,1\ns3,1,0\ns4,1,0\ns5,1,1\n", ["column2", "column3"]),
        ("s0,B\ns1,T\ns2,T\ns3,M\ns4,M\ns5,M\n", ["column2"]),
        (NUMBERS, ["column1", "column2", "column3"]),
    ],
)
def test_header_is_recognised(read, text, names):
    table = read(text)
    assert (table.names, table.labels.shape[0]) == (names, 6)


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2\n" + NUMBERS,
        "42,7,123\n" + NUMBERS,
        "noise,0,1\n" + NUMBERS,
        "noise,noise,noise\n" + NUMBERS,
        "T,T,T\n" + "B,B,M\nM,M,B\n" * 3,
        "Runs,,,\n" + BODY,
    ],
)
def test_unclear_first_line_is_left_to_the_user(read, text):
    with pytest.raises(ValueError, match="--header or --no-header"):
        read(text)
    assert read(text, header=False).labels.shape[0] == 7


def test_declared_header_of_numbers_keeps_equal_samples(read):
    assert read("Runs,,\n0,0,1\n" + NUMBERS, header=True).labels.shape[0] == 6


def test_first_sample_of_a_unanimous_text_cluster_is_no_header(read):
    with pytest.raises(ValueError, match="--no-header"):
        read("red,big\nred,big\n" + "blue,small\n" * 30)


def test_hash_can_start_a_label(read):
    assert read("#FF0000,1,1\n#FF0000,1,2\n#00FF00,2,1\n" * 2).labels.shape[0] == 6


def test_sample_without_labels_is_kept(read):
    table = read(TABLE.replace("007", "s0,,,\n007"))
    assert contents(table) == (["s0", *IDS], [[None] * 3, *LABELS])


def test_blank_rows_without_ids_are_told(read):
    table = read("a,b,c\n0,0,0\n,,\nNA,NA,NA\n" + NUMBERS)
    assert (table.ids, table.labels.shape) == (None, (8, 3))
    assert told(table, "first line 3")


@pytest.mark.parametrize("top", [10**9, 2**63 - 1, 2**64 - 1])
def test_large_labels_stay_distinct(read, top):
    table = read("a,b\n" + f"{top},0\n{top - 1},0\n{top - 1}.0,1\nNA,1\n" * 2)
    assert [row[0] for row in labels_of(table)] == [top, top - 1, top - 1, None] * 2


def test_subcluster_names_are_not_decimals(read):
    table = read(csv_of(a=["1", "1,0", "1,1"] * 2, b=0), columns=["a"])
    assert labels_of(table)[:3] == [[1], ["1,0"], ["1,1"]]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [("s3,1", "s3,?", "text among its numbers"), ("0,Mono", "0,mono.", "two clusters")],
)
def test_likely_slips_are_told(read, old, new, note):
    assert told(read(TABLE.replace(old, new)), note)


@pytest.fixture(scope="module")
def metadata():
    rng = np.random.default_rng(0)
    return csv_of(
        barcode=[f"c{i}" for i in range(400)],
        project="pbmc",
        depth=rng.integers(200, 500, 400),
        nCount_RNA=rng.integers(0, 9, 400),
        day=rng.choice(["2014-02", "2014-03"], 400),
        mito=rng.random(400),
        **{name: rng.integers(0, 60, 400) for name in ("res[1]", "res1", "res 2")},
    )


def test_measurements_are_named_with_a_fix(read, metadata):
    with pytest.raises(
        ValueError, match="depth .counts.*nCount_RNA.*day .dates.*mito .fr"
    ) as error:
        read(metadata)
    assert str(error.value).endswith("--columns 'res[1]' res1 'res 2'")


def test_columns_and_exclude(read, metadata):
    assert read(metadata, columns=["res[1]"]).names == ["res[1]"]
    table = read(metadata, columns=["res*", "depth"], exclude=["* 2"])
    assert table.names == ["depth", "res[1]", "res1"]
    assert ("res 2", "matches --exclude") in table.left_out
    assert told(table, "'depth' is used as asked")
    with pytest.raises(ValueError, match="mito .fractions"):
        read(metadata, columns=["mito", "res1"])


@pytest.mark.parametrize("options", [{}, {"header": False}, {"sep": ";", "decimal": ","}])
def test_features_point_to_base_clusterings(read, options):
    features = pd.DataFrame(np.random.default_rng(0).random((30, 4)), columns=list("abcd"))
    with pytest.raises(ValueError, match="hclce_fast.BaseClusterings"):
        read(features.to_csv(index=False, **options))


def test_ids_are_never_partitions(read):
    table = read(csv_of(row=range(1, 7), a=[0, 1] * 3, gene=list("uvwxyz"), b=range(6)))
    assert (table.names, ids_of(table)[:2]) == (["a"], ["u", "v"])
    assert [name for name, _ in table.left_out] == ["row", "b"]


def test_id_column_can_be_named(read):
    table = read(TABLE, id_column=["type"])
    assert (table.names, ids_of(table)[:2]) == (["kmeans", "leiden"], ["T cell"] * 2)


@pytest.mark.parametrize(("n", "names"), [(4, ["a", "b"]), (5, ["b"])])
def test_distinct_labels_are_ids_from_five_rows(read, n, names):
    assert read(csv_of(a=range(n), b=0)).names == names


def test_scattered_numbers_are_counts_past_fifty_values(read):
    assert read(csv_of(a=np.arange(200) % 50 * 3, b=0)).names == ["a", "b"]
    with pytest.raises(ValueError, match="51 different numbers"):
        read(csv_of(a=np.arange(200) % 51 * 3, b=0))


@pytest.mark.parametrize("size", [1, 20, 45])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_across_pieces(read, monkeypatch, name, size):
    monkeypatch.setattr(text_module, "PIECE_CHARACTERS", size)
    monkeypatch.setattr(text_module, "PIECE_PER_COLUMN", 0)
    assert contents(read(SPELLINGS[name])) == (IDS, LABELS)


@pytest.fixture
def small_pieces(monkeypatch):
    """Makes a small file pass through all that a large one does."""
    monkeypatch.setattr(text_module, "PIECE_CHARACTERS", 300)
    monkeypatch.setattr(text_module, "PIECE_PER_COLUMN", 0)
    monkeypatch.setattr(columns, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(raw, "SAMPLE_ROWS", 20)
    monkeypatch.setattr(text_module, "HEAD_LINES", 10)


def test_a_streamed_file_outgrows_memory_and_one_byte_codes(read, small_pieces):
    ids = [f"s{i}" if i % 7 else f"line\nbreak {i}" for i in range(1_200)]
    labels = np.column_stack([np.arange(1_200) // 4, np.arange(1_200) % 3])
    table = read(csv_of(id=ids, a=labels[:, 0], b=labels[:, 1]))
    assert contents(table) == (ids, labels.tolist())
    assert table.labels.codes.dtype == np.uint16


def test_a_late_comment_among_quoted_cells(read, small_pieces):
    text = csv_of(id=[f"s{i}" for i in range(900)], a=1, b="x, y").replace("s500", "# hm\ns500")
    table = read(text)
    assert labels_of(table) == [[1, "x, y"]] * 900 and told(table, "first line 502")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("s900,1", "Line 902 .* 2 fields"),
        ('s900,1,"2', "Line 902 .* quote"),
        ("s900,#REF!,2", "spreadsheet errors"),
        ("s900,0.5,2", "fractions"),
        ("s0,1,2", "such as 's0'"),
        ("Total,1,2", "totals"),
    ],
)
def test_late_faults_are_named(read, small_pieces, row, message):
    with pytest.raises(ValueError, match=message):
        read(csv_of(id=[f"s{i}" for i in range(900)], a=[0, 1, 2] * 300, b=1) + row + "\n")


def test_a_column_that_is_empty_at_first_is_kept(read, small_pieces):
    assert labels_of(read("1,1,\n2,1,\n" * 20 + "1,1,7\n", header=False))[-1] == [1, 1, 7]


def test_too_many_columns(read):
    with pytest.raises(ValueError, match="--transpose"):
        read(("1," * MAX_FILE_COLUMNS + "1\n") * 3)
    widest = ("1," * (MAX_FILE_COLUMNS - 1) + "1\n") * 2
    assert labels_of(read(widest, columns=["column9"])) == [[1], [1]]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(st.none() | st.integers(-1, 2), min_size=3, max_size=3), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "NA"]),
    st.sampled_from([None, "id"]),
)
def test_saved_frames_read_back(read, rows, delimiter, missing, id_name):
    ids = pd.Index([f's{i}, "x"' for i in range(len(rows))], name=id_name)
    frame = pd.DataFrame(rows, ids, list("abc"), dtype=float)
    assert contents(read(frame.to_csv(sep=delimiter, na_rep=missing))) == (list(ids), rows)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text('01a,,,\n\n\n"# .;', max_size=40), st.sampled_from([None, True, False]))
def test_any_text_is_read_or_refused(read, text, header):
    try:
        table = read(text, header=header)
    except ValueError as error:
        assert type(error) is ValueError and str(error).count(" ") > 8
    else:
        assert len(table.ids or table.labels.codes) == table.labels.shape[0] > 0
