"""`from_runs` on shuffled runs that each lack a tenth of the samples."""

import numpy as np
import pandas as pd

from hclce_fast import from_runs

from .cases import sizes


class FromRuns:
    param_names = ("n", "m")
    params = (sizes(1_000, 25_000, 100_000), sizes(25, 100))

    def setup(self, n: int, m: int) -> None:
        rng = np.random.default_rng(0)
        ids = pd.Index([f"cell{i}" for i in range(n)])
        kept = (rng.permutation(n)[: n - n // 10] for _ in range(m))
        self.runs = [pd.Series(rng.integers(0, 10, len(rows)), ids[rows]) for rows in kept]

    def time_join(self, n: int, m: int) -> None:
        from_runs(self.runs)

    def peakmem_join(self, n: int, m: int) -> None:
        from_runs(self.runs)
