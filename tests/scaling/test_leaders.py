"""A bound must give the answer that the full search gives. And confidence, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.planted import planted, shared_errors
from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast._default.agreement import moves
from hclce_fast._default.agreement.offers import Table
from hclce_fast._default.agreement.search import linearise
from hclce_fast._default.by_agreement import Gains
from hclce_fast._scaling import confidence, profiles
from hclce_fast._scaling.profiles import Profiles
from hclce_fast.datasets import make_ensemble

from ..helpers import noisy_copies, read_ensemble


@pytest.fixture(params=[(make, seed) for make in (planted, shared_errors) for seed in range(12)])
def case(request):
    """Rows with uneven weights, and their classes, of which a twentieth are wrong."""
    make, seed = request.param
    made, rng = make(seed, most_clusters=120), np.random.default_rng(seed)
    is_labelled = made.labels[:1500].max(axis=1) >= 0
    ensemble, row_of = read_ensemble(made.labels[:1500][is_labelled])
    classes = np.empty(ensemble.n_rows, int)
    classes[row_of] = noisy_copies(made.truth[:1500][is_labelled], 1, 0.05, seed)[:, 0]
    weighted = ensemble.take(slice(None), ensemble.counts * rng.uniform(0.5, 3, ensemble.n_rows))
    return weighted, np.unique(classes, return_inverse=True)[1].astype(np.int32)


def all_gains(ensemble, labels, objective):
    """Of each row from each cluster, with its own weight in the table."""
    overlaps = ensemble.membership.T @ (np.eye(labels.max() + 1)[labels] * ensemble.counts[:, None])
    runs = ensemble.partition_of
    seen = np.eye(ensemble.n_partitions)[runs].T @ overlaps
    net = overlaps - objective.resolutions[runs, None] * seen[runs]
    return ensemble.membership @ (objective.weights[runs, None] * net)


def test_a_margin_is_a_lower_bound_on_the_lead(case, always_parallel):
    ensemble, labels = case
    objective = linearise(ensemble, labels)
    table = Table.of(ensemble.overlaps(labels, labels.max() + 1), objective)
    favourites, margins = table.leaders(objective).favourites(ensemble.coded)
    gains, own = all_gains(ensemble, labels, objective), (np.arange(len(labels)), favourites)
    of_favourite = gains[own]
    gains[own] = 0
    assert (margins <= of_favourite - gains.max(axis=1) + 1e-9).all()


def test_the_agreement_method_labels_as_its_search_does(case):
    ensemble, labels = case
    classifier = Gains.of(ensemble, labels, linearise(ensemble, labels))
    assert np.array_equal(classifier.label(ensemble.coded), classifier.search(ensemble.clusters))


def test_rows_move_as_they_do_without_the_bound(case):
    ensemble, labels = case
    objective = linearise(ensemble, labels)
    searched = moves.move_groups(ensemble.weighted_rows, labels, objective)
    assert np.array_equal(moves.move_rows(ensemble, labels, objective), searched)


def test_profiles_label_as_their_dense_sums_do(case, monkeypatch, always_parallel):
    ensemble, labels = case
    classifier = Profiles.by_distance(ensemble, labels)
    monkeypatch.setattr(profiles, "FEW_LABELS", np.inf)
    expected = classifier.label(ensemble.coded)
    monkeypatch.setattr(profiles, "FEW_LABELS", 0)
    assert np.array_equal(classifier.label(ensemble.coded), expected)


@pytest.mark.parametrize("k", [10, 100, 1000])
def test_the_bound_decides_most_rows(k):
    truth = np.arange(20_000) % k
    ensemble, row_of = read_ensemble(noisy_copies(truth, 20, 0.2))
    labels = np.empty(ensemble.n_rows, np.int32)
    labels[row_of] = truth
    gains = Gains.of(ensemble, labels, linearise(ensemble, labels))
    for classifier in (gains, Profiles.by_distance(ensemble, labels)):
        assert np.mean(classifier._leaders.favourites(ensemble.coded)[1] > 0) > 0.9


@pytest.mark.parametrize("dense_entries", [0, np.inf])
@pytest.mark.parametrize(
    "model",
    [HCLCE(4), *(ScalableHCLCE(4, method=name) for name in ("hclce", "linkage", "agreement"))],
    ids=repr,
)
def test_confidence_is_the_mean_match(model, dense_entries, monkeypatch, always_parallel):
    monkeypatch.setattr(confidence, "DENSE_ENTRIES", dense_entries)
    runs = make_ensemble(200, 7, 4, k=(3, 9), missing=0.1, random_state=0)[0]
    labels = model.fit_predict(runs)
    expected = np.zeros(len(labels))
    for run in runs.T:
        in_base, in_cluster = run[:, None] == run, (labels[:, None] == labels) & (run >= 0)
        shared, union = (in_base & in_cluster).sum(axis=1), (in_base | in_cluster).sum(axis=1)
        size = in_base.sum(axis=1)
        home_size = in_base @ np.bincount(labels)[labels] / size
        support = np.minimum(1, 10 * size / np.minimum(home_size, size[run >= 0].mean()))
        expected += (run >= 0) * (shared / union + support * shared / size) / 2
    assert_allclose(model.confidence_, expected / 7, rtol=1e-5)
