"""Block kernels and their parallel functions."""

import ast
from types import SimpleNamespace

import numpy as np
import pytest

from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast._runtime import kernels, threads
from hclce_fast.datasets import make_ensemble

from ..helpers import ROOT, run_python


@kernels.parallel
def allocate(start, stop, sizes, out):
    for p in range(start, stop):
        out[p] += len(np.empty(sizes[p]))


@pytest.mark.parametrize("n", [1, 2, 3, 31, 1000])
def test_each_item_is_run_once(always_parallel, n):
    out = np.zeros(n, int)
    allocate(n, 3 * kernels.SLICE_WORK, np.arange(1, n + 1), out)
    assert np.array_equal(out, np.arange(1, n + 1))


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("size, error", [(-1, ValueError), (2**59, MemoryError)])
def test_an_exception_on_any_thread_keeps_its_type(always_parallel, place, size, error):
    with pytest.raises(error, match="negative|Allocation"):
        allocate(4, 1, np.where(np.arange(4) == place, size, 1), np.zeros(4, int))


def test_long_kernels_return_to_python_in_slices(monkeypatch):
    calls = []
    kernel = kernels.Kernel(lambda start, stop: calls.append((start, stop)), None)
    monkeypatch.setattr(kernels, "COMPILE_WORK", np.inf)
    kernel(100, 4 * kernels.SLICE_WORK)
    assert calls == [(0, 25), (25, 50), (50, 75), (75, 100)]


class Machine:
    """A made-up clock, and a kernel of 100 items that takes `serial_seconds` on one thread."""

    def __init__(self, serial_seconds):
        self.now = 0.0
        self.serial_seconds = serial_seconds
        self.threaded_seconds = None
        self.kernel = kernels.Kernel(self.run_serially, None)
        self.kernel.parallel = self.run_on_threads

    def run_serially(self, start, stop):
        self.now += self.serial_seconds

    def run_on_threads(self, blocks, done):
        self.now += self.threaded_seconds
        done[:] = True

    def time_ratio(self, threaded):
        """The time of many calls over one thread's, if threads take `threaded` times as long."""
        self.threaded_seconds = threaded * self.serial_seconds
        started = self.now
        for _ in range(5_000):
            self.kernel(100, 1e6)
        return (self.now - started) / (5_000 * self.serial_seconds)


@pytest.mark.skipif(threads.most_threads() == 1, reason="it needs threads")
@pytest.mark.parametrize("serial_seconds", [0.002, 0.02], ids=["short stalls", "long stalls"])
def test_threads_are_left_while_they_stall_and_taken_up_again(monkeypatch, serial_seconds):
    machine = Machine(serial_seconds)
    monkeypatch.setattr(kernels, "time", SimpleNamespace(perf_counter=lambda: machine.now))
    monkeypatch.setattr(kernels, "_backoff", kernels.Backoff())
    monkeypatch.setattr(kernels, "COMPILE_WORK", 0)
    assert machine.time_ratio(threaded=0.6) == pytest.approx(0.6)
    assert machine.time_ratio(threaded=5) < 1.2
    assert machine.time_ratio(threaded=0.6) < 0.65


def test_no_kernel_lets_the_compiler_reorder_sums():
    for path in (ROOT / "hclce_fast").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        assert "fastmath" not in [node.arg for node in nodes if isinstance(node, ast.keyword)], path


def test_fits_without_the_compiler():
    code = """
        from hclce_fast import HCLCE, ScalableHCLCE
        from hclce_fast._hclce import eigenvectors
        from hclce_fast._runtime import kernels
        from hclce_fast.datasets import make_ensemble
        eigenvectors.DENSE_ROWS = kernels.PARALLEL_WORK = kernels.COMPILE_WORK = 0
        labels = make_ensemble(50, 6, 3, random_state=0)[0]
        print([kind(3).fit_predict(labels).tolist() for kind in (HCLCE, ScalableHCLCE)])
    """
    labels = make_ensemble(50, 6, 3, random_state=0)[0]
    expected = [kind(3).fit_predict(labels).tolist() for kind in (HCLCE, ScalableHCLCE)]
    assert ast.literal_eval(run_python(code, NUMBA_DISABLE_JIT="1")) == expected
