"""Slow, literal twins of the kernels. The paper's method itself is in docs/paper-in-numpy.md."""

import numpy as np


def membership(column):
    return (column[:, None] == np.unique(column[column >= 0])).astype(float)


def unit_rows(matrix):
    norms = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(norms > 0, norms, 1)


def equation_16(matrix):
    n, k = len(matrix), (matrix + matrix.T) / 2
    return k + (n + k.sum()) / n**2 - k.sum(axis=1, keepdims=True) / n - k.sum(axis=0) / n


def dykstra(matrix):
    current, correction = matrix, 0.0
    for _ in range(200_000):
        shifted = equation_16(current) + correction
        previous, current = current, np.maximum(shifted, 0)
        correction = shifted - current
        if max(abs(current - previous).max(), abs(current.sum(axis=1) - 1).max()) < 1e-11:
            return current
    raise AssertionError("Dykstra's method did not converge")


def alternate(matrix):
    for _ in range(20_000):
        matrix = np.maximum(equation_16(matrix), 0)
    return matrix


def eci(labels):
    """For each base cluster, in the order of `membership`."""
    tables, values = [membership(column) for column in labels.T], []
    for members in np.hstack(tables).T:
        entropy = 0.0
        for table in tables:
            shared = members @ table
            shares = shared[shared > 0] / shared.sum()
            entropy -= (shares * np.log2(shares)).sum()
        values.append(np.exp(-entropy / (0.4 * len(tables))))
    return np.array(values)
