"""The pytest-benchmark suite: `make bench`."""

import pytest

from hclce_fast import HCLCE, ScalableHCLCE, baselines
from hclce_fast.metrics import accuracy

from .suite.cases import ensemble_case, sizes, warm_up
from .suite.steps import STEPS, warm_step

FITS = [(HCLCE, n) for n in sizes(300, 3_000)]
FITS += [(ScalableHCLCE, n) for n in sizes(2_000, 100_000, 1_000_000)]


def measure(benchmark, fit, n):
    labels, truth = ensemble_case(n, 20, 5)
    warm_up(lambda: fit(labels))
    found = benchmark.pedantic(fit, (labels,), rounds=3)
    benchmark.extra_info["accuracy"] = accuracy(truth, found)
    assert benchmark.extra_info["accuracy"] > 0.98  # the base runs average under 0.5


@pytest.mark.parametrize("kind, n", FITS)
def test_fit(benchmark, kind, n):
    measure(benchmark, kind(5).fit_predict, n)


@pytest.mark.parametrize("n", sizes(300, 3_000))
@pytest.mark.parametrize("name", baselines.__all__)
def test_baseline(benchmark, name, n):
    measure(benchmark, lambda labels: getattr(baselines, name)(labels, 5, random_state=0), n)


@pytest.mark.parametrize("n", sizes(300, 5_000))
@pytest.mark.parametrize("step", STEPS)
def test_step(benchmark, step, n):
    benchmark(warm_step(step, n, 20, 10))
