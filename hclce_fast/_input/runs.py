"""`from_runs`: separate clusterings, joined into one table by their sample ids."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._runtime.limits import require_memory
from .._runtime.optional import require
from .._runtime.warnings import warn
from .containers import as_vector
from .frames import is_frame, unwrap
from .ids import are_positions, find, first_unlinked, ids_of

BYTES_PER_LABEL = 17  # its place in the join, its value, and whether it is missing


def from_runs(runs: Iterable[Any] | Mapping[Any, Any]) -> Any:
    """Join separate clusterings into the table that `consensus` and the estimators take.

    Runs are joined by sample id, so they may list the samples in any order and may leave some
    out. Time and memory are linear in the size of the result. This needs pandas, which comes
    with the ``tables`` extra.

    Parameters
    ----------
    runs : list or dict
        The clusterings. Each is a pandas Series (or a frame of one column) whose index holds the
        sample ids, or a ``{sample: label}`` dict. Plain label vectors have no ids, so either all
        runs are vectors of one length with the samples in one order, or none is. A 2-D array is
        read as one run in each row.

    Returns
    -------
    pandas.DataFrame of shape (n_samples, n_runs)
        The rows are the first run's samples in its order, and then the others as they appear. A
        sample that a run lacks is missing there. The columns are named by the keys of `runs`, or
        by the names of the Series if these all differ, or else by position.

    Raises
    ------
    ValueError
        If an id is missing or repeats within a run, or if some runs share no id with the rest.

    Examples
    --------
    >>> from hclce_fast import from_runs
    >>> from_runs({"first": {"a": 0, "b": 0, "c": 1}, "second": {"c": 5, "a": 7}})
       first  second
    a      0       7
    b      0    <NA>
    c      1       5
    """
    pandas = require("pandas", "tables")
    names, given = _named(runs)
    columns = [_as_series(pandas, run, name) for name, run in zip(names, given, strict=True)]
    _check_runs_without_ids(names, given, columns)
    ids, places = _join_ids(names, [column.index for column in columns])
    spread = (_spread(pandas, *pair, len(ids)) for pair in zip(columns, places, strict=True))
    return pandas.DataFrame(dict(zip(names, spread, strict=True)), index=ids, copy=False)


def _named(runs: Any) -> tuple[list[Any], list[Any]]:
    """The names of the runs, and the runs."""
    if is_frame(runs):
        raise TypeError(
            "runs is a table already. Pass it to the fit as it is, or transposed if its rows are "
            "the runs."
        )
    if not isinstance(runs, Iterable):
        raise TypeError(f"runs must be a list or a dict of clusterings, got {type(runs).__name__}.")
    given = [_vector_of(run) for run in (runs.values() if isinstance(runs, Mapping) else runs)]
    if not given:
        raise ValueError("runs is empty: it needs at least one clustering.")
    if isinstance(runs, Mapping):
        return list(runs), given
    names = [getattr(run, "name", None) for run in given]
    distinct = len(set(names) - {None, ""}) == len(given)
    return names if distinct else list(range(len(given))), given


def _vector_of(run: Any) -> Any:
    run = unwrap(run)
    return run.iloc[:, 0] if ids_of(run) is not None and run.shape[1:] == (1,) else run


def _as_series(pandas: Any, run: Any, name: Any) -> Any:
    if isinstance(run, pandas.Series) and len(run):
        return run
    ids = pandas.Index(list(run)) if isinstance(run, Mapping) else None
    labels = as_vector(run if ids is None else list(run.values()), f"The run {name!r}")
    return pandas.Series(labels, ids)


def _check_runs_without_ids(names: list[Any], given: list[Any], columns: list[Any]) -> None:
    """Position stands for the id only where all runs number the same samples."""
    plain = [
        name
        for name, run in zip(names, given, strict=True)
        if ids_of(run) is None and not isinstance(run, Mapping)
    ]
    numbered = all(are_positions(column.index) for column in columns)
    lengths = sorted({len(column) for column in columns})
    remedy = "Give each run its sample ids, as in pandas.Series(labels, index=ids)."
    if plain and not numbered:
        raise ValueError(f"The run {plain[0]!r} has no sample ids, and others do. {remedy}")
    if numbered and len(lengths) > 1:
        message = f"The runs have from {lengths[0]:,} to {lengths[-1]:,} labels"
        if plain:
            raise ValueError(f"{message}, and no sample ids to join them by. {remedy}")
        warn(f"{message}, numbered from 0, so the shorter lack the last samples. If not: {remedy}")


def _join_ids(names: list[Any], indexes: list[Any]) -> tuple[Any, list[np.ndarray]]:
    """All ids in order of appearance, and the place among them of each run's samples."""
    ids, places = indexes[0].unique(), []
    for name, index in zip(names, indexes, strict=True):
        if index.nlevels == 1 and index.hasnans:
            raise ValueError(f"The run {name!r} has a sample whose id is missing.")
        place = np.arange(len(ids)) if index.equals(ids) else find(ids, index)
        if (new := place < 0).any():
            added = index[new].unique()
            place[new] = len(ids) + find(added, index[new])
            ids = ids.append(added)
        if len(repeats := np.flatnonzero(np.bincount(place) > 1)):
            raise ValueError(
                f"The run {name!r} has {len(repeats):,} id(s) more than once, such as "
                f"{ids[repeats[:3]].tolist()}. Each sample needs an id of its own."
            )
        require_memory(
            BYTES_PER_LABEL * len(ids) * len(names),
            f"A table of {len(names):,} runs and {len(ids):,} samples or more",
        )
        places.append(place)
    if (j := first_unlinked(places)) is not None:
        raise ValueError(
            f"The runs {names[0]!r} and {names[j]!r} have no sample in common, directly or "
            f"through other runs. Their ids begin {ids[places[0][:3]].tolist()} and "
            f"{ids[places[j][:3]].tolist()}. Spell the ids in the same way."
        )
    return ids, places


def _spread(pandas: Any, column: Any, place: np.ndarray, n_samples: int) -> Any:
    """The labels at their places. Integers with gaps stay integers, as floats would merge some."""
    source = np.full(n_samples, -1)
    source[place] = np.arange(len(place))
    labels = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if len(place) < n_samples and labels.dtype.kind in "biu":
        labels = pandas.array(labels, copy=False)
    return pandas.api.extensions.take(labels, source, allow_fill=True)
