"""One clustering against another or each run, and the runs among themselves, by their overlaps."""

from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from .._align import best_match
from .._ensemble.ensemble import Ensemble
from .._ensemble.pairs import PairCounts
from .._ensemble.scores import partition_nmi
from .._input.blocks import contingency
from .._input.frames import column_names, unwrap
from .._input.label_index import LabelIndex, index_labels
from .._input.reading import as_table, code_vector, open_rows
from .._input.rows import Portion
from .._input.sample_ids import in_order_of
from .._input.values import MissingLabel, canonical
from .._runtime.limits import require_memory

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
