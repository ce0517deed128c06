"""The list of timing cases, and their inputs. benchmarks/test_benchmarks.py runs each job."""

import sys
from contextlib import closing

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.peers import DenseRecipe
from benchmarks.suite import cases, inputs, jobs, processes
from hclce_fast import baselines


def test_cases_are_picked_by_name_or_pattern():
    assert cases.select(["shape-100"]) == ["shape-100"]
    assert cases.select(["dask-2", "dask-*"]) == ["dask-2", "dask-1"]


def test_every_baseline_is_a_case():
    assert list(cases.BASELINES) == baselines.__all__


def test_every_input_can_be_drawn(tmp_path):
    for case in cases.CASES.values():
        data = case.source.store(tmp_path, shrink=10**8)
        assert data.shape[0] == min(case.source.n_samples, inputs.FEWEST_SAMPLES)
        assert data.shape[1] == case.source.options.get("n_runs", data.shape[1])
        assert data.n_clusters == len(np.unique(data.truth()))


def test_an_input_is_drawn_once(tmp_path):
    drawn = []

    def draw(n_samples, k):
        drawn.append((n_samples, k))
        return inputs.records(n_samples)

    for k, shrink in (1, 1), (1, 1), (2, 1), (1, 2):
        inputs.Input(draw, 1_000, k=k).store(tmp_path, shrink)
    assert drawn == [(1_000, 1), (1_000, 2), (500, 1)]


def test_zipf_has_its_sizes_and_its_noise():
    labels, truth = inputs.zipf(50_000, n_runs=2, n_clusters=4, noise=0.2)
    shares = np.array([12, 6, 4, 3]) / 25
    assert np.bincount(truth) / len(truth) == pytest.approx(shares, abs=0.01)
    for cluster, share in enumerate(shares):
        counts = np.bincount(labels[truth == cluster, 1])
        assert counts.max() / counts.sum() == pytest.approx(0.8 + 0.2 * share, abs=0.015)


@pytest.fixture
def data(tmp_path):
    return inputs.Input(inputs.zipf, 200, n_runs=9, n_clusters=3, noise=0.1).store(tmp_path)


def test_the_dense_recipe_is_eac(data):
    found = DenseRecipe(data).call()
    assert adjusted_rand_score(found, baselines.eac(data.labels(), 3)) == 1


def test_each_pickling_is_a_models_first(data):
    job = jobs.Pickle(data)
    job.seconds()
    first = job.model
    job.seconds()
    assert job.model is not first and data.ari(job.clusters()) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_a_process_has_its_own_peak(data):
    with closing(processes.Help(data)) as job:
        job.run()
        assert 0.005 < job.peak_gb() < jobs.memory_gb() / 2
