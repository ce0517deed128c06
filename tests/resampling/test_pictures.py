"""The pictures of a `ResampledConsensus`, and the tracking plot of any table."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.cluster import AgglomerativeClustering
from sklearn.pipeline import make_pipeline

from hclce_fast import ScalableHCLCE, plot
from hclce_fast._resampling import verdict

from ..helpers import same_partition
from ..metrics import naive
from .test_resampled import STORED, mixture, quick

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


@pytest.mark.parametrize("score", ["entropy", "pac", "delta_area", "instability"])
def test_scores_against_the_nulls(model, score):
    *nulls, data, chosen = plot.resampling_scores(model, score=score).lines
    assert_allclose([line.get_ydata() for line in nulls], model.null_scores_[score])
    assert_allclose(data.get_ydata(), model.scores_[score])
    assert chosen.get_xdata()[0] == 3


def test_scores_without_nulls_and_of_a_tested_subset(monkeypatch):
    features = mixture(n=200)[0]
    assert len(plot.resampling_scores(quick().fit(features)).lines) == 2
    monkeypatch.setattr(verdict, "TEST_SAMPLES", 100)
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


def test_the_margin_has_its_p_values(model):
    ax = plot.resampling_scores(model, score="margin")
    *nulls, data, left_out, _ = ax.lines
    assert_allclose(np.mean([line.get_ydata() for line in nulls], axis=0), 0, atol=1e-12)
    assert_allclose(data.get_ydata(), model.scores_["margin"])
    assert list(left_out.get_xdata()) == [2]
    shown = [float(text.get_text().removeprefix("p=")) for text in ax.texts]
    assert_allclose(shown, model.scores_["p_value"], rtol=0.5)
    with pytest.raises(ValueError, match="no nulls"):
        plot.resampling_scores(quick().fit(mixture()[0]), score="margin")


def test_annotations_follow_their_samples(model):
    truth = mixture()[1]
    table = pd.DataFrame({"type": np.array(["B", "T", None])[truth], "age": np.arange(90) / 2})
    ax = plot.heatmap(model, annotations=table)
    types, ages = bands(ax.child_axes[0])
    assert names(ax.child_axes[0]) == ["type", "age"] and len(set(ages)) == 90
    assert same_partition(types, np.sort(model.labels_)) and np.sum(types == 0) == 30
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["type B", "type T", "age 0.0", "age 22.0", "age 44.5"]
    assert same_partition(bands(plot.heatmap(model, annotations=truth).child_axes[0])[0], types)
    with pytest.raises(ValueError, match="each of the 90 rows"):
        plot.heatmap(model, annotations=truth[1:])


@pytest.mark.filterwarnings("ignore:No clusters")
@pytest.mark.parametrize("name", [*STORED, "new"])
def test_every_plot_works_on_old_models_and_without_clusters(name, monkeypatch):
    monkeypatch.setattr(verdict, "least_p_value", lambda scores: 1.0)
    model = quick(n_nulls=6).fit(mixture()[0]) if name == "new" else pickle.loads(STORED[name][0])
    title = plot.heatmap(model, annotations=model.labels_).get_title()
    assert title.startswith("No clusters") == (name in ("new", "no_clusters"))
    assert len(plot.consensus_cdf(model).lines) == len(bands(plot.tracking(model)))
    for score in model.null_scores_:
        assert (
            plot.resampling_scores(model, score=score).lines[-1].get_xdata()[0] == model.n_clusters_
        )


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
    with pytest.raises(ValueError, match="So is annotations"):
        plot.heatmap(fused, annotations=clear[1])
    with pytest.raises(ValueError, match=r"Choose k from \[2, 3, 4\]"):
        plot.heatmap(model, k=1)
    with pytest.raises(ValueError, match="score must be"):
        plot.resampling_scores(model, score="gain")
