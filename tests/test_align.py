"""`align`."""

import doctest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from hclce_fast import align, consensus

from .helpers import noisy_copies, same_partition

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(-1, 4), st.integers(-1, 3)), max_size=40))
def test_only_names_change_and_no_match_agrees_more(pairs):
    clusters, reference = np.array([(0, 0), *pairs]).T
    found = align(clusters, reference)
    assert same_partition(found, clusters) and np.array_equal(found < 0, clusters < 0)
    overlaps = np.zeros((6, 5))
    np.add.at(overlaps, (clusters + 1, reference + 1), 1)
    labelled = overlaps[1:, 1:]
    most = labelled[linear_sum_assignment(labelled, maximize=True)].sum()
    assert np.count_nonzero((found == reference) & (found >= 0)) == most
    for name in set(found) & set(reference) - {-1}:
        assert np.any((found == name) & (reference == name))


@pytest.mark.parametrize(
    "reference, options, expected",
    [
        (["T", "T", "B", "B", "B", "T"], {}, ["T", "T", "B", "B", "new_1", None]),
        (["new_1", "new_1", "B", "B", "NA", "B"], {}, ["new_1", "new_1", "B", "B", "new_2", None]),
        ([7.0, 7.0, 3.0, np.nan, np.nan, 3.0], {}, [7, 7, 3, 3, 8, -1]),
        (
            pd.Categorical(["07", "07", "3", "3.0", "-1", "3"]),
            {},
            ["07", "07", "3", "3", "8", None],
        ),
        ([4, 4, 3, 3, 5, 5], {"missing_label": 5}, [4, 4, 3, 3, 6, -1]),
        ([-1, -1, 1, 1, 1, 1], {"missing_label": None}, [-1, -1, 1, 1, 2, None]),
    ],
)
def test_the_rest_get_new_names_in_the_references_style(reference, options, expected):
    assert align([0, 0, 1, 1, 2, -1], reference, **options).tolist() == expected


def test_a_refit_with_more_samples_keeps_its_old_numbers():
    truth = np.append(np.arange(300) % 6, [5] * 30 + [4] * 20)
    runs = pd.DataFrame(noisy_copies(truth, noise=0.02)).add_prefix("cell", axis=0)
    old = pd.Series(consensus(runs[:300], 6), runs.index[:300])
    new = pd.Series(consensus(runs, 6), runs.index, name="refit")[::-1]
    found = align(new, old)
    assert found.index.equals(new.index) and found.name == "refit"
    assert (found[old.index] == old).all() and not (new[old.index] == old).all()


def test_a_series_that_only_numbers_its_rows_is_matched_by_position():
    found = align(pd.Series([0, 0, 1]), pd.Series(list("TTB"), list("xyz")))
    assert found.tolist() == list("TTB")


def test_a_record_deleted_and_one_added_move_no_other_records_entity():
    old = pd.Series([7, 7, 8, 8, 9, 9], index=np.arange(6))
    new = pd.Series([0, 1, 1, 2, 2, 3], index=1 + np.arange(6))
    assert align(new, old).tolist() == [7, 8, 8, 9, 9, 10]
    with pytest.warns(UserWarning, match="only numbered from 0"):
        assert align(new, old.reset_index(drop=True)).tolist() == [7, 8, 8, 9, 9, 10]


def test_a_hundred_thousand_clusters():
    rng = np.random.default_rng(0)
    clusters = np.arange(400_000) // 4
    expected = rng.permutation(100_000)[clusters]
    reference = expected.copy()
    reference[::8] = rng.integers(100_000, size=50_000)
    assert np.array_equal(align(clusters, reference), expected)


@pytest.mark.parametrize(
    "clusters, reference, message",
    [
        ([0, 0, 1], [0, 1], "3 samples and reference has 2.*Series"),
        ([0, 1], [None, -1], "reference has no labels"),
        ([[0, 1]], [0, 1], "clusters must be"),
        (pd.Series([0], ["a"]), pd.Series([0], ["b"]), "no sample id in common"),
        (pd.Series([0], ["a"]), pd.Series([0, 1], ["a", "a"]), "In reference, 1 id"),
    ],
)
def test_refusals(clusters, reference, message):
    with pytest.raises(ValueError, match=message):
        align(clusters, reference)


def test_the_docstring():
    [example] = doctest.DocTestFinder().find(align)
    assert not doctest.DocTestRunner().run(example).failed
