import numpy as np
import pytest
from hypothesis import settings

from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast._runtime import kernels
from hclce_fast._runtime.kernels import Backoff

from .helpers import noisy_copies

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(params=[HCLCE, ScalableHCLCE])
def estimator(request):
    return request.param


@pytest.fixture
def clear():
    """Labels on which any method finds the three classes, and those classes."""
    truth = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [50, 40, 30]))
    return noisy_copies(truth, noise=0.08), truth


@pytest.fixture
def always_parallel(monkeypatch):
    monkeypatch.setattr(kernels, "PARALLEL_WORK", 0)
    monkeypatch.setattr(kernels, "COMPILE_WORK", 0)
    monkeypatch.setattr(Backoff, "paused", False)
