"""What the default adds to the paper's method, and its estimator."""

from .estimator import ScalableHCLCE, consensus  # where pickles of 0.1.0 look for them

__all__ = ["ScalableHCLCE", "consensus"]
