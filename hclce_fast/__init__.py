"""Fast consensus clustering by high-order consistency learning."""

import importlib
import typing

from . import _storage  # noqa: F401  # lets pickle find the modules of earlier releases

__version__ = "0.4.0"

# Each name is imported at its first use, so that `hclce --help` need not wait for scikit-learn.
_HOMES = {
    "HCLCE": "_hclce.hclce_estimator",
    "BaseClusterings": "_features",
    "ResampledConsensus": "_resampling.resampled_consensus",
    "ScalableHCLCE": "_default.scalable",
    "align": "_align",
    "annotate": "_annotate",
    "baselines": "baselines",
    "consensus": "_default.fit",
    "datasets": "datasets",
    "from_runs": "_input.from_runs",
    "metrics": "metrics",
    "order_matrix": "_hclce.single_steps",
    "plot": "plot",
    "project_doubly_stochastic": "_hclce.single_steps",
}

__all__ = [
    "HCLCE",
    "BaseClusterings",
    "ResampledConsensus",
    "ScalableHCLCE",
    "align",
    "annotate",
    "baselines",
    "consensus",
    "datasets",
    "from_runs",
    "metrics",
    "order_matrix",
    "plot",
    "project_doubly_stochastic",
]

if typing.TYPE_CHECKING:
    from . import baselines, datasets, metrics, plot
    from ._align import align
    from ._annotate import annotate
    from ._default.fit import consensus
    from ._default.scalable import ScalableHCLCE
    from ._features import BaseClusterings
    from ._hclce.hclce_estimator import HCLCE
    from ._hclce.single_steps import order_matrix, project_doubly_stochastic
    from ._input.from_runs import from_runs
    from ._resampling.resampled_consensus import ResampledConsensus
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = importlib.import_module(f".{_HOMES[name]}", __name__)
        globals()[name] = home if _HOMES[name] == name else getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
