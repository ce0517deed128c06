"""When two labels are the same, and what a model that was stored under an older rule does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hclce_fast import consensus, metrics
from hclce_fast._input.values import canonical

from ..helpers import ROOT

SAME = [
    [1, 1.0, True, "1", "1.0", "01", " +1 ", "1e0", b"1.00", "\uff11", "\ufeff1"],
    ["Zo\xeb B", "Zoe\u0308 B", "Zo\xeb\xa0B\u200b"],
    [2**64 + 1, str(2**64 + 1), f"{2**64 + 1}.0"],
    [2**64, f"0{2**64}"],
    ["1.1"],
    ["1.10"],
    ["1,0"],
]


def test_spellings_of_one_label_are_one_cluster(estimator):
    labels = [[label] for spellings in SAME for label in spellings]
    truth = np.repeat(range(len(SAME)), list(map(len, SAME)))
    model = estimator(len(SAME)).fit(labels)
    assert metrics.accuracy(truth, model.labels_) == 1
    assert metrics.accuracy(truth, [label for (label,) in labels]) == 1
    assert model.predict([["001.000"]]) == model.labels_[0]
    with pytest.raises(ValueError, match=f"the {len(SAME)} distinct"):
        estimator(len(SAME) + 1).fit(labels)


def test_a_missing_label_matches_in_any_spelling():
    labels = [["a"], ["b"], ["99.0"], ["-01"]]
    with pytest.warns(UserWarning, match="2 sample"):
        assert consensus(labels, 2, missing_label=[-1, "099"]).tolist() == [0, 1, -1, -1]


@given(st.text("01.e-+ \xa0\u200b\u2003\u0301\uff11a", max_size=8))
def test_a_canonical_label_is_its_own_canonical_form(text):
    assert canonical(canonical(text)) == canonical(text)


@pytest.mark.filterwarnings("ignore:Several columns share")
def test_a_model_of_0_2_0_keeps_its_spellings_and_its_column_names():
    """The models were fitted on this frame by release 0.2.0, which saw five different labels."""
    sizes = [6, 5, 4, 3, 2]
    run = np.repeat(["1", "01", "1.0", "2.0", "e\u0301"], sizes)
    frame = pd.DataFrame(np.column_stack([run] * 3), columns=["a", "a", "a.1"])
    expected = np.repeat(range(5), sizes)
    scalable, exact = pickle.loads((ROOT / "tests/stored/spellings-0.2.0.pickle").read_bytes())
    assert np.array_equal(scalable.predict(frame), expected)
    assert np.array_equal(exact.predict(frame), expected)
    assert metrics.accuracy(expected, scalable.leaves()) == 1
