"""From what the caller passed to `Rows`: the checks that need no look at the labels."""

import math
import mmap
from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from .._runtime.limits import MAX_PARTITIONS
from .._runtime.warnings import warn
from .dask_rows import DaskRows
from .frames import is_dask, is_frame, unwrap, with_usable_names
from .ids import ids_of, in_order_of
from .rows import LocalRows, Rows
from .values import FEATURES_HINT

LAYOUT = "Pass one row for each sample and one column for each clustering"
RUNS_HINT = "hclce_fast.from_runs(runs) makes that table from a list or a dict of clusterings."
# Samples may really be fewer than clusterings, so only a table this wide is doubted, and only
# with so many columns to a row. A frame names its axes, which makes a slip less likely.
WIDE_COLUMNS, WIDE_ARRAY, WIDE_FRAME = 100, 2, 10


def as_table(labels: Any) -> Any:
    """`labels` as something with a 2-D `shape` and row slices, without reading a lazy array."""
    if sparse.issparse(labels):
        raise TypeError(f"Sparse input is not supported as labels. {FEATURES_HINT}")
    labels = unwrap(labels)
    if is_dask(labels):
        if not hasattr(labels, "compute_chunk_sizes"):
            raise TypeError("Pass a Dask array: convert a frame with to_dask_array(lengths=True).")
        if any(math.isnan(length) for length in labels.shape):
            labels = labels.copy().compute_chunk_sizes()
    elif hasattr(type(labels), "collect"):
        raise TypeError("The labels are a lazy frame. Pass the result of its collect().")
    elif hasattr(type(labels), "obs"):
        raise TypeError("For an AnnData, use hclce_fast.annotate(adata, keys).")
    elif isinstance(labels[0] if isinstance(labels, list | tuple) and labels else labels, Mapping):
        raise TypeError(f"A dict is no table of labels. {LAYOUT}: {RUNS_HINT}")
    elif not (hasattr(labels, "shape") and hasattr(labels, "__getitem__")):
        labels = _from_lists(labels)
    shape = tuple(labels.shape)
    if len(shape) != 2:
        raise ValueError(
            f"Expected 2D array of labels, got the shape {shape}. {LAYOUT}. "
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
    return with_usable_names(labels)


def as_vector(labels: Any, name: str) -> np.ndarray:
    """One clustering as a 1-D array that keeps its gaps and its exact integers."""
    labels = unwrap(labels)
    series = (
        None if is_frame(labels) else nw.from_native(labels, allow_series=True, pass_through=True)
    )
    if np.ma.is_masked(labels):
        labels = labels.tolist()
    elif isinstance(series, nw.Series) and series.dtype.is_integer() and series.null_count():
        labels = series.to_list()  # floats would merge large integers
    array = _from_lists(labels)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty 1-D array, got the shape {array.shape}.")
    return array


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
    if array.dtype.kind in "SU" or (array.dtype.kind == "f" and (abs(array) >= 2**53).any()):
        return np.array(labels, dtype=object)
    return array


def warn_if_transposed(labels: Any, table: Any) -> None:
    """Warn if the rows of `table`, which `as_table` made of `labels`, look like the clusterings."""
    n_rows, n_columns = table.shape
    if isinstance(labels, list | tuple):
        doubtful = n_columns > n_rows or ids_of(labels[0]) is not None
    else:
        ratio = WIDE_ARRAY if isinstance(table, np.ndarray) else WIDE_FRAME
        doubtful = n_columns >= max(WIDE_COLUMNS, ratio * n_rows)
    if doubtful:
        warn(
            f"The labels are read as {n_rows:,} samples and {n_columns:,} clusterings, and may be "
            f"transposed. {LAYOUT}: {RUNS_HINT} On the command line, use --transpose."
        )


def _is_mapped(table: np.ndarray) -> bool:
    base: Any = table
    while isinstance(base, np.ndarray):
        base = base.base
    if not isinstance(base, mmap.mmap):
        return False
    try:
        on_disk = base.size()
    except (OSError, ValueError):  # anonymous memory has no file
        return False
    if on_disk < len(base):  # reading past the end would kill the process
        raise OSError(f"The mapped file is truncated: {on_disk:,} of {len(base):,} bytes are left.")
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
    exponent = math.frexp(float(weights.max()))[1] + n_rows.bit_length() - 53
    return np.ldexp(np.ceil(np.ldexp(weights, -exponent)), exponent)


def open_rows(table: Any, sample_weight: Any = None, keep: bool = True, copy: bool = False) -> Rows:
    """The rows of an `as_table` result. With `keep`, rows held in memory are packed only once.

    With `copy`, they also stay as they are if the caller later changes the table.
    """
    weights = None
    if sample_weight is not None:
        ordered = in_order_of(table, unwrap(sample_weight), "The labels and sample_weight")
        weights = _checked_weights(ordered, table.shape[0])
    if is_dask(table):
        return DaskRows(table, weights)
    in_memory = is_frame(table) or (isinstance(table, np.ndarray) and not _is_mapped(table))
    weights = None if weights is None else np.asarray(weights)
    return LocalRows(table, weights, keep and in_memory, copy and in_memory)
