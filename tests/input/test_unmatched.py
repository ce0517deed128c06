"""Records that a run has not matched."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hclce_fast import consensus, from_runs

from ..helpers import same_partition

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STRICT = [{f"a{i}", f"b{i}"} for i in range(50)]
LOOSE = STRICT + [{f"c{i}", f"d{i}"} for i in range(20)]
LABELS = st.sampled_from([0, 1, "1", 2, 2**63 - 1, "new_1", "x", "NA", -1, None])


def n_pairs(table):
    return np.count_nonzero(np.bincount(consensus(table)) == 2)


@given(st.lists(LABELS, max_size=8), st.sampled_from([True, 0, 1, "x", [2, "x"], []]))
def test_each_unmatched_record_gets_a_label_of_its_own(labels, unmatched):
    marks = [] if unmatched is True else unmatched if isinstance(unmatched, list) else [unmatched]
    alone = {"NA", "-1", "None", *map(str, marks)}
    ids = list("abcdefghij")
    runs = [dict(zip(ids, labels, strict=False)), dict.fromkeys(ids, 5)]
    found = from_runs(runs, unmatched=unmatched)[0]
    padded = [str(label) for label in labels] + ["None"] * (10 - len(labels))
    expected = [f"own {i}" if label in alone else label for i, label in enumerate(padded)]
    texts = found.map(str).tolist()
    assert same_partition(texts, expected) and alone.isdisjoint(texts)
    assert all(text == old for text, old in zip(texts, padded, strict=True) if old not in alone)


def test_runs_that_list_only_their_matches():
    runs = [STRICT] * 4 + [LOOSE]
    for flag in (True, np.True_):
        assert n_pairs(from_runs(runs, unmatched=flag)) == 50
    with pytest.warns(UserWarning, match="only their matches.*unmatched=True"):
        table = from_runs(runs)
    with pytest.warns(UserWarning, match="only their matches.*unmatched=True"):
        assert n_pairs(table) == 70


@pytest.mark.parametrize("nothing", [[], {}, iter([]), pd.Series([], dtype=int)])
def test_a_run_may_have_matched_nothing(nothing):
    table = from_runs({"none": nothing, "some": STRICT}, unmatched=True)
    assert table.nunique().to_dict() == {"none": 100, "some": 50}


@pytest.mark.parametrize("mark", ["x", 0, 999])
def test_runs_that_share_a_mark(mark):
    run = [1 + i // 2 for i in range(100)] + [mark] * 200
    advice = rf"unmatched=\[{mark!r}\]"
    with pytest.warns(UserWarning, match=advice):
        assert np.bincount(consensus(np.transpose([run] * 3))).max() == 200
    with pytest.warns(UserWarning, match=advice):
        from_runs([run] * 3)
    assert np.bincount(consensus(from_runs([run] * 3, unmatched=mark))).max() == 2


@pytest.mark.parametrize("seed", range(3))
def test_other_runs_of_small_clusters_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    entities = pd.Series(np.arange(600) // 2)
    assert from_runs([entities] * 3).shape == (600, 3)
    subsamples = [entities.sample(frac=0.8, random_state=rng) for _ in range(9)]
    assert from_runs(subsamples).shape == (600, 9)
    one_giant = entities.clip(upper=20)
    assert from_runs([one_giant, entities // 50, entities // 60]).shape == (600, 3)


def test_a_mark_must_be_a_label():
    with pytest.raises(ValueError, match="unmatched must be"):
        from_runs([STRICT], unmatched=0.5)
