"""The test against no clusters: one Gaussian with the data's mean and covariance, as in M3C."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._clusterers import draw_subset
from .._runtime.progress import stage
from .runs import Plan, make_runs
from .scores import Scores, score_runs

TEST_SAMPLES = 2_000  # larger data is tested on a random subset, so the test's cost is bounded
TEST_SAMPLES_PER_CLUSTER = 20  # in a resample of that subset, if that makes it larger
ENTROPY_FLOOR = 0.001  # added before the logarithm, as a perfectly stable k has entropy 0
LEAST_SPREAD = 0.01  # of the nulls' log entropies, which may all be equal


class Gaussian(NamedTuple):
    """The data's principal axes, as rows, and the standard deviation along each."""

    mean: np.ndarray
    axes: np.ndarray
    deviations: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray) -> "Gaussian":
        mean = features.mean(axis=0, dtype=float)
        decomposition = np.linalg.svd(features - mean, full_matrices=False)
        return cls(mean, decomposition.Vh, decomposition.S / np.sqrt(len(features) - 1))

    def draw(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        components = rng.standard_normal((n_samples, len(self.deviations))) * self.deviations
        return components @ self.axes + self.mean


class NullTest(NamedTuple):
    """The scores of the tested samples, and those of as many samples from each null."""

    n_samples: int
    observed: Scores
    nulls: Scores  # each of shape (n_nulls, n_ks)

    def gains(self) -> np.ndarray:
        """The nulls' mean log entropy minus the data's, for each k."""
        return _log_entropy(self.nulls).mean(axis=0) - _log_entropy(self.observed)

    def p_values(self) -> np.ndarray:
        """The chance that one more null gains as much, times the number of k (Bonferroni).

        A few nulls cannot be counted to a small p-value, so their log entropies are taken as
        normal, which makes the gain follow Student's t.
        """
        nulls = _log_entropy(self.nulls)
        n_nulls, n_ks = nulls.shape
        spread = np.maximum(nulls.std(axis=0, ddof=1), LEAST_SPREAD)
        t = self.gains() / (spread * np.sqrt(1 + 1 / n_nulls))
        return np.minimum(n_ks * stats.t.sf(t, n_nulls - 1), 1.0)


def _log_entropy(scores: Scores) -> np.ndarray:
    return np.log(scores["entropy"] + ENTROPY_FLOOR)


def run_null_test(
    features: np.ndarray, scores: Scores, plan: Plan, n_nulls: int, rng: np.random.Generator
) -> NullTest:
    """Resample each null as the data was. `scores` are those of all `features`."""
    drawn_share = plan.n_rows / len(features)
    n_needed = round(TEST_SAMPLES_PER_CLUSTER * plan.ks[-1] / drawn_share)
    subset = draw_subset(len(features), max(TEST_SAMPLES, n_needed), rng)
    with stage("preparing the nulls"):
        if subset is not None:  # stability grows with size, so both sides must have the same
            features = features[subset]
            plan = plan._replace(n_rows=round(drawn_share * len(subset)))
            scores = score_runs(make_runs(features, plan, rng))
        gaussian = Gaussian.fit(features)

    nulls = []
    for number in range(1, n_nulls + 1):
        with stage(f"null {number} of {n_nulls}"):
            null_features = gaussian.draw(len(features), rng).astype(features.dtype)
            nulls.append(score_runs(make_runs(null_features, plan, rng)))
    stacked = {name: np.array([null[name] for null in nulls]) for name in scores}
    return NullTest(len(features), scores, stacked)
