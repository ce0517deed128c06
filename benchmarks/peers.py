"""Other people's ways to a consensus, as jobs."""

import numpy as np

from .suite.jobs import Job


class CcHBGF(Job):
    """The fastest peer, with its defaults."""

    def prepare(self) -> None:
        from ccHBGF import find_consensus  # of the `peers` extra

        super().prepare()
        self.find_consensus = find_consensus

    def call(self) -> np.ndarray:
        return self.find_consensus(self.labels, self.n_clusters, random_state=0)


class DenseRecipe(Job):
    """What people write today: a float32 co-association matrix, then SciPy's average link."""

    def call(self) -> np.ndarray:
        from scipy.cluster.hierarchy import fcluster, linkage
        from scipy.spatial.distance import squareform

        members = np.hstack([run[:, None] == np.unique(run) for run in self.labels.T], dtype="f4")
        distances = squareform(members @ members.T, checks=False)
        np.subtract(self.labels.shape[1], distances, out=distances)
        return fcluster(linkage(distances, "average"), self.n_clusters, "maxclust")


class Literal(Job):
    """The paper as docs/paper-in-numpy.md has it."""

    def prepare(self) -> None:
        from docs.literal import paper

        super().prepare()
        self.paper = paper

    def call(self) -> np.ndarray:
        fused = self.paper.hclce(self.labels, self.n_clusters)[-1]
        return self.paper.components(fused)[1]
