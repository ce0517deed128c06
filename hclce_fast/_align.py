"""`align`: clusters renamed after the groups of a reference."""

from typing import Any

import numpy as np
from scipy import sparse

from ._input.blocks import Column, contingency
from ._input.counting import INT64
from ._input.frames import ids_of, in_order_of, join_ids, share_ids, unwrap
from ._input.reading import code_vector
from ._input.values import MissingLabel, named_missing, unused_labels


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
        The names to take, such as cell types or an earlier result. Two pandas Series are joined
        by their indexes, and need share only some samples. Arrays are matched by position.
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
    own = code_vector(clusters, "clusters").merged(missing=[-1])
    known = _matched_reference(clusters, reference, missing_label)
    if len(known.codes) != len(own.codes):
        raise ValueError(
            f"clusters has {len(own.codes):,} samples and reference has {len(known.codes):,}. "
            "Pass both as pandas Series with the sample ids as their index, or give the "
            "reference None for each sample that it lacks."
        )
    names = names_after(own.codes, len(own.values), known, missing_label)
    are_numbers = all(isinstance(name, int) and name in INT64 and name != -1 for name in names)
    name_of_code = (
        np.array([*names, -1], np.int64) if are_numbers else np.array([*names, None], object)
    )
    renamed = name_of_code[own.codes]
    if ids_of(clusters) is None:
        return renamed
    return type(clusters)(renamed, index=clusters.index, name=clusters.name)


def reference_groups(reference: Column, missing_label: MissingLabel) -> Column:
    """The reference with one code for each of its groups, of which it must have some."""
    groups = reference.merged(named_missing(missing_label))
    if not groups.values:
        raise ValueError("The reference has no labels: every entry is missing.")
    return groups


def _matched_reference(clusters: Any, reference: Any, missing_label: MissingLabel) -> Column:
    """The reference's groups for the samples of `clusters`, in their order."""
    names = "clusters and reference"
    if not share_ids(clusters, reference, names):
        ordered = in_order_of(clusters, reference, names)
        return reference_groups(code_vector(ordered, "reference"), missing_label)
    groups = reference_groups(code_vector(reference, "reference"), missing_label)
    joined = join_ids([clusters.index, reference.index], ["clusters", "reference"])
    own_places, reference_places = joined.places
    codes = np.full(len(joined.ids), len(groups.values))
    codes[reference_places] = groups.codes
    return Column(codes[own_places], groups.values)


def names_after(
    clusters: np.ndarray, n_clusters: int, reference: Column, missing_label: MissingLabel
) -> list[Any]:
    """A different name for each of the clusters 0 to `n_clusters` - 1, from `reference_groups`."""
    names = reference.values
    in_both = (clusters >= 0) & (clusters < n_clusters) & (reference.codes < len(names))
    overlaps = contingency(clusters[in_both], reference.codes[in_both], (n_clusters, len(names)))
    new_names = unused_labels(names, reserved=named_missing(missing_label))
    groups = best_match(overlaps).tolist()
    return [names[group] if group >= 0 else next(new_names) for group in groups]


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
