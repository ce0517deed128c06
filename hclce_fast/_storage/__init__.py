"""The stored format of the estimators, and the reading of older ones.

Importing this lets pickle import the private modules that release 0.1.0 named, which exist no more.
Nothing is created or loaded until such a pickle is read.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

OLD_MODULES = {
    "hclce_fast._exact",
    "hclce_fast._ensemble.blocks",
    "hclce_fast._ensemble.census",
    "hclce_fast._ensemble.dask_rows",
    "hclce_fast._ensemble.profiles",
    "hclce_fast._ensemble.rows",
    "hclce_fast._landmark",
    "hclce_fast._landmark.tree",
    "hclce_fast._scalable",
    "hclce_fast._structure",
    "hclce_fast._structure.graph",
}


class OldModuleFinder:
    """A finder for `sys.meta_path`, and its own loader."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in OLD_MODULES:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        migrations = importlib.import_module("hclce_fast._storage.migrations")
        vars(module).update(migrations.stand_ins())


sys.meta_path.append(OldModuleFinder())
