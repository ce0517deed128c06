"""Sums over the rows or the columns of a table that have the same label."""

from typing import Any

import numpy as np
from scipy import sparse


def pool_columns(table: sparse.sparray, labels: np.ndarray, n_labels: int = 0) -> sparse.csr_array:
    """Add up the columns that have the same label."""
    n_columns = len(labels)
    shape = n_columns, n_labels or labels.max() + 1
    starts = np.arange(n_columns + 1)
    one_hot = sparse.csr_array((np.ones(n_columns), labels, starts), shape)
    return (table @ one_hot).tocsr()


def pool_rows(table: Any, labels: np.ndarray, n_labels: int = 0) -> Any:
    """Add up the rows that have the same label. The result is CSR or dense, as `table` is."""
    n_rows = len(labels)
    shape = n_labels or labels.max() + 1, n_rows
    starts = np.arange(n_rows + 1, dtype=np.int32)
    one_hot = sparse.csc_array((np.ones(n_rows), labels.astype(np.int32), starts), shape)
    return one_hot.tocsr() @ table
