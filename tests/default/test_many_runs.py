"""Of many runs a spread finds the clusters, and then all of them vote."""

import pickle

import dask.array as da
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from hclce_fast import ScalableHCLCE, consensus

from ..helpers import noisy_copies, read_ensemble, same_partition

N_SAMPLES, N_RUNS = 3_000, 800


@pytest.mark.parametrize("n_methods", range(2, 9))
def test_a_spread_takes_each_method_of_a_cycle_about_equally(n_methods):
    ensemble = read_ensemble(np.tile(np.arange(4)[:, None] % 2, 64 * n_methods * 3))[0]
    taken = np.bincount(ensemble.spread(64) % n_methods)
    assert len(taken) == n_methods and taken.max() <= 2 * taken.min()


@pytest.mark.parametrize("k, method", [(5, "hclce"), (5, "linkage"), (60, "agreement")])
def test_every_run_votes(k, method, always_parallel):
    truth = np.arange(N_SAMPLES) % k
    labels = noisy_copies(truth, N_RUNS, 0.2)
    in_spread = read_ensemble(labels)[0].spread(350)
    labels[:10] = truth[:10, None]
    labels[:10, in_spread] = (truth[:10, None] + 1) % k  # a minority, but all of the spread
    model = ScalableHCLCE(k, method=method).fit(labels)
    assert model._route.clustered.n_partitions < N_RUNS / 2
    assert same_partition(model.labels_, truth)

    stored = pickle.loads(pickle.dumps(model))
    assert np.array_equal(stored.predict(labels), model.labels_)
    finer = stored.labels_for(k + 3)
    assert len(set(zip(finer, truth, strict=True))) == len(set(finer)) == k + 3
    assert np.array_equal(consensus(labels, k, method=method, n_jobs=1), model.labels_)
    lazy = consensus(da.from_array(labels, (700, N_RUNS)), k, method=method)
    assert np.array_equal(lazy.compute(), model.labels_)


def test_rows_that_only_a_few_runs_tell_apart_are_not_lost():
    truth = np.arange(N_SAMPLES) % 6
    labels = np.tile(truth[:, None] // 2, N_RUNS)
    labels[:, -1] = np.arange(N_SAMPLES) % 1200
    assert consensus(labels, 6).max() == 5


@pytest.mark.parametrize("seed", range(3))
def test_very_noisy_runs(seed):
    truth = np.arange(N_SAMPLES) % 7
    assert ari(truth, consensus(noisy_copies(truth, N_RUNS, 0.8, seed), 7)) > 0.99
