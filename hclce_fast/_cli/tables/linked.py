"""Columns of many small clusters, as from record linkage, which one by one look like ids."""

import numpy as np
import pyarrow as pa

from ..._input.label_index import agreeing_columns
from ..._input.values import MISSING_TEXT
from .source import Batch
from .traits import ColumnTraits, is_id_name, is_unnamed

_NO_LABEL = -1


def _looks_like_ids(column: ColumnTraits, n_rows: int) -> bool:
    """By its many values alone, and not by its name."""
    is_doubted = "or ids" in column.doubt or (column.unique and not column.doubt)
    by_name = is_id_name(column.name) or is_unnamed(column.name)
    return is_doubted and not by_name and column.n_distinct > n_rows / 2


def _codes(cells: pa.Array) -> np.ndarray:
    numbers = dict.fromkeys([*MISSING_TEXT, "-1", None], _NO_LABEL)
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells.to_pylist()])


def accept_agreeing(traits: dict[int, ColumnTraits], sample: Batch) -> None:
    """Clear the doubt on such columns if they are most of the table, and agree on their repeats."""
    suspects = [j for j, column in traits.items() if _looks_like_ids(column, len(sample[j]))]
    if len(suspects) < max(2, len(traits) / 2):
        return
    codes = np.column_stack([_codes(sample[j]) for j in suspects])
    for j in np.array(suspects)[agreeing_columns(codes, _NO_LABEL)]:
        mark_linked(traits[j])


def mark_linked(column: ColumnTraits) -> None:
    """Its many values are labels. Any other doubt about them stands."""
    column.linked = True
    column.unique = column.counter = False
    if "or ids" in column.doubt:
        column.doubt = ""
