"""The BLAS limit across threads."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from hclce_fast._runtime import threads

from ..helpers import run_python


class PerThreadBlas(threading.local):
    """As OpenBLAS is when it is built on OpenMP."""

    filepath = "libblas.so"
    num_threads = 2

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture(params=["installed", "per thread"])
def blas(request, monkeypatch):
    """A function that gives the calling thread's BLAS limits, which start at two."""
    if request.param == "per thread":
        libraries = [PerThreadBlas()]
        controller = SimpleNamespace(lib_controllers=libraries, limit=contextlib.nullcontext)
        monkeypatch.setattr("hclce_fast._runtime.threads._blas", lambda: controller)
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
            assert inside(lambda: threads.limit_threads(None)) == {1}
            other.submit(inside, lambda: threads.limit_threads(None)).result()
            assert blas() == {2}


def test_a_blas_that_is_loaded_after_the_first_fit_is_held_too():
    code = """
        from threadpoolctl import threadpool_info, threadpool_limits
        from hclce_fast._runtime.threads import limit_threads
        def limits():
            return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        with limit_threads(None):
            pass
        import scipy.linalg
        threadpool_limits(2)
        with limit_threads(None):
            print(limits())
        print(limits())
    """
    assert run_python(code) == "{1}\n{2}\n"
