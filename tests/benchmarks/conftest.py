from contextlib import closing

import pytest

from benchmarks import resampling, speed
from benchmarks.measure import Timing


@pytest.fixture
def in_this_process(monkeypatch):
    """Each contender runs once and here, and the i-th takes i seconds. See test_measure.py."""

    def run_once(place, contender):
        with closing(contender.make_job()) as job:
            job.seconds()
            return Timing(float(place), 1, job.peak_gb(), job.clusters())

    def measure(contenders, effort):
        return [run_once(place, contender) for place, contender in enumerate(contenders, 1)]

    monkeypatch.setattr(speed, "measure", measure)
    monkeypatch.setattr(resampling, "measure", measure)
