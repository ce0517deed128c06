"""Runs of record linkage, whose many small clusters look like ids, and --unmatched."""

import io

import numpy as np
import pandas as pd
import pytest

from ..helpers import same_partition

N_SURE, N_LOOSE = 60, 20  # pairs that all runs link, and that only the last one does
RECORDS = [f"r{i}" for i in range(2 * (N_SURE + N_LOOSE))]
ENTITIES = np.r_[np.arange(2 * N_SURE) // 2, N_SURE + np.arange(2 * N_LOOSE)]


def clusters(run, ids):
    status, out, err = run
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), index_col=0).cluster.loc[ids]


def matchers():
    """Five runs with scattered labels, and a gap for each record that a run does not match."""
    rng, pairs = np.random.default_rng(0), np.arange(len(RECORDS)) // 2
    labels = {f"m{j}": 1 + rng.permutation(900)[pairs] for j in range(5)}
    runs = pd.DataFrame(labels, pd.Index(RECORDS, name="id"), dtype=object)
    runs.iloc[2 * N_SURE :, :4] = None
    return runs


def save(shape, runs):
    if shape == "wide":
        runs.to_csv("wide.csv")
        return "wide.csv"
    if shape == "long":
        runs.reset_index().melt("id").dropna().to_csv("long.csv", index=False)
        return "long.csv --long id variable value"
    for name in runs:
        runs[name].dropna().to_csv(name)
    return " ".join(runs)


@pytest.mark.parametrize("shape", ["wide", "long", "files"])
@pytest.mark.parametrize("gap, marks", [(None, ""), (-1, ""), ("x", "x"), (0, "none 0.0")])
def test_unmatched_records_stand_alone(hclce, shape, gap, marks):
    runs = matchers()
    run = hclce(f"fit {save(shape, runs.where(runs.notna(), gap))} -k auto --unmatched {marks}")
    assert same_partition(clusters(run, RECORDS), ENTITIES)
    assert "warning" not in run[2] and "counts as a cluster" not in run[2]


@pytest.mark.parametrize("shape", ["wide", "long", "files"])
@pytest.mark.parametrize("gap", [None, "x"])
def test_without_the_flag_a_warning_names_it(hclce, shape, gap):
    runs = matchers()
    status, _, err = hclce(f"fit {save(shape, runs.where(runs.notna(), gap))} -k auto")
    assert status == 0 and "hclce: warning" in err and "--unmatched" in err


def test_unmatched_rows_of_an_array(hclce):
    np.save("in.npy", matchers().where(matchers().notna(), -1).to_numpy(int))
    found = clusters(hclce("fit in.npy -k auto --unmatched"), np.arange(len(RECORDS)) + 1)
    assert same_partition(found, ENTITIES)


@pytest.mark.parametrize(
    "n_pairs, n_names, spell, id_name, id_of",
    [
        (50, 900, int, "unique_id", "r{}".format),
        (15, 900, int, "unique_id", int),
        (15, 285, int, "record_id", int),
        (150, 900, int, "ref", "r{}".format),
        (15, 900, "e{}".format, "ref", "r{}".format),
        (50, 900, "e{}".format, "id", int),
    ],
)
def test_a_file_for_each_run(hclce, n_pairs, n_names, spell, id_name, id_of):
    rng = np.random.default_rng(n_pairs)
    entities = np.r_[np.arange(2 * n_pairs) // 2, np.arange(n_pairs, 300 - n_pairs)]
    ids = list(map(id_of, range(300)))
    for name in "abc":
        labels = list(map(spell, rng.permutation(n_names)[entities]))
        run = pd.DataFrame({"cluster_id": labels, id_name: ids})
        run.sample(frac=1, random_state=rng).to_csv(name, index=False)
    assert same_partition(clusters(hclce("fit a b c -k auto"), ids), entities)


@pytest.mark.parametrize("shape", ["wide", "long", "files"])
def test_clusters_that_are_named_after_a_member_are_no_second_ids(hclce, shape):
    entities = np.r_[np.arange(10) // 2 * 2, np.arange(10, len(RECORDS))]
    runs = pd.DataFrame(dict.fromkeys("abc", np.take(RECORDS, entities)), RECORDS)
    run = hclce(f"fit {save(shape, runs.rename_axis('id'))} -k auto")
    assert same_partition(clusters(run, RECORDS), entities)


def test_a_mark_names_no_cluster(hclce):
    runs = matchers()
    run = hclce(
        f"fit {save('wide', runs.where(runs.notna(), 'x'))} -k auto --unmatched x --reference m0"
    )
    assert "x" not in set(clusters(run, RECORDS))


@pytest.mark.parametrize("kind", ["ids", "text ids", "counts"])
def test_files_of_ids_or_counts_are_no_runs(hclce, kind):
    rng = np.random.default_rng(0)
    for name in "abc":
        values = rng.integers(2_000, size=500) if kind == "counts" else rng.permutation(500)
        column = pd.Series(values, name="x").rename_axis("id")
        (column.map("x{}".format) if kind == "text ids" else column).to_csv(name)
    status, _, err = hclce("fit a b c -k auto")
    assert status == 1 and "a: These columns do not look like cluster labels: x" in err
