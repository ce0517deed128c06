"""For each rule of the default, a kind of input that needs it, over consecutive seeds.

`python -m benchmarks rules` measures what happens without each.
"""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

from benchmarks.rules import RULES
from hclce_fast import ScalableHCLCE, consensus
from hclce_fast.datasets import make_ensemble

from ..helpers import blurred, loose_matchers, noisy_copies, with_loners

KINDS = {}


def needs(*rules):
    """Register a function of a seed that asserts the right result."""

    def register(kind):
        KINDS[kind] = rules
        return kind

    return register


def score(labels, truth, n_clusters=None, **options):
    """The ARI on the samples of `truth`. By default k is given."""
    found = consensus(labels, n_clusters or truth.max() + 1, **options)
    return ari(truth, found[: len(truth)])


def even(n, k, m, noise, seed):
    truth = np.arange(n) % k
    return noisy_copies(truth, m, noise, seed), truth


@needs("runs at chance are left out")
def more_junk_than_runs(seed):
    labels, truth = even(1000, 20, 4, 0.05, seed)
    junk = np.random.default_rng(seed).integers(3, size=(1000, 8))
    assert score(np.hstack([labels, junk]), truth, "auto") > 0.98


@needs("but not one that alone covers samples")
def a_batch_at_chance_where_it_overlaps(seed):
    truth = np.arange(600) // 100
    labels = np.full((600, 5), -1)
    labels[:400, :4], labels[400:, 4] = noisy_copies(truth[:400], 4, 0.02, seed), truth[400:]
    labels[:400:10, 4] = 6 + np.arange(40) % 2
    assert score(labels, truth) > 0.95


@needs("the rows looked at grow with k")
def hundreds_of_clusters_by_average_link(seed):
    assert score(*even(5_000, 500, 10, 0.05, seed), method="linkage") > 0.99


@needs("many clusters go to agreement")
def a_long_tail(seed):
    shares = 1 / np.arange(1, 301)
    truth = np.random.default_rng(seed).choice(300, 4000, p=shares / shares.sum())
    found = consensus(noisy_copies(truth, 10, 0.05, seed))
    assert abs(found.max() + 1 - len(set(truth))) < 15


@needs("identical runs go to agreement")
def identical_runs_with_a_singleton(seed):
    truth = np.repeat(range(3), [500, 100 * (seed + 1), 1])
    assert score(noisy_copies(truth, 3, 0), truth, "auto") == 1


@needs("its clusters must not leak")
def very_fine_runs(seed):
    labels, truth = make_ensemble(3000, 12, 5, k=(60, 90), separation=3, random_state=seed)
    assert score(labels, truth, "auto") > 0.95


@needs("unless the runs keep them whole")
def matchers_that_merge_pairs_of_records(seed):
    truth = np.arange(2000) // 2
    assert score(loose_matchers(truth, 3, 0.15, seed), truth, "auto") > 0.95


@needs("pieces of clusters move")
def matchers_that_merge_large_entities(seed):
    truth = np.arange(6000) // 20
    labels = blurred(loose_matchers(truth, 5, 0.15, seed), 0.05, seed)
    assert score(labels, truth, "auto") > 0.98


@needs("scraps join a cluster")
def rows_with_more_wrong_labels_than_right(seed):
    assert consensus(even(3000, 60, 12, 0.2, seed)[0]).max() + 1 == 60


@needs("base clusters weigh by ECI", "fine runs weigh apart, unchallenged")
def fine_runs_of_classes_that_touch(seed):
    draws = [make_ensemble(1000, 20, 6, k=(15, 40), random_state=4 * seed + i) for i in range(4)]
    assert np.mean([score(*draw) for draw in draws]) > 0.8


@needs("a floor on cluster size", "but not on the strays")
def strays(seed):
    labels, truth = even(400, 4, 20, 0.03, seed)
    for method in ("linkage", "hclce"):
        assert score(with_loners(labels, [3, 2, 1]), truth, method=method) == 1


@needs("rare classes keep a cluster", "k: small groups count")
def a_rare_class(seed):
    labels, truth = even(10_000, 5, 20, 0.05, seed)
    labels, truth = with_loners(labels, [20]), np.append(truth, [5] * 20)
    assert score(labels, truth, method="linkage") == score(labels, truth, "auto") == 1


@needs("so do isolated ones under fine runs")
def a_rare_class_under_fine_runs(seed):
    labels, truth = make_ensemble(10_000, 20, 5, separation=3, random_state=seed)
    assert score(with_loners(labels, [30, 1, 2]), np.append(truth, [5] * 30)) > 0.999


@needs("the paper's method on coarse runs")
def coarse_runs(seed):
    model = ScalableHCLCE(5).fit(even(500, 5, 12, 0.1, seed)[0])
    assert model.method_ == "hclce" and ari(np.arange(500) % 5, model.labels_) == 1


@needs("k-means settles the borders")
def rows_far_from_any_landmark(seed):
    assert score(*even(6000, 12, 20, 0.5, seed), method="linkage") > 0.97


@needs("the methods challenge each other")
def the_largest_class_is_split_by_one_run(seed):
    rng = np.random.default_rng(seed)
    shares = np.arange(1, 26) ** -1.3
    truth = rng.choice(25, 20_000, p=shares / shares.sum())
    finer = 2 * truth + (rng.random(len(truth)) < 0.5) * (truth < 12)
    assert score(np.c_[rng.permutation(25)[truth] // 2, truth, truth, finer], truth) > 0.95


@needs()  # like the next, it needs the conditions under which the methods are judged
def the_finer_level_of_a_sweep(seed):
    truth = np.arange(6000) % 60
    halves = 2 * truth[:, None] + np.random.default_rng(seed).integers(2, size=(6000, 3))
    for n_merged in (3, 6):
        labels = np.column_stack([truth // 2] * n_merged + [truth] * 2 + [halves])
        assert score(blurred(labels, 0.01, seed), truth) > 0.95


@needs()
def strays_under_auto(seed):
    labels, _ = even(400, 4, 20, 0.03, seed)
    assert consensus(with_loners(labels, [3, 2, 1, 1] * 3)).max() + 1 == 4


@needs("k: the gap counts")
def uneven_classes_under_fine_runs(seed):
    labels, truth = make_ensemble(1500, 20, 4 + seed, separation=4, random_state=seed)
    assert score(labels, truth, "auto") == 1


@needs("k: the runs vote")
def families_of_classes(seed):
    truth, rng = np.arange(1400) % 7, np.random.default_rng(seed)
    within_family = np.array([1, 2, 0, 4, 3, 6, 5])  # errors never leave one of three families
    labels = np.where(rng.random((1400, 40)) < 0.15, within_family[truth, None], truth[:, None])
    assert score(labels, truth, "auto") == 1


@needs("k: one if the runs say so")
def nearly_one_cluster(seed):
    labels = np.zeros((300, 100), int)
    labels[np.random.default_rng(seed).integers(300, size=(2, 100)), np.arange(100)] = 1
    assert not consensus(labels).any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_default_is_right(kind, seed):
    kind(seed)


def test_every_rule_has_a_kind_of_input():
    assert sorted(rule for rules in KINDS.values() for rule in rules) == sorted(RULES)
