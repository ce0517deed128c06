"""A few rows that stand for all the others."""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .weighted import Ensemble

STRIP = 256  # rows compared at a time
BATCH_SHARE = 0.2  # each batch adds this share to the landmarks so far


class Landmarks(NamedTuple):
    rows: np.ndarray
    nearest: np.ndarray  # the landmark that each row of the ensemble is counted with


@compiled
def _find_nearest(
    start: int,
    stop: int,
    strips: np.ndarray,
    landmarks: np.ndarray,
    first: int,
    best: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Update each row's most agreements with any landmark. Byte 0 is missing, and never agrees."""
    _, m, width = strips.shape
    agreed = np.empty(width, np.int16)
    for s in range(start, stop):
        for k in range(len(landmarks)):
            for t in range(width):
                agreed[t] = 0
            for j in range(0, m, 4):  # m is padded; four bytes are added up before they widen
                a, b, c, d = (
                    landmarks[k, j],
                    landmarks[k, j + 1],
                    landmarks[k, j + 2],
                    landmarks[k, j + 3],
                )
                for t in range(width):
                    pair = np.uint8(strips[s, j, t] == a) + np.uint8(strips[s, j + 1, t] == b)
                    other = np.uint8(strips[s, j + 2, t] == c) + np.uint8(strips[s, j + 3, t] == d)
                    agreed[t] += np.uint8(pair + other)
            for t in range(width):
                nearest[s, t] += (first + k - nearest[s, t]) * (agreed[t] > best[s, t])
                best[s, t] = agreed[t] if agreed[t] > best[s, t] else best[s, t]


@parallel(_find_nearest)
def find_nearest(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _find_nearest(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def draw_landmarks(ensemble: Ensemble, n_landmarks: int, seed: int) -> Landmarks:
    """Draw in growing batches, with a chance of weight times squared distance to the nearest.

    The distance counts a row's labels that the landmark does not share. Labels are compared as
    bytes, so two clusters of a partition with over 254 may pass for one here, and only here.
    """
    u, m = ensemble.clusters.shape
    byte_of = np.append(np.arange(ensemble.n_base_clusters) % 254 + 1, 0).astype(np.uint8)
    table = np.pad(byte_of[ensemble.clusters], ((0, -u % STRIP), (0, -m % 4)))
    strips = table.reshape(-1, STRIP, table.shape[1]).swapaxes(1, 2).copy()
    labelled = (strips > 0).sum(axis=1, dtype=np.int16).ravel()[:u]
    best = np.full((len(strips), STRIP), -1, np.int16)
    nearest = np.zeros(best.shape, np.int32)
    rng, chances, rows = np.random.default_rng(seed), ensemble.counts, np.empty(0, np.int64)
    while len(rows) < n_landmarks:
        size = min(1 + int(BATCH_SHARE * len(rows)), n_landmarks - len(rows))
        totals = np.cumsum(chances)
        batch = np.unique(np.searchsorted(totals, (1 - rng.random(size)) * totals[-1]))
        drawn = np.where(table[batch] > 0, table[batch], np.uint8(255))
        find_nearest(
            len(strips), table.size * len(batch) / 8, strips, drawn, len(rows), best, nearest
        )
        rows = np.append(rows, batch)
        chances = ensemble.counts * (np.square(labelled - best.ravel()[:u], dtype=float) + 0.1)
        chances[rows] = 0.0
    nearest = nearest.ravel()[:u]
    nearest[rows] = np.arange(n_landmarks)
    return Landmarks(rows, nearest)
