"""The paper's method on the landmarks."""

import importlib

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._hclce.algorithms import Solution, solve_scale_free
from .._hclce.penalty import Settings
from .._runtime.threads import limit_threads
from . import plan
from .cut import Cut


def solve_published(rows: Ensemble, k: int, seed: int, rough: bool) -> tuple[Solution, np.ndarray]:
    """All four orders under the flat fusion, and each row's place in that solution."""
    settings = Settings(k, fusion="flat", seed=seed, rough=rough)
    # SciPy brings its own BLAS, which the fit's limit on threads has missed if it is loaded now.
    importlib.import_module("scipy.linalg")
    with limit_threads(None):
        solution, _, row_of = solve_scale_free(rows, settings)
    return solution, row_of


def published_labels(landmarks: Ensemble, cut: Cut, seed: int) -> np.ndarray:
    """Algorithms 1 to 3, without the strays and rare classes of the `cut`, which they would misuse.

    A rare class keeps its cluster, and a stray follows the cluster that took it in.
    """
    shares = np.bincount(cut.labels, landmarks.counts)
    is_rare = shares < plan.FLOOR / len(shares)
    is_solved = ~(cut.strays | is_rare[cut.labels])
    solved = landmarks.take(is_solved, landmarks.counts[is_solved])
    n_solved = int(np.count_nonzero(~is_rare))
    solution, row_of = solve_published(solved, n_solved, seed, rough=True)
    found = solution.fused.labels[row_of]

    votes = np.zeros((len(shares), n_solved))
    np.add.at(votes, (cut.labels[is_solved], found), solved.counts)
    successors = np.where(is_rare, n_solved + np.arange(len(shares)), votes.argmax(axis=1))
    labels = successors[cut.labels]
    labels[is_solved] = found
    return labels
