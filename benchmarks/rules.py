"""What each rule of the default is worth: the change in accuracy when it alone is switched off.

tests/default/test_rules.py has a kind of input for each rule.
"""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from sklearn.metrics import adjusted_rand_score

from hclce_fast import consensus
from hclce_fast._default import by_landmarks, fit, plan, tree
from hclce_fast._default.agreement import search
from hclce_fast._scaling import profiles
from hclce_fast.metrics import accuracy

from .planted import planted, shared_errors
from .pools import load_pools
from .tables import Table

_score, _published = plan.count_score, by_landmarks.published_labels


def _never(*arguments: Any) -> bool:
    return False


def _unsettled(coreset: Any, labels: np.ndarray, *rest: Any) -> profiles.Settled:
    return profiles.Settled(profiles.Profiles.by_distance(coreset, labels), labels)


def _published_with_strays(rows: Any, cut: tree.Cut, seed: int) -> np.ndarray:
    return _published(rows, cut._replace(strays=cut.strays & False), seed)


def _plain_cut(grown: tree.Tree, landmarks: Any, k: int, is_counted: np.ndarray) -> tree.Cut:
    return tree._cut_at(grown, k, is_counted)


# For each rule: an owner, the name of its attribute, and what takes its place.
RULES: dict[str, tuple[Any, str, Any]] = {
    "runs at chance are left out": (plan, "runs_at_chance", lambda s, w: np.zeros(len(w), bool)),
    "but not one that alone covers samples": (plan, "_are_covered", lambda coreset, by: True),
    "the rows looked at grow with k": (plan, "LANDMARKS_PER_CLUSTER", 1),
    "many clusters go to agreement": (plan, "_have_many_clusters", _never),
    "identical runs go to agreement": (plan, "_are_identical", _never),
    "its clusters must not leak": (plan, "_leaks", _never),
    "unless the runs keep them whole": (plan, "are_whole", _never),
    "pieces of clusters move": (search, "_move_pieces", lambda found, *rest: found.labels),
    "scraps join a cluster": (search, "_without_scraps", lambda found: found),
    "base clusters weigh by ECI": (tree, "reliability", lambda coreset, judges: 1.0),
    "fine runs weigh apart, unchallenged": (plan, "FINE", np.inf),
    "a floor on cluster size": (plan, "FLOOR", 1e-12),
    "rare classes keep a cluster": (tree, "_with_rare_classes", _plain_cut),
    "so do isolated ones under fine runs": (tree, "_isolated_classes", lambda t, s, u: s & False),
    "the paper's method on coarse runs": (plan, "suits_published", _never),
    "but not on the strays": (by_landmarks, "published_labels", _published_with_strays),
    "k-means settles the borders": (by_landmarks, "settle", _unsettled),
    "the methods challenge each other": (plan, "is_better", _never),
    "k: the gap counts": (plan, "count_score", lambda q, votes, **gap: _score(q, 1, 1, votes)),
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


def cases(folders: Sequence[Path], ensembles: int, n_planted: int) -> Iterator[Case]:
    """ARI by family for whole ensembles, ACC by pool for k-means runs, and ARI for the planted."""
    for folder in folders:
        for pool in load_pools(folder):
            family = pool.name.partition("/")[0] if pool.whole else pool.name
            metric = adjusted_rand_score if pool.whole else accuracy
            for labels in pool.ensembles(ensembles):
                yield Case(folder.name, family, labels, pool.truth, metric)
    for group, make in {"independent": planted, "shared": shared_errors}.items():
        for seed in range(n_planted):
            made = make(seed)
            yield Case(group, str(seed), made.labels, made.truth, adjusted_rand_score)


def _remembered(function: Callable[..., Any]) -> Callable[..., Any]:
    """Most rules leave the slow steps' input, an ensemble, as it was."""
    results = {}

    def call(ensemble: Any, *arguments: Any, **options: Any) -> Any:
        steps = search._move_pieces, search._without_scraps
        key = ensemble.clusters.tobytes(), ensemble.counts.tobytes(), arguments, steps
        if key not in results:
            results[key] = function(ensemble, *arguments, **options)
        return results[key]

    return call


def scores_without_each_rule(case: Case) -> np.ndarray:
    """A row with all rules, then one without each; a column for k given, and one for "auto"."""
    warnings.simplefilter("ignore")
    scores, known = [], {}
    remembered_search = _remembered(fit.maximise_agreement)

    def search_of(coreset: Any) -> Any:
        return remembered_search(coreset)._replace(ensemble=coreset)  # a route needs this very one

    with (
        patch.object(by_landmarks, "solve_published", _remembered(by_landmarks.solve_published)),
        patch.object(fit, "maximise_agreement", search_of),
    ):
        for rule in [None, *RULES]:
            for n_clusters in (int(case.truth.max()) + 1, "auto"):
                with switched_off(rule):
                    found = consensus(case.labels, n_clusters, n_jobs=1)
                if found.tobytes() not in known:
                    known[found.tobytes()] = case.metric(case.truth, found)
                scores.append(known[found.tobytes()])
    return np.reshape(scores, (-1, 2))


def rules(
    folders: Sequence[Path] = (), *, ensembles: int = 1, planted_ensembles: int = 100
) -> list[Table]:
    """Each cell has the score with k given / with "auto", or their changes in thousandths."""
    every = list(cases(folders, ensembles, planted_ensembles))
    with ProcessPoolExecutor(min(len(every), os.cpu_count() or 1)) as pool:
        scores = np.array(list(pool.map(scores_without_each_rule, every)))

    groups: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for case, own in zip(every, scores, strict=True):
        groups[case.group][case.family].append(own)
    means = {
        name: np.mean([np.mean(family, axis=0) for family in group.values()], axis=0)
        for name, group in groups.items()
    }
    with_all = {name: "{:.3f} / {:.3f}".format(*mean[0]) for name, mean in means.items()}
    rows = [{"without the rule": "all rules", **with_all, "worst": None}]
    for place, rule in enumerate(RULES, 1):
        changes = {name: 1000 * (mean[place] - mean[0]) for name, mean in means.items()}
        cells = {name: "{:+.0f} / {:+.0f}".format(*change) for name, change in changes.items()}
        worst = (scores[:, place] - scores[:, 0]).min()
        rows.append({"without the rule": rule, **cells, "worst": worst})
    return [Table("What each rule is worth", rows)]
