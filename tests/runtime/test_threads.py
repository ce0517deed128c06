"""The BLAS limit across threads, and Numba's pool across a fork."""

import contextlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from hclce_fast._runtime import threads

from ..helpers import run_python


class PerThreadBlas(threading.local):
    """As OpenBLAS is when it is built on OpenMP."""

    num_threads = 2

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture(params=["installed", "per thread"])
def blas(request, monkeypatch):
    """A function that gives the calling thread's BLAS limits, which start at two."""
    if request.param == "per thread":
        libraries = [PerThreadBlas()]
        monkeypatch.setattr(threads._blas(), "lib_controllers", libraries)
        monkeypatch.setattr(threads._blas(), "limit", contextlib.nullcontext)
    else:
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    # The limit is set from a thread that ends, so that this one does not own it.
    before = ThreadpoolController().info()
    with ThreadPoolExecutor(1) as other:
        other.submit(threadpool_limits, 2, "blas").result()
    yield lambda: {library.num_threads for library in libraries}
    with ThreadPoolExecutor(1) as other:
        other.submit(threadpool_limits, before).result()


def test_every_overlap_of_two_fits_holds_blas_at_one_and_restores_it(blas):
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        for order in [order for order in product((a, b), repeat=4) if order.count(a) == 2]:
            fitting = {}
            for thread in order:
                if thread in fitting:
                    thread.submit(fitting.pop(thread).close).result()
                else:
                    fitting[thread] = fit = contextlib.ExitStack()
                    thread.submit(fit.enter_context, threads.limit_threads(None)).result()
                assert all(thread.submit(blas).result() == {1} for thread in fitting)
            assert a.submit(blas).result() == b.submit(blas).result() == {2}


@pytest.mark.parametrize("blas", ["installed"], indirect=True)
def test_fits_and_the_users_own_limits_work_from_any_thread(blas):
    def inside(limit):
        with limit():
            return blas()

    with ThreadPoolExecutor(1) as other:
        assert inside(lambda: threads.limit_threads(None)) == {1}
        assert other.submit(inside, lambda: threadpool_limits(1)).result() == {1}
        with threadpool_limits(2):
            assert other.submit(inside, lambda: threads.limit_threads(None)).result() == {1}
            assert blas() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    "before_fork, child_threads",
    [("fill(out)", 1), ("fill(out); use_pool()", 1), ("", 2)],
    ids=["imported after", "imported before", "no pool yet"],
)
def test_a_forked_child_stays_off_an_inherited_pool(before_fork, child_threads):
    code = f"""
        import os, numba, numpy as np
        out = np.zeros(9)
        @numba.njit(parallel=True)
        def fill(out):
            for i in numba.prange(len(out)):
                out[i] = i
        def use_pool():
            from hclce_fast._runtime.threads import claim_pool
            with claim_pool(True) as n_threads:
                if n_threads > 1:
                    fill(out)
                return n_threads
        {before_fork}
        if os.fork() == 0:
            os._exit(use_pool())
        print(os.waitstatus_to_exitcode(os.wait()[1]), use_pool())
    """
    assert run_python(code, NUMBA_NUM_THREADS="2") == f"{child_threads} 2\n"
