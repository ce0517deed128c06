"""The reports on resampling and their asv suite, at a tiny size and without the peers."""

import re
import sys
from functools import partial

import pytest

from benchmarks import resampling
from benchmarks.suite.resampling import Resampling
from hclce_fast import ResampledConsensus


@pytest.mark.filterwarnings("ignore:.*no resample")
@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_every_report(capsys, monkeypatch):
    def small(k=(2, 4), clusterer=None, **options):
        return ResampledConsensus(k, clusterer, n_resamples=3, n_nulls=0)

    monkeypatch.setattr(resampling, "ResampledConsensus", small)
    monkeypatch.setattr(resampling, "N_RESAMPLES", 3)
    monkeypatch.setattr(resampling, "Parallel", partial(resampling.Parallel, backend="sequential"))
    monkeypatch.setattr(resampling, "in_new_process", lambda call, *arguments: call(*arguments))
    monkeypatch.setenv("PATH", "")  # hides R
    options = ["--rows", "60", "--data-sets", "1", "--repeats", "1"]
    resampling.main(["choice", "overhead", "peers", "size", *options])
    printed = capsys.readouterr().out
    assert "Gaussians: 0 of 1 right" in printed and "mixtures: 1 of 1 right" in printed
    assert printed.count("ratio") == 2 and "60 rows: ResampledConsensus" in printed
    assert re.search(r"60 x 50: [\d.]+ s, [\d.]+ GB, k = 4", printed)


def test_the_suite_finds_its_clusters():
    suite = Resampling()
    suite.setup(100, 0)
    assert suite.track_accuracy(100, 0) == 1
