"""From what the caller passed to rows whose labels have been counted."""

from typing import Any, NamedTuple

from .._runtime.progress import stage
from .containers import as_table, open_rows, warn_if_transposed
from .frames import column_names
from .label_index import LabelIndex, index_labels
from .rows import Rows
from .values import MissingLabel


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
        return Source(table, names, rows, index_labels(rows, names, missing_label))
