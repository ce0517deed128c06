"""Matching and joining samples by their ids, which are a pandas index, or Arrow text in a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._runtime.warnings import warn
from .frames import is_xarray, library_of

_BY_POSITION = "To match by position, pass an array, such as .to_numpy() gives."


def ids_of(data: Any) -> Any:
    """The index of a Series, a data frame or an xarray, or None if `data` has none."""
    if is_xarray(data):
        return data.get_index(data.dims[0])
    index = getattr(data, "index", None)
    return index if hasattr(index, "get_indexer") else None


def _are_numbers(ids: Any) -> bool:
    return ids.dtype.kind in "iu"


def are_positions(ids: Any) -> bool:
    """Whether the ids are 0, 1, 2 and so on."""
    return _are_numbers(ids) and np.array_equal(ids, np.arange(len(ids)))


def _is_default(ids: Any) -> bool:
    """Whether `ids` is the index that pandas gives to data without one."""
    return type(ids).__name__ == "RangeIndex" and are_positions(ids)


def find(ids: Any, wanted: Any) -> np.ndarray:
    """The place among the distinct `ids` of each of `wanted`, or -1."""
    if ids.nlevels != wanted.nlevels:
        ids, wanted = ids.to_flat_index(), wanted.to_flat_index()
    return ids.get_indexer(wanted)


def in_order_of(reference: Any, values: Any, names: str) -> Any:
    """`values` in the order of the samples of `reference`, if both have ids.

    `names` names the two in messages. Unequal lengths are left for the caller to refuse.
    """
    places = places_by_id(ids_of(reference), ids_of(values), names)
    return values if places is None else values.iloc[places]


def places_by_id(wanted: Any, ids: Any, names: str) -> np.ndarray | None:
    """The place among `ids` of each of `wanted`, or None if they are matched by position."""
    if wanted is None or ids is None or len(ids) != len(wanted) or ids.equals(wanted):
        return None
    places = find(ids.unique(), wanted)
    distinct = ids.is_unique and wanted.is_unique
    if distinct and places.min() >= 0:
        _warn_if_default(wanted, ids, names)
        return places
    if places.max() < 0:
        numbers_beside_names = _are_numbers(ids) != _are_numbers(wanted)
        if not (numbers_beside_names and (are_positions(ids) or are_positions(wanted))):
            warn(f"{names} have no index value in common, so they are matched by position.")
        return None
    lacking = wanted[places < 0]
    fault = "some ids repeat"
    if distinct:
        fault = f"{len(lacking):,} id(s), such as {lacking[0]}, are in only one"
    remedy = f"To match by id, select the same ids in both, as .loc does. {_BY_POSITION}"
    if not (_is_default(ids) or _is_default(wanted)):
        raise ValueError(
            f"{names} have different indexes, and cannot be matched: {fault}. {remedy}"
        )
    warn(
        f"{names} are matched by position, as one has pandas' default index, and {fault}. {remedy}"
    )
    return None


def share_ids(first: Any, second: Any, names: str) -> bool:
    """Whether two Series that may each lack samples are to be joined by id.

    Beside as many ids that repeat, or that have none in common with it, 0, 1, 2, ... is no id.
    """
    ids, others = ids_of(first), ids_of(second)
    if ids is None or others is None or ids.equals(others):
        return False
    if len(ids) != len(others) or not (are_positions(ids) or are_positions(others)):
        return True
    if not (ids.is_unique and others.is_unique) or find(ids, others).max() < 0:
        return False
    _warn_if_default(ids, others, names)
    return True


def _warn_if_default(ids: Any, others: Any, names: str) -> None:
    if _is_default(ids) or _is_default(others):
        warn(f"{names} are matched by index, though one is only numbered from 0. {_BY_POSITION}")


class Joined(NamedTuple):
    """All ids, in order of first appearance. Sample i of run j has the id `ids[places[j][i]]`."""

    ids: Any
    places: list[np.ndarray]


def join_ids(id_lists: Sequence[Any], names: Sequence[str], advice: str = "") -> Joined:
    """The one join. Each run's ids are a pandas index, or else each is Arrow text without nulls.

    Messages call the runs by `names`, and end in `advice`.
    """
    if library_of(id_lists[0]) == "pyarrow":
        joined = _number_arrow_ids(id_lists)
    else:
        joined = _number_pandas_ids(id_lists, names)

    def examples(places: np.ndarray) -> list[Any]:
        return joined.ids.take(places[:3]).tolist()

    for name, places in zip(names, joined.places, strict=True):
        repeats = np.flatnonzero(np.bincount(places) > 1)
        if len(repeats):
            raise ValueError(
                f"In {name}, {len(repeats):,} id(s) occur more than once, such as "
                f"{examples(repeats)}. Each sample needs an id of its own. {advice}".strip()
            )
    apart = _first_unlinked(joined.places)
    if apart is not None:
        raise ValueError(
            f"There is no sample id in common between {names[0]} and {names[apart]}, directly or "
            f"through other runs. Their ids begin {examples(joined.places[0])} and "
            f"{examples(joined.places[apart])}. Spell the ids in the same way. {advice}".strip()
        )
    return joined


def _number_arrow_ids(id_lists: Sequence[Any]) -> Joined:
    import pyarrow

    chunks = [chunk for ids in id_lists for chunk in ids.chunks]
    encoded = pyarrow.chunked_array(chunks).dictionary_encode().chunks
    places = np.concatenate([np.from_dlpack(chunk.indices) for chunk in encoded])
    ends = np.cumsum([len(ids) for ids in id_lists])
    return Joined(encoded[-1].dictionary, np.split(places, ends[:-1]))


def _number_pandas_ids(id_lists: Sequence[Any], names: Sequence[str]) -> Joined:
    known = _distinct(id_lists[0], names[0])
    all_places = []
    for ids, name in zip(id_lists, names, strict=True):
        places = np.arange(len(known)) if ids.equals(known) else find(known, ids)
        is_new = places < 0
        if is_new.any():
            added = _distinct(ids[is_new], name)
            places[is_new] = len(known) + find(added, ids[is_new])
            known = known.append(added)
        all_places.append(places)
    return Joined(known, all_places)


def _distinct(ids: Any, name: str) -> Any:
    if ids.nlevels == 1 and ids.hasnans:
        raise ValueError(f"In {name}, a sample's id is missing.")
    return ids.unique()


def _first_unlinked(all_places: list[np.ndarray]) -> int | None:
    """The first run that no chain of shared samples connects to run 0, if there is one."""
    # Samples are numbered as they appear, so each run introduces a consecutive range of them.
    n_known_after = np.maximum.accumulate([places.max() + 1 for places in all_places])
    n_introduced = np.diff(n_known_after, prepend=0)
    introduced_by = np.repeat(np.arange(len(all_places)), n_introduced)

    group = np.arange(len(all_places))  # of runs that are linked so far
    for run, places in enumerate(all_places):
        runs_met = np.flatnonzero(np.bincount(introduced_by[places]))
        group_is_met = np.zeros(len(group), bool)
        group_is_met[group[runs_met]] = True
        group[group_is_met[group]] = run
    apart = np.flatnonzero(group != group[0])
    return int(apart[0]) if len(apart) else None
