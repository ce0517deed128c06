"""Joining separate runs by their sample ids."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hclce_fast import ScalableHCLCE, consensus, from_runs
from hclce_fast._runtime import limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IDS = st.sampled_from(["a", "b", "c", "1", 1, 7, ("p", 1), ("p", 2)])
LABELS = st.sampled_from([0, -1, 2**62, 2**62 + 1, "T", None])


def cells_of(frame):
    return [[None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame]


@given(st.lists(st.dictionaries(IDS, LABELS, min_size=1), min_size=1, max_size=4))
def test_the_join_is_a_look_up_in_each_run(runs):
    ids = list(dict.fromkeys(sample for run in runs for sample in run))
    reached = set(runs[0])
    for _ in runs:
        reached.update(*(run for run in runs if reached & set(run)))
    if len(reached) < len(ids):
        with pytest.raises(ValueError, match="no sample in common"):
            from_runs(runs)
    else:
        frame = from_runs(runs)
        assert frame.index.tolist() == ids
        assert cells_of(frame) == [[run.get(sample) for sample in ids] for run in runs]


@pytest.mark.parametrize(
    "form",
    [
        lambda run: run,
        pd.Series.to_dict,
        pd.Series.to_frame,
        pd.Series.to_xarray,
        lambda run: run.astype(str).astype("category"),
        lambda run: run.astype(float),
        lambda run: run.astype(np.uint8).set_axis(pd.CategoricalIndex(run.index)),
    ],
)
def test_shuffled_runs_with_gaps_give_the_wide_table_s_fit(clear, form):
    wide = pd.DataFrame(clear[0], [f"cell{i}" for i in range(120)])
    runs = {j: wide[j].sample(100, random_state=j) if j else wide[j] for j in wide}
    gappy = np.column_stack([run.reindex(wide.index, fill_value=-1) for run in runs.values()])
    frame = from_runs({f"run{j}": form(run) for j, run in runs.items()})
    assert frame.index.tolist() == wide.index.tolist() and frame.columns[3] == "run3"
    found = ScalableHCLCE(3, missing_label=None).fit(frame)
    assert np.array_equal(found.confidence_, ScalableHCLCE(3).fit(gappy).confidence_)


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series, pa.array])
def test_vectors_of_one_length(clear, form):
    labels, truth = clear
    frame = from_runs(form(run.tolist()) for run in labels.T)
    assert frame.equals(pd.DataFrame(labels)) and frame.equals(from_runs(labels.T))
    assert np.array_equal(consensus(frame, 3), truth)


def test_names_come_from_the_series_if_they_differ():
    a, b = (pd.Series([0, 1], pd.Index(["x", "y"], name="cell"), name=name) for name in "ab")
    assert from_runs([a, b]).columns.tolist() == ["a", "b"]
    assert from_runs([a, b, a]).columns.tolist() == [0, 1, 2]
    assert from_runs([a[:1], b]).index.name == "cell"


def test_the_result_does_not_share_memory_with_the_runs():
    run = np.array([0, 1])
    frame = from_runs([run])
    run[0] = 9
    assert frame[0].tolist() == [0, 1]


def test_a_later_run_may_be_the_only_link():
    assert from_runs([{"a": 0}, {"b": 0}, {"a": 1, "b": 1}]).shape == (2, 3)


def test_numbered_series_of_unequal_length():
    with pytest.warns(UserWarning, match="lack the last samples"):
        frame = from_runs([pd.Series([0, 1, 1]), pd.Series([True, False])])
    assert cells_of(frame) == [[0, 1, 1], [True, False, None]]


REFUSED = {
    r"run 0 has 1 id\(s\) more than once.*'a'": [pd.Series([0, 1], ["a", "a"])],
    r"run 1 has 1 id\(s\) more than once.*'b'": [{"a": 0}, pd.Series([0, 1, 1], list("abb"))],
    r"0 and 2 have no sample in common.*\[1\] and \['1'\]": [{1: 0}, {1: 0}, {"1": 0}, {"1": 0}],
    "id is missing": [pd.Series([0, 1], ["a", None])],
    "from 2 to 3 labels, and no sample ids": [[0, 1, 1], [0, 1]],
    "run 'b' has no sample ids": {"a": {"x": 0, "y": 1}, "b": [0, 1]},
    "runs is empty": [],
    "run 1 must be a non-empty": [{"a": 0}, {}],
    r"run 'x' must be .* 1-D": {"x": 0, "y": 1},
    r"shape \(2, 2\)": [pd.DataFrame(np.eye(2))],
    "a table already": pd.DataFrame(np.eye(2)),
    "list or a dict": None,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_runs(REFUSED[message])


def test_a_table_that_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    with pytest.raises(MemoryError, match="100 runs and 20,000 samples"):
        from_runs([pd.Series(np.zeros(20_000, int))] * 100)
