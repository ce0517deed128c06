"""The distribution F of the consensus matrix over pairs of samples, and its scores."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .matrix import ConsensusMatrix

AMBIGUOUS = 0.1, 0.9  # the default bounds of PAC


class Distribution(NamedTuple):
    """The distinct values of M in ascending order, and the number of pairs that have each."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, matrix: ConsensusMatrix, seed: int, most_exact: int) -> "Distribution":
        if matrix.n_samples < 2:
            raise ValueError("The labels have 1 sample, and a pair needs 2.")
        batches = matrix.pair_values(np.arange(matrix.n_samples), seed, most_exact)
        tallies = [np.unique_counts(batch) for batch in batches]
        all_values = np.concatenate([tally.values for tally in tallies])
        all_counts = np.concatenate([tally.counts for tally in tallies])
        values, places = np.unique(all_values, return_inverse=True)
        return cls(values, np.bincount(places, all_counts))

    def _mean(self, per_value: np.ndarray) -> float:
        return float(np.average(per_value, weights=self.counts))

    def cdf(self) -> np.ndarray:
        """F at each of `values`."""
        return np.cumsum(self.counts) / self.counts.sum()

    def pac(self, lower: float = AMBIGUOUS[0], upper: float = AMBIGUOUS[1]) -> float:
        """F(upper) - F(lower). The bounds are rounded as M is, so that 1 run in 10 equals 0.1."""
        is_ambiguous = (self.values > np.float32(lower)) & (self.values <= np.float32(upper))
        return self._mean(is_ambiguous)

    def area(self) -> float:
        """The area under F from 0 to 1, which is 1 minus the mean of M."""
        return 1 - self._mean(self.values)

    def entropy(self) -> float:
        """The mean of -M ln M - (1 - M) ln(1 - M)."""
        together = self.values.astype(float)
        return self._mean(entr(together) + entr(1 - together))
