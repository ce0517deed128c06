"""What each rule of the default is worth: the change in accuracy when it alone is switched off.

python -m benchmarks.rules [FOLDER ...] [--planted 300]

A FOLDER is read as by `benchmarks.compare`. tests/default/test_rules.py has a case for each rule.
"""

import argparse
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import consensus
from hclce_fast._default import by_landmarks, fit, plan, tree
from hclce_fast._default import by_landmarks as published
from hclce_fast._default import tree as cut
from hclce_fast._default.agreement import search
from hclce_fast._scaling import profiles
from hclce_fast.metrics import accuracy

from .planted import planted
from .pools import load_pools, markdown

ENSEMBLES_PER_POOL = 3
_score, _published = plan.count_score, published.published_labels


def _never(*arguments: Any) -> bool:
    return False


def _unsettled(sample: Any, labels: np.ndarray, *rest: Any) -> profiles.Settled:
    return profiles.Settled(profiles.Profiles.by_distance(sample, labels), labels)


# For each rule: an owner, the name of its attribute, and what takes its place.
RULES: dict[str, tuple[Any, str, Any]] = {
    "runs at chance are left out": (plan, "runs_at_chance", lambda s, w: np.zeros(len(w), bool)),
    "chance is lower among noisy runs": (plan, "_chance_level", lambda best: plan.CHANCE_ARI),
    "a run that alone covers samples stays": (plan, "_are_covered", lambda sample, by: True),
    "runs of one cluster are not at chance": (plan, "_are_one_cluster", _never),
    "the sample grows with k": (plan, "ROWS_PER_CLUSTER", 0),
    "many clusters go to agreement": (plan, "_have_many_clusters", _never),
    "identical runs go to agreement": (plan, "_are_identical", _never),
    "leaking clusters go back to landmarks": (plan, "LEAK_PER_ARI", np.inf),
    "pieces of clusters move": (search, "_move_pieces", lambda found, *rest: found.labels),
    "landmarks grow with k": (plan, "LANDMARKS_PER_CLUSTER", 1),
    "base clusters weigh by ECI": (tree, "reliability", lambda sample, judges: 1.0),
    "fine runs have their own weights": (plan, "FINE", np.inf),
    "unlinked groups join the largest": (tree, "_largest_last", lambda merges, counts: merges),
    "a floor on cluster size": (plan, "FLOOR", 1e-12),
    "rare classes keep a cluster": (
        cut,
        "_with_rare_classes",
        lambda t, _, k, c: cut._cut_at(t, k, c),
    ),
    "so do isolated ones under fine runs": (cut, "_isolated_classes", lambda t, s, u: s & False),
    "the paper's method on coarse runs": (plan, "tries_published", _never),
    "but not beside a rare class": (
        plan,
        "tries_published",
        lambda s, c, o: plan.suits_published(s, len(c)),
    ),
    "and not on the strays": (
        by_landmarks,
        "published_labels",
        lambda rows, found, seed: _published(
            rows, found._replace(strays=found.strays & False), seed
        ),
    ),
    "a clearly better cut overrules it": (by_landmarks.ByLandmarks, "_overrules", _never),
    "k-means settles the borders": (by_landmarks, "settle", _unsettled),
    "agreement challenges the result": (plan, "tries_challenge", _never),
    "but not on finer runs": (plan, "_runs_have_more_clusters", _never),
    "and not by giving strays clusters": (by_landmarks.ByLandmarks, "stray_size", 0.0),
    "clearly better needs nearly all runs": (plan, "_nearly_all_prefer", lambda a, b: True),
    "and a margin": (plan, "MARGIN", 1.0),
    "k: the gap counts": (
        plan,
        "count_score",
        lambda q, last, following, votes: _score(q, 1, 1, votes),
    ),
    "k: the runs vote": (plan, "count_score", lambda q, votes, **gap: _score(q, votes=0, **gap)),
    "k: small groups count": (plan, "stray_share", lambda k, unit: plan.FLOOR / k),
    "k: one if the runs say so": (plan, "says_one_cluster", _never),
}


def switched_off(rule: str | None) -> AbstractContextManager[Any]:
    return patch.object(*RULES[rule]) if rule else nullcontext()


class Case(NamedTuple):
    group: str
    family: str
    labels: np.ndarray
    truth: np.ndarray
    metric: Callable[[np.ndarray, np.ndarray], float]


def cases(folders: list[Path], n_planted: int) -> Iterator[Case]:
    """ARI by family for whole ensembles, ACC by pool for k-means runs, and ARI for the planted."""
    for folder in folders:
        for pool in load_pools(folder):
            family = pool.name.partition("/")[0] if pool.whole else pool.name
            metric = adjusted_rand_score if pool.whole else accuracy
            for labels in pool.ensembles(ENSEMBLES_PER_POOL):
                yield Case(folder.name, family, labels, pool.truth, metric)
    for seed in range(n_planted):
        made = planted(seed)
        yield Case("planted", str(seed), made.labels, made.truth, adjusted_rand_score)


def _remembered(function: Callable[..., Any]) -> Callable[..., Any]:
    """Most rules leave the slow steps' input, an ensemble, as it was."""
    results = {}

    def call(ensemble: Any, *arguments: Any, **options: Any) -> Any:
        key = ensemble.clusters.tobytes(), ensemble.counts.tobytes(), arguments, search._move_pieces
        if key not in results:
            results[key] = function(ensemble, *arguments, **options)
        return results[key]

    return call


def scores_without_each_rule(case: Case) -> np.ndarray:
    """A row with all rules, then one without each; a column for k given, and one for "auto"."""
    warnings.simplefilter("ignore")
    scores, known = [], {}
    with (
        patch.object(published, "solve_published", _remembered(published.solve_published)),
        patch.object(fit, "maximise_agreement", _remembered(fit.maximise_agreement)),
    ):
        for rule in [None, *RULES]:
            for n_clusters in (int(case.truth.max()) + 1, "auto"):
                with switched_off(rule):
                    found = consensus(case.labels, n_clusters, n_jobs=1)
                if found.tobytes() not in known:
                    known[found.tobytes()] = case.metric(case.truth, found)
                scores.append(known[found.tobytes()])
    return np.reshape(scores, (-1, 2))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--planted", type=int, default=300, help="how many planted ensembles")
    parser.add_argument("--save", type=Path, help="a .npy file for every ensemble's scores")
    arguments = parser.parse_args(argv)
    every = list(cases(arguments.folders, arguments.planted))
    with ProcessPoolExecutor(min(len(every), os.cpu_count() or 1)) as pool:
        scores = np.array(list(pool.map(scores_without_each_rule, every)))
    if arguments.save:
        np.save(arguments.save, scores)

    groups: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for case, own in zip(every, scores, strict=True):
        groups[case.group][case.family].append(own)
    means = [np.mean([np.mean(x, 0) for x in group.values()], 0) for group in groups.values()]
    table = [["all rules", *("{:.3f} / {:.3f}".format(*mean[0]) for mean in means), ""]]
    for row, rule in enumerate(RULES, 1):
        changes = ["{:+.0f} / {:+.0f}".format(*1000 * (mean[row] - mean[0])) for mean in means]
        worst = (scores[:, row] - scores[:, 0]).min()
        table.append([rule, *changes, f"{worst:.2f}"])
    print(markdown(["Without the rule, in thousandths", *groups, "worst"], table))


if __name__ == "__main__":
    main()
