"""The work behind `metrics`: scores from overlaps, and the consensus matrix one tile at a time."""

from collections.abc import Iterable, Iterator
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from ._align import best_match
from ._ensemble.coassociation import mean_co_association
from ._ensemble.distinct import all_distinct_rows
from ._ensemble.ensemble import Ensemble
from ._ensemble.pairs import PairCounts
from ._ensemble.scores import partition_nmi
from ._input.blocks import contingency
from ._input.frames import column_names, in_order_of, unwrap
from ._input.label_index import LabelIndex, index_labels
from ._input.reading import as_table, code_vector, open_rows, read_labels
from ._input.rows import Portion
from ._input.values import MissingLabel, canonical, named_missing
from ._runtime.limits import require_memory

DENSE_ENTRIES = 2**22  # a larger contingency table is matched as a sparse graph


class Classes(NamedTuple):
    """Sample p has the label `labels[codes[p]]`. The last label, None, is any missing value."""

    codes: np.ndarray
    labels: list[Any]

    @classmethod
    def of(cls, clustering: Any, name: str) -> "Classes":
        codes, values = code_vector(clustering, name).merged()
        return cls(codes, [*map(canonical, values), None])


def numbers_first(labels: list[Any]) -> list[int]:
    """The places of the labels in their sorted order."""
    return sorted(range(len(labels)), key=lambda at: (isinstance(labels[at], str), labels[at]))


def classes_for(table: Any, clustering: Any, name: str) -> Classes:
    """The classes of `clustering`, in the order of the samples of an `as_table` result."""
    ordered = in_order_of(table, unwrap(clustering), f"labels and {name}")
    classes = Classes.of(ordered, name)
    if len(classes.codes) != table.shape[0]:
        raise ValueError(
            f"labels has {table.shape[0]} samples and {name} has {len(classes.codes)}."
        )
    return classes


def class_table(truth: Any, found: Any) -> sparse.csr_array:
    """The number of samples in each class and cluster."""
    ordered = in_order_of(unwrap(truth), unwrap(found), "truth and found")
    rows = Classes.of(truth, "truth").codes
    columns = Classes.of(ordered, "found").codes
    if len(rows) != len(columns):
        raise ValueError(f"truth has {len(rows)} samples and found has {len(columns)}.")
    return contingency(rows, columns)


def matched_share(table: sparse.csr_array) -> float:
    """The share of the samples that the best one-to-one match of rows to columns covers."""
    n_rows, n_columns = table.shape
    if n_rows * n_columns <= DENSE_ENTRIES:
        dense = table.toarray()
        matches = linear_sum_assignment(dense, maximize=True)
        return float(dense[matches].sum() / dense.sum())
    column_of = best_match(table)
    entries = table.tocoo()
    is_matched = column_of[entries.row] == entries.col
    return float(entries.data[is_matched].sum() / table.sum())


def table_nmi(table: sparse.csr_array) -> float:
    """The NMI between the rows and the columns of a contingency table."""
    one_partition = np.zeros(table.shape[0], int)
    return float(partition_nmi(table, one_partition, 1)[0])


def _count_overlaps(
    label_index: LabelIndex, classes: Classes, portion: Portion
) -> sparse.csr_array:
    """Base clusters by classes, for one portion. The last row counts the missing labels."""
    clusters = label_index.clusters(portion.block, slice(None))
    n_rows, n_runs = clusters.shape
    codes = classes.codes[portion.first_row : portion.first_row + n_rows]
    shape = len(label_index.sizes) + 1, len(classes.labels)
    return contingency(clusters.ravel(), np.repeat(codes, n_runs), shape)


def nmi_with_runs(labels: Any, found: Any, missing_label: MissingLabel) -> np.ndarray:
    """Each run's NMI with `found`, over the samples that it labels; NaN if it labels none."""
    table = as_table(labels)
    classes = classes_for(table, found, "found")
    # Not `read_labels`, which doubts a wide table: the length of `found` has settled its layout.
    rows = open_rows(table)
    label_index = index_labels(rows, column_names(table), missing_label)
    add_up = partial(reduce, add)
    overlaps = rows.reduce(partial(_count_overlaps, label_index, classes), add_up)
    return partition_nmi(overlaps[:-1], label_index.partition_of, table.shape[1])


def _pairs_in(sizes: sparse.csr_array) -> sparse.csr_array:
    return (sizes.power(2) - sizes) / 2


def ari_between_runs(ensemble: Ensemble) -> np.ndarray:
    """Each two runs are compared on the samples that both label; NaN if those are under 2."""
    n_runs = ensemble.n_partitions
    require_memory(64.0 * n_runs**2, f"Comparing every two of {n_runs:,} runs")
    run_of = sparse.eye_array(n_runs, format="csr")[ensemble.partition_of]
    intersections = ensemble.intersections()  # the contingency tables of all pairs of runs
    margins = intersections @ run_of  # a base cluster's size among the samples that a run labels

    n_shared = (run_of.T @ margins).toarray()
    together_in_first = (run_of.T @ _pairs_in(margins)).toarray()
    pairs = PairCounts(
        total=n_shared * (n_shared - 1) / 2,
        in_partition=together_in_first,
        in_clustering=together_in_first.T,
        in_both=(run_of.T @ _pairs_in(intersections) @ run_of).toarray(),
    )
    ari = pairs.ari
    are_equal = 2 * pairs.in_both == pairs.in_partition + pairs.in_clustering
    ari[are_equal] = 1.0  # also if both have all pairs together, or none
    ari[pairs.total == 0] = np.nan
    return ari


TILE = 512  # samples on each side, so that a tile stays in the processor's cache
EXACT_SAMPLES = 5_000  # among more samples than this, the public scores visit only some pairs
ESTIMATE_SAMPLES = 100_000  # the most samples that those pairs are drawn from
MERGING_BYTES_PER_LABEL = 12  # while the distinct rows are merged
AMBIGUOUS = 0.1, 0.9  # the default bounds of PAC
ESTIMATE_MEMBERS = 1_000  # stand for a larger cluster; the standard error is then under 0.016


class ConsensusMatrix(NamedTuple):
    """M[p, q] is the share of runs that put samples p and q together, of those that label both.

    It is 0 if no run labels both. Only the runs are held, never M.
    """

    ensemble: Ensemble
    row_of: np.ndarray  # each sample's row in the ensemble

    @classmethod
    def read(cls, labels: Any, missing_label: MissingLabel) -> "ConsensusMatrix":
        """From a table in any form that the estimators take."""
        source = read_labels(labels, missing_label=missing_label)
        label_index = source.label_index

        def check_memory(n_rows: int) -> None:
            n_bytes = MERGING_BYTES_PER_LABEL * n_rows * source.table.shape[1]
            require_memory(n_bytes, f"Holding {n_rows:,} distinct rows of labels")

        distinct = all_distinct_rows(source.rows, label_index, check_memory)
        ensemble = Ensemble.from_label_index(distinct.clusters, distinct.counts, label_index)
        return cls(ensemble, distinct.inverse)

    @classmethod
    def of_runs(cls, runs: np.ndarray) -> "ConsensusMatrix":
        """From labels that need no checks: integers from 0, and -1 where one is missing."""
        n_samples, n_runs = runs.shape
        width = max(int(runs.max()) + 1, 1)
        n_base_clusters = n_runs * width
        first_clusters = width * np.arange(n_runs)
        clusters = np.where(runs < 0, n_base_clusters, runs + first_clusters)
        ensemble = Ensemble(
            clusters=clusters.astype(np.uint32, order="C"),
            counts=np.ones(n_samples),
            partition_of=np.repeat(np.arange(n_runs), width),
            origin=np.arange(n_base_clusters),
        )
        return cls(ensemble, np.arange(n_samples))

    @property
    def n_samples(self) -> int:
        return len(self.row_of)

    def _rows(self, samples: np.ndarray) -> Ensemble:
        return self.ensemble.take(self.row_of[samples], np.ones(len(samples)))

    def _between(self, rows: Ensemble, columns: Ensemble) -> np.ndarray:
        return mean_co_association(rows, np.ones(self.ensemble.n_base_clusters), columns)

    def among(self, samples: np.ndarray) -> np.ndarray:
        """M for these samples, as a square array."""
        side = len(samples)
        require_memory(
            4.0 * side**2,
            f"A consensus matrix of {side:,} x {side:,} samples",
            "Pass some of them as `samples`. The other metrics never hold this matrix.",
        )
        rows = self._rows(samples)
        return self._between(rows, rows)

    def strips(self, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """M[:, columns] from the top down, as some samples and their rows of it."""
        column_rows = self._rows(columns)
        height = max(1, min(TILE, TILE * EXACT_SAMPLES // len(columns)))
        for samples in _split(np.arange(self.n_samples), height):
            yield samples, self._between(self._rows(samples), column_rows)

    def pair_values(self, samples: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """M for each pair of these samples in batches; past `EXACT_SAMPLES`, for random pairs."""
        if len(samples) <= EXACT_SAMPLES:
            return self._all_pairs(samples)
        return self._random_pairs(samples, seed)

    def _all_pairs(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        groups = [self._rows(group) for group in _split(samples, TILE)]
        for place, columns in enumerate(groups):
            for rows in groups[:place]:
                yield self._between(rows, columns).ravel()
            below_diagonal = np.tri(columns.n_rows, k=-1, dtype=bool)
            yield self._between(columns, columns)[below_diagonal]

    def _random_pairs(self, samples: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """Each sample lies on one side of one tile, and every pair has the same chance."""
        shuffled = np.random.default_rng(seed).permutation(samples)[:ESTIMATE_SAMPLES]
        for group in _split(shuffled, 2 * TILE):
            if len(group) > 1:
                rows, columns = np.array_split(group, 2)
                yield self._between(self._rows(rows), self._rows(columns)).ravel()


def _split(samples: np.ndarray, size: int) -> list[np.ndarray]:
    return [samples[first : first + size] for first in range(0, len(samples), size)]


def sample_positions(samples: Any, n_samples: int) -> np.ndarray:
    """The positions that the argument `samples` selects: all, some, or those of a mask."""
    everything = np.arange(n_samples)
    if samples is None:
        return everything
    try:
        chosen = everything[samples if isinstance(samples, slice) else np.asarray(samples)]
    except IndexError as error:
        raise ValueError(
            f"samples must be positions or a mask for {n_samples:,} samples: {error}"
        ) from None
    if chosen.ndim != 1 or not len(chosen):
        raise ValueError(f"samples must be 1-D and select a sample, got the shape {chosen.shape}.")
    return chosen


def pac_of(matrix: ConsensusMatrix, lower: float, upper: float, seed: int) -> float:
    """The bounds are rounded as M is, so that 1 run in 10 equals 0.1."""
    if matrix.n_samples < 2:
        raise ValueError("The labels have 1 sample, and a pair needs 2.")
    batches = matrix.pair_values(np.arange(matrix.n_samples), seed)
    return _mean((values > np.float32(lower)) & (values <= np.float32(upper)) for values in batches)


def _mean(batches: Iterable[np.ndarray]) -> float:
    """Of all values; NaN if there are none."""
    total, count = np.sum([(values.sum(dtype=float), len(values)) for values in batches], axis=0)
    return float(total / count) if count else np.nan


def members_of(labels: Any, clusters: Any, missing_label: MissingLabel) -> list[np.ndarray]:
    """The samples of each cluster, in the sorted order of the clusters' labels."""
    classes = classes_for(labels, clusters, "clusters")
    missing = named_missing(missing_label)
    by_class = np.argsort(classes.codes, kind="stable")
    groups = np.split(by_class, np.cumsum(np.bincount(classes.codes)))
    in_order = numbers_first(classes.labels[:-1])
    members = [groups[code] for code in in_order if classes.labels[code] not in missing]
    if not members:
        raise ValueError("clusters assigns no sample: every entry is missing or -1.")
    return members


def cluster_means(matrix: ConsensusMatrix, members: list[np.ndarray], seed: int) -> np.ndarray:
    """The mean of M over the pairs in each cluster; NaN for a cluster of one."""
    return np.array([_mean(matrix.pair_values(samples, seed)) for samples in members])


def item_means(matrix: ConsensusMatrix, members: list[np.ndarray], seed: int) -> np.ndarray:
    """The mean of M between each sample and each cluster's other members; NaN if it has none."""
    require_memory(
        24.0 * matrix.n_samples * len(members),
        f"The item consensus of {matrix.n_samples:,} samples with {len(members):,} clusters",
    )
    ensemble = matrix.ensemble
    is_labelled = ensemble.clusters < ensemble.n_base_clusters
    if is_labelled.all():
        sums = _sums_without_gaps(matrix, members)
    else:
        if matrix.n_samples > EXACT_SAMPLES:
            rng = np.random.default_rng(seed)
            members = [rng.permutation(samples)[:ESTIMATE_MEMBERS] for samples in members]
        sums = _sums_by_strips(matrix, members)

    diagonal = np.count_nonzero(is_labelled, axis=1)[matrix.row_of] > 0  # 1 if any run labels it
    with np.errstate(invalid="ignore"):
        for cluster, samples in enumerate(members):
            others = sums[samples, cluster] - diagonal[samples]
            sums[:, cluster] /= len(samples)
            sums[samples, cluster] = others / (len(samples) - 1)
    return sums


def _sums_without_gaps(matrix: ConsensusMatrix, members: list[np.ndarray]) -> np.ndarray:
    """Every pair then shares all m runs, so the sums are H T / m and no pair is visited."""
    membership = matrix.ensemble.membership
    sums = np.empty((matrix.n_samples, len(members)))
    for cluster, samples in enumerate(members):
        overlaps = membership[matrix.row_of[samples]].sum(axis=0)
        sums[:, cluster] = (membership @ overlaps)[matrix.row_of]
    return sums / matrix.ensemble.n_partitions


def _sums_by_strips(matrix: ConsensusMatrix, members: list[np.ndarray]) -> np.ndarray:
    sizes = np.array([len(samples) for samples in members])
    starts = np.cumsum(sizes) - sizes
    sums = np.empty((matrix.n_samples, len(members)))
    for samples, strip in matrix.strips(np.concatenate(members)):
        sums[samples] = np.add.reduceat(strip, starts, axis=1, dtype=float)
    return sums
