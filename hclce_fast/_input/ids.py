"""Matching samples by their ids, which in Python are a pandas index."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._runtime.warnings import warn


def ids_of(data: Any) -> Any:
    """The index of a Series or a data frame, or None if `data` has none."""
    index = getattr(data, "index", None)
    return index if hasattr(index, "get_indexer") else None


def are_positions(ids: Any) -> bool:
    """Whether the ids are 0, 1, 2 and so on, which pandas gives to data that has none."""
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


def find(ids: Any, wanted: Any) -> np.ndarray:
    """The place among the distinct `ids` of each of `wanted`, or -1."""
    if ids.nlevels != wanted.nlevels:
        ids, wanted = ids.to_flat_index(), wanted.to_flat_index()
    return ids.get_indexer(wanted)


def first_unlinked(places: list[np.ndarray]) -> int | None:
    """The first run that no chain of shared samples connects to run 0, if there is one.

    `places` has each run's samples, numbered in the order of their first appearance.
    """
    ends = np.maximum.accumulate([place.max() + 1 for place in places])
    first_run = np.repeat(np.arange(len(places)), np.diff(ends, prepend=0))  # of each sample
    met = [np.flatnonzero(np.bincount(first_run[place])) for place in places]
    starts = np.cumsum([0, *map(len, met)])
    links = sparse.csr_array((np.ones(starts[-1]), np.concatenate(met), starts), (len(met),) * 2)
    groups = connected_components(links, directed=False)[1]
    return next(iter(np.flatnonzero(groups != groups[0]).tolist()), None)


def in_order_of(reference: Any, values: Any, names: str) -> Any:
    """`values` in the order of the samples of `reference`, if both have ids.

    `names` names the two in messages. Unequal lengths are left for the caller to refuse.
    """
    wanted, ids = ids_of(reference), ids_of(values)
    if wanted is None or ids is None or len(ids) != len(wanted) or ids.equals(wanted):
        return values
    remedy = "To match by position, pass an array, such as .to_numpy() gives."
    numbered = are_positions(ids) or are_positions(wanted)
    distinct = ids.is_unique and wanted.is_unique
    places = find(ids.unique(), wanted)
    if distinct and places.min() >= 0:
        if numbered:
            warn(f"{names} are matched by index, though one is only numbered from 0. {remedy}")
        return values.iloc[places]
    if numbered:
        return values
    if places.max() < 0:
        warn(f"{names} have no index value in common, so they are matched by position.")
        return values
    fault = "some ids repeat"
    if distinct:
        fault = f"{np.count_nonzero(places < 0):,} id(s), such as {wanted[places.argmin()]}, "
        fault += "are in only one"
    raise ValueError(f"{names} have different indexes, and cannot be matched: {fault}. {remedy}")
