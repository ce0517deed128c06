"""`ResampledConsensus`, and the scores that stream the consensus matrix."""

import numpy as np
from sklearn.datasets import make_blobs

from hclce_fast import ResampledConsensus, metrics
from hclce_fast.datasets import make_ensemble

from .cases import sizes, warm_up


class Resampling:
    param_names = ("n", "n_nulls")
    params = (sizes(100, 1_000, 10_000), sizes(0, 5))
    timeout = 900

    def setup(self, n: int, n_nulls: int) -> None:
        self.features, self.truth = make_blobs(n, 50, centers=4, random_state=0)
        self.model = ResampledConsensus((2, 6), n_resamples=10, n_nulls=n_nulls)
        self.found = self.model.fit_predict(self.features)

    def time_fit(self, n: int, n_nulls: int) -> None:
        self.model.fit(self.features)

    def peakmem_fit(self, n: int, n_nulls: int) -> None:
        self.model.fit(self.features)

    def track_accuracy(self, n: int, n_nulls: int) -> float:
        return metrics.accuracy(self.truth, self.found)


class ConsensusScores:
    param_names = ("n",)
    params = (sizes(300, 5_000, 100_000),)

    def setup(self, n: int) -> None:
        self.labels, self.truth = make_ensemble(
            n, 25, 4, k=4, missing=0.2, dtype=np.int8, random_state=0
        )
        warm_up(lambda: metrics.pac(self.labels))

    def time_pac(self, n: int) -> None:
        metrics.pac(self.labels)

    def time_item_consensus(self, n: int) -> None:
        metrics.item_consensus(self.labels, self.truth)

    def time_pairwise_ari(self, n: int) -> None:
        metrics.pairwise_ari(self.labels)
