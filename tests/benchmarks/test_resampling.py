"""The reports on resampling and their asv suite, at a tiny size and without the peers."""

import re
import sys

import numpy as np
import pytest

from benchmarks import resampling
from benchmarks.suite.resampling import Resampling
from hclce_fast import ResampledConsensus


@pytest.mark.filterwarnings("ignore:.*no resample")
@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
def test_every_report(capsys, monkeypatch, tmp_path):
    def small(k=(2, 4), clusterer=None, **options):
        return ResampledConsensus(k, clusterer, n_resamples=8, n_nulls=0)

    monkeypatch.setattr(resampling, "ResampledConsensus", small)
    monkeypatch.setattr(resampling, "N_RESAMPLES", 3)
    monkeypatch.setattr(resampling, "in_new_process", lambda call, *arguments: call(*arguments))
    monkeypatch.setenv("PATH", "")  # hides R
    options = ["--rows", "60", "--data-sets", "1", "--repeats", "1", "--seeds", "2"]
    truth = np.arange(60) % 3
    features = np.random.default_rng(0).normal(20 * np.eye(3)[truth])
    np.savez(tmp_path / "three.npz", features=features, truth=truth)
    options += ["--features", str(tmp_path), "--shapes", "60", "5"]
    resampling.main(["choice", "classics", "real", "speed", "overhead", "peers", "size", *options])
    printed = capsys.readouterr().out
    assert "Gaussians: 0 of 1 right" in printed and "mixtures: 1 of 1 right" in printed
    assert "three: 3 classes, k [3, 3], ARI 1.00" in printed and "wine, k up to 10" in printed
    assert re.search(r"60 x 5: \[[\d. ]+\] s", printed)
    assert printed.count("ratio") == 2 and "60 rows: ResampledConsensus" in printed
    assert re.search(r"60 x 50: [\d.]+ s, [\d.]+ GB, k = 4", printed)


def test_the_suite_finds_its_clusters():
    suite = Resampling()
    suite.setup(100, 0)
    assert suite.track_accuracy(100, 0) == 1
