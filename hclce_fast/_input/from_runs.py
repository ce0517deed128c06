"""`from_runs`: separate clusterings, joined into one table by their sample ids."""

from collections.abc import Iterable, Iterator, Mapping, Sized, ValuesView
from typing import Any

import numpy as np

from .._runtime.limits import require, require_memory
from .._runtime.warnings import warn
from .frames import are_positions, is_frame, join_ids
from .reading import is_graph_partition
from .run_forms import PAIRS_HINT, Run, read_runs
from .unmatched import stand_alone, warn_if_unmatched
from .values import MISSING_TEXT, MissingLabel, named_missing

BYTES_PER_LABEL = 17  # its place in the join, its value, and whether it is missing


def from_runs(
    runs: Iterable[Any] | Mapping[Any, Any], *, unmatched: bool | MissingLabel = False
) -> Any:
    """Join separate clusterings into the table that `consensus` and the estimators take.

    Runs are joined by sample id, so they may list the samples in any order and may leave some
    out. Time and memory are linear in the size of the result. This needs pandas, which comes
    with the ``tables`` extra.

    Parameters
    ----------
    runs : list or dict
        The clusterings. Each is one of these:

        - a pandas Series (or a frame of one column) whose index holds the sample ids, or a
          ``{sample: label}`` dict;
        - a list of sets of ids, as networkx returns, or a ``{label: set of ids}`` dict;
        - a partition from igraph or leidenalg, whose ids are the vertices' names or numbers;
        - a vector of labels;
        - a label image: an array of whole numbers, whose pixels are the samples, row by row.
          xarray images are laid out like the first, by their dimensions and coordinates;
        - memberships of shape (n_samples, n_clusters). Each sample counts for its largest, and is
          missing if it has only zeros. The index of a data frame holds the ids.

        Arrays have no ids, so beside one, all runs must have the same samples in one order. A
        single array is read as one run in each row.
    unmatched : bool, label or list of labels, default=False
        For record linkage. With True, a record that a run leaves out, or gives a missing value or
        -1, stands alone in that run: it gets a label of its own, and so votes against every link
        to it. With one or several marks, the records that have such a label stand alone too.

    Returns
    -------
    pandas.DataFrame of shape (n_samples, n_runs)
        The rows are the first run's samples in its order (sorted, for sets), and then the others
        as they appear. A sample that a run lacks is missing there. The columns are named by the
        keys of `runs`, or by the names of the Series if these all differ, or else by position.

    Raises
    ------
    ValueError
        If an id is missing or repeats within a run, if a sample is in two sets of one run, if
        images differ in shape, if some runs share no id with the rest, or if a run can be read in
        two ways, as labels beside scores can.

    Examples
    --------
    >>> from hclce_fast import from_runs
    >>> from_runs({"first": [{"a", "b"}, {"c"}], "second": {"c": 5, "a": 7}})
       first  second
    a      0       7
    b      0    <NA>
    c      1       5
    >>> from_runs([[{"a", "b"}], [{"a", "b"}, {"c", "d"}]], unmatched=True)[0].tolist()
    [0, 0, 1, 2]
    """
    pandas = require("pandas", "tables")
    by_key = _by_key(runs)
    is_flag = unmatched is None or isinstance(unmatched, bool | np.bool_)
    if is_flag and not unmatched:
        table = _joined(pandas, by_key)
        counts = [_cluster_sizes(column) for _, column in table.items()]
        sizes = [count.to_numpy(int) for count in counts]
        warn_if_unmatched(sizes, lambda run: counts[run].index.tolist(), len(table))
        return table
    marks = [] if is_flag else named_missing(unmatched, "unmatched")
    # A run that has matched nothing may be empty.
    listed = {key: run for key, run in by_key.items() if not _is_empty(run)}
    table = _joined(pandas, listed or by_key).reindex(columns=list(by_key))
    block = stand_alone(table, {-1, *marks})
    columns = {
        key: pandas.Index(labels).to_numpy()[codes]
        for key, codes, labels in zip(by_key, block.codes.T, block.values, strict=True)
    }
    return pandas.DataFrame(columns, index=table.index, copy=False)


def _cluster_sizes(column: Any) -> Any:
    """By label, as written. Finding the canonical labels would take far longer than the join."""
    sizes = column.value_counts(sort=False)
    is_missing = sizes.index.astype(object).isin([-1, "-1", *MISSING_TEXT])
    return sizes[~is_missing & (sizes > 0)]


def _is_empty(run: Any) -> bool:
    return run.shape[:1] == (0,) if hasattr(run, "shape") else isinstance(run, Sized) and not run


def _joined(pandas: Any, by_key: dict[Any, Any]) -> Any:
    names = [f"run {key!r}" for key in by_key]
    vectors = read_runs(dict(zip(names, by_key.values(), strict=True)))
    columns = [_as_series(pandas, run) for run in vectors]
    _check_runs_without_ids(names, vectors, columns)
    if all(map(_lists_pairs, columns)):
        raise ValueError(
            f"The {names[0]} has two ids for each entry, and scores or one flag for labels. "
            + PAIRS_HINT
        )

    joined = join_ids([column.index for column in columns], names)
    n_samples = len(joined.ids)
    require_memory(
        BYTES_PER_LABEL * n_samples * len(columns),
        f"A table of {len(columns):,} runs and {n_samples:,} samples",
    )
    table = {
        key: _spread(pandas, column, places, n_samples)
        for key, column, places in zip(by_key, columns, joined.places, strict=True)
    }
    return pandas.DataFrame(table, index=joined.ids, copy=False)


def _by_key(runs: Any) -> dict[Any, Any]:
    """The runs, by the names that their columns get."""
    if is_frame(runs):
        raise TypeError(
            "runs is a table already. Pass it to the fit as it is, or transposed if its rows are "
            "the runs."
        )
    if is_graph_partition(runs) or not isinstance(runs, Iterable):
        raise TypeError(f"runs must be a list or a dict of clusterings, got {type(runs).__name__}.")
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    given = [list(run) if isinstance(run, Iterator | ValuesView) else run for run in given]
    if not given:
        raise ValueError("runs is empty: it needs at least one clustering.")
    if isinstance(runs, Mapping):
        return dict(zip(runs, given, strict=True))
    own_names = list(map(_own_name, given))
    all_differ = len(set(own_names) - {None, ""}) == len(given)
    return dict(zip(own_names, given, strict=True)) if all_differ else dict(enumerate(given))


def _own_name(run: Any) -> Any:
    """The name of a Series, or of a frame's only column."""
    if is_frame(run):
        return run.columns[0] if hasattr(run, "iloc") and run.shape[1] == 1 else None
    return getattr(run, "name", None)


def _as_series(pandas: Any, run: Run) -> Any:
    if isinstance(run.labels, pandas.Series):
        return run.labels
    # A list of tuples would become a MultiIndex only through `Index`.
    ids = pandas.Index(run.ids) if isinstance(run.ids, list) else run.ids
    return pandas.Series(run.labels, ids)


def _lists_pairs(column: Any) -> bool:
    """Whether a Series has two ids for each entry, and scores or only True or 1 for labels."""
    if column.index.nlevels != 2 or column.dtype.kind not in "bif":
        return False
    values = column.to_numpy(float, na_value=np.nan)
    return bool((values > np.floor(values)).any() or (values == 1).all())


def _check_runs_without_ids(names: list[str], runs: list[Run], columns: list[Any]) -> None:
    """Position stands for the id only where all runs number the same samples."""
    without_ids = [name for name, run in zip(names, runs, strict=True) if run.ids is None]
    numbered = all(are_positions(column.index) for column in columns)
    lengths = sorted({len(column) for column in columns})
    remedy = "Give each run its sample ids, as in pandas.Series(labels, index=ids)."
    if without_ids and not numbered:
        raise ValueError(f"The {without_ids[0]} has no sample ids, and others do. {remedy}")
    if numbered and len(lengths) > 1:
        message = f"The runs have from {lengths[0]:,} to {lengths[-1]:,} labels"
        if without_ids:
            raise ValueError(f"{message}, and no sample ids to join them by. {remedy}")
        warn(f"{message}, numbered from 0, so the shorter lack the last samples. If not: {remedy}")


def _spread(pandas: Any, column: Any, places: np.ndarray, n_samples: int) -> Any:
    """The labels at their places. Integers with gaps stay integers, as floats would merge some."""
    source_row = np.full(n_samples, -1)
    source_row[places] = np.arange(len(places))
    labels = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if len(places) < n_samples and labels.dtype.kind in "biu":
        labels = pandas.array(labels, copy=False)
    return pandas.api.extensions.take(labels, source_row, allow_fill=True)
