"""The cases as pytest-benchmark tests: `make bench`."""

from contextlib import closing

import numpy as np
import pytest

from .suite.cases import CASES, SMALLEST


def one_of_each_job():
    """The name of the first case of each kind of job."""
    names = {}
    for name, case in CASES.items():
        names.setdefault(case.job, name)
    return list(names.values())


@pytest.mark.parametrize("name", one_of_each_job() if SMALLEST else CASES)
def test_case(benchmark, name):
    with closing(CASES[name].start()) as job:
        benchmark.pedantic(job.run, setup=job.reset, rounds=3)
        assert job.result is not None
        clusters = job.clusters()
    if clusters is not None:
        benchmark.extra_info["ARI"] = job.data.ari(clusters)
        first_run = np.load(job.data.path, mmap_mode="r")[:, 0]
        is_feature = first_run.dtype.kind == "f"
        assert benchmark.extra_info["ARI"] > (0.99 if is_feature else job.data.ari(first_run))
