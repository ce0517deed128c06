"""Algorithm 1: the weighted evidence of orders 1 to 3, without any A matrix."""

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._linalg.tiled import TiledMatrix
from .first_order import CoAssociation
from .hadamard import Hadamard
from .intersection import ClusterIntersection

MAX_ROUNDS = 100
WEIGHT_TOLERANCE = 1e-6
MIXED_ROUNDS = 4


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
    if order == 2:
        return ClusterIntersection(ensemble)
    return Hadamard(ensemble)


def learn_weights(
    evidence: Evidence, target: TiledMatrix, tolerance: float = WEIGHT_TOLERANCE
) -> Weighting:
    """Algorithm 1: alternate Eq. 10 and Eq. 12, from equal weights. S_hat is left in `target`."""
    weights = np.full(evidence.n_weights, evidence.n_weights**-0.5)
    mixing = AndersonMixing()
    for n_iter in range(1, MAX_ROUNDS + 1):
        traces = evidence.sweep(weights, target.values)  # Eq. 10
        if not traces.any():  # no sample has two labels
            return Weighting(weights, n_iter, converged=True)
        updated = traces / np.linalg.norm(traces)  # Eq. 12
        converged = bool(np.abs(updated - weights).max() < tolerance)
        if converged or n_iter == MAX_ROUNDS:
            break
        weights = mixing.extrapolate(weights, updated)
    return Weighting(weights, n_iter, converged)


class AndersonMixing:
    """Reaches the same weights in fewer rounds, by extrapolating from the last few.

    Without it, `HCLCE` on 100 partitions of 714 distinct rows takes 1.3 times as long.
    """

    def __init__(self) -> None:
        self._updates: deque[np.ndarray] = deque(maxlen=MIXED_ROUNDS)
        self._moves: deque[np.ndarray] = deque(maxlen=MIXED_ROUNDS)

    def extrapolate(self, weights: np.ndarray, updated: np.ndarray) -> np.ndarray:
        """The weights for the next round, given that this one took `weights` to `updated`."""
        move = updated - weights
        self._updates.append(updated)
        self._moves.append(move)
        move_changes = move - np.array(self._moves)[:-1]
        update_changes = updated - np.array(self._updates)[:-1]
        # The mixture of the rounds whose move would be least.
        shares, *_ = np.linalg.lstsq(move_changes.T, move, rcond=1e-10)
        guess = updated - shares @ update_changes
        is_far = np.abs(guess - updated).max() > np.abs(move).max()
        if is_far or guess.min() < 0:
            return updated
        return guess / np.linalg.norm(guess)
