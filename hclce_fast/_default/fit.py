"""The default method from start to end, as plain functions. `plan` lists its steps."""

from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._ensemble.distinct import select_partitions
from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import count_pairs
from .._ensemble.scores import partition_nmi
from .._input.arguments import check_enough_rows
from .._input.reading import Source, read_labels
from .._runtime.progress import progress_bar, stage
from .._runtime.threads import limit_threads
from .._runtime.warnings import warn
from .._scaling.labeller import Classifier, Labeller, Results, label_all, results_of, warn_if_giant
from .._scaling.landmarks import Leaves
from .._scaling.sampling import summarise
from . import plan
from .agreement.hierarchy import RowLeaves
from .agreement.search import Search, maximise_agreement
from .by_agreement import ByAgreement, bounded
from .by_landmarks import ByLandmarks
from .options import Options, checked_partition_weights, repeats_for

N_STAGES = 12  # of the progress bar, if every method runs


class Route(Protocol):
    """A clustering of the coreset. Its hierarchy and scores wait until they are asked for."""

    method: str
    clustered: Ensemble  # the coreset, under the runs that found the clusters
    labels: np.ndarray  # of the coreset's rows

    def classifier_for(self, coreset: Ensemble) -> Classifier:
        """The last step. If `coreset` has more runs than were clustered, all get their vote now."""

    def leaves(self) -> Leaves | RowLeaves: ...

    @property
    def merges(self) -> np.ndarray:
        """The hierarchy over the leaves: rows of (kept leaf, joined leaf, similarity)."""

    @property
    def count_scores(self) -> dict[int, float]: ...


class Runs(NamedTuple):
    """The coreset, under the base partitions that take part."""

    coreset: Ensemble
    columns: np.ndarray  # the table's column for each of its partitions
    at_chance: np.ndarray  # the columns that were left out, as they are at chance
    full_coreset: Ensemble  # under every column of the table, once
    row_of: np.ndarray  # for each row of `full_coreset`, its row in `coreset`, or -1


class Fit(NamedTuple):
    """A clustered coreset, and the classifier that labels any row."""

    source: Source
    runs: Runs
    route: Route
    labeller: Labeller

    def labels(self) -> Any:
        return label_all(self.source.rows, self.labeller)

    def results(self) -> Results:
        runs, found = self.runs, self.route.labels
        results = results_of(self.source.rows, self.labeller, runs.coreset, found)
        if runs.coreset is runs.full_coreset:
            return results
        # Every column gets one quality, also if it was left out or repeated.
        full = runs.full_coreset
        is_stray = runs.row_of < 0  # only runs that were left out label it
        found_in_full = np.where(is_stray, 0, found[runs.row_of])
        overlaps = full.overlaps(found_in_full, results.n_clusters)
        quality = partition_nmi(overlaps, full.partition_of, full.n_partitions)
        return results._replace(partition_quality=quality)


def fit(source: Source, options: Options, partition_weight: Any = None) -> Fit:
    """Draw the coreset, leave out the runs at chance, and find the clusters by one route."""
    with stage("sampling rows"):
        runs = _choose_runs(source, options, partition_weight)
    name = "n_clusters" if options.n_clusters else "min_clusters"
    check_enough_rows(options.fewest_clusters, runs.coreset.n_rows, source.rows.shape[0], name)

    thinned = plan.thinned(runs.coreset, options)
    route = _cluster(thinned, options)
    if options.n_clusters is None:
        route = _checked_count(route, thinned, options)
    with stage("learning the labels"):
        classifier = route.classifier_for(runs.coreset)
    _warn_if_small(route, runs.coreset, options)
    warn_if_giant(runs.coreset, route.labels)

    index = source.label_index
    labeller = Labeller.build(index, runs.coreset, classifier, runs.columns, runs.at_chance)
    return Fit(source, runs, route, labeller)


def _cluster(coreset: Ensemble, options: Options) -> Route:
    """Steps 2 to 4 of `plan`. `ByLandmarks` does the part that needs the landmarks."""
    search = None
    if plan.starts_with_agreement(coreset, options):
        with stage("maximising agreement"):
            search = maximise_agreement(coreset)
            if plan.keeps_agreement(search, options):
                return ByAgreement(search, options)

    route = ByLandmarks(coreset, options)
    if plan.tries_agreement(coreset, route.labels, options):
        with stage("maximising agreement"):
            search = search or maximise_agreement(coreset)
            if _wins(search, route, options):
                return ByAgreement(search, options)
    return route


def _wins(search: Search, holder: ByLandmarks, options: Options) -> bool:
    """The search must not win just by having more clusters.

    So it is judged without its strays; and at the holder's k, if the runs cut its clusters.
    """
    coreset = search.ensemble
    if not (options.n_clusters or options.min_cluster_size):
        options = options._replace(min_cluster_size=holder.stray_size())
    if not plan.are_whole(count_pairs(coreset, search.labels)):
        options = options._replace(n_clusters=int(holder.labels.max()) + 1)
    challenger = bounded(search, options).labels
    return plan.is_better(count_pairs(coreset, challenger), count_pairs(coreset, holder.labels))


def _checked_count(route: Route, coreset: Ensemble, options: Options) -> Route:
    """For "auto": one cluster if the runs say so, and a warning if the number is doubtful."""
    k, pairs = route.labels.max() + 1, count_pairs(coreset, route.labels)
    if options.fewest_clusters == 1 and plan.says_one_cluster(pairs):
        return _cluster(coreset, options._replace(n_clusters=1))
    bounds = {"min_clusters": options.min_clusters, "max_clusters": options.max_clusters}
    if isinstance(route, ByLandmarks):
        bounds["max_clusters"] = plan.most_scored(coreset, options)
    for name, bound in bounds.items():
        if k == bound and k > 1:
            warn(f"The best number of clusters is {name}={k}, so a better one may lie beyond it.")
    if k > 1 and plan.is_a_guess(pairs):
        warn(
            f"No number of clusters stands out, so {k} is a guess: the base partitions hardly "
            "agree with it. See cluster_count_scores_, or set n_clusters."
        )
    return route


def _warn_if_small(route: Route, coreset: Ensemble, options: Options) -> None:
    sizes = np.bincount(route.labels, coreset.counts)
    if sizes.min() < options.least_size:
        warn(
            f"The smallest of the {len(sizes)} clusters has about {sizes.min():,.0f} samples, as "
            f"fewer groups than that reach min_cluster_size={options.min_cluster_size}."
        )


def _choose_runs(source: Source, options: Options, partition_weight: Any) -> Runs:
    index = source.label_index
    weights = checked_partition_weights(partition_weight, source.names)
    weighted = np.flatnonzero(weights)
    if not index.widths[weighted].any():
        raise ValueError("No sample has a label in a column whose partition_weight is above zero.")
    n_landmarks = plan.expected_landmarks(index.widths[weighted], options)
    full_coreset = summarise(source.rows, index, n_landmarks, options.random_state)

    candidates, _ = select_partitions(full_coreset, index, weighted)
    at_chance = weighted[plan.runs_at_chance(candidates, weights[weighted])]

    def without(left_out: np.ndarray) -> Runs:
        kept_weights = weights.copy()
        kept_weights[left_out] = 0
        columns = np.repeat(np.arange(len(weights)), repeats_for(kept_weights))
        coreset, row_of = select_partitions(full_coreset, index, columns)
        return Runs(coreset, columns, left_out, full_coreset, row_of)

    runs = without(at_chance)
    if runs.coreset.n_rows < options.fewest_clusters:
        # Without the runs at chance there are fewer distinct rows than clusters, so they stay.
        return without(np.empty(0, int))
    if len(at_chance):
        names = [source.names[j] for j in at_chance]
        warn(
            f"{len(names)} base partition(s) agree with no other beyond chance, and are left out: "
            f"{names!s:.500}."
        )
    return runs


def consensus(
    labels: Any,
    n_clusters: int | Literal["auto"] = "auto",
    *,
    sample_weight: Any = None,
    partition_weight: Any = None,
    **options: Any,
) -> Any:
    """One clustering from many: the `labels_` of `ScalableHCLCE(n_clusters, **options)`.

    Parameters
    ----------
    labels : table of shape (n_samples, n_partitions)
        One row for each sample and one column for each base partition, as for `ScalableHCLCE.fit`.
    n_clusters : int or "auto", default="auto"
        The number of clusters.
    sample_weight : array of shape (n_samples,), optional
        How many times each sample counts.
    partition_weight : array of shape (n_partitions,) or dict, optional
        How many times each base partition counts, as for `ScalableHCLCE.fit`.
    **options
        Any other parameter of `ScalableHCLCE`.

    Returns
    -------
    int32 array of shape (n_samples,)
        Clusters from 0, and -1 for a row without labels. Lazy for Dask input.

    Examples
    --------
    >>> from hclce_fast import consensus
    >>> consensus([["a", 1], ["a", 1], ["a", None], ["b", 2]], 2).tolist()
    [0, 0, 0, 1]
    """
    checked = Options(n_clusters, **options).checked()
    with limit_threads(checked.n_jobs), progress_bar(checked.verbose, N_STAGES):
        source = read_labels(labels, sample_weight, checked.missing_label)
        return fit(source, checked, partition_weight).labels()


def fit_with_results(
    labels: Any, options: Options, sample_weight: Any = None, partition_weight: Any = None
) -> tuple[Fit, Results]:
    """All that `ScalableHCLCE.fit` finds, for callers that should not wait for scikit-learn."""
    checked = options.checked()
    with limit_threads(checked.n_jobs), progress_bar(checked.verbose, N_STAGES):
        source = read_labels(labels, sample_weight, checked.missing_label)
        found = fit(source, checked, partition_weight)
        return found, found.results()
