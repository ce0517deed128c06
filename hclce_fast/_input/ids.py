"""Matching samples by their ids, which in Python are a pandas index."""

from typing import Any

import numpy as np

from .._runtime.warnings import warn
from .frames import is_xarray


def ids_of(data: Any) -> Any:
    """The index of a Series, a data frame or an xarray, or None if `data` has none."""
    if is_xarray(data):
        return data.get_index(data.dims[0])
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
    if distinct:
        unmatched = wanted[places < 0]
        fault = f"{len(unmatched):,} id(s), such as {unmatched[0]}, are in only one"
    else:
        fault = "some ids repeat"
    raise ValueError(f"{names} have different indexes, and cannot be matched: {fault}. {remedy}")
