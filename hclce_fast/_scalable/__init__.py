"""What the default adds to the paper's method, and its estimator."""

from .estimator import ScalableHCLCE, consensus

__all__ = ["ScalableHCLCE", "consensus"]
