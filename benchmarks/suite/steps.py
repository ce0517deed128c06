"""Single steps of the paper's method. The last two are private, and may not suit other versions."""

from typing import Any

import numpy as np

import hclce_fast

from .jobs import Job


class Step(Job):
    def clusters(self) -> None:
        return None


class Weights(Step):
    """Algorithm 1 for one order."""

    def call(self) -> Any:
        return hclce_fast.order_matrix(self.labels, self.options["order"])


class Projection(Step):
    """Eq. 13 without a penalty, on the S_hat of order 1."""

    def prepare(self) -> None:
        from hclce_fast._hclce.tiled import TiledMatrix

        evidence, _ = hclce_fast.order_matrix(self.data.labels(), 1)
        self.target = TiledMatrix(np.ones(len(evidence)))
        self.target.write(evidence)
        self.target.symmetrise()

    def call(self) -> Any:
        from hclce_fast._hclce.projection import project

        no_embedding = np.empty((len(self.target.counts), 0))
        return project(self.target, no_embedding)


class Eigenvectors(Projection):
    """Eq. 18 on that projection, for c vectors beyond those that its components give."""

    def prepare(self) -> None:
        super().prepare()
        self.matrix = super().call().matrix
        n_components = self.matrix.components().max() + 1
        self.n_vectors = n_components + self.n_clusters

    def call(self) -> np.ndarray:
        from hclce_fast._hclce.eigenvectors import lowest_eigenvectors

        return lowest_eigenvectors(self.matrix, self.target.counts, self.n_vectors, seed=0)
