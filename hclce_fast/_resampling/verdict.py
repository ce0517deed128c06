"""Score each k, test it against Gaussian nulls as M3C does, and draw more while in doubt.

A *batch* is a set of resamples of one table. Entropy grows with the number of resamples, so each
null has one batch, and the data is tested by the mean of its batches.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import entr

from .._clusterers import draw_subset
from .._metrics import AMBIGUOUS, ESTIMATE_SAMPLES
from .._runtime.kernels import parallel
from .._runtime.progress import progress_bar, stage
from .kmeans import principal_components
from .resamples import ALL_PAIRS_SAMPLES, Plan, fuse, imputed, make_runs

Scores = dict[str, np.ndarray]  # the columns of a table; the last axis of each is k

SCORES = "pac", "delta_area", "entropy", "instability"
TEST_SAMPLES = 2_000  # larger data is tested on a random subset, so the test's cost is bounded
TEST_SAMPLES_PER_CLUSTER = 20  # in a resample of that subset, if that makes it larger
NULLS_AT_ONCE = 10  # in a call of the kernel
SIGNIFICANCE = 0.01
ENTROPY_FLOOR = 0.001  # added before the logarithm, as a perfectly stable k has entropy 0
LEAST_SPREAD = 0.01  # of the nulls' log entropies, which may all be equal
HEAVY_TAILS = 1.1  # widens that spread, as a null is very stable more often than a normal law says
STABLE_SHARE = 0.1  # of the pairs in the smallest cluster; splitting it at random makes all unsure
FEWEST_MEMBERS = 5  # a smaller cluster is a handful of outliers
P_VALUE_NOISE = 14  # about two standard errors of ln(p) near the significance, with one null
MARGIN_NOISE = 0.06  # a high standard error of the difference of two margins, with one batch


class Round(NamedTuple):
    """How much has been drawn by the end of a round."""

    n_batches: int  # of the data
    n_nulls: int


@parallel
def sum_pairs(
    start: int, stop: int, batches: np.ndarray, n_partners: int, entrs: np.ndarray, sums: np.ndarray
) -> None:
    """Pair each sample with the `n_partners` before it; `entrs[i]` is -i ln i.

    A row of `sums` gets the number of pairs, of ambiguous ones, and their sums of M and entropy.
    """
    together, drawn = np.empty(n_partners, np.int32), np.empty(n_partners, np.int32)
    for batch in range(start, stop):
        n_pairs = n_ambiguous = total = entropy = 0.0
        for p in range(batches.shape[2]):
            first = max(0, p - n_partners)
            together[:] = drawn[:] = 0
            for run in range(batches.shape[1]):
                label, partners = batches[batch, run, p], batches[batch, run, first:p]
                if label >= 0:
                    for q in range(len(partners)):
                        together[q] += partners[q] == label
                        drawn[q] += partners[q] >= 0
            for q in range(p - first):
                n_runs = max(drawn[q], 1)
                value, apart = together[q] / n_runs, n_runs - together[q]
                n_ambiguous += (value > AMBIGUOUS[0]) & (value <= AMBIGUOUS[1])
                total += value
                entropy += (entrs[together[q]] + entrs[apart] - entrs[n_runs]) / n_runs
            n_pairs += p - first
        sums[batch] = n_pairs, n_ambiguous, total, entropy


def score_runs(runs: np.ndarray) -> Scores:
    """The scores of runs whose last axes are k, resample and sample; of large data, estimates."""
    n_resamples, n_samples = runs.shape[-2:]
    shuffled = np.random.default_rng(0).permutation(n_samples)[:ESTIMATE_SAMPLES]
    batches = runs.take(shuffled, axis=-1).reshape(-1, n_resamples, len(shuffled))
    n_partners = min(n_samples, ALL_PAIRS_SAMPLES**2 // len(shuffled))
    entrs, sums = entr(np.arange(n_resamples + 1.0)), np.empty((len(batches), 4))
    sum_pairs(len(batches), batches.size * n_partners / 10, batches, n_partners, entrs, sums)

    pac, mean, entropy = (sums[:, 1:] / sums[:, :1]).T.reshape(3, *runs.shape[:-2])
    areas = 1 - mean  # under the CDF of M
    most_entropy = entr(mean) + entr(areas)  # if every pair had the mean
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = np.diff(areas) / areas[..., :-1]
        relative_entropy = np.where(most_entropy > 0, entropy / most_entropy, 1.0)
    delta_area = np.concatenate([areas[..., :1], growth], axis=-1)
    return dict(zip(SCORES, (pac, delta_area, entropy, np.sqrt(relative_entropy)), strict=True))


def draw_nulls(features: np.ndarray, n_nulls: int, rng: np.random.Generator) -> np.ndarray:
    """Gaussian tables that have exactly the mean and covariance of the features.

    With a column of ones before them, the features are Q R. A null has a random Q in its place.
    """
    ones = np.ones((len(features), 1))
    root = np.asarray(np.linalg.qr(np.hstack([ones, features]), mode="r"))[1:, 1:]
    nulls = np.empty((n_nulls, *features.shape), features.dtype)
    for null in nulls:
        noise = rng.standard_normal((len(features), len(root)))
        frame, triangle = np.linalg.qr(np.hstack([ones, noise]))
        frame *= np.sign(triangle.diagonal())  # LAPACK's own signs are not random
        null[:] = frame[:, 1:] @ root + features.mean(axis=0)
    return nulls


def _null_scores(features: np.ndarray, plan: Plan, n_nulls: int, rng: Any) -> Scores:
    """Nulls have no gaps, so they are drawn after a pipeline has imputed, and skip those steps."""
    filled, rest = imputed(features, plan.clusterer)
    nulls = draw_nulls(filled, n_nulls, rng)
    try:
        return score_runs(make_runs(nulls, plan._replace(clusterer=rest), rng))
    except (ValueError, TypeError, ArithmeticError) as error:
        make_runs(features[None], plan._replace(n_resamples=1), rng)  # this raises if X is at fault
        raise ValueError(
            "The clusterer works on X, but failed on the nulls. They are Gaussian, so they have "
            "negative and fractional values. Transform X first, as in fit(np.log1p(X)), or skip "
            "the test with n_nulls=0."
        ) from error


class Findings(NamedTuple):
    """The runs of all samples, and what follows from them alone."""

    runs: dict[int, np.ndarray]  # by k
    labels: dict[int, np.ndarray]
    scores: Scores

    @classmethod
    def of(cls, runs: np.ndarray, ks: list[int]) -> "Findings":
        tables = {k: table.T.copy() for k, table in zip(ks, runs, strict=True)}
        labels = {k: fuse(table, k) for k, table in tables.items()}
        scores = {"k": np.array(ks), **score_runs(runs)}
        n_samples = runs.shape[-1]
        sizes = [np.bincount(at_k[at_k >= 0], minlength=k) for k, at_k in labels.items()]

        # A candidate adds more than outliers to the clusters of each smaller k.
        n_large = np.array([np.sum(at_k >= fewest_members(n_samples, ks)) for at_k in sizes])
        candidate = n_large > np.maximum.accumulate([1, *n_large[:-1]])
        # Clear clusters often merge in a stable way. The largest stable k keeps them apart.
        smallest_pairs = np.array([math.comb(at_k.min(), 2) for at_k in sizes])
        is_stable = scores["pac"] * math.comb(n_samples, 2) < STABLE_SHARE * smallest_pairs
        candidate &= scores["k"] >= scores["k"][candidate & is_stable].max(initial=0)
        return cls(tables, labels, scores | {"n_large": n_large, "candidate": candidate})


def fewest_members(n_samples: int, ks: list[int]) -> int:
    """Of a large cluster. In small data that is half the mean size at the largest k."""
    return max(1, min(FEWEST_MEMBERS, n_samples // (2 * ks[-1])))


def n_tested(n_samples: int, plan: Plan) -> int:
    n_needed = round(TEST_SAMPLES_PER_CLUSTER * plan.ks[-1] * n_samples / plan.n_rows)
    return min(n_samples, max(TEST_SAMPLES, n_needed))


class NullTest(NamedTuple):
    """The scores of the tested samples, and those of as many samples from each null."""

    n_samples: int
    tested: Scores
    nulls: Scores  # each of shape (n_nulls, n_ks)


def run_rounds(
    features: np.ndarray, plan: Plan, rounds: list[Round], seed: int, verbose: bool
) -> tuple[Findings, NullTest]:
    """Draw until nothing is in doubt. The nulls go first, as a clusterer may fail on them."""
    rng, null_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    features = principal_components(features) if plan.is_compiled else features
    tested, test_plan = features, plan
    # Stability grows with size, so the nulls must have as many samples as are tested.
    subset = draw_subset(len(features), n_tested(len(features), plan), null_rng)
    if subset is not None and rounds[0].n_nulls:
        tested = principal_components(features[subset]) if plan.is_compiled else features[subset]
        test_plan = plan._replace(n_rows=round(plan.n_rows * len(tested) / len(features)))

    at_once = NULLS_AT_ONCE if plan.is_compiled else 1
    nulls = {name: np.empty((0, len(plan.ks))) for name in SCORES}
    batches: list[np.ndarray] = []
    with progress_bar(verbose, math.ceil(rounds[-1].n_nulls / at_once) + len(rounds)):
        for drawn in rounds:
            for first in range(len(nulls["pac"]), drawn.n_nulls, at_once):
                last = min(first + at_once, drawn.n_nulls)
                with stage(f"null {last} of {drawn.n_nulls}"):
                    more = _null_scores(tested, test_plan, last - first, null_rng)
                nulls = {name: np.vstack([nulls[name], more[name]]) for name in SCORES}
            with stage("resampling"):
                while len(batches) < drawn.n_batches:
                    batches.append(make_runs(tested[None], test_plan, rng)[0])
                if tested is features:
                    findings = Findings.of(np.concatenate(batches, axis=1), plan.ks)
                elif drawn is rounds[0]:
                    findings = Findings.of(make_runs(features[None], plan, rng)[0], plan.ks)
            means = {name: each.mean(0) for name, each in score_runs(np.array(batches)).items()}
            findings.scores.update(compare(means, nulls))
            if drawn is rounds[-1] or not is_in_doubt(findings.scores, nulls, drawn):
                break
    return findings, NullTest(len(tested), means, nulls)


def compare(tested: Scores, nulls: Scores) -> Scores:
    """The gain, the margin, and the chance that one more null is as stable, times the number of k.

    Nulls are too few to be counted to a small p-value, so it is taken from Student's t. Clusters
    steady the other k too, and a null that is stable by luck is so at one k. So the statistic of a
    k is its standard score plus the mean of all.
    """
    n_nulls, n_ks = nulls["entropy"].shape
    if not n_nulls:
        return {name: np.full(n_ks, np.nan) for name in ("gain", "p_value", "margin")}
    logs = _log(np.vstack([tested["instability"], nulls["instability"]]) ** 2)  # the data is row 0
    spread = np.maximum(logs[1:].std(axis=0, ddof=1), LEAST_SPREAD)
    standard = (logs[1:].mean(axis=0) - logs) / spread
    pooled = standard + standard.mean(axis=1, keepdims=True)
    pooled_spread = HEAVY_TAILS * np.maximum(pooled[1:].std(axis=0, ddof=1), 1)
    t = pooled[0] / (pooled_spread * math.sqrt(1 + 1 / n_nulls))
    return {
        "gain": _log(nulls["entropy"]).mean(axis=0) - _log(tested["entropy"]),
        "p_value": np.minimum(n_ks * stats.t.sf(t, n_nulls - 1), 1.0),
        "margin": nulls["instability"].mean(axis=0) - tested["instability"],
    }


def _log(entropy: np.ndarray) -> np.ndarray:
    return np.log(entropy + ENTROPY_FLOOR)


def best_row(scores: Scores) -> int:
    """The candidate with the largest margin; without nulls, with the lowest PAC."""
    merit = scores.get("margin", scores["gain"])  # release 0.3.0 stored no margin
    merit = -scores["pac"] if np.isnan(merit).all() else merit
    return int(np.where(scores.get("candidate", True), merit, -np.inf).argmax())


def least_p_value(scores: Scores) -> float:
    """Among the candidates. It is 1 if there is none, and otherwise NaN without nulls."""
    return float(scores["p_value"][scores["candidate"]].min(initial=1.0))


def is_in_doubt(scores: Scores, nulls: Scores, drawn: Round) -> bool:
    """Whether another seed might well give another verdict, or another k."""
    p_value = least_p_value(scores)
    noise = math.exp(P_VALUE_NOISE / math.sqrt(drawn.n_nulls))
    if p_value > SIGNIFICANCE / noise:
        return p_value < SIGNIFICANCE * noise
    best = best_row(scores)
    leads = scores["margin"][best] - scores["margin"]
    null_variances = np.var(nulls["instability"] - nulls["instability"][:, [best]], axis=0)
    errors = np.sqrt(null_variances / drawn.n_nulls + MARGIN_NOISE**2 / drawn.n_batches)
    return bool(np.count_nonzero(scores["candidate"] & (leads < 2 * errors)) > 1)
