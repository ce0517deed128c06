"""Runs in several files, in long and transposed tables and in AnnData, and ids that mislead."""

import sys

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hclce_fast._cli.tables import raw, reshape, text

from ...helpers import noisy_copies
from ..helpers import contents, ids_of, labels_of, read_table, told, write_h5ad

IDS = [f"cell{i}" for i in range(60)]
RUNS = pd.DataFrame(noisy_copies(np.arange(60) % 4, m=3), pd.Index(IDS, name="cell"), list("abc"))
WHOLE = (IDS, RUNS.to_numpy().tolist())
LONG = RUNS.reset_index().melt("cell", var_name="method", value_name="cluster")
FLAG = ["cell", "method", "cluster"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(frame, path="in.csv", **options):
    frame.to_csv(path, **options)
    return path


def shuffled(name, seed=0):
    return RUNS[name].rename("Cluster").rename_axis("Barcode").sample(frac=1, random_state=seed)


def test_files_are_joined_by_id_in_the_first_files_order():
    late = RUNS[["b", "c"]].iloc[:4:-1]
    late.to_parquet("late.parquet")
    table = read_table(save(RUNS.a[:50], "early.csv.gz"), "late.parquet")
    expected = pd.concat([RUNS.a[:50], late], axis=1).astype(object)
    assert contents(table) == (
        IDS[:50] + IDS[:49:-1],
        expected.where(expected.notna(), None).to_numpy().tolist(),
    )
    assert table.names == ["early", "late:b", "late:c"]
    assert told(table, "60 samples, 45 in every file") and told(table, "early.csv.gz lacks 10")


@given(st.lists(st.dictionaries(st.integers(0, 9), st.integers(0, 2)), min_size=2, max_size=4))
def test_a_join_and_a_long_table_are_a_lookup_by_id(tmp_path_factory, runs):
    folder = tmp_path_factory.mktemp("runs")
    runs = [{f"s{i}": label for i, label in run.items()} | {"all": 1} for run in runs]
    ids = list(dict.fromkeys(name for run in runs for name in run))
    expected = ids, [[run.get(name) for run in runs] for name in ids]
    frames = [pd.DataFrame(run.items(), columns=["id", "k"]) for run in runs]
    paths = [save(frame, folder / str(j), index=False) for j, frame in enumerate(frames)]
    assert contents(read_table(*paths)) == expected
    long = pd.concat(frame.assign(run=j) for j, frame in enumerate(frames))
    assert contents(read_table(save(long, folder / "all"), long=["id", "run", "k"])) == expected


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    table = read_table(*(save(shuffled(name), f"{name}/clusters.csv") for name in "ab"))
    assert table.names == ["a/clusters.csv", "b/clusters.csv"]


def test_a_pattern_needs_to_match_in_one_file_only():
    paths = save(RUNS[["a", "b"]], "x.csv"), save(RUNS.c, "y.csv")
    assert labels_of(read_table(*paths, exclude=["b"])) == RUNS[["a", "c"]].to_numpy().tolist()
    assert labels_of(read_table(*paths, columns=["a", "c"])) == RUNS[["a", "c"]].to_numpy().tolist()
    with pytest.raises(ValueError, match="--exclude 'd' matches no column"):
        read_table(*paths, exclude=["d"])


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (RUNS.b.add_suffix("-1"), {}, "no sample id in common.*'cell0'.*'cell0-1'"),
        (RUNS.b, {"index": False}, "other.csv has no id column.*never by position"),
        (RUNS.b.iloc[[*range(60), 7]], {}, "other.csv, 1 id.*'cell7'"),
        (RUNS.b.rename({"cell9": ""}), {}, "a row without an id"),
        (RUNS.b / 7, {}, "other.csv: .*fractions"),
    ],
)
def test_files_that_cannot_be_joined(other, options, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(RUNS.a), save(other, "other.csv", **options))


def test_files_may_overlap_through_others_but_not_fall_into_two_groups():
    parts = [save(RUNS.a[i : i + 20], f"{i}.csv") for i in (0, 30, 5, 40, 15)]
    assert sorted(ids_of(read_table(*parts))) == sorted(IDS)
    with pytest.raises(ValueError, match="no sample id in common between 0.csv and 30.csv"):
        read_table(*parts[:4])
    with pytest.raises(ValueError, match="named twice"):
        read_table(parts[0], parts[0])


@pytest.mark.parametrize(
    "pair", [("c", "C"), ("007", "7"), ("7", "7.0"), ("Zo\xeb", "Zoe\u0308"), ("c", "c.")]
)
def test_names_in_two_spellings_are_told(pair):
    paths = [save(RUNS.a.rename({"cell3": name}), f"{j}.csv") for j, name in enumerate(pair)]
    long = LONG.assign(method=[pair[0]] * 59 + [pair[1]] + ["x"] * 60 + ["y"] * 60)
    for table in (read_table(*paths), read_table(save(long), long=FLAG)):
        assert told(table, "several spellings, such as {!r}, {!r}".format(*pair))


@pytest.mark.parametrize("name", ["Barcode", "gene", "sample", "V1"])
@pytest.mark.parametrize("numbered", [False, True])
def test_stacked_files_are_refused(name, numbered):
    stacked = pd.concat([shuffled(run).iloc[int(run == "b") :] for run in "abc"]).reset_index()
    stacked.columns = [name, "Cluster"]
    with pytest.raises(ValueError, match=r"60 id.s. occur more than once, such as 'cell\d+'"):
        read_table(save(stacked, index=numbered))


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("spell", [str, lambda name: name[4:]])
def test_pasted_files_must_agree(header, spell, monkeypatch):
    def pasted(*parts):
        frames = [part.rename(spell).reset_index() for part in parts]
        return save(pd.concat(frames, axis=1), index=False, header=header)

    with pytest.raises(ValueError, match="disagree: '.*' is in one row with"):
        read_table(pasted(shuffled("a", 1), shuffled("b", 2)), header=header)
    a, b = shuffled("a"), shuffled("b")
    assert labels_of(read_table(pasted(a, b), header=header)) == np.c_[a, b].tolist()
    monkeypatch.setattr(raw, "SAMPLE_ROWS", 30)
    with pytest.raises(ValueError, match="disagree"):
        read_table(pasted(a, b.iloc[[*range(58), 59, 58]]), header=header)


def test_a_shorter_file_that_was_pasted_must_agree_too():
    pasted = pd.concat([RUNS.a.reset_index(), shuffled("b")[:20].reset_index()], axis=1)
    with pytest.raises(ValueError, match="disagree"):
        read_table(save(pasted, index=False, header=False))


def test_other_distinct_columns_need_not_agree_with_the_ids():
    numbered = RUNS.reset_index(drop=True).assign(**{"...1": range(59, -1, -1)})
    assert read_table(save(numbered)).names == list("abc")
    suffixed = RUNS.assign(raw=IDS[:58] + IDS[:2]).rename(
        {"cell58": "cell0-1", "cell59": "b_cell1"}
    )
    assert read_table(save(suffixed)).names == list("abc")
    exemplars = RUNS.assign(nearest=IDS[:4] * 15)
    assert read_table(save(exemplars)).names == [*"abc", "nearest"]
    tiny = pd.DataFrame({"id": list("xyz"), "a": list("yzx"), "b": [1, 1, 2]})
    assert read_table(save(tiny, index=False)).names == ["a", "b"]


def test_ids_in_two_columns_and_ids_that_may_repeat():
    path = save(
        RUNS.set_axis(pd.MultiIndex.from_product([["p", "q"], IDS[:30]], names=["well", "cell"]))
    )
    with pytest.raises(ValueError, match="--id-column for each"):
        read_table(path)
    table = read_table(path, id_column=["well", "cell"])
    assert (table.names, ids_of(table)[29:31]) == (list("abc"), ["p:cell29", "q:cell0"])
    table = read_table(path, id_column=["cell"], exclude=["well"])
    assert contents(table) == (IDS[:30] * 2, WHOLE[1]) and told(table, "more than once")


def test_even_clusters_are_not_taken_for_repeated_ids():
    nested = pd.DataFrame({f"k{k}": np.arange(240) % k for k in (40, 8, 4)})
    assert read_table(save(nested, index=False)).names == list(nested)


@pytest.mark.parametrize("names", [FLAG, ["gene", "seed", "module"], ["sample", "run", "k"]])
@pytest.mark.parametrize("order", ["cell", "method"])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_long_table_is_refused_with_the_flag_that_reads_it(names, order, numbered):
    long = LONG.sort_values(order, kind="stable", ignore_index=True).set_axis(names, axis=1)
    path = save(long, index=numbered)
    for declared in ([], names[:1]):
        with pytest.raises(ValueError, match=f"--long {' '.join(names)}\\."):
            read_table(path, id_column=declared)
    table = read_table(path, long=names)
    assert pd.DataFrame(labels_of(table), ids_of(table), table.names).loc[IDS].equals(RUNS)


def test_a_long_table_in_pieces_with_gaps_and_chosen_runs(monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 100)
    monkeypatch.setattr(text, "PIECE_PER_COLUMN", 0)
    monkeypatch.setattr(raw, "BATCH_ROWS", 7)
    path = save(LONG[:-1].assign(score=0.5), index=False, header=False)
    table = read_table(path, long=["column1", "column2", "column3"], exclude=["b"])
    assert labels_of(table) == [*RUNS[["a", "c"]].to_numpy().tolist()[:-1], [RUNS.a.iloc[-1], None]]
    assert told(table, "1 of 180 labels have no row")


@pytest.mark.parametrize(
    ("long", "flag", "message"),
    [
        (LONG.iloc[[*range(180), 61]], FLAG, "1 row.*'cell1' in 'b'"),
        (LONG, ["cell", "cluster", "method"], "order of --long"),
        (LONG.replace("cell3", ""), FLAG, "nothing in 'cell'"),
        (LONG, ["cell", "cell", "cluster"], "twice"),
        (LONG, ["cell", "Methods", "cluster"], "Did you mean 'method'"),
    ],
)
def test_faults_of_a_long_table(long, flag, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(long, index=False), long=flag)


def test_a_long_table_with_its_header_in_capitals():
    path = save(LONG.rename(columns=str.upper), index=False)
    assert contents(read_table(path, long=FLAG)) == WHOLE


def test_limits_of_reshaping(monkeypatch):
    monkeypatch.setattr(raw, "SMALL_GRID", 0)
    diagonal = LONG.assign(cell=range(180), method=range(180))
    with pytest.raises(ValueError, match="at least 1 in 100"):
        read_table(save(diagonal), long=FLAG)
    monkeypatch.setattr(reshape, "MAX_PARTITIONS", 2)
    for frame, flags in ((LONG, {"long": FLAG}), (RUNS.T, {"transpose": True})):
        with pytest.raises(ValueError, match="more than 2 runs"):
            read_table(save(frame), **flags)
    monkeypatch.setattr(reshape, "MAX_TRANSPOSED_SAMPLES", 50)
    with pytest.raises(ValueError, match="limit with --transpose is 50"):
        read_table("in.csv", transpose=True)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("corner", [False, "", "draw"])
def test_runs_as_rows(header, corner, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 100)
    monkeypatch.setattr(text, "PIECE_PER_COLUMN", 0)
    path = save(RUNS.T.rename_axis(corner or None), header=header, index=corner is not False)
    table = read_table(path, transpose=True)
    assert contents(table) == (IDS if header else None, WHOLE[1])
    assert table.names == (["row1", "row2", "row3"] if corner is False else list("abc"))


@pytest.mark.parametrize("name", [None, "draw", "t"])
def test_numbered_draws_are_no_sample(name):
    draws = pd.DataFrame(noisy_copies(np.arange(60) % 4, m=5).T, columns=IDS).rename_axis(name)
    table = read_table(save(draws), transpose=True)
    assert contents(table) == (IDS, draws.T.to_numpy().tolist())


def test_names_of_runs_may_come_last():
    table = read_table(save(RUNS.T.assign(**{"": list("abc")}), index=False), transpose=True)
    assert (table.names, contents(table)) == (list("abc"), WHOLE)


def test_binary_files_are_transposed():
    np.save("in.npy", RUNS.T)
    RUNS.T.to_parquet("in.parquet")
    assert contents(read_table("in.npy", transpose=True)) == (None, WHOLE[1])
    table = read_table("in.parquet", transpose=True)
    assert (table.names, contents(table)) == (list("abc"), WHOLE)


@pytest.mark.parametrize(
    "name",
    ["batch", "Sample", "donor_id", "sex", "Phase", "ground truth", "true_label", "orig.ident"],
)
def test_annotations_are_left_out_unless_named(name):
    path = save(RUNS.assign(**{name: ["x", "y"] * 30}))
    table = read_table(path)
    assert table.names == list("abc") and "annotation" in dict(table.left_out)[name]
    assert read_table(path, columns=["a", name]).names == ["a", name]


@pytest.mark.parametrize("name", ["leiden_per_batch", "mini_batch", "sample_3", "subsample"])
def test_runs_with_such_a_word_in_their_name_are_kept(name):
    assert read_table(save(RUNS.assign(**{name: RUNS.a}))).names == [*"abc", name]


@pytest.mark.parametrize(
    "labels",
    [["1", "2", "3,0", "3,1"], ["0,0", "0,1", "1,0", "1,1"], ["0", "1,0,0", "1,0,1", "1,1"]],
)
def test_subclusters_are_labels(labels):
    table = read_table(save(RUNS.assign(sub=labels * 15)))
    assert [str(row[-1]) for row in labels_of(table)] == labels * 15


@pytest.mark.parametrize(
    "amounts",
    [["4,3", "4,4", "5,0", "5,1"], ["1", "1,0", "1,1", "2"], ["1,0", "1,5", "2,0", "2,5"]],
)
def test_decimal_commas_are_not(amounts):
    with pytest.raises(ValueError, match="x .amounts"):
        read_table(save(RUNS.assign(x=amounts * 15), sep=";"))


def test_obs_is_read_without_the_matrix(monkeypatch):
    obs = RUNS.rename_axis(None).astype({"a": "Int64", "b": str})
    obs.iloc[0, :2] = None
    write_h5ad("in.h5ad", obs.assign(batch=1, depth=0.5), np.ones((60, 9)))
    with h5py.File("in.h5ad", "r+") as file:
        file["X"].attrs["encoding-type"] = "unreadable"
    table = read_table("in.h5ad", exclude=["depth"])
    assert contents(table) == (IDS, [[None, None, RUNS.c.iloc[0]], *WHOLE[1][1:]])
    with h5py.File("in.h5ad", "r+") as file:
        del file["obs"]
    with pytest.raises(ValueError, match="no obs table"):
        read_table("in.h5ad")
    monkeypatch.setitem(sys.modules, "anndata.io", None)
    with pytest.raises(ImportError, match=r"hclce_fast\[anndata\]"):
        read_table("in.h5ad")
