from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score

from hclce_fast import _metrics, metrics
from hclce_fast.datasets import make_ensemble

PAIRS = st.lists(st.tuples(st.integers(-1, 2), st.integers(0, 3)), min_size=1, max_size=30)


@given(PAIRS, st.booleans())
def test_accuracy_is_the_best_matching(pairs, dense):
    truth, found = np.array(pairs).T
    best = max(np.mean(np.array(order)[found] == truth) for order in permutations(range(-1, 3)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_metrics, "DENSE_ENTRIES", 10**6 * dense)
        assert metrics.accuracy(truth.astype(str), found) == pytest.approx(best)


@given(PAIRS)
def test_nmi_matches_scikit_learn(pairs):
    truth, found = np.array(pairs).T
    assert metrics.nmi(truth, found) == pytest.approx(
        normalized_mutual_info_score(truth, found), abs=1e-9
    )


def test_average_nmi_skips_missing_labels():
    labels, truth = make_ensemble(200, 6, 3, missing=0.2, random_state=0)
    each = [normalized_mutual_info_score(j[j >= 0], truth[j >= 0]) for j in labels.T]
    assert metrics.average_nmi(np.column_stack([labels, [-1] * 200]), truth) == pytest.approx(
        np.mean(each)
    )


@pytest.mark.filterwarnings("error")
def test_average_nmi_does_not_doubt_a_wide_table():
    truth = np.arange(4) % 2
    assert metrics.average_nmi(np.tile(truth[:, None], 2_000), truth) == pytest.approx(1)


@pytest.mark.parametrize("pair", [([0, 1], [0]), ([], []), ([[0]], [[0]])])
def test_refusals(pair):
    with pytest.raises(ValueError, match="truth"):
        metrics.accuracy(*pair)
