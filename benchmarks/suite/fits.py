"""Time, peak memory and score, by the public API alone, so that they run across commits."""

from typing import Any

from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast.metrics import accuracy

from .cases import ensemble_case, sizes, warm_up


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
