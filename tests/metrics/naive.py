"""Slow, literal twins of the scores of a table of labels, in which -1 is missing."""

import numpy as np


def consensus_matrix(labels):
    both = (labels[:, None] >= 0) & (labels >= 0)
    together = both & (labels[:, None] == labels)
    return together.sum(axis=2) / np.maximum(both.sum(axis=2), 1)


def pair_values(labels):
    return consensus_matrix(labels)[np.triu_indices(len(labels), 1)]


def pac(labels, lower=0.1, upper=0.9):
    values = pair_values(labels)
    return np.mean(values <= upper) - np.mean(values <= lower)


def entropy(labels):
    values = pair_values(labels)
    unsure = values[(values > 0) & (values < 1)]
    return -np.sum(unsure * np.log(unsure) + (1 - unsure) * np.log(1 - unsure)) / len(values)


def area(labels):
    """Monti's sum of rectangles under the distribution function."""
    values = pair_values(labels)
    steps = np.unique([0, *values, 1])
    return sum((b - a) * np.mean(values <= a) for a, b in zip(steps, steps[1:], strict=False))


def _mean(values):
    return np.mean(values) if len(values) else np.nan


def item_consensus(labels, clusters):
    matrix, samples = consensus_matrix(labels), np.arange(len(labels))
    names = np.unique(clusters[clusters >= 0])
    return np.array(
        [[_mean(matrix[i, (clusters == c) & (samples != i)]) for c in names] for i in samples]
    )


def cluster_consensus(labels, clusters):
    names = np.unique(clusters[clusters >= 0])
    return np.array([_mean(pair_values(labels[clusters == c])) for c in names])
