"""Threads, processes, signals, caches and pickles."""

import pickle
import shutil

import joblib
import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from hclce_fast._runtime import kernels
from hclce_fast.datasets import make_ensemble

from ..helpers import ROOT, run_python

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

    seen, before = [], (numba.get_num_threads(), blas())
    real_blocks, real_label = kernels._blocks, estimator._label
    monkeypatch.setattr(kernels, "_blocks", lambda *a: seen.append(a[2]) or real_blocks(*a))
    monkeypatch.setattr(
        estimator, "_label", lambda *a, **k: seen.append(blas()) or real_label(*a, **k)
    )
    estimator(5, n_jobs=1).fit(labels)
    assert seen == [{1}]
    estimator(5, n_jobs=2).fit(labels)
    assert seen[1] == 2 or numba.config.NUMBA_NUM_THREADS == 1
    with pytest.raises(ValueError, match="distinct"):
        estimator(9999, n_jobs=1).fit(labels)
    assert (numba.get_num_threads(), blas()) == before


def test_without_a_writable_cache(tmp_path):
    # Root may write anywhere, so files stand where each cache folder would go.
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "hclce_fast", tmp_path / "hclce_fast", ignore=ignore)
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(package / "__pycache__" / "cache")
    code = """
        import os, hclce_fast as h
        assert h.__file__.startswith(os.getcwd())
        labels = [[0, 0], [0, 0], [1, 1]]
        print([k(2).fit_predict(labels).tolist() for k in (h.HCLCE, h.ScalableHCLCE)])
    """
    printed = run_python(code, tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked, NUMBA_CACHE_DIR="")
    assert printed == "[[0, 0, 1], [0, 0, 1]]\n" and not list(tmp_path.rglob("*.nbi"))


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
