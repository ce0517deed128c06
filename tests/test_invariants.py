"""What must change no result, and what no call may change."""

import pickle

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import hclce_fast as hf
from hclce_fast import baselines, metrics

from .helpers import noisy_copies

TRUTH = np.arange(60) % 3
BY_ID = {
    "align": lambda frame, series: hf.align(frame[0], series).tolist(),
    "from_runs": lambda frame, series: hf.from_runs([frame[0], series]).to_numpy(str).tolist(),
    "accuracy": lambda frame, series: metrics.accuracy(frame[0], series),
    "average_nmi": metrics.average_nmi,
    "item_consensus": lambda frame, series: metrics.item_consensus(frame, series).tolist(),
    "sample_weight": lambda frame, series: (
        hf.ScalableHCLCE(3).fit(frame, sample_weight=series + 1).cluster_stability_.tolist()
    ),
}


def outcome(call, frame, series):
    try:
        return BY_ID[call](frame, series)
    except ValueError:
        return "refused"


@pytest.mark.parametrize("call", BY_ID)
@pytest.mark.parametrize("shift", [0, 1, 30])
def test_neither_the_first_id_nor_the_order_of_named_rows_counts(call, shift):
    ids = np.arange(60)
    frame = pd.DataFrame(noisy_copies(TRUTH, seed=shift), ids)
    series = pd.Series(TRUTH, ids + shift)
    expected = outcome(call, frame, series)
    assert (expected == "refused") == (shift > 0 and call not in ("align", "from_runs"))
    assert outcome(call, frame.set_axis(ids + 100), series.set_axis(ids + shift + 100)) == expected
    shuffled = pd.concat(
        [series[: 60 - shift].sample(frac=1, random_state=0), series[60 - shift :]]
    )
    assert outcome(call, frame, shuffled) == expected


def calls(labels):
    """Each public function that takes data, with arguments that it could write to."""
    found, weights = TRUTH.copy(), np.linspace(0.5, 2, 60)
    features = np.random.default_rng(0).normal(size=(60, 4)) + 9 * np.eye(3, 4)[TRUTH]
    unsorted = sparse.csr_array(([0.5, 0.2, np.nan, 0.1], [1, 0, 0, 0], [0, 2, 4]))
    yield hf.consensus, labels, 3
    yield hf.ScalableHCLCE(3).fit, labels, None, weights
    yield hf.HCLCE(3).fit, labels, None, weights
    yield hf.ScalableHCLCE(3).fit(labels).predict, labels
    yield hf.BaseClusterings(n_partitions=2).fit_transform, features
    yield hf.ResampledConsensus(3, n_resamples=9, n_nulls=0).fit, features
    yield hf.order_matrix, labels, 2
    yield hf.project_doubly_stochastic, features @ features.T
    yield hf.align, found, found[::-1].copy()
    yield hf.from_runs, [unsorted, np.array([[np.nan, 0.5], [0.5, 0.1]])]
    yield lambda runs: hf.from_runs(runs, unmatched=0), [found, pd.Series(found - 1)]
    yield from ((getattr(baselines, name), labels, 3) for name in baselines.__all__)
    yield from ((score, found, found - 1) for score in (metrics.accuracy, metrics.nmi))
    yield from ((score, labels) for score in (metrics.co_association, metrics.pac))
    yield metrics.pairwise_ari, labels
    for score in (metrics.average_nmi, metrics.item_consensus, metrics.cluster_consensus):
        yield score, labels, found


@pytest.mark.parametrize("form", [lambda labels: labels.astype(np.uint8), pd.DataFrame])
def test_no_function_changes_its_arguments(form):
    for function, *arguments in calls(form(noisy_copies(TRUTH) + 1.0)):
        before = pickle.dumps(arguments)
        function(*arguments)
        assert pickle.dumps(arguments) == before, function


def test_annotate_leaves_the_original_of_a_copy_as_it_is():
    obs = pd.DataFrame(noisy_copies(TRUTH)).rename(index=str).add_prefix("run")
    adata = AnnData(obs=obs.copy())
    hf.annotate(adata, "run*", 3, reference="run0", sample_weight="run1", copy=True)
    assert adata.obs.equals(obs) and not adata.uns
