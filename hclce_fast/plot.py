"""Pictures of a fitted estimator, or of a pipeline that ends in one. Needs the `plot` extra.

Each function draws on `ax` if given, and returns the axes. None grows with the number of samples.
"""

from typing import Any

from sklearn.base import BaseEstimator

from ._default.scalable import ScalableHCLCE
from ._hclce.hclce_estimator import HCLCE
from ._input.arguments import one_of, positive_integer
from ._input.values import MissingLabel
from ._plots import fitted, over_k
from ._plots.fitted import checked_model
from ._resampling.resampled_consensus import ResampledConsensus

__all__ = [
    "cluster_count_scores",
    "consensus_cdf",
    "dendrogram",
    "heatmap",
    "orders",
    "resampling_scores",
    "tracking",
    "weights",
]


def heatmap(model: Any, *, k: int | None = None, annotations: Any = None, ax: Any = None) -> Any:
    """How often the base partitions put two samples together, in cluster order.

    Parameters
    ----------
    model : ScalableHCLCE, HCLCE or ResampledConsensus
        Fitted; or a pipeline that ends in one.
    k : int, optional
        For a `ResampledConsensus`, any k that it tried; by default the one that it chose, or its
        best one if it found no clusters.
    annotations : array-like of shape (n_samples,), or a data frame or dict of them, optional
        For a `ResampledConsensus`, known classes, batches or numbers, in the order of the rows of
        its X. Each is a strip of colours along the matrix, white where a value is missing.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimator = checked_model(model, ScalableHCLCE, HCLCE, ResampledConsensus)
    if isinstance(estimator, ResampledConsensus):
        return over_k.draw_heatmap(estimator, k, annotations, ax)
    if k is not None or annotations is not None:
        raise ValueError(
            "k is for a ResampledConsensus, which has other runs for each k. So is annotations: "
            "other heat maps show landmarks or distinct rows, not samples."
        )
    return fitted.draw_heatmap(estimator, ax)


def orders(model: Any, *, ax: Any = None) -> Any:
    """One panel for each order's M^d and one for the fused M, as in the paper's Fig. 5.

    A `ScalableHCLCE` keeps no matrices, so orders 1 to 3 are solved anew on the rows shown,
    whichever method gave its clusters.

    Parameters
    ----------
    model : ScalableHCLCE or HCLCE
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes or a sequence of them, optional
        One axes for each panel, or one to divide; by default a new figure.

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    return fitted.draw_orders(checked_model(model, ScalableHCLCE, HCLCE), ax)


def dendrogram(model: Any, *, n_branches: int = 30, ax: Any = None) -> Any:
    """The top of the hierarchy. Each branch shows its cluster and its share of the samples.

    Parameters
    ----------
    model : ScalableHCLCE
        Fitted; or a pipeline that ends in one.
    n_branches : int, default=30
        The most branches. A group below a quarter of 1 / `n_branches` of the samples gets none
        unless it is a cluster, and counts towards the largest branch of the group that it joins.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimator = checked_model(model, ScalableHCLCE)
    most = positive_integer(n_branches, "n_branches", least=2)
    return fitted.draw_dendrogram(estimator, most, ax)


def weights(model: Any, *, order: int = 1, ax: Any = None) -> Any:
    """The base partitions by name, from the highest value down.

    The values are an `HCLCE`'s learned weights, or a `ScalableHCLCE`'s `partition_quality_`. If
    the axes is too small for all names, the middle of the list is left out, and the title says so.

    Parameters
    ----------
    model : ScalableHCLCE or HCLCE
        Fitted; or a pipeline that ends in one.
    order : {1, 2, 3}, default=1
        For an `HCLCE`. Orders 2 and 3 weigh pairs of partitions, and are drawn as a matrix.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return fitted.draw_weights(checked_model(model, ScalableHCLCE, HCLCE), order, ax)


def cluster_count_scores(model: Any, *, ax: Any = None) -> Any:
    """The score of each number of clusters, with the fitted number marked.

    Parameters
    ----------
    model : ScalableHCLCE
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return fitted.draw_count_scores(checked_model(model, ScalableHCLCE), ax)


def consensus_cdf(model: Any, *, ax: Any = None) -> Any:
    """For each k, the cumulative distribution of the consensus matrix over pairs of samples.

    A stable k is flat in the middle. A curve's rise across the grey band is its PAC.

    Parameters
    ----------
    model : ResampledConsensus
        Fitted; or a pipeline that ends in one.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return over_k.draw_cdf(checked_model(model, ResampledConsensus), ax)


def resampling_scores(model: Any, *, score: str = "entropy", ax: Any = None) -> Any:
    """A score of each k, for the data and for each null, with the chosen k marked.

    Parameters
    ----------
    model : ResampledConsensus
        Fitted; or a pipeline that ends in one.
    score : {"entropy", "pac", "delta_area", "instability", "margin"}, default="entropy"
        The column of `scores_`. The margin chooses k, and is drawn with the p-values.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    estimator = checked_model(model, ResampledConsensus)
    names = [name for name in over_k.SCORE_NAMES if name in estimator.scores_]
    return over_k.draw_scores(estimator, one_of(score, "score", *names), ax)


def tracking(source: Any, *, missing_label: MissingLabel = -1, ax: Any = None) -> Any:
    """How clusters split from one clustering to the next, with a band for each clustering.

    A sample keeps its place in all bands. When a cluster splits, its main part keeps the colour.
    A missing label is white. Of a larger table, 1,000 samples are shown.

    Parameters
    ----------
    source : ResampledConsensus, or table of shape (n_samples, n_partitions)
        A fitted model, or a pipeline that ends in one, shows its labels at each k. A table, such
        as one of Leiden resolutions, shows its columns, which should run from coarse to fine.
    missing_label : int, str, list or None, default=-1
        The labels of a table that mean "not assigned", as NaN and None always do.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(source, BaseEstimator):
        return over_k.draw_tracking_over_k(checked_model(source, ResampledConsensus), ax)
    return over_k.draw_tracking(source, missing_label, ax)
