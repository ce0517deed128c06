import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError

from hclce_fast import HCLCE, ScalableHCLCE, plot
from hclce_fast._plots import fitted

from ..helpers import noisy_copies

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def model(estimator, clear):
    """Fitted to the weight of over a million samples."""
    return estimator(3).fit(pd.DataFrame(clear[0]).add_prefix("res"), sample_weight=10_000)


def test_heatmap_is_in_cluster_order(model):
    ax = pyplot.subplots()[1]
    assert plot.heatmap(model, ax=ax) is ax and len(ax.lines) == 3
    image = ax.images[0].get_array()
    for outline in ax.lines:
        inside = slice(*(outline.get_xdata()[:2] + 0.5).astype(int))
        assert image[inside, inside].mean() > 1.8 * image[inside].mean()


def test_orders(model):
    titles = [ax.get_title() for ax in plot.orders(model)]
    assert titles[:3] == ["$M^1$", "$M^2$", "$M^3$"] and titles[-1] == "fused $M$"
    assert len(plot.orders(model, ax=pyplot.subplots()[1])) == len(titles)
    with pytest.raises(ValueError, match="panels"):
        plot.orders(model, ax=pyplot.subplots(2)[1])


def texts(labels):
    return [label.get_text() for label in labels]


def test_weights_are_sorted_and_carry_the_column_names(model):
    ax = plot.weights(model)
    named = model.named_weights_[1] if isinstance(model, HCLCE) else model.named_quality_
    widths = [bar.get_width() for bar in ax.patches]
    assert dict(zip(texts(ax.get_yticklabels()), widths, strict=True)) == pytest.approx(named)
    assert widths == sorted(widths, reverse=True) and ax.yaxis_inverted()
    if isinstance(model, HCLCE):
        ax = plot.weights(model, order=3)
        names = texts(ax.get_yticklabels())
        assert names == texts(ax.get_xticklabels())
        drawn = ax.images[0].get_array()[names.index("res0"), names.index("res2")]
        assert drawn == model.named_weights_[3]["res0", "res2"]


def test_many_partitions_keep_their_names(clear):
    table = pd.DataFrame(noisy_copies(clear[1], m=120)).add_prefix("run")
    table["run7"] = np.arange(len(table)) % 3
    model = ScalableHCLCE(3).fit(table)
    names = texts(plot.weights(model).get_yticklabels())
    assert sorted(names) == sorted(table) and names[-1] == "run7"
    small = plot.weights(model, ax=pyplot.subplots(figsize=(4, 3))[1])
    assert texts(small.get_yticklabels()) == names[:25] + names[-25:]
    assert "25 of 120" in small.get_title()


def test_pair_weights_may_be_given_by_their_factors():
    assert fitted.pair_table(np.array([1, 2, 3, 4]), 4)[1, 3] == 8
    assert fitted.pair_table(np.array([1, 2, 3]), 3)[1, 2] == 3


@pytest.mark.parametrize("n_branches", [2, 4, 30])
def test_the_dendrogram_spends_no_branch_on_specks(n_branches):
    truth = np.repeat([0, 1, 2], [1500, 1000, 500])
    model = ScalableHCLCE(3).fit(noisy_copies(truth, noise=0.15))
    drawn = texts(plot.dendrogram(model, n_branches=n_branches).get_xticklabels())
    names, shares = zip(*(text.rstrip("%)").split(" (") for text in drawn), strict=True)
    shares = np.array(shares, float)
    assert len(drawn) <= n_branches and shares.min() >= 25 / n_branches - 0.05
    assert shares.sum() == pytest.approx(100, abs=1)
    if n_branches == 2:
        assert "several" in names
    else:
        totals = np.bincount(np.array(names, int), shares)
        assert totals == pytest.approx([50, 33.3, 16.7], abs=1)


def test_the_dendrogram_shows_a_rare_cluster_and_takes_a_single_row():
    model = ScalableHCLCE(3).fit(noisy_copies(np.repeat([0, 1, 2], [600, 395, 5]), noise=0))
    assert "2 (0.5%)" in texts(plot.dendrogram(model).get_xticklabels())
    assert not plot.dendrogram(ScalableHCLCE(1).fit([[0, 0], [0, 0]])).collections


def test_hierarchy_plots(clear):
    model = ScalableHCLCE().fit(clear[0])
    drawn = texts(plot.dendrogram(model, n_branches=3).get_xticklabels())
    assert set(drawn) == {"0 (41.7%)", "1 (33.3%)", "2 (25.0%)"}
    x, y = plot.cluster_count_scores(model).lines[0].get_data()
    assert x[np.argmax(y)] == 3


def test_refusals(clear, monkeypatch):
    with pytest.raises(TypeError, match="ScalableHCLCE"):
        plot.dendrogram(HCLCE(3).fit(clear[0]))
    with pytest.raises(NotFittedError):
        plot.heatmap(HCLCE())
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        plot.heatmap(ScalableHCLCE().fit(clear[0]))
