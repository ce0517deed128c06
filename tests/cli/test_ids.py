"""Samples are known by their ids: in any order, from any number on, and in our own results."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ..helpers import noisy_copies, same_partition
from .helpers import ids_of, labels_of, read_table

AWKWARD = [
    *("-x7", "'-x7", "''-x7", "+49 170 1", "+49170", "'+49170", "=A1", "@home", "-", "'", "'a"),
    *("' =1", "007", "7", "7.0", "-5", "-1", "NA", "nan", "1e3", "0.5", "a,b", 'say "a"', "a;b"),
    *("a|b", "a\tb", "two\nlines", "a\rb", "# note", "#1", "sample", "Zoë", "Зоя", "2020-01-02"),
    "Total",
]
NAMES = ["-low", "'-low", "=T, naive", "+ve", "@x", "#2", "Zoë", 'a "b"', "'c", "-7.5", "1,2"]
ENDINGS = ["csv", "tsv", "csv.gz", "tab.gz", "parquet", "pq.gz"]


def partition(run):
    """The clusters that the command printed, as sets of ids."""
    status, out, err = run
    assert status == 0, err
    result = pd.read_csv(io.StringIO(out))
    return {frozenset(ids) for _, ids in result.groupby("cluster")["sample"]}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_result_reads_back_with_the_same_ids_and_names(hclce, ending, seed):
    rng = np.random.default_rng(seed)
    ids = rng.permutation(AWKWARD).tolist() if seed else AWKWARD
    names = rng.permutation(np.resize(NAMES, len(ids))).tolist()
    runs = pd.DataFrame({"a": names, "b": names}, pd.Index(ids, name="id"))
    runs.to_parquet("runs.parquet")
    old = f"old.{ending}"
    assert hclce(f"fit runs.parquet -k {len(NAMES)} --reference a -o {old}")[0] == 0
    table = read_table(old)
    assert ids_of(table) == ids and labels_of(table) == [[name] for name in names]

    again = f"runs.parquet {old} --reference cluster --exclude cluster confidence -o new.{ending}"
    assert hclce(f"fit {again} -k {len(NAMES)}")[0] == 0
    assert Path(f"new.{ending}").read_bytes() == Path(old).read_bytes()


@pytest.mark.parametrize("ids", [["0.5", "1.5", "2.5"], ["1", "01", "1.0"], ["NA", "null", "x"]])
def test_ids_that_would_not_be_found_again_read_back(hclce, ids):
    pd.DataFrame({"x": ids, "a": [0, 0, 1], "b": [0, 0, 1]}).to_csv("runs.csv", index=False)
    hclce("fit runs.csv -k 2 --id-column x -o old.csv")
    assert ids_of(read_table("old.csv")) == ids


@pytest.mark.parametrize("old", ["old.csv", "old.parquet"])
@pytest.mark.parametrize(
    "flags",
    [
        "wide.csv --id-column plate --id-column well",
        "long.csv --long well variable value",
        "rows.csv --transpose",
        "odd.txt --delimiter : --encoding cp1251 --no-header",
    ],
)
def test_flags_for_the_runs_leave_an_earlier_result_alone(hclce, flags, old):
    runs = pd.DataFrame(noisy_copies(np.arange(30) % 3, m=3)).add_prefix("run")
    runs.index = pd.Index([f"-Ж{i}" for i in range(30)], name="well")
    runs.assign(plate=1).to_csv("wide.csv")
    runs.reset_index().melt("well").to_csv("long.csv", index=False)
    runs.T.to_csv("rows.csv")
    runs.to_csv("odd.txt", sep=":", encoding="cp1251", header=False)
    expected = hclce(f"fit {flags} -k 3")[1]
    hclce(f"fit {flags} -k 3 -o {old}")
    assert hclce(f"fit {old} {flags} -k 3 --reference cluster --exclude cluster")[1] == expected


def test_the_guard_is_taken_off_an_edited_result_and_told_elsewhere(hclce):
    Path("runs.csv").write_text("id,a\n-p1,0\n@p2,0\np3,1\np4,1\n")
    rows = "'-p1;0\n'@p2;0\np3;1\np4;1\n"
    Path("cut.csv").write_text("sample;cluster\n" + rows)
    assert ids_of(read_table("runs.csv", "cut.csv")) == ["-p1", "@p2", "p3", "p4"]
    Path("other.csv").write_text("id;b\n" + rows)
    assert "several spellings" in hclce("fit runs.csv other.csv -k 2")[2]


@pytest.mark.parametrize("scores", [[1] * 6, [1, 0, 1, 1, 1, 0], [1, 0.8, 0.9, 1, 0.7, 0.9]])
@pytest.mark.parametrize("header", ["sample,cluster,confidence", "id,Cluster ID,confidence_score"])
def test_a_confidence_is_no_run(tmp_path, header, scores):
    rows = [f"s{i},{i // 2},{score}\n" for i, score in enumerate(scores)]
    (tmp_path / "a.csv").write_text(header + "\n" + "".join(rows))
    table = read_table(tmp_path / "a.csv")
    assert labels_of(table) == [[0], [0], [1], [1], [2], [2]]
    assert [name for name, _ in table.left_out] == header.split(",")[2:]


def save(shape, runs, rng, shuffle):
    """The runs, which lack some samples, in one of the shapes. Returns its flags."""

    def rows(frame):
        return frame.sample(frac=1, random_state=rng) if shuffle else frame

    name = runs.index.name
    if shape == "wide":
        rows(runs).to_csv("wide.csv")
        return "wide.csv"
    if shape == "parquet":
        rows(runs).to_parquet("wide.parquet")
        return "wide.parquet"
    if shape == "transposed":
        rows(runs).T.to_csv("rows.csv")
        return "rows.csv --transpose"
    if shape == "long":
        rows(runs.reset_index(names="x").melt("x").dropna()).to_csv("long.csv")
        return "long.csv --long x variable value"
    for run in runs:
        rows(runs[run].dropna()).to_csv(run, index_label=name)
    return " ".join(runs)


@pytest.mark.parametrize(
    "seed, shape, name",
    [
        (0, "wide", "id"),
        (1, "wide", None),
        (2, "parquet", "record"),
        (3, "parquet", None),
        (4, "transposed", None),
        (5, "long", None),
        (6, "files", "id"),
        (7, "files", "record"),
        (8, "files", None),
    ],
)
def test_neither_the_first_id_nor_the_order_of_rows_changes_a_result(hclce, shape, name, seed):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame(noisy_copies(rng.integers(4, size=90), 4, 0.2, seed), dtype="Int64")
    runs = runs.add_prefix("run").set_axis(pd.Index(np.arange(90), name=name))
    runs.iloc[-1, 0] = runs.iloc[0, 1] = None  # as many rows in each file, one id apart
    expected = partition(hclce(f"fit {save('wide', runs, rng, False)} -k 4"))
    for offset, shuffle in [(0, False), (0, True), (100, False), (100, True)]:
        flags = save(shape, runs.set_axis(runs.index + offset), rng, shuffle)
        moved = {frozenset(i + offset for i in ids) for ids in expected}
        assert partition(hclce(f"fit {flags} -k 4")) == moved, (offset, shuffle)


@pytest.mark.parametrize("offset", [0, 100])
def test_row_numbers_never_overrule_ids_in_silence(hclce, offset):
    old = pd.DataFrame({"rec": np.arange(6) + offset, "k": [7, 7, 8, 8, 9, 9]})
    new = pd.DataFrame({"rec": np.arange(1, 7) + offset, "k": [0, 1, 1, 2, 2, 3]})
    old.to_csv("old.csv")
    old.to_csv("same.csv")
    new.to_csv("new.csv")
    status, _, err = hclce("fit old.csv new.csv -k 3")
    assert status == 1 and "--id-column rec;" in err and "--id-column column1." in err
    by_id = read_table("old.csv", "new.csv", id_column=["rec"])
    assert labels_of(by_id) == [[7, None], [7, 0], [8, 1], [8, 1], [9, 2], [9, 2], [None, 3]]
    for line in ("old.csv new.csv --id-column column1", "old.csv same.csv"):
        status, _, err = hclce(f"fit {line} -k 3")
        assert status == 0 and "The ids are row numbers" in err


def test_what_is_left_of_row_numbers_does_not_overrule_ids(hclce):
    runs = pd.DataFrame({"barcode": list("uvwxyz"), "k": [0, 0, 1, 1, 2, 2]}, [2, 3, 5, 8, 9, 11])
    runs.to_csv("a.csv")
    runs[::-1].set_axis(runs.index).to_csv("b.csv")
    for flags in ("", "--columns k"):
        assert "--id-column barcode" in hclce(f"fit a.csv b.csv -k 3 {flags}")[2]
    out = hclce("fit a.csv b.csv -k 3 --id-column barcode")[1]
    assert same_partition(pd.read_csv(io.StringIO(out)).cluster, runs.k)
