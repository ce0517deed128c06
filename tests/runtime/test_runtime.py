"""Threads, processes, signals, caches and pickles."""

import contextlib
import pickle

import joblib
import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from hclce_fast._runtime import kernels, threads
from hclce_fast.datasets import make_ensemble

from ..helpers import run_python

SETUP = """
import numpy as np
from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast._runtime import kernels
from hclce_fast.datasets import make_ensemble
kernels.COMPILE_WORK = 0
labels = make_ensemble(1200, 12, 5, random_state=0)[0]
def fit(_=None):
    return [kind(5).fit(labels).confidence_.tolist() for kind in (HCLCE, ScalableHCLCE)]
"""


@pytest.fixture(scope="module")
def labels():
    return make_ensemble(1200, 12, 5, random_state=0)[0]


def test_thread_count_changes_no_bit(estimator, labels, always_parallel):
    one, two = (estimator(5, n_jobs=n_jobs).fit(labels) for n_jobs in (1, 2))
    assert np.array_equal(one.labels_, two.labels_)
    assert np.array_equal(one.confidence_, two.confidence_)
    if hasattr(one, "linkage_"):
        assert np.array_equal(one.linkage_, two.linkage_)
    else:
        assert (one.consensus_matrix() != two.consensus_matrix()).nnz == 0


def test_new_processes_joblib_workers_and_pickles_agree(estimator, labels):
    model = estimator(5).fit(labels)
    for other in joblib.Parallel(2)(joblib.delayed(estimator(5).fit)(labels) for _ in range(2)):
        assert np.array_equal(other.confidence_, model.confidence_)
        assert np.array_equal(pickle.loads(pickle.dumps(other)).predict(labels), model.labels_)


@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_four_threads_and_a_forked_child(layer):
    code = """
import multiprocessing, numba
from concurrent.futures import ThreadPoolExecutor
expected = fit()
assert numba.threading_layer()
assert list(ThreadPoolExecutor(4).map(fit, range(4))) == [expected] * 4
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(fit).get(200) == expected)
"""
    assert run_python(SETUP + code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2") == "True\n"


def test_n_jobs_bounds_threads_and_restores_them(estimator, labels, always_parallel, monkeypatch):
    def blas():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    claim_pool = kernels.claim_pool

    @contextlib.contextmanager
    def watched(wanted):
        with claim_pool(wanted) as n_threads:
            if not seen:
                assert blas() == {1}
            seen.append(n_threads)
            yield n_threads

    monkeypatch.setattr(kernels, "claim_pool", watched)
    before = (numba.get_num_threads(), blas())
    estimator(5, n_jobs=1).fit(labels)
    assert set(seen) == {1}
    estimator(5, n_jobs=2).fit(labels)
    assert max(seen) == min(2, threads.most_threads())
    with pytest.raises(ValueError, match="distinct"):
        estimator(9999, n_jobs=1).fit(labels)
    assert (numba.get_num_threads(), blas()) == before


def test_a_fit_works_on_the_own_cache_of_a_numba_that_we_have_not_tested(tmp_path):
    code = """
        import numba
        numba.__version__ = "0.999.0"
        from numba.core import event
        from hclce_fast import consensus
        with event.install_recorder("numba:compile") as compiled:
            found = consensus([[0, 0, 5], [0, 0, 5], [0, 0, 6], [1, 1, 7], [1, 2, 7]], 2)
        print(found, bool(compiled.buffer))
    """
    printed = [run_python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert printed == ["[0 0 0 1 1] True\n", "[0 0 0 1 1] False\n"]
    assert {path.suffix for path in tmp_path.glob("*/*")} == {".nbi", ".nbc"}


def test_import_starts_no_pool_and_loads_no_extra():
    code = """
        import sys, hclce_fast
        from numba.np.ufunc import parallel
        extras = {"matplotlib", "dask", "pymetis", "openpyxl"}
        print(parallel._is_initialized, extras & set(sys.modules))
    """
    assert run_python(code) == "False set()\n"


def test_progress_bar(estimator, clear, capsys):
    estimator(3).fit(clear[0])
    assert capsys.readouterr() == ("", "")
    estimator(3, verbose=True).fit(clear[0])
    out, err = capsys.readouterr()
    assert not out and "counting labels" in err and "100%" in err


def test_warnings_point_at_the_callers_line(estimator, clear):
    labels = np.vstack([clear[0], np.full(clear[0].shape[1], -1)])
    with pytest.warns(UserWarning) as caught:
        estimator(3).fit(labels)
    assert {warning.filename for warning in caught} == {__file__}
