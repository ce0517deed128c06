"""Algorithm 1: the weighted evidence of orders 1 to 3, without any A matrix."""

from typing import NamedTuple, Protocol

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.tiled import TiledMatrix
from .first_order import CoAssociation
from .hadamard import Hadamard
from .intersection import ClusterIntersection

MAX_ROUNDS = 100
TOLERANCE = 1e-6
MEMORY = 3


class Evidence(Protocol):
    """The matrices A_k of one order, known only through their weighted sum D."""

    n_weights: int

    def sweep(self, weights: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write S_hat (Eq. 10) to the `values` of a `TiledMatrix`.

        Returns every b_k = <A_k, S_hat> (Eq. 11), up to a common factor.
        """


class Weighting(NamedTuple):
    """The result of Algorithm 1."""

    weights: np.ndarray
    n_iter: int
    converged: bool


def evidence_of(order: int, ensemble: Ensemble) -> Evidence:
    """The evidence of order 1, 2 or 3."""
    if order == 1:
        return CoAssociation(ensemble)
    return ClusterIntersection(ensemble) if order == 2 else Hadamard(ensemble)


def _extrapolate(history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mixing of the last rounds, which reaches the same weights in fewer of them."""
    before, after = map(np.array, zip(*history, strict=True))
    moves = after - before
    mixture = np.linalg.lstsq((moves[-1] - moves[:-1]).T, moves[-1], rcond=1e-10)[0]
    guess = after[-1] - mixture @ (after[-1] - after[:-1])
    if guess.min() < 0 or np.abs(guess - after[-1]).max() > np.abs(moves[-1]).max():
        return after[-1]  # too far to trust
    return guess / np.linalg.norm(guess)


def learn_weights(
    evidence: Evidence, target: TiledMatrix, tolerance: float = TOLERANCE
) -> Weighting:
    """Algorithm 1: alternate Eq. 10 and Eq. 12, from equal weights. S_hat is left in `target`."""
    weights = np.full(evidence.n_weights, evidence.n_weights**-0.5)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for n_iter in range(1, MAX_ROUNDS + 1):
        traces = evidence.sweep(weights, target.values)
        result = Weighting(weights, n_iter, converged=True)
        if not traces.any():  # no sample has two labels
            return result
        updated = traces / np.linalg.norm(traces)
        if np.abs(updated - weights).max() < tolerance:
            return result
        history = [*history[-MEMORY:], (weights, updated)]
        weights = _extrapolate(history)
    return result._replace(converged=False)
