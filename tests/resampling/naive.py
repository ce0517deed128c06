"""Slow, literal twins of the default k-means and of the test against the nulls."""

import numpy as np
from scipy import stats


def squared_distances(points, centres):
    return ((points[:, None] - centres) ** 2).sum(axis=2)


def plus_plus(points, draws):
    """Of the candidates that a row of `draws` picks, take the one that leaves the least inertia."""
    centres = points[[int(draws[0, 0] * len(points))]]
    for row in draws[1:]:
        cumulative = squared_distances(points, centres).min(axis=1).cumsum()
        candidates = points[np.searchsorted(cumulative, row * cumulative[-1])]
        trials = [np.vstack([centres, candidate]) for candidate in candidates]
        centres = min(trials, key=lambda trial: squared_distances(points, trial).min(axis=1).sum())
    return centres


def lloyd(points, centres):
    """The inertia, the centres and the labels after 30 steps."""
    for _ in range(30):
        labels = squared_distances(points, centres).argmin(axis=1)
        centres = np.array([points[labels == c].mean(axis=0) for c in range(len(centres))])
    return ((points - centres[labels]) ** 2).sum(), centres, labels


def k_means(points, k, draws):
    guide = points[:, :k]
    starts = [lloyd(guide, plus_plus(guide, start[:k])) for start in draws]
    _, centres, _ = min(starts, key=lambda start: start[0])
    return lloyd(points, np.pad(centres, ((0, 0), (0, points.shape[1] - guide.shape[1]))))[2]


def p_values(instability, of_nulls):
    own, nulls = np.log(instability**2 + 0.001), np.log(of_nulls**2 + 0.001)

    def statistic(logs):
        standard = (nulls.mean(axis=0) - logs) / nulls.std(axis=0, ddof=1)
        return standard + standard.mean()

    t = stats.ttest_ind([statistic(own)], [statistic(null) for null in nulls]).statistic
    return np.minimum(len(own) * stats.t.sf(t / 1.1, len(nulls) - 1), 1)
