"""For each rule of the default, an ensemble that it gets right with the rule, and not without."""

import warnings

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.planted import planted
from benchmarks.rules import RULES, switched_off
from hclce_fast import ScalableHCLCE
from hclce_fast.datasets import make_ensemble

from ..helpers import noisy_copies, with_loners


def scores(labels, truth, least, n_clusters=None, **options):
    """Whether the ARI on the samples of `truth` reaches `least`. By default k is given."""
    found = ScalableHCLCE(n_clusters or truth.max() + 1, **options).fit_predict(labels)
    return adjusted_rand_score(truth, found[: len(truth)]) >= least


def on_planted(seed, least, n_clusters=None, most_clusters=600):
    return lambda: scores(*planted(seed, most_clusters)[:2], least, n_clusters)


def even(n, k, m=10, noise=0.05):
    truth = np.arange(n) % k
    return noisy_copies(truth, m, noise), truth


def noisy_runs_and_two_copies():
    labels, truth = even(700, 7, 100, 0.65)
    return scores(np.c_[labels, labels[:, 0]], truth, 0.99)


def a_batch_at_chance_where_it_overlaps():
    truth = np.arange(600) // 100
    labels = np.full((600, 5), -1)
    labels[:400, :4], labels[400:, 4] = noisy_copies(truth[:400], 4, 0.02), truth[400:]
    labels[:400:10, 4] = 6 + np.arange(40) % 2
    return scores(labels, truth, 0.95)


def nearly_one_cluster():
    labels = np.zeros((300, 100), int)
    labels[np.random.default_rng(0).integers(300, size=(2, 100)), np.arange(100)] = 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return ScalableHCLCE().fit(labels).n_clusters_ == 1 and not caught


def identical_runs_with_a_singleton():
    truth = np.repeat(range(3), [500, 400, 1])
    return scores(noisy_copies(truth, 3, 0), truth, 1, "auto")


def very_fine_runs():
    labels, truth = make_ensemble(3000, 12, 5, k=(60, 90), separation=1.5, random_state=0)
    return scores(labels, truth, 0.95, "auto")


def unlinked_groups():
    truth = np.repeat(range(5), [100, 150, 40, 30, 200])
    expected = np.where(np.isin(truth, [2, 3]), 4, truth)
    return scores(noisy_copies(truth, 5, 0), expected, 1, 3, method="linkage")


def strays(method):
    labels, truth = even(400, 4, 20, 0.03)
    return lambda: scores(with_loners(labels, [3, 2, 1]), truth, 1, method=method)


def rare_class(n_clusters, method):
    labels, truth = even(10_000, 5, 20)
    return scores(
        with_loners(labels, [20]), np.append(truth, [5] * 20), 1, n_clusters, method=method
    )


def rare_class_under_fine_runs():
    labels, truth = make_ensemble(20_000, 20, 5, separation=3, random_state=0)
    return scores(with_loners(labels, [30, 1, 2]), np.append(truth, [5] * 30), 0.999)


def a_rare_class_keeps_average_link():
    labels, _ = even(3_000, 5, 20)
    return ScalableHCLCE(6).fit(with_loners(labels, [20])).method_ == "linkage"


def strays_under_auto():
    labels, _ = even(400, 4, 20, 0.03)
    return ScalableHCLCE().fit(with_loners(labels, [3, 2, 1, 1] * 3)).n_clusters_ == 4


def a_near_tie_keeps_the_papers_method():
    labels = make_ensemble(400, 5, 5, k=5, random_state=15)[0]
    return ScalableHCLCE(5).fit(labels).method_ == "hclce"


def fine_runs_in_the_plane():
    runs = make_ensemble(600, 12, 4, k=(10, 40), separation=2.5, n_features=2, random_state=5)
    return scores(*runs, 0.8)


CASES = {
    "runs at chance are left out": on_planted(142, 0.85),
    "chance is lower among noisy runs": noisy_runs_and_two_copies,
    "a run that alone covers samples stays": a_batch_at_chance_where_it_overlaps,
    "runs of one cluster are not at chance": nearly_one_cluster,
    "the sample grows with k": lambda: scores(*even(80_000, 8_000, 5), 0.999),
    "many clusters go to agreement": on_planted(124, 0.9, "auto"),
    "identical runs go to agreement": identical_runs_with_a_singleton,
    "leaking clusters go back to landmarks": very_fine_runs,
    "pieces of clusters move": on_planted(133, 0.95, "auto"),
    "landmarks grow with k": lambda: scores(*even(5_000, 500), 0.99, method="linkage"),
    "base clusters weigh by ECI": on_planted(54, 0.9),
    "fine runs have their own weights": fine_runs_in_the_plane,
    "unlinked groups join the largest": unlinked_groups,
    "a floor on cluster size": strays("linkage"),
    "rare classes keep a cluster": lambda: rare_class(6, "linkage"),
    "so do isolated ones under fine runs": rare_class_under_fine_runs,
    "the paper's method on coarse runs": on_planted(63, 0.95),
    "but not beside a rare class": a_rare_class_keeps_average_link,
    "and not on the strays": strays("hclce"),
    "a clearly better cut overrules it": on_planted(327, 0.9, most_clusters=12),
    "k-means settles the borders": on_planted(20, 0.78),
    "agreement challenges the result": on_planted(53, 0.85),
    "but not on finer runs": very_fine_runs,
    "and not by giving strays clusters": strays_under_auto,
    "clearly better needs nearly all runs": on_planted(149, 0.9),
    "and a margin": a_near_tie_keeps_the_papers_method,
    "k: the gap counts": on_planted(348, 0.95, "auto", most_clusters=12),
    "k: the runs vote": on_planted(327, 0.9, "auto", most_clusters=12),
    "k: small groups count": lambda: rare_class("auto", "linkage"),
    "k: one if the runs say so": nearly_one_cluster,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rule", RULES)
def test_a_rule_is_needed(rule):
    assert CASES[rule]()
    with switched_off(rule):
        assert not CASES[rule]()
