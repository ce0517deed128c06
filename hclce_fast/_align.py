"""`align`: clusters renamed after the groups of a reference."""

import itertools
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._input.containers import CodedVector, code_vector
from ._input.frames import unwrap
from ._input.ids import are_positions, ids_of, in_order_of
from ._input.join import join_ids
from ._input.values import MissingLabel, canonical, is_missing, named_missing


class Groups(NamedTuple):
    """A clustering in which sample i is in the group `names[members[i]]`, or in none for -1."""

    members: np.ndarray
    names: list[Any]
    reserved: set[Hashable]  # the labels that mean "not assigned", which no new group may take


def align(clusters: Any, reference: Any, *, missing_label: MissingLabel = -1) -> Any:
    """Rename clusters after a reference, by the one-to-one match that agrees on the most samples.

    Only the names change, never the partition. A cluster that is left without a match gets a new
    name: the next free number if the reference's names are numbers, and otherwise "new_1",
    "new_2" and so on.

    Parameters
    ----------
    clusters : array-like of shape (n_samples,)
        The clustering to rename. -1 and nulls mean "not assigned".
    reference : array-like
        The names to take, such as cell types or an earlier result. Two pandas Series are matched
        by their indexes, and need share only some samples. Anything else is matched by position.
    missing_label : label, list of labels or None, default=-1
        What means "not assigned" in `reference`, as NaN and None always do.

    Returns
    -------
    array of shape (n_samples,)
        Integers, with -1 for "not assigned", if the reference holds numbers. Otherwise objects,
        with None. It is a Series with the same index if `clusters` is one.

    Examples
    --------
    >>> from hclce_fast import align
    >>> align([0, 0, 1, 1, 2], ["T", "T", "B", "B", "B"]).tolist()
    ['T', 'T', 'B', 'B', 'new_1']
    """
    clusters, reference = unwrap(clusters), unwrap(reference)
    own = _groups(code_vector(clusters, "clusters"), missing_label=-1)
    known = _matched_reference(clusters, len(own.members), reference, missing_label)
    names = names_after(own.members, len(own.names), known)
    renamed = _with_name_for_unassigned(names)[own.members]
    if ids_of(clusters) is None:
        return renamed
    return type(clusters)(renamed, index=clusters.index, name=clusters.name)


def reference_groups(vector: CodedVector, missing_label: MissingLabel) -> Groups:
    """The groups of a reference, which must have some."""
    groups = _groups(vector, missing_label)
    if not groups.names:
        raise ValueError("The reference has no labels: every entry is missing.")
    return groups


def _groups(vector: CodedVector, missing_label: MissingLabel) -> Groups:
    """The groups that have members. Each is named as `vector` first spells its label."""
    reserved = set(named_missing(missing_label))
    group_of_code = np.full(len(vector.values), -1)
    group_of_label: dict[Hashable, int] = {}
    names: list[Any] = []
    for code in np.flatnonzero(np.bincount(vector.codes)).tolist():
        label = canonical(vector.values[code])
        if is_missing(label) or label in reserved:
            continue
        if label not in group_of_label:
            group_of_label[label] = len(names)
            names.append(vector.values[code])
        group_of_code[code] = group_of_label[label]
    return Groups(group_of_code[vector.codes], names, reserved)


def _matched_reference(
    clusters: Any, n_samples: int, reference: Any, missing_label: MissingLabel
) -> Groups:
    """The reference's groups, with an entry in `members` for each sample of `clusters`."""
    if not _are_joined_by_id(ids_of(clusters), ids_of(reference)):
        ordered = in_order_of(clusters, reference, "clusters and reference")
        groups = reference_groups(code_vector(ordered, "reference"), missing_label)
        if len(groups.members) != n_samples:
            raise ValueError(
                f"clusters has {n_samples:,} samples and reference has {len(groups.members):,}. "
                "Pass both as pandas Series with the sample ids as their index, or give the "
                "reference None for each sample that it lacks."
            )
        return groups
    groups = reference_groups(code_vector(reference, "reference"), missing_label)
    joined = join_ids([clusters.index, reference.index], ["clusters", "reference"])
    own_places, reference_places = joined.places
    members = np.full(len(joined.ids), -1)
    members[reference_places] = groups.members
    return groups._replace(members=members[own_places])


def _are_joined_by_id(ids: Any, others: Any) -> bool:
    """Whether both have ids that differ. Beside as many real ids, 0, 1, 2, ... are no ids."""
    if ids is None or others is None or ids.equals(others):
        return False
    return len(ids) != len(others) or not (are_positions(ids) or are_positions(others))


def names_after(clusters: np.ndarray, n_clusters: int, reference: Groups) -> list[Any]:
    """A different name for each of the clusters 0 to `n_clusters` - 1."""
    in_both = (clusters >= 0) & (reference.members >= 0)
    pairs = clusters[in_both], reference.members[in_both]
    shape = n_clusters, len(reference.names)
    overlaps = sparse.csr_array((np.ones(np.count_nonzero(in_both)), pairs), shape)
    new_names = _new_names(reference)
    return [
        reference.names[group] if group >= 0 else next(new_names)
        for group in best_match(overlaps).tolist()
    ]


def best_match(overlaps: sparse.csr_array) -> np.ndarray:
    """The column for each row, or -1, in the one-to-one match with the largest total overlap."""
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching  # slow to import

    n_rows, n_columns = overlaps.shape
    match = np.full(n_rows, -1)

    # A pair that outweighs all else in its row and column is in every best match. The solver is
    # quadratic in the rows, and leaving these pairs out of it saves 7 s on 10^5 clusters.
    pairs = overlaps.tocoo()
    rest_of_row = overlaps.sum(axis=1)[pairs.row] - pairs.data
    rest_of_column = overlaps.sum(axis=0)[pairs.col] - pairs.data
    certain = pairs.data > rest_of_row + rest_of_column
    match[pairs.row[certain]] = pairs.col[certain]

    open_rows = np.flatnonzero(match < 0)
    open_columns = np.setdiff1d(np.arange(n_columns), match)
    if not (len(open_rows) and len(open_columns)):
        return match
    # The solver must match every row, so each gets a spare column. It takes no weight of 0, so
    # the spare columns weigh 1, and every overlap 1 more than it is.
    weights = overlaps[open_rows][:, open_columns]
    weights.data += 1
    graph = sparse.hstack([weights, sparse.eye_array(len(open_rows))], format="csr")
    rows, columns = min_weight_full_bipartite_matching(graph, maximize=True)
    is_real = columns < len(open_columns)
    match[open_rows[rows[is_real]]] = open_columns[columns[is_real]]
    return match


def _new_names(reference: Groups) -> Iterator[Any]:
    """Names in the reference's style that it does not use."""
    labels: list[Any] = [canonical(name) for name in reference.names]
    candidates: Iterator[Any]
    if all(isinstance(label, int) for label in labels):
        candidates = itertools.count(max(0, max(labels) + 1))
        if isinstance(reference.names[0], str):  # such as scanpy's "0", "1", "2"
            candidates = map(str, candidates)
    else:
        candidates = (f"new_{number}" for number in itertools.count(1))
    taken = {*labels, *reference.reserved}
    return (name for name in candidates if canonical(name) not in taken)


def _with_name_for_unassigned(names: list[Any]) -> np.ndarray:
    """The names as an array, and last the one that the index -1 picks."""
    limits = np.iinfo(np.int64)
    are_numbers = all(isinstance(name, int) and limits.min <= name <= limits.max for name in names)
    if are_numbers and -1 not in names:
        return np.array([*names, -1], np.int64)
    return np.array([*names, None], object)
