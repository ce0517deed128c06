"""The stored format of the estimators, and the reading of older ones.

Importing this folder lets pickle find the private modules that release 0.1.0 named, so no real
module may take one of their names. It loads nothing else until such a pickle is read.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

_OLD_MODULES = (
    "_exact",
    "_ensemble.blocks",
    "_ensemble.census",
    "_ensemble.dask_rows",
    "_ensemble.profiles",
    "_ensemble.rows",
    "_landmark",
    "_landmark.tree",
    "_scalable",
    "_structure",
    "_structure.graph",
)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return importlib.import_module(".migrations", __name__).old_object(name)


for _name in _OLD_MODULES:
    sys.modules[f"hclce_fast.{_name}"] = _OldModule(f"hclce_fast.{_name}")
