"""The reading of pickles that name the modules of release 0.1.0."""

import importlib
import sys
import types
from functools import partial
from typing import Any

_MOVED = {
    "_ensemble.blocks": ("_input.blocks", {"Block": "Block"}),
    "_ensemble.rows": ("_input.rows", {"LocalRows": "LocalRows"}),
    "_ensemble.census": ("_input.label_index", {"Census": "LabelIndex"}),
    "_ensemble.ensemble": ("_ensemble.weighted", {"Ensemble": "Ensemble", "Members": "Members"}),
    "_ensemble.profiles": ("_ensemble.labelling", {"Labeller": "Labeller", "Profiles": "Profiles"}),
    "_landmark.tree": ("_scalable.tree", {"Tree": "Tree"}),
    "_structure.graph": ("_linalg.csr", {"Graph": "CsrMatrix"}),
    "_exact": ("_hclce.estimator", {"HCLCE": "HCLCE"}),
}


def _find(module: str, names: dict[str, str], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"hclce_fast.{module}"), names[name])


for _old, _new in _MOVED.items():
    _module = sys.modules[f"hclce_fast.{_old}"] = types.ModuleType(_old)
    vars(_module)["__getattr__"] = partial(_find, *_new)
