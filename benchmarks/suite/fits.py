"""Time, peak memory and score, by the public API alone, so that they run across commits."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast.metrics import accuracy

from .cases import ONE_SHOT, ensemble_case, sizes, small_clusters, warm_up


class _Fit:
    kind: Any
    param_names = ("n", "m", "c")
    timeout = 900

    def setup(self, n: int, m: int, c: int) -> None:
        self.labels, self.truth = ensemble_case(n, m, c)
        self.found = warm_up(lambda: self.kind(c).fit_predict(self.labels))

    def time_fit(self, n: int, m: int, c: int) -> None:
        self.kind(c).fit(self.labels)

    def peakmem_fit(self, n: int, m: int, c: int) -> None:
        self.kind(c).fit(self.labels)

    def track_accuracy(self, n: int, m: int, c: int) -> float:
        return accuracy(self.truth, self.found)


class Exact(_Fit):
    kind = HCLCE
    params = (sizes(300, 3_000), sizes(20, 50), sizes(5, 20))


class Scalable(_Fit):
    kind = ScalableHCLCE
    params = (sizes(2_000, 100_000, 1_000_000), sizes(20, 50), sizes(5, 20))


class ManyClusters:
    """Clusters of ten samples, in five runs."""

    param_names = ("n",)
    params = (sizes(2_000, 100_000, 1_000_000),)
    timeout = 900

    def setup(self, n: int) -> None:
        self.labels, self.truth = small_clusters(n)
        self.found = warm_up(lambda: consensus(self.labels))

    def time_consensus(self, n: int) -> None:
        consensus(self.labels)

    def peakmem_consensus(self, n: int) -> None:
        consensus(self.labels)

    def track_accuracy(self, n: int) -> float:
        return accuracy(self.truth, self.found)


class OneShot:
    """A whole process that loads its labels and calls `consensus` once, with a warm cache."""

    param_names = ("n",)
    params = (sizes(2_000, 1_000_000),)
    timeout = 900

    def setup(self, n: int) -> None:
        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name, "labels.npy")
        np.save(path, ensemble_case(n, 20, 10)[0])
        self.command = [sys.executable, "-c", ONE_SHOT, str(path)]
        self.time_script(n)

    def teardown(self, n: int) -> None:
        self.folder.cleanup()

    def time_script(self, n: int) -> None:
        subprocess.run(self.command, check=True)
