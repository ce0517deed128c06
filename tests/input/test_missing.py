"""Which labels mean "not assigned"."""

import numpy as np
import pytest

from hclce_fast import ScalableHCLCE, metrics, order_matrix
from hclce_fast._input import label_index
from hclce_fast._input.values import MISSING_TEXT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def gappy(clear):
    labels = clear[0]
    labels[np.random.default_rng(1).random(labels.shape) < 0.3] = -1
    return labels


def spelled(labels, *spellings):
    """The labels as text, with the spellings in turn in place of -1."""
    text = labels.astype(str).astype(object)
    text[labels < 0] = np.resize(np.array(spellings, object), np.count_nonzero(labels < 0))
    return text


@pytest.mark.parametrize("missing_label", [-1, None, []])
def test_text_for_a_missing_value_is_always_missing(estimator, gappy, missing_label):
    text = spelled(gappy, " NA ", *sorted(MISSING_TEXT))
    model = estimator(3, missing_label=missing_label).fit(text)
    assert np.array_equal(model.confidence_, estimator(3).fit(gappy).confidence_)
    assert np.array_equal(model.predict(text), model.labels_)


@pytest.mark.parametrize("kind", [list, tuple, set, np.array])
def test_several_missing_labels(estimator, gappy, kind):
    text, named = spelled(gappy, "Unknown", -1, "99"), kind([-1, "Unknown", 99])
    found = estimator(3, missing_label=named).fit(text)
    assert np.array_equal(found.confidence_, estimator(3).fit(gappy).confidence_)
    score = metrics.average_nmi(text, found.labels_, missing_label=named)
    assert score == pytest.approx(metrics.average_nmi(gappy, found.labels_))
    assert np.allclose(order_matrix(text, 1, missing_label=named)[0], order_matrix(gappy, 1)[0])


@pytest.mark.parametrize("missing_label", [0.5, [[1]], object()])
def test_a_bad_missing_label(gappy, missing_label):
    with pytest.raises((TypeError, ValueError), match="missing_label must be"):
        ScalableHCLCE(3, missing_label=missing_label).fit(gappy)


@pytest.mark.parametrize("word", ["Unknown", "unassigned", "Not assigned", "None", "noise", "?"])
def test_a_doubtful_label_is_a_cluster_with_a_caution(estimator, gappy, word):
    with pytest.warns(UserWarning, match="count as clusters") as caught:
        model = estimator(3).fit(spelled(gappy, word))
    assert f"missing_label={[-1, word]}" in str(caught[0].message)
    assert np.array_equal(model.labels_, estimator(3).fit_predict(spelled(gappy, "unknown T cell")))


def test_naming_a_word_does_not_make_minus_one_a_cluster_in_silence(gappy):
    with pytest.warns(UserWarning, match=r"missing_label=\['Unknown', -1\]"):
        ScalableHCLCE(3, missing_label="Unknown").fit(spelled(gappy, "Unknown", -1))


def test_a_model_that_knows_na_as_a_cluster_still_predicts_it(estimator, monkeypatch):
    regions = [["NA", "NA"]] * 3 + [["EU", "EU"]] * 2
    with monkeypatch.context() as patch:  # as release 0.1.0 fitted it
        patch.setattr(label_index, "MISSING_TEXT", set())
        model = estimator(2).fit(regions)
    assert model.predict(regions).tolist() == [0, 0, 0, 1, 1]
