"""An estimator's state as built-in types and NumPy arrays, with a version number.

A change to a record or to an estimator's attributes is a new format: raise `VERSION`, add a
migration to `MIGRATIONS`, and add a file to tests/stored.
"""

from typing import Any

import numpy as np

from .._input.frames import is_dask
from .._input.rows import LocalRows
from .._runtime.limits import require
from .migrations import MIGRATIONS
from .records import built, plain

VERSION = 3
RECORD_ATTRIBUTES = "_clustered", "_labeller", "_leaves"


class Stored:
    """Pickles an estimator in this format."""

    def __getstate__(self) -> dict[str, Any]:
        """Lazy results are computed, and rows that are not in memory left out."""
        state = {name: plain(value) for name, value in vars(self).items()}
        if lazy := {name: value for name, value in state.items() if is_dask(value)}:
            state |= require("dask", "dask").compute(lazy)[0]
        if "_matrices" in state:
            state["_matrices"] = {
                order: plain(matrix) for order, matrix in state["_matrices"].items()
            }
        if "_rows" in state:
            blocks = getattr(state["_rows"], "kept", None)
            state["_rows"] = blocks and [plain(block) for block in blocks]
        return {"format_version": VERSION, **state}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """From a state of this or any earlier format."""
        state = dict(stored)
        version = state.pop("format_version", 0)
        if not isinstance(version, int | np.integer) or version > VERSION:
            raise ValueError(
                f"This model was stored in format {version}, and this release of hclce_fast reads "
                f"formats up to {VERSION}. Upgrade hclce_fast to open it."
            )
        for migrate in MIGRATIONS[version:]:
            state = migrate(state)
        state |= {name: built(state[name]) for name in RECORD_ATTRIBUTES if name in state}
        if "_matrices" in state:
            state["_matrices"] = {
                order: built(matrix) for order, matrix in state["_matrices"].items()
            }
        if state.get("_rows"):
            state["_rows"] = LocalRows.of_blocks([built(block) for block in state["_rows"]])
        vars(self).update(state)
