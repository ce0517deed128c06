"""Which route the default takes, and the thresholds of its rules.

1. `runs_at_chance` are left out. Of many runs, a spread finds the clusters (`thinned`).
2. If the runs have many clusters, or are identical (`starts_with_agreement`), the agreement method
   runs. Its result stands if it has enough clusters and they are distinct (`keeps_agreement`), and
   the fit goes on at 5.
3. Otherwise the landmarks are linked, and the tree is cut. If the runs are coarse
   (`suits_published`), the paper's method runs too.
4. Each method challenges the one before, and replaces it if it `is_better`: first comes the
   paper's, then average link, then the agreement method.
5. "auto" answers 1 if the runs do (`says_one_cluster`).

What a single step needs, such as the usual size of the coreset, stands with that step.
benchmarks/README.md has what each rule is worth.
"""

import numpy as np

from .._ensemble.distinct import group_rows
from .._ensemble.ensemble import ENOUGH_RUNS, Ensemble
from .._ensemble.pairs import PairCounts, best_agreements, count_pairs
from .._scaling.sampling import CORESET_ROWS
from .agreement.search import Search, count_base_clusters, leak, room_to_improve
from .options import Options

NEARLY_ALL = 0.9  # of a run's samples, or of its pairs
CHANCE = 0.05  # a lower ARI with the true classes says nothing

# Which method runs
MANY_CLUSTERS = 40
BLUR = 0.3  # times the mean ARI: the share of pairs that distinct clusters may lose, or leak
MOST_LINKED = 2_000  # clusters: the matrices of their landmarks take 1.5 GB
MOST_PUBLISHED = 125  # clusters: past this the paper's method takes many seconds
COARSE = 1.2  # runs are coarse if they have fewer clusters than this times k,
FINE = 2  # and fine if they have over this times k
ROOM = 0.05  # the least that rows must have to gain for the agreement method to be tried

# How many rows are looked at
LANDMARKS = 500  # are drawn, or half as many for coarse runs; up to twice as many are all taken
LANDMARKS_PER_CLUSTER = 4

# Where the tree is cut
FLOOR = 0.1  # of the mean cluster size: a smaller group is a stray, or else a rare class
APART = 0.2  # the similarity below which a small group is no mere border between large ones
RARE_SIZE = 15  # samples: above the strays of a sparse graph, and below a class of 20
SCORED_UP_TO = 50  # the largest k that the landmarks score, or twice the runs' width if more
GAP_FLOOR = 0.1  # added to similarities in that score, so that ratios of tiny ones count little


def median_width(widths: np.ndarray) -> float:
    """Among the runs that label anything."""
    return float(np.median(widths[widths > 0]))


def effective_width(coreset: Ensemble) -> float:
    """The median run's width if all its clusters were as large as a random sample's.

    Unlike the plain width, it is not raised by specks.
    """
    is_used = coreset.labelled > 0
    return float(1 / np.median(coreset.usual_sizes[is_used] / coreset.labelled[is_used]))


def runs_at_chance(coreset: Ensemble, weights: np.ndarray) -> np.ndarray:
    """Which runs agree with no other where they overlap, although many runs do agree."""
    best = best_agreements(coreset, enough=CHANCE)
    best[weights >= 2 * weights.min()] = 1  # like a repeated run, it agrees with its copy
    if not (best < CHANCE).any():
        return np.zeros(coreset.n_partitions, bool)
    # The ARI of two runs is about the product of their ARIs with the true classes.
    ari_of_a_good_run = np.sqrt(max(np.nanquantile(best, 0.75), 0))
    is_at_chance = best < CHANCE * ari_of_a_good_run
    return is_at_chance & _are_covered(coreset, by=~is_at_chance)


def _are_covered(coreset: Ensemble, by: np.ndarray) -> np.ndarray:
    """For each run, whether the runs `by` label nearly all of its samples."""
    is_labelled = coreset.clusters < coreset.n_base_clusters
    is_covered = is_labelled[:, by].any(axis=1)
    return (coreset.counts * is_covered) @ is_labelled >= NEARLY_ALL * coreset.labelled


def starts_with_agreement(coreset: Ensemble, options: Options) -> bool:
    if options.method != "auto":
        return options.method == "agreement"
    if options.n_landmarks is not None:
        return False
    if options.n_clusters is None and _are_identical(coreset):
        return True  # so that even their singletons come back
    most = options.n_clusters or options.max_clusters or np.inf
    are_many = most > MANY_CLUSTERS and _have_many_clusters(coreset)
    return are_many or _too_many_to_link(coreset, options)


def _are_identical(coreset: Ensemble) -> bool:
    widths = coreset.widths[coreset.widths > 0]
    return bool((widths == coreset.n_rows).all())  # each has a cluster for every distinct row


def _have_many_clusters(coreset: Ensemble) -> bool:
    """Whether the median run needs over `MANY_CLUSTERS` to hold nearly all of its samples."""
    if median_width(coreset.widths) <= MANY_CLUSTERS:
        return False
    runs = np.split(coreset.sizes, np.cumsum(coreset.widths)[:-1])
    held = [np.sort(sizes)[-MANY_CLUSTERS:].sum() / sizes.sum() for sizes in runs if len(sizes)]
    return bool(np.median(held) < NEARLY_ALL)


def _too_many_to_link(coreset: Ensemble, options: Options) -> bool:
    expected = options.n_clusters or min(effective_width(coreset), options.max_clusters or np.inf)
    return max(expected, options.fewest_clusters) > MOST_LINKED


def keeps_agreement(search: Search, options: Options) -> bool:
    """Asked for another level of a sweep than the search has found, average link does better."""
    if options.method == "agreement" or _too_many_to_link(search.ensemble, options):
        return True
    pairs = count_pairs(search.ensemble, search.labels)
    if options.n_clusters:
        n_found = int(np.count_nonzero(count_base_clusters(search)))
        if n_found != options.n_clusters:
            return n_found > options.n_clusters and not _leaks(search, pairs)
    return are_whole(pairs) or not _leaks(search, pairs)


def are_whole(pairs: PairCounts) -> bool:
    """Whether the runs seldom cut these clusters, though some may join them."""
    recalls = pairs.recall[~np.isnan(pairs.ari)]
    return not len(recalls) or 1 - recalls.mean() < BLUR * pairs.mean_ari


def _leaks(search: Search, pairs: PairCounts) -> bool:
    """Fine runs cut a class into pieces that leak into each other. Average link joins those."""
    return leak(search.ensemble, search.labels, pairs) >= BLUR * pairs.mean_ari


def suits_published(coreset: Ensemble, k: int) -> bool:
    """Whether the runs are coarse, and k is small enough for the paper's method."""
    return 1 < k <= MOST_PUBLISHED and median_width(coreset.widths) < COARSE * k


def are_fine(coreset: Ensemble, k: int) -> bool:
    """Whether the runs cut each of k clusters into several."""
    return effective_width(coreset) > FINE * k


def tries_agreement(coreset: Ensemble, labels: np.ndarray, options: Options) -> bool:
    """Whether the agreement method may beat these labels, and so is worth its time."""
    k = labels.max() + 1
    if options.method != "auto" or options.n_landmarks or k == 1 or are_fine(coreset, k):
        return False
    if options.n_clusters and options.min_cluster_size:  # it would merge the small groups
        return False
    # A result that merges two clusters must also have split one. The rows of its smaller part
    # would gain by moving, so if rows have little to gain, there is nothing to mend.
    return room_to_improve(coreset, labels) > ROOM


def count_score(modularity: float, last: float, following: float, votes: float) -> float:
    """Half the modularity of a cut, and up to a quarter more for each of two things that it misses.

    One is the gap from the similarity of its `last` split to that of the `following`. The other is
    `votes`, the share of runs that have as many clusters.
    """
    gap = 1 - (last + GAP_FLOOR) / (following + GAP_FLOOR)
    return float(min(max(modularity * (2 + gap + votes) / 4, 0), 1))


def stray_share(k: int, unit: float) -> float:
    """For "auto": the share below which a group is no cluster. `unit` is one sample's share."""
    return min(FLOOR / k, RARE_SIZE * unit)


def is_better(challenger: PairCounts, holder: PairCounts) -> bool:
    """The judge: the runs agree better with the challenger in the mean and in their majority, and
    its closest run is no farther.

    The mean alone would follow a few runs that are alike, and the majority alone would overrule a
    minority of runs that is exactly right.
    """
    gains = challenger.ari - holder.ari
    has_majority = np.count_nonzero(gains > 0) > np.count_nonzero(gains < 0)
    is_as_close = challenger.best_ari >= holder.best_ari
    return bool(has_majority and is_as_close and challenger.mean_ari > holder.mean_ari)


def says_one_cluster(pairs: PairCounts) -> bool:
    """Whether the median run ignores the clustering: it joins nearly all pairs that this parts."""
    apart = pairs.total - pairs.in_clustering
    together_in_run = pairs.in_partition - pairs.in_both
    is_seen = apart > 0
    return bool(is_seen.any() and np.median(together_in_run[is_seen] / apart[is_seen]) > NEARLY_ALL)


def is_a_guess(pairs: PairCounts) -> bool:
    """Whether the median run agrees with a clustering no better than chance."""
    aris = pairs.ari[~np.isnan(pairs.ari)]
    return bool(len(aris) and np.median(aris) < CHANCE)


def thinned(coreset: Ensemble, options: Options) -> Ensemble:
    """The coreset under the runs that find its clusters. A smaller coreset can afford more."""
    few = coreset.thinned(ENOUGH_RUNS * max(1, CORESET_ROWS / coreset.n_rows))
    if few is not coreset and len(group_rows(few.clusters).firsts) < options.fewest_clusters:
        return coreset
    return few


def most_scored(coreset: Ensemble, options: Options) -> int:
    """The largest number of clusters that gets a score."""
    usual = max(SCORED_UP_TO, 2 * median_width(coreset.widths), 2 * (options.min_clusters or 1))
    return options.max_clusters or int(usual)


def landmarks_for(n_clusters: float, usual: int = LANDMARKS) -> int:
    return max(usual, int(LANDMARKS_PER_CLUSTER * n_clusters))


def expected_landmarks(widths: np.ndarray, options: Options) -> int:
    """Before there is a coreset. Its size follows from this on either route."""
    by_clusters = landmarks_for(options.n_clusters or median_width(widths), LANDMARKS // 2)
    return max(by_clusters, options.n_landmarks or 0)


def landmark_count(coreset: Ensemble, options: Options) -> int:
    if options.n_landmarks or coreset.n_rows <= 2 * LANDMARKS:
        return options.n_landmarks or coreset.n_rows
    if k := options.n_clusters:
        return landmarks_for(k, LANDMARKS // 2 if suits_published(coreset, k) else LANDMARKS)
    expected = min(round(effective_width(coreset)), most_scored(coreset, options), MOST_LINKED)
    return landmarks_for(max(expected, options.fewest_clusters))
