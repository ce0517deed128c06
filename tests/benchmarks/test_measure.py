"""The worker processes. Their jobs give set times, so nothing here depends on the clock."""

import os
import sys
import time
from functools import partial

import numpy as np

from benchmarks.measure import Contender, Effort, measure


class Scripted:
    """A job that notes each call in a file, and says that it took the next of `times`."""

    result = None

    def __init__(self, log, name, times):
        self.log, self.name, self.times = log, name, iter(times)

    def seconds(self):
        with self.log.open("a") as file:
            file.write(self.name)
        seconds = next(self.times)
        if seconds == "hang":
            time.sleep(600)
        if seconds == "die":
            os._exit(3)
        if seconds == "raise":
            raise MemoryError
        return seconds

    def peak_gb(self):
        return 1.5

    def clusters(self):
        return np.array([sys.modules["hclce_fast"].__version__])

    def close(self):
        pass


def contenders(log, **times):
    return [Contender(partial(Scripted, log, name, own)) for name, own in times.items()]


def test_two_checkouts_take_turns(tmp_path):
    (package := tmp_path / "hclce_fast").mkdir()
    (package / "__init__.py").write_text("__version__ = 'other'")
    log = tmp_path / "log"
    quick, slow, long = contenders(log, q=[0.4, 9, 0.1, 9, 0.3], s=[9, 2, 4], L=[30])
    ours, other, single = measure(
        [quick, slow._replace(checkout=tmp_path), long], Effort(repeats=2, warm_up=0)
    )
    assert log.read_text() == "qsL" + "qqs" * 2
    assert (ours.seconds, other.seconds, single.seconds) == (0.2, 3, 30)
    assert (ours.n_calls, single.n_calls, ours.peak_gb) == (2, 1, 1.5)
    assert ours.clusters[0] != other.clusters[0] == "other"


def test_a_failure_does_not_end_the_others(tmp_path):
    jobs = contenders(tmp_path / "log", h=["hang"], d=["die"], r=[1, "raise"], f=[1, 2])
    stray = jobs[-1]._replace(checkout=tmp_path)
    timings = measure([*jobs, stray], Effort(repeats=1, limit=1, warm_up=0))
    assert [timing.failure for timing in timings] == [
        "stopped after 1 s",
        "died with exit code 3",
        "failed with MemoryError",
        None,
        "failed with ImportError",
    ]
    assert np.isnan(timings[0].seconds) and timings[3].seconds == 2
