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
from hypothesis.extra.numpy import arrays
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
    "in its column 'cluster'": [pd.DataFrame({"cluster": [0, 1, 1], "confidence": [1, 0.8, 0.9]})],
    "in its column 'cell'": [pd.DataFrame({"cell": [1, 2, 3], "a": [0.9] * 3, "b": [0.1] * 3})],
    "in its column 'noisy'": [pl.DataFrame({"noisy": [-1, 0, 0], "score": [0.0, 0.5, 0.6]})],
    "in its column 0": [sparse.csr_array([[2, 0.5], [0, 0.5], [1, 0.7]])],
    "without its column 2": [np.array([[0.5, 0.5, 0.69], [0.9, 0.1, 0.33], [0.2, 0.8, 0.5]])],
    "only whole numbers.*toarray.*divide each row": [sparse.csr_array([[3, 1], [0, 2]])],
    "holds text": [pd.DataFrame({"cluster": ["T", "B"], "confidence": [0.5, 1]})],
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


@pytest.mark.parametrize(
    "memberships",
    [
        [[1, 0, 0], [0, 0.7, 0.3], [0, 0.4, 0.6]],
        [[3.5, 0.2, 0, 0], [0, 7.1, 2, 0], [1.5, 0, 2.5, 0], [0.3, 0, 0, 0]],
        [[50, 16.5, 33.5], [0, 99.5, 0.5], [20, 30.1, 49.9]],
        [[1, 0, 0], [0, 0.67, 0.34], [0, 0.33, 0.67]],
        [[0, -np.inf, -np.inf], [-np.inf, -0.1, -2.3], [-np.inf, -2.3, -0.1]],
    ],
    ids=["a certain cluster", "loadings", "percentages", "rounded", "logarithms"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_memberships_on_any_scale(memberships):
    assert from_runs([np.array(memberships)])[0].tolist()[:3] == [0, 1, 2]


def outcome(runs):
    try:
        return cells_of(from_runs(runs))
    except ValueError as error:
        return str(error)


@given(arrays(float, (4, 3), elements=st.sampled_from([0, 0, 0.25, 0.5, 1, 3, -0.5, np.nan])))
def test_the_sparse_form_of_memberships_changes_nothing(matrix):
    matrix[0, 0] = 0.25  # whole numbers alone would be an image
    assert outcome([sparse.coo_array(matrix)]) == outcome([matrix])


def test_the_sparse_form_of_a_vector_and_of_an_image_among_others():
    image = np.array([[0, 2, 2], [0, 0, 1]])
    assert outcome([image, sparse.csr_array(image)]) == [[0, 2, 2, 0, 0, 1]] * 2
    assert outcome([sparse.coo_array(image[0]), sparse.csr_array(image[:1].T)]) == [[0, 2, 2]] * 2


PAIRS = [("a", "b"), ("b", "c"), ("d", "e")]


@pytest.mark.parametrize(
    "form",
    [
        list,
        set,
        iter,
        pd.MultiIndex.from_tuples,
        pd.Series,
        pd.DataFrame,
        nx.Graph,
        igraph.Graph.TupleList,
        np.array,
        lambda pairs: pd.MultiIndex.from_tuples(pairs).to_numpy(),
        lambda pairs: pd.Series(True, pd.MultiIndex.from_tuples(pairs)),
        lambda pairs: pd.Series([0.9, 0.8, 1], pd.MultiIndex.from_tuples(pairs)),
        lambda pairs: dict.fromkeys(pairs, 1),
    ],
)
def test_matched_pairs_are_refused_with_advice(form):
    with pytest.raises((ValueError, TypeError), match="connected_components"):
        from_runs([form(PAIRS), form(PAIRS)])


def test_pairs_of_numbers_are_not_an_image_in_silence():
    with pytest.warns(UserWarning, match="two pixels wide.*connected_components"):
        from_runs([np.array([[0, 1], [1, 2], [3, 4]])] * 2)


def test_the_advice_on_pairs_works():
    pairs = pd.MultiIndex.from_tuples(PAIRS)
    assert from_runs([nx.connected_components(nx.Graph(list(pairs)))])[0].tolist() == [
        0,
        0,
        0,
        1,
        1,
    ]


@pytest.fixture
def image():
    pixels = np.random.default_rng(0).integers(5, size=(4, 4, 4))
    coordinates = {"z": list("abcd"), "y": 5e6 + 10.1 * np.arange(4), "x": np.arange(4)}
    return xr.DataArray(pixels, coordinates)


@pytest.mark.parametrize("seed", range(6))
def test_images_are_joined_by_their_dimensions_and_coordinates(image, seed):
    rng = np.random.default_rng(seed)
    other = image.isel({dimension: rng.permutation(4) for dimension in image.dims})
    other = other.transpose(*rng.permutation(image.dims))
    other["y"] = other["y"].astype(np.float32)
    expected = [image.values.ravel().tolist()] * 2
    assert outcome([image, other]) == outcome(xr.Dataset({"a": image, "b": image.T})) == expected


def test_images_that_cannot_be_laid_out_alike(image):
    with pytest.raises(ValueError, match="along 'y'.*in only one"):
        from_runs([image, image.assign_coords(y=image.y + 10.1)])
    with pytest.raises(ValueError, match="along 'x'.*in only one"):
        from_runs([image, image.assign_coords(x=image.x + 1)])
    with pytest.raises(ValueError, match="no xarray could follow either"):
        from_runs([image, image.T, image.values])
    with pytest.warns(UserWarning, match="matched by position"):
        assert outcome([image, image.rename(y="row", x="column")]) == outcome([image, image.values])


def test_memberships_with_named_dimensions():
    shares = xr.DataArray([[0.9, 0.1], [0.8, 0.2], [0.3, 0.7]], {"cell": list("abc"), "k": [0, 1]})
    assert outcome([shares, shares[::-1].T]) == [[0, 0, 1]] * 2


def test_a_graph_with_two_kinds_of_names_goes_by_those_that_other_runs_use():
    graph = nx.path_graph(["a", "b", "c"])
    nx.set_node_attributes(graph, {"a": "Ann", "b": "Bo", "c": "Cy"}, "name")
    run = igraph.VertexClustering(igraph.Graph.from_networkx(graph), [0, 0, 1])
    assert from_runs([run, [{"a"}, {"b", "c"}]]).index.tolist() == list("abc")
    for others in ([], [run], [{"Cy": 0, "Bo": 0}]):
        assert from_runs([run, *others]).index.tolist() == ["Ann", "Bo", "Cy"]
    run.graph.vs["name"] = ["Ann", "Ann", None]
    assert from_runs([run, run]).index.tolist() == list("abc")
    run.graph.vs["name"] = list("bca")
    with pytest.raises(ValueError, match="'name' or by '_nx_name'"):
        from_runs([run, [{"a"}, {"b", "c"}]])
