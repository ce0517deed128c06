"""Joining runs by their sample ids, for `from_runs`, `align` and the command's files."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .frames import library_of
from .ids import find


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
        return [_id_at(joined.ids, place) for place in places[:3].tolist()]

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


def _id_at(ids: Any, place: int) -> Any:
    return ids[place : place + 1].tolist()[0]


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
