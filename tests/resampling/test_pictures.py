"""The pictures of a `ResampledConsensus`, and the tracking plot of any table."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.cluster import AgglomerativeClustering
from sklearn.pipeline import make_pipeline

from hclce_fast import ScalableHCLCE, plot
from hclce_fast._resampling import null

from ..helpers import same_partition
from ..metrics import naive
from .test_resampled import mixture, quick

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    return quick(clusterer=AgglomerativeClustering(), n_nulls=6).fit(mixture()[0])


def bands(ax):
    """A number for the colour of each pixel, which is 0 for white."""
    return ((1 - ax.images[0].get_array()) @ [1e9, 1e6, 1e3]).round().data


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_cdf_of_each_k(model):
    lines = plot.consensus_cdf(make_pipeline(model)).lines
    assert [line.get_label() for line in lines] == ["2", "3", "4"]
    values, shares = lines[2].get_data()
    pairs = naive.pair_values(model.runs_[4])
    assert_allclose(shares[1:], [np.mean(pairs <= value + 1e-6) for value in values[1:]])


@pytest.mark.parametrize("score", ["entropy", "pac", "delta_area"])
def test_scores_against_the_nulls(model, score):
    *nulls, data, chosen = plot.resampling_scores(model, score=score).lines
    assert_allclose([line.get_ydata() for line in nulls], model.null_scores_[score])
    assert_allclose(data.get_ydata(), model.scores_[score])
    assert chosen.get_xdata()[0] == 3


def test_scores_without_nulls_and_of_a_tested_subset(monkeypatch):
    features = mixture(n=200)[0]
    assert len(plot.resampling_scores(quick().fit(features)).lines) == 2
    monkeypatch.setattr(null, "TEST_SAMPLES", 100)
    model = quick(clusterer=AgglomerativeClustering(), n_nulls=6).fit(features)
    assert "100 samples tested" in plot.resampling_scores(model).lines[-2].get_label()


def test_the_heat_map_at_any_k(model):
    blocks = np.kron(np.eye(3), np.ones((30, 30)))
    image = plot.heatmap(model).images[0].get_array()
    assert np.mean(image == blocks) > 0.99  # but for pairs that no resample drew
    finer = plot.heatmap(model, k=4)
    assert len(finer.lines) == 4
    drawn = np.sort(finer.images[0].get_array().data, axis=None)
    assert_allclose(drawn, np.sort(naive.consensus_matrix(model.runs_[4]), axis=None), atol=1e-6)
    large = quick(3).fit(mixture(n=900)[0])
    assert plot.heatmap(large).images[0].get_array().shape == (600, 600)


def test_tracking_over_k(model):
    ax = plot.tracking(model)
    assert names(ax) == ["2", "3", "4"]
    for k, band in zip((2, 3, 4), bands(ax), strict=True):
        sizes = np.unique(band, return_counts=True)[1]
        assert sorted(sizes) == sorted(np.bincount(model.labels_for(k)))


def test_tracking_a_table_hands_a_colour_to_the_larger_part():
    rows = [("a", "x")] * 1_000 + [("a", "y")] * 2_000 + [("b", "z")] * 1_500 + [("b", None)] * 500
    table = pd.DataFrame(rows, columns=["res0.1", "res1"]).sample(frac=1, random_state=0)
    ax = plot.tracking(table)
    coarse, fine = bands(ax)
    assert names(ax) == ["res0.1", "res1"] and np.count_nonzero(np.diff(fine)) == 3
    assert np.mean(fine == coarse) == pytest.approx(0.7, abs=0.003)
    assert np.mean(fine == 0) == pytest.approx(0.1, abs=0.003)
    assert same_partition(*bands(plot.tracking([[0, 5], [2, 4], [0, 5]])))


def test_refusals(model, clear):
    fused = ScalableHCLCE(3, method="linkage").fit(clear[0])
    for draw in (plot.consensus_cdf, plot.resampling_scores, plot.tracking):
        with pytest.raises(TypeError, match="needs a fitted ResampledConsensus"):
            draw(fused)
    with pytest.raises(ValueError, match="k is for a ResampledConsensus"):
        plot.heatmap(fused, k=2)
    with pytest.raises(ValueError, match=r"Choose k from \[2, 3, 4\]"):
        plot.heatmap(model, k=1)
    with pytest.raises(ValueError, match="score must be"):
        plot.resampling_scores(model, score="gain")
