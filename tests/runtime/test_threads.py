"""How many of Numba's threads a kernel gets: under `n_jobs`, a CPU quota, and across a fork."""

import os

import numba
import pytest

from hclce_fast._runtime import limits, threads

from ..helpers import run_python


@pytest.fixture
def set_quotas(tmp_path, monkeypatch):
    """Puts the process in the cgroup /pod/container of a host with 64 CPUs."""
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    pool = {"n_threads": 64}
    monkeypatch.setattr(numba, "get_num_threads", lambda: pool["n_threads"])
    monkeypatch.setattr(numba, "set_num_threads", lambda n: pool.update(n_threads=n))

    def write(version, pod, container):
        controllers = "cpu,cpuacct" if version == 1 else ""
        file_system = f"cgroup cgroup rw,{controllers}" if version == 1 else "cgroup2 cgroup2 rw"
        (tmp_path / "cgroup").write_text(f"3:cpuset:/other\n2:{controllers}:/pod/container\n")
        (tmp_path / "mountinfo").write_text(f"36 32 0:33 / {tmp_path} rw - {file_system}\n")
        for name, cpus in {"pod": pod, "pod/container": container}.items():
            folder = tmp_path / name
            folder.mkdir()
            quota = None if cpus is None else int(cpus * 50_000)
            if version == 1:
                (folder / "cpu.cfs_quota_us").write_text(f"{quota or -1}\n")
                (folder / "cpu.cfs_period_us").write_text("50000\n")
            else:
                (folder / "cpu.max").write_text(f"{quota or 'max'} 50000\n")

    threads.most_threads.cache_clear()
    yield write
    threads.most_threads.cache_clear()


def threads_granted(n_jobs):
    with threads.limit_threads(n_jobs), threads.claim_pool(True) as n_threads:
        assert n_threads in (1, numba.get_num_threads())
        return n_threads


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "pod, container, expected",
    [(None, None, 64), (None, 4, 4), (3, 8, 3), (None, 2.5, 3), (None, 0.2, 1), (100, None, 64)],
)
def test_the_tightest_quota_bounds_the_threads(set_quotas, version, pod, container, expected):
    set_quotas(version, pod, container)
    assert threads_granted(None) == expected
    assert numba.get_num_threads() == 64


def test_n_jobs_counts_within_the_quota(set_quotas):
    set_quotas(2, None, 4)
    expected = {1: 1, 2: 2, 9: 4, -1: 4, -2: 3, -9: 1}
    assert {n_jobs: threads_granted(n_jobs) for n_jobs in expected} == expected
    with threads.limit_threads(2):
        assert threads_granted(None) == 2


def test_without_cgroups_the_pool_is_the_bound(set_quotas):
    assert threads_granted(None) == 64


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
