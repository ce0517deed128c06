"""Fast consensus clustering by high-order consistency learning."""

from . import _storage, baselines, datasets, metrics, plot  # noqa: F401
from ._features import BaseClusterings
from ._hclce.estimator import HCLCE
from ._hclce.matrices import order_matrix, project_doubly_stochastic
from ._scalable.estimator import ScalableHCLCE, consensus

__version__ = "0.1.0"

__all__ = [
    "HCLCE",
    "BaseClusterings",
    "ScalableHCLCE",
    "baselines",
    "consensus",
    "datasets",
    "metrics",
    "order_matrix",
    "plot",
    "project_doubly_stochastic",
]
