"""The values in the reports on resampling, at a tiny size and without the peers."""

import sys
from contextlib import closing

import numpy as np
import pytest

from benchmarks import resampling
from benchmarks.suite.inputs import Input, four_clusters
from hclce_fast import ResampledConsensus


@pytest.fixture
def without_nulls(monkeypatch):
    """Such a fit is quick, and never finds one cluster."""

    def small(k=(2, 4), random_state=0):
        return ResampledConsensus(k, n_resamples=8, n_nulls=0, random_state=random_state)

    monkeypatch.setattr(resampling, "ResampledConsensus", small)


def test_choice_counts_the_right_k(without_nulls):
    (table,) = resampling.choice(data_sets=1)
    rows = {row["data"]: row for row in table.rows}
    assert [row["right"] for row in rows.values()] == [0, 0, 1]
    assert "for 1 on (300, 2)" in rows["Gaussians"]["misses"] and not rows["mixtures"]["misses"]


def test_classics_counts_every_seed(without_nulls):
    (table,) = resampling.classics(seeds=2)
    counts = {(row["data"], row["largest k"]): row["seeds for each k"] for row in table.rows}
    assert [sum(by_k.values()) for by_k in counts.values()] == [2] * 6
    assert counts["wine", 3] == {3: 2}


def test_real_scores_each_set_and_each_seed(without_nulls, tmp_path):
    truth = np.arange(60) % 3
    features = np.random.default_rng(0).normal(20 * np.eye(3)[truth])
    np.savez(tmp_path / "three.npz", features=features, truth=truth)
    by_set, means, by_seed, pairs = (table.rows for table in resampling.real(tmp_path, seeds=2))
    assert means == [{"ARI": 1, "ARI at the true k": 1}]
    assert by_set == [{"data": "three", "classes": 3, "k": [3, 3], **means[0]}]
    assert by_seed == [{"seed": seed, "sets with clusters": 1, "ARI": 1} for seed in (0, 1)]
    assert pairs == [{"seeds": "0 and 1", "same verdict": 1, "same k": 1}]


@pytest.mark.filterwarnings("ignore:.*no resample")
def test_each_time_stands_beside_the_first(in_this_process, monkeypatch, tmp_path):
    monkeypatch.setattr(resampling, "N_RESAMPLES", 8)
    monkeypatch.setattr(resampling, "_installed_peers", lambda pyckmeans: {})
    (table,) = resampling.peers(samples=[60], scratch=tmp_path)
    ours, one_start = table.rows
    assert (ours["ratio"], ours["ARI"], one_start["ratio"]) == (1, 1, 2)
    assert one_start["ARI"] > 0.5  # a single start may miss one of the four clusters
    for table in resampling.overhead(samples=[60], scratch=tmp_path):
        bare, whole = table.rows
        assert (bare["method"], whole["ratio"]) == ("bare fits", 2) and whole["ARI"] > 0.5


def test_a_peer_gets_the_features_and_tells_its_own_time(tmp_path):
    data = Input(four_clusters, 60, n_features=5).store(tmp_path)
    script = "import sys; print('rows:', len(open(sys.argv[1]).readlines()))"
    with closing(resampling.Peer(data, program=sys.executable, script=script, limit=60)) as peer:
        assert peer.seconds() == 60
