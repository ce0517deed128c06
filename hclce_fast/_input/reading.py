"""From what the caller passed to rows whose labels have been counted."""

import math
import mmap
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.limits import MAX_PARTITIONS
from .._runtime.progress import stage
from .._runtime.warnings import warn
from .blocks import Column, pack_column
from .frames import (
    column_names,
    ids_of,
    in_order_of,
    is_dask,
    is_frame,
    is_plain,
    is_xarray,
    unwrap,
    with_usable_names,
)
from .label_index import LabelIndex, index_labels
from .rows import DaskRows, LocalRows, Rows
from .unmatched import FEWEST_PAIRS, warn_if_unmatched
from .values import FEATURES_HINT, LAYOUT, RUNS_HINT, MissingLabel


class Source(NamedTuple):
    """The input of a fit."""

    table: Any
    names: list[Any]  # of its columns
    rows: Rows
    label_index: LabelIndex


def read_labels(
    labels: Any, sample_weight: Any = None, missing_label: MissingLabel = -1, copy: bool = False
) -> Source:
    """Check the input, and make the first pass. With `copy`, the rows outlive changes to it."""
    table = as_table(labels)
    rows = open_rows(table, sample_weight, copy=copy)
    warn_if_transposed(labels, table)
    names = column_names(table)
    with stage("counting labels"):
        label_index = index_labels(rows, names, missing_label)
    if np.count_nonzero(label_index.sizes == 2) >= FEWEST_PAIRS:  # or else it is no record linkage
        sizes = np.split(label_index.sizes, label_index.starts[1:-1])
        warn_if_unmatched(sizes, label_index.labels, rows.shape[0])
    return Source(table, names, rows, label_index)


# Samples may really be fewer than clusterings, so only a table this wide is doubted, and only
# with so many columns to a row. A frame names its axes, which makes a slip less likely.
WIDE_COLUMNS = 100
WIDE_ARRAY_RATIO = 2
WIDE_FRAME_RATIO = 10
_JOBLIB_FOLDER = "joblib_memmapping_folder"  # where joblib puts the large arguments of its workers
MOST_SAMPLES = 1e12  # a total weight past this is no count
_FLOAT_BITS = 53  # a float64 holds every integer of this many bits


def as_table(labels: Any) -> Any:
    """`labels` as something with a 2-D `shape` and row slices, without reading a lazy array."""
    if sparse.issparse(labels):
        raise TypeError(f"Sparse input is not supported as labels. {FEATURES_HINT}")
    table = unwrap(labels)
    _refuse_other_containers(table)
    if is_dask(table) and any(map(math.isnan, table.shape)):
        table = table.copy().compute_chunk_sizes()
    elif not (hasattr(table, "shape") and hasattr(table, "__getitem__")):
        table = _from_lists(table)
    _check_shape(tuple(table.shape))
    return with_usable_names(table)


def _refuse_other_containers(labels: Any) -> None:
    """Name the right call for whatever holds clusterings and is no table."""
    if is_dask(labels):
        if not (is_xarray(labels) or hasattr(labels, "compute_chunk_sizes")):
            raise TypeError("Pass a Dask array: convert a frame with to_dask_array(lengths=True).")
        return
    if hasattr(type(labels), "collect"):
        raise TypeError("The labels are a lazy frame. Pass the result of its collect().")
    if hasattr(type(labels), "obs"):
        raise TypeError("For an AnnData, use hclce_fast.annotate(adata, keys).")
    first = labels[0] if isinstance(labels, list | tuple) and labels else labels
    if isinstance(first, Mapping):
        raise TypeError(f"A dict is no table of labels. {LAYOUT}: {RUNS_HINT}")
    if isinstance(first, Set) or is_graph_partition(first):
        raise TypeError(f"A {type(first).__name__} is no row of labels. {LAYOUT}: {RUNS_HINT}")
    if first is not labels and len(getattr(first, "shape", ())) > 1:
        raise ValueError(f"Expected 2D array of labels, got a list of them. {LAYOUT}: {RUNS_HINT}")


def is_graph_partition(run: Any) -> bool:
    """Whether `run` is a clustering or a cover of igraph, as leidenalg's partitions are too."""
    return hasattr(type(run), "membership")


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected 2D array of labels, got the shape {shape}. {LAYOUT}: {RUNS_HINT} "
            "Reshape your data with reshape(-1, 1) if it is a single clustering."
        )
    for size, unit in zip(shape, ("sample(s)", "feature(s)"), strict=True):
        if size == 0:
            raise ValueError(
                f"The labels are empty: 0 {unit} (shape={shape}) while a minimum of 1 is "
                f"required. {LAYOUT}."
            )
    if shape[1] > MAX_PARTITIONS:
        raise ValueError(
            f"The labels have {shape[1]:,} columns, and the limit is {MAX_PARTITIONS:,} base "
            f"partitions. Is the matrix transposed? {LAYOUT}: {RUNS_HINT}"
        )


def as_vector(labels: Any, name: str) -> np.ndarray:
    """One clustering as a 1-D array that keeps its gaps and its exact integers."""
    array = _from_lists(_with_gaps_as_none(unwrap(labels)))
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty 1-D array, got the shape {array.shape}.")
    return array


def _with_gaps_as_none(labels: Any) -> Any:
    """A list where NumPy would drop a mask, or make floats of integers and merge large ones."""
    if np.ma.is_masked(labels):
        return labels.tolist()
    if is_plain(labels) or is_frame(labels):
        return labels
    import narwhals

    series = narwhals.from_native(labels, allow_series=True, pass_through=True)
    if isinstance(series, narwhals.Series) and series.dtype.is_integer() and series.null_count():
        return series.to_list()
    return labels


def code_vector(labels: Any, name: str) -> Column:
    """One clustering as codes and its labels as written. Some of those may not occur."""
    return pack_column(as_vector(labels, name))


def _from_lists(labels: Any) -> np.ndarray:
    try:
        array = np.asarray(labels)
    except ValueError as error:
        lengths = sorted({len(row) if hasattr(row, "__len__") else 1 for row in labels})
        raise ValueError(
            f"The labels are ragged: rows have from {lengths[0]} to {lengths[-1]} entries. "
            f"{LAYOUT}, with None where a label is missing. {RUNS_HINT}"
        ) from error
    # NumPy rounds huge integers beside floats, and spells out NaN beside strings.
    may_be_rounded = array.dtype.kind == "f" and (abs(array) >= 2**_FLOAT_BITS).any()
    if may_be_rounded or array.dtype.kind in "SU":
        return np.array(labels, dtype=object)
    return array


def warn_if_transposed(labels: Any, table: Any) -> None:
    """Warn if the rows of `table`, which `as_table` made of `labels`, look like the clusterings."""
    n_rows, n_columns = table.shape
    if isinstance(labels, list | tuple):
        doubtful = n_columns > n_rows or ids_of(labels[0]) is not None
    else:
        ratio = WIDE_ARRAY_RATIO if isinstance(table, np.ndarray) else WIDE_FRAME_RATIO
        doubtful = n_columns >= max(WIDE_COLUMNS, ratio * n_rows)
    if doubtful:
        warn(
            f"The labels are read as {n_rows:,} samples and {n_columns:,} clusterings, and may be "
            f"transposed. {LAYOUT}: {RUNS_HINT} On the command line, use --transpose."
        )


def _stays_on_disk(array: np.ndarray) -> bool:
    """Whether `array` maps a file of the caller's, which may be larger than the memory.

    A joblib worker gets its arguments as maps too. Those were in memory, and their files vanish.
    """
    owner: Any = array
    while isinstance(owner, np.ndarray):
        if isinstance(owner, np.memmap) and _JOBLIB_FOLDER in str(owner.filename):
            return False
        owner = owner.base
    if not isinstance(owner, mmap.mmap):
        return False
    try:
        on_disk = owner.size()
    except (OSError, ValueError):  # anonymous memory has no file
        return False
    if on_disk < len(owner):  # reading past the end would kill the process
        raise OSError(
            f"The mapped file is truncated: {on_disk:,} of {len(owner):,} bytes are left."
        )
    return True


def _checked_weights(sample_weight: Any, n_rows: int) -> Any:
    """The weights, rounded so that their sums are exact, and so the same for any chunking."""
    try:
        weights = sample_weight if is_dask(sample_weight) else np.asarray(sample_weight)
        if weights.dtype.kind in "cSU":
            raise TypeError(f"got the type {weights.dtype}")
        weights = weights.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold real numbers: {error}.") from error
    if weights.ndim == 0:
        weights = np.full(n_rows, float(weights))
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, expected {(n_rows,)}.")
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(weights.sum())
    if not math.isfinite(total):
        raise ValueError("sample_weight contains NaN or infinity, or its sum overflows.")
    if float(weights.min()) < 0:
        raise ValueError("sample_weight contains negative values.")
    if total == 0:
        raise ValueError("sample_weight must contain at least one non-zero weight.")
    rounded = _with_exact_sums(weights, n_rows)
    if 1 / MOST_SAMPLES < total < MOST_SAMPLES:
        return rounded
    # These are no numbers of samples, and their products would overflow. Keep their proportions.
    lightest = float(np.where(rounded > 0, rounded, np.inf).min())
    return _with_exact_sums(rounded / lightest, n_rows)


def _with_exact_sums(weights: Any, n_rows: int) -> Any:
    """Round up to multiples of a power of two, so coarse that no sum of weights loses a bit."""
    _, largest_exponent = math.frexp(float(weights.max()))
    step_exponent = largest_exponent + n_rows.bit_length() - _FLOAT_BITS
    steps = np.ceil(np.ldexp(weights, -step_exponent))
    return np.ldexp(steps, step_exponent)


def open_rows(table: Any, sample_weight: Any = None, keep: bool = True, copy: bool = False) -> Rows:
    """The rows of an `as_table` result. With `keep`, rows held in memory are packed only once.

    With `copy`, they also stay as they are if the caller later changes the table.
    """
    weights = None
    if sample_weight is not None:
        ordered = in_order_of(table, unwrap(sample_weight), "The labels and sample_weight")
        weights = _checked_weights(ordered, table.shape[0])
    if is_dask(table):
        return DaskRows(table.data if is_xarray(table) else table, weights)
    in_memory = is_frame(table) or (isinstance(table, np.ndarray) and not _stays_on_disk(table))
    weights = None if weights is None else np.asarray(weights)
    return LocalRows(table, weights, keep and in_memory, copy and in_memory)
