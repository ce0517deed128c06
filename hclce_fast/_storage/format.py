"""An estimator's state as built-in types and NumPy arrays, with a version number.

A record is stored as a dict of its fields. So a change to the fields of a class in `RECORDS`, or
to an estimator's attributes, is a new format: raise `VERSION`, add a step to `migrations`, and add
a file to tests/stored.
"""

from typing import Any, get_type_hints

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Clustered, Ensemble
from .._input.blocks import Block
from .._input.frames import is_dask
from .._input.label_index import LabelIndex
from .._input.rows import LocalRows
from .._linalg.csr import CsrMatrix
from .._runtime.optional import require
from .._scaling.labelling import Labeller, Profiles
from .._scaling.leaves import Leaves
from .migrations import from_unversioned

VERSION = 1
RECORDS = Block, Clustered, CsrMatrix, Ensemble, LabelIndex, Labeller, Leaves, Profiles
ATTRIBUTES = {"_clustered": Clustered, "_labeller": Labeller, "_leaves": Leaves}


def _plain(value: Any) -> Any:
    if isinstance(value, sparse.csr_array):
        return {name: getattr(value, name) for name in ("data", "indices", "indptr", "shape")}
    if isinstance(value, RECORDS):
        return {name: _plain(getattr(value, name)) for name in get_type_hints(type(value))}
    return value


def _built(kind: Any, plain: Any) -> Any:
    if kind is sparse.csr_array:
        return kind((plain["data"], plain["indices"], plain["indptr"]), plain["shape"])
    if kind in RECORDS:
        return kind(**{name: _built(of, plain[name]) for name, of in get_type_hints(kind).items()})
    return plain


def to_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    """The state to pickle. Lazy results are computed, and rows that are not in memory left out."""
    state = {name: _plain(value) for name, value in attributes.items()}
    if lazy := {name: value for name, value in state.items() if is_dask(value)}:
        state |= require("dask", "dask").compute(lazy)[0]
    if "_matrices" in state:
        state["_matrices"] = {order: _plain(matrix) for order, matrix in state["_matrices"].items()}
    if "_rows" in state:
        blocks = getattr(state["_rows"], "kept", None)
        state["_rows"] = blocks and [_plain(block) for block in blocks]
    return {"format_version": VERSION, **state}


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes that a state of this or any earlier format stands for."""
    state = dict(stored)
    version = state.pop("format_version", 0)
    if not isinstance(version, int | np.integer) or version > VERSION:
        raise ValueError(
            f"This model was stored in format {version}, and this release of hclce_fast reads "
            f"formats up to {VERSION}. Upgrade hclce_fast to open it."
        )
    if version == 0:
        return from_unversioned(state)
    state |= {name: _built(kind, state[name]) for name, kind in ATTRIBUTES.items() if name in state}
    if "_matrices" in state:
        state["_matrices"] = {
            d: _built(CsrMatrix, plain) for d, plain in state["_matrices"].items()
        }
    if state.get("_rows"):
        state["_rows"] = LocalRows.of_blocks([_built(Block, block) for block in state["_rows"]])
    return state


class Stored:
    """Pickles an estimator in this format."""

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(from_stored(state))
