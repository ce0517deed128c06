"""Which runs take part: those at chance, and `partition_weight`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hclce_fast import ScalableHCLCE, consensus
from hclce_fast._default.options import repeats_for
from hclce_fast.datasets import make_ensemble

from ..helpers import noisy_copies, same_partition

METHODS = ["auto", "hclce", "linkage", "agreement"]


def junk(n, m, width):
    return np.random.default_rng(1).integers(width, size=(n, m))


@pytest.mark.parametrize("n_clusters", [5, "auto"])
@pytest.mark.parametrize(
    "m, noise, n_junk, width", [(10, 0.15, 10, 100), (100, 0.5, 50, 3), (3, 0.1, 6, 5)]
)
def test_runs_at_chance_are_named_and_change_nothing(m, noise, n_junk, width, n_clusters):
    good = noisy_copies(np.arange(1000) % 5, m, noise)
    with pytest.warns(UserWarning, match=rf"^{n_junk} base partition.*chance.*\[{m}, {m + 1},"):
        model = ScalableHCLCE(n_clusters).fit(np.hstack([good, junk(1000, n_junk, width)]))
    alone = ScalableHCLCE(n_clusters).fit(good)
    for name in ("labels_", "confidence_", "cluster_stability_"):
        assert np.array_equal(getattr(model, name), getattr(alone, name))
    assert_allclose(model.partition_quality_[:m], alone.partition_quality_)
    assert model.partition_quality_[m:].max() < 0.1


@pytest.mark.filterwarnings("error")
def test_a_run_that_agrees_a_little_stays():
    truth = np.arange(2000) % 4
    consensus(np.hstack([noisy_copies(truth, 6, 0), noisy_copies(truth, 1, 0.7)]), 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("overlap", [0, 40])
def test_a_run_that_alone_covers_its_samples_stays(overlap):
    truth = np.arange(600) // 100
    labels = np.full((600, 5), -1)
    labels[:400, :4] = noisy_copies(truth[:400], 4, 0.02)
    labels[400:, 4] = truth[400:]
    labels[: 10 * overlap : 10, 4] = 6 + np.arange(overlap) % 2  # at chance where it overlaps
    assert same_partition(consensus(labels, 6)[400:], truth[400:])


def test_a_row_that_only_a_run_at_chance_labels_is_a_stray():
    labels = np.hstack([noisy_copies(np.arange(900) % 3, 4, 0), junk(900, 1, 3)])
    labels[:5, :4] = -1
    with pytest.warns(UserWarning, match="chance"):
        model = ScalableHCLCE(3).fit(labels)
    assert not model.labels_[:5].any() and not model.confidence_[:5].any()
    assert np.array_equal(model.leaves() >= 0, np.ones(900, bool))
    with pytest.warns(UserWarning, match="1 sample"):
        assert model.predict([[-1, -1, -1, -1, 77]]) == [-1]


@pytest.mark.filterwarnings("error")
def test_runs_at_chance_stay_if_no_others_tell_enough_rows_apart():
    labels = np.hstack([noisy_copies(np.arange(900) % 3, 4, 0), junk(900, 1, 3)])
    assert consensus(labels, 5).max() == 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weights", [[3, 1, 0, 2, 1, 1], [0, 1, 1, 1, 1, 1]])
def test_a_weight_is_a_repeated_column(method, weights):
    labels = make_ensemble(1500, 6, 5, k=(4, 7), separation=0.8, missing=0.02, random_state=0)[0]
    repeated = np.repeat(labels, weights, axis=1)
    expected = ScalableHCLCE(5, method=method).fit(repeated)
    model = ScalableHCLCE(5, method=method).fit(labels, partition_weight=weights)
    assert not np.array_equal(model.labels_, consensus(labels, 5, method=method))
    for found in (model, pickle.loads(pickle.dumps(model))):
        assert np.array_equal(found.labels_, expected.labels_)
        assert np.array_equal(found.predict(labels), expected.labels_)
        assert np.array_equal(found.labels_for(8), expected.labels_for(8))
        assert_allclose(found.confidence_, expected.confidence_)
        assert found.partition_quality_.shape == (6,)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [600, 90_000])
def test_a_heavy_run_outvotes_the_rest_and_is_not_at_chance(n):
    first, second = np.arange(n) % 3, np.arange(n) // 3 % 3
    frame = pd.DataFrame(np.c_[first, noisy_copies(second, 3, 0.05)], columns=list("abcd"))
    for weights in ([10, 1, 1, 1], [0.77, 0.1, 0.13, 0.08], {"a": 10}, pd.Series({"b": 1, "a": 9})):
        assert same_partition(consensus(frame, 3, partition_weight=weights), first)
    assert same_partition(ScalableHCLCE(3).fit_predict(frame, partition_weight=[1, 0, 0, 0]), first)


def test_repeats_keep_the_proportions_and_stay_few():
    for weights, expected in [
        ([2, 2, 2], [1, 1, 1]),
        ([5, 7, 0], [5, 7, 0]),
        ([0.5, 1, 0.75], [2, 4, 3]),
        ([1e300, 1e300], [501, 501]),
        ([1e9, 1, 1], [1003, 1, 1]),
        ([1, 1e-300], [1000, 1]),
    ]:
        found = repeats_for(np.array(weights, float))
        assert found / found.max() == pytest.approx(np.divide(expected, max(expected)))
    weights = np.random.default_rng(0).uniform(0.1, 1, 30)
    shares = repeats_for(weights) / weights
    assert shares.max() / shares.min() < 1.3


@pytest.mark.parametrize(
    "weights, cause",
    [
        ([1, 1], "shape"),
        ([1, -1, 1], "negative"),
        ([1, np.nan, 1], "finite"),
        ([0, 0, 0], "non-zero"),
        (["a", "b", "c"], "real numbers"),
        ({"z": 2}, r"names \['z'\]"),
        ([0, 0, 1], "No sample has a label"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises(ValueError, match=cause):
        consensus([[0, 0, None], [1, 1, None], [1, 2, None]], 2, partition_weight=weights)
