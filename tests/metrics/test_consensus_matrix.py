"""The consensus matrix and the scores that are read from it."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from hclce_fast import _metrics, metrics
from hclce_fast._runtime import limits
from hclce_fast.datasets import make_ensemble

from . import naive

# Even labels, as a column of only -1 and +1 is doubted. The last column is the clustering.
SHAPES = st.tuples(st.integers(2, 14), st.integers(2, 11))
TABLES = arrays(int, SHAPES, elements=st.sampled_from([-1, 0, 2, 4]), fill=st.nothing())


@given(TABLES, st.booleans(), st.sampled_from([3, 512]))
def test_each_score_equals_its_twin(table, has_gaps, tile):
    labels, clusters = table[:, :-1], table[:, -1]
    labels = labels if has_gaps else abs(labels)
    assume(labels.max() >= 0 and clusters.max() >= 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_metrics, "TILE", tile)
        assert_allclose(metrics.co_association(labels), naive.consensus_matrix(labels), atol=1e-6)
        assert metrics.pac(labels) == pytest.approx(naive.pac(labels))
        assert metrics.pac(labels, lower=0, upper=0.5) == pytest.approx(naive.pac(labels, 0, 0.5))
        for name in ("item_consensus", "cluster_consensus"):
            found = getattr(metrics, name)(labels, clusters)
            assert_allclose(found, getattr(naive, name)(labels, clusters), atol=1e-6)


@given(TABLES)
def test_pairwise_ari_compares_the_samples_that_both_runs_label(labels):
    labels = labels[:, :3]
    assume(labels.max() >= 0)
    for (i, j), found in np.ndenumerate(metrics.pairwise_ari(labels)):
        shared = labels[(labels[:, i] >= 0) & (labels[:, j] >= 0)]
        expected = adjusted_rand_score(shared[:, i], shared[:, j]) if len(shared) > 1 else np.nan
        assert found == pytest.approx(expected, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("n_together, ambiguous", [(1, 0), (2, 1), (9, 1), (10, 0)])
def test_pac_leaves_out_its_lower_bound_and_holds_its_upper(n_together, ambiguous):
    labels = np.array([np.zeros(10, int), np.arange(10) >= n_together])
    assert metrics.pac(labels) == ambiguous


def test_threads_change_no_bit(request):
    labels = make_ensemble(300, 8, 3, k=3, missing=0.2, random_state=0)[0]
    serial = metrics.co_association(labels)
    request.getfixturevalue("always_parallel")
    assert np.array_equal(metrics.co_association(labels), serial)


def test_estimates_are_seeded_and_within_their_stated_error(monkeypatch):
    labels, truth = make_ensemble(5_200, 6, 2, k=(2, 5), missing=0.2, random_state=0)
    by_class = np.argsort(truth)  # so that tiles which were not shuffled would be far off
    labels, clusters = labels[by_class], np.arange(5_200) >= 5_100

    def scores(**options):
        return (
            metrics.pac(labels, **options),
            metrics.cluster_consensus(labels, clusters, **options)[0],
            metrics.item_consensus(labels, clusters, **options),
        )

    first, again, other = scores(), scores(), scores(random_state=1)
    monkeypatch.setattr(_metrics, "EXACT_SAMPLES", 6_000)
    for i, (exact, error) in enumerate(zip(scores(), (0.003, 0.003, 0.016), strict=True)):
        assert np.array_equal(first[i], again[i]) and not np.array_equal(first[i], other[i])
        assert np.sqrt(np.mean((first[i] - exact) ** 2)) < error


def test_the_scores_never_hold_the_matrix():
    labels, truth = make_ensemble(5_000, 5, 2, k=4, missing=0.2, random_state=0)
    metrics.pac(labels[:50])  # compiles
    tracemalloc.start()
    metrics.pac(labels), metrics.pairwise_ari(labels)
    metrics.item_consensus(labels, truth), metrics.cluster_consensus(labels, truth)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(labels) ** 2 / 2


def test_a_matrix_that_cannot_be_held_is_refused_with_its_size(monkeypatch):
    labels = np.tile([[0, 0], [2, 2]], (25_000, 1))
    monkeypatch.setattr(limits, "available_memory", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"50,000 x 50,000 .* 10\.00 GB.*samples"):
        metrics.co_association(labels)
    assert metrics.co_association(labels, [49_999, 0, 1]).tolist()[0] == [1, 0, 1]


@pytest.mark.parametrize("samples", [[5, 0, 5], slice(2, 9), np.arange(120) % 7 == 0])
def test_some_samples(clear, samples):
    whole = metrics.co_association(clear[0])
    assert np.array_equal(metrics.co_association(clear[0], samples), whole[samples][:, samples])


def test_any_table_and_names_of_clusters():
    labels, truth = make_ensemble(60, 5, 3, k=4, missing=0.2, random_state=0)
    ids = [f"s{i}" for i in range(60)]
    frame = pd.DataFrame(labels, ids).map(lambda label: "none" if label < 0 else f"c{label}")
    names = pd.Series(np.array(["z", "b", "none"])[truth], ids)[::-1]
    expected = naive.item_consensus(labels, np.array([1, 0, -1])[truth])
    assert_allclose(metrics.item_consensus(frame, names, missing_label="none"), expected, atol=1e-6)
    assert metrics.pac(da.from_array(labels, (25, 5))) == metrics.pac(labels)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda labels: metrics.co_association(labels, [120]), "positions or a mask"),
        (lambda labels: metrics.co_association(labels, ["a"]), "positions or a mask"),
        (lambda labels: metrics.co_association(labels, 3), "1-D"),
        (lambda labels: metrics.pac(labels, lower=0.9, upper=0.1), "lower < upper"),
        (lambda labels: metrics.pac(labels[:1]), "a pair needs 2"),
        (lambda labels: metrics.item_consensus(labels, [0, 1]), "clusters has 2"),
        (lambda labels: metrics.cluster_consensus(labels, [-1] * 120), "assigns no sample"),
    ],
)
def test_refusals(clear, call, message):
    with pytest.raises(ValueError, match=message):
        call(clear[0])
