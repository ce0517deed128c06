"""From the landmarks' clusters to a rule for every row."""

import numpy as np
from scipy import sparse

from .._ensemble.agreement import retention
from .._ensemble.labelling import Profiles
from .._ensemble.weighted import Ensemble

CUT_SLACK = 1.1


def _cut(overlaps: sparse.csr_array) -> float:
    return 1 - float(np.average(retention(overlaps), weights=overlaps.sum(axis=0)))


def refine(
    sample: Ensemble,
    profiles: Profiles,
    weights: np.ndarray,
    landmark_rows: np.ndarray,
    n_rounds: int,
) -> tuple[Profiles, np.ndarray] | None:
    """Classification EM on the whole sample: the new rule and its labels, or None if it harms.

    It sharpens the borders that a few hundred landmarks only sketch. But likelihood also lets
    small clusters eat into a wide one, which shows as a jump in the cut.
    """
    n_clusters = profiles.n_labels
    labels = profiles.label(*sample.packed)[0]
    overlaps = sample.overlaps(labels, n_clusters)
    if not overlaps.sum(axis=0).all():
        return None
    limit = CUT_SLACK * _cut(overlaps)
    for _ in range(n_rounds):
        profiles = Profiles.by_likelihood(overlaps)
        labels = profiles.label(*sample.packed)[0]
        if len(np.unique(labels[landmark_rows])) < n_clusters:
            return None
        overlaps = sample.overlaps(labels, n_clusters)
    if _cut(overlaps) > limit:
        return None
    return profiles.with_confidence_of(Profiles.by_cosine(overlaps, weights)), labels
