"""Joining separate runs by their sample ids."""

import igraph
import leidenalg
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hclce_fast import ScalableHCLCE, consensus, from_runs
from hclce_fast._runtime import limits

from ..helpers import same_partition

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IDS = st.sampled_from(["a", "b", "c", "1", 1, 7, ("p", 1), ("p", 2)])
LABELS = st.sampled_from([0, -1, 2**62, 2**62 + 1, "T", None])


def cells_of(frame):
    return [[None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame]


@given(st.lists(st.dictionaries(IDS, LABELS, min_size=1), min_size=1, max_size=4))
def test_the_join_is_a_look_up_in_each_run(runs):
    ids = list(dict.fromkeys(sample for run in runs for sample in run))
    reached = set(runs[0])
    for _ in runs:
        reached.update(*(run for run in runs if reached & set(run)))
    if len(reached) < len(ids):
        with pytest.raises(ValueError, match="no sample id in common"):
            from_runs(runs)
    else:
        frame = from_runs(runs)
        assert frame.index.tolist() == ids
        assert cells_of(frame) == [[run.get(sample) for sample in ids] for run in runs]


@pytest.mark.parametrize(
    "form",
    [
        lambda run: run,
        pd.Series.to_dict,
        pd.Series.to_frame,
        pd.Series.to_xarray,
        lambda run: run.astype(str).astype("category"),
        lambda run: run.astype(float),
        lambda run: run.astype(np.uint8).set_axis(pd.CategoricalIndex(run.index)),
    ],
)
def test_shuffled_runs_with_gaps_give_the_wide_table_s_fit(clear, form):
    wide = pd.DataFrame(clear[0], [f"cell{i}" for i in range(120)])
    runs = {j: wide[j].sample(100, random_state=j) if j else wide[j] for j in wide}
    gappy = np.column_stack([run.reindex(wide.index, fill_value=-1) for run in runs.values()])
    frame = from_runs({f"run{j}": form(run) for j, run in runs.items()})
    assert frame.index.tolist() == wide.index.tolist() and frame.columns[3] == "run3"
    found = ScalableHCLCE(3, missing_label=None).fit(frame)
    assert np.array_equal(found.confidence_, ScalableHCLCE(3).fit(gappy).confidence_)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series, pa.array])
def test_vectors_of_one_length(clear, form):
    labels, truth = clear
    frame = from_runs(form(run.tolist()) for run in labels.T)
    assert frame.equals(pd.DataFrame(labels)) and frame.equals(from_runs(labels.T))
    assert np.array_equal(consensus(frame, 3), truth)


def test_names_come_from_the_series_if_they_differ():
    a, b = (pd.Series([0, 1], pd.Index(["x", "y"], name="cell"), name=name) for name in "ab")
    assert from_runs([a, b]).columns.tolist() == ["a", "b"]
    assert from_runs([a, b, a]).columns.tolist() == [0, 1, 2]
    assert from_runs([a[:1], b]).index.name == "cell"


def test_the_result_does_not_share_memory_with_the_runs():
    run = np.array([0, 1])
    frame = from_runs([run])
    run[0] = 9
    assert frame[0].tolist() == [0, 1]


def test_a_later_run_may_be_the_only_link():
    assert from_runs([{"a": 0}, {"b": 0}, {"a": 1, "b": 1}]).shape == (2, 3)


def test_numbered_series_of_unequal_length():
    with pytest.warns(UserWarning, match="lack the last samples"):
        frame = from_runs([pd.Series([0, 1, 1]), pd.Series([True, False])])
    assert cells_of(frame) == [[0, 1, 1], [True, False, None]]


def test_the_communities_of_networkx_igraph_and_leidenalg():
    graph = nx.relabel_nodes(nx.connected_caveman_graph(3, 5), lambda i: f"n{i:02}")
    backwards = igraph.Graph.from_networkx(graph).permute_vertices(list(range(14, -1, -1)))
    named = igraph.Graph.TupleList(list(graph.edges)[::-1])
    runs = [
        nx.community.louvain_communities(graph, seed=0),
        nx.community.greedy_modularity_communities(graph),
        nx.community.label_propagation_communities(graph),
        next(nx.community.girvan_newman(graph)),
        nx.connected_components(graph),
        backwards.community_fastgreedy().as_clustering(3),
        leidenalg.find_partition(named, leidenalg.ModularityVertexPartition, seed=0),
    ]
    frame = from_runs(runs)
    caves = np.arange(15) // 5
    assert frame.index.tolist() == sorted(graph) and frame[4].tolist() == [0] * 15
    assert all(same_partition(frame[j], caves) for j in (0, 1, 5, 6))
    with pytest.warns(UserWarning, match=r"chance.*\[4\]"):
        assert same_partition(consensus(frame, 3), caves)


def test_vertices_without_names_go_by_their_numbers():
    graph = igraph.Graph(3)
    runs = [igraph.VertexClustering(graph, [0, 1, 1]), [{2, 0}, {1}], [5, 5, 6]]
    runs += [igraph.VertexCover(graph, [[2], [0]]), {"T": {0}, "B": {1, 2}}]
    expected = [[0, 1, 1], [0, 1, 0], [5, 5, 6], [1, None, 0], ["T", "B", "B"]]
    assert cells_of(from_runs(runs)) == expected


@pytest.mark.parametrize("shape", [(6, 20), (4, 5, 6)])
@pytest.mark.parametrize("form", [np.asfortranarray, xr.DataArray, lambda image: image * 1.0])
def test_label_images(clear, form, shape):
    labels, truth = clear
    frame = from_runs([form(run.reshape(shape)) for run in labels.T])
    assert np.array_equal(frame, labels) and np.array_equal(consensus(frame, 3), truth)


def test_a_stack_of_images_with_a_mask_and_an_almost_empty_one():
    images = np.ma.masked_equal([[[1, 2], [9, 2]], [[0, 1], [0, 0]]], 9)
    assert cells_of(from_runs(images)) == [[1, 2, None, 2], [0, 1, 0, 0]]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.csr_matrix, pd.DataFrame])
def test_memberships_count_for_their_largest(form):
    soft = np.array([[0.2, 0.7, 0.1], [0.5, 0.1, 0.4], [0, 0, 0], [0, 0.1, 0.9]])
    one_hot = np.array([[0, 1], [1, 0], [0, 1], [0, 0]])
    assert cells_of(from_runs([form(soft), form(one_hot)])) == [[1, 0, None, 2], [1, 0, 1, None]]


def test_a_frame_of_memberships_keeps_its_ids_and_names():
    run = pd.DataFrame({"T": [0.9, np.nan, np.nan], "B": [0.1, -3.5, np.nan]}, list("xyz"))
    frame = from_runs([{"z": 0, "y": 0}, run])
    assert frame.index.tolist() == list("zyx") and cells_of(frame)[1] == [None, "B", "T"]


@pytest.mark.parametrize(
    "runs",
    [
        [[{0, 1}, {2}], [{0}, {1, 2}]],
        [[{0, 1}, {2}], [{0, 1, 2}]],
        [igraph.VertexClustering(igraph.Graph(4), [0, 0, 1, 1])] * 2,
        igraph.VertexClustering(igraph.Graph(4), [0, 0, 1, 1]),
        [nx.connected_components(nx.path_graph(3))],
        [np.ones((4, 5), int)] * 2,
        [np.ones((4, 5), int), np.ones((4, 6), int)],
        np.ones((2, 4, 5), int),
        [np.full((4, 2), 0.5), np.full((4, 3), 0.3)],
        np.full((4, 2), 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore:The labels are read as")
def test_consensus_points_to_from_runs(runs):
    with pytest.raises((TypeError, ValueError), match="from_runs"):
        consensus(runs, 2)


REFUSED = {
    r"run 0, 1 id\(s\) occur more than once.*'a'": [pd.Series([0, 1], ["a", "a"])],
    r"run 1, 1 id\(s\) occur more than once.*'b'": [{"a": 0}, pd.Series([0, 1, 1], list("abb"))],
    r"in common between run 0 and run 2.*\[1\] and \['1'\]": [{1: 0}, {1: 0}, {"1": 0}, {"1": 0}],
    "id is missing": [pd.Series([0, 1], ["a", None])],
    "from 2 to 3 labels, and no sample ids": [[0, 1, 1], [0, 1]],
    "run 'b' has no sample ids": {"a": {"x": 0, "y": 1}, "b": [0, 1]},
    "runs is empty": [],
    "run 1 must be a non-empty": [{"a": 0}, {}],
    r"run 'x' must be .* 1-D": {"x": 0, "y": 1},
    r"table of labels of the shape \(2, 2\)": [pd.DataFrame([[0, 2], [1, 1]])],
    "table of labels": [pd.DataFrame([["a", "b"], ["c", "d"]])],
    "run 1, the sample 'b' is in more than one": [[{"a", "b"}], [{"a", "b"}, {"b"}]],
    "the sample 1 is in more than one": [igraph.VertexCover(igraph.Graph(3), [[0, 1], [1, 2]])],
    "is a dendrogram": [igraph.Graph.Ring(4).community_walktrap()],
    "run 0 is one set": [{1, 2}, {3}],
    "mixes sets": [[{1}, [2]]],
    "list of lists": [[[0, 1], [2, 3]]],
    r"one shape.*\(2, 3\).*\(3, 2\)": [np.full((2, 3), 2), np.full((3, 2), 2)],
    "no label image": [np.full((3, 2), 2), np.full((3, 2), 0.5)],
    "transpose it": [np.full((2, 9), 0.5)],
    "a table already": pd.DataFrame(np.eye(2)),
    "list or a dict": None,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_runs(REFUSED[message])


def test_a_table_that_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    with pytest.raises(MemoryError, match="100 runs and 20,000 samples"):
        from_runs([pd.Series(np.zeros(20_000, int))] * 100)
