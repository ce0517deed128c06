"""`annotate`: the consensus of columns of an AnnData, stored as scanpy stores a clustering."""

import numbers
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np

from ._align import names_after, reference_groups
from ._default.fit import fit_with_results
from ._default.options import Options, checked_partition_weights
from ._input.frames import unwrap
from ._input.reading import code_vector
from ._input.values import named_missing
from ._runtime.limits import require

RESULTS = ("n_clusters", "cluster_stability", "cluster_support", "partition_quality")  # in `uns`


def annotate(
    adata: Any,
    keys: str | Iterable[str],
    n_clusters: int | Literal["auto"] = "auto",
    key_added: str = "consensus",
    *,
    reference: str | None = None,
    sample_weight: Any = None,
    partition_weight: Any = None,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Add the consensus of some clusterings in ``adata.obs`` to `adata`.

    The matrix is never read. These fields are set, and all of them survive ``write_h5ad``:

    ``obs[key_added]``
        The clusters, as the categories "0", "1" and so on, or named after `reference`. A cell
        without any label is NaN.
    ``obs[key_added + "_confidence"]``
        Each cell's confidence, from 0 to 1.
    ``uns[key_added]``
        ``"params"`` holds the columns used, as ``"keys"``, and every option that is not None.
        Beside it are the fit's ``"method"``, ``"n_clusters"``, ``"cluster_stability"``,
        ``"cluster_support"`` and ``"partition_quality"``, the last in the order of ``"keys"``.
        Values for each cluster are in the order of the categories.

    Parameters
    ----------
    adata : anndata.AnnData
        The cells. It may be backed by a file, or read lazily. The ``anndata`` extra installs that
        package.
    keys : str or list of str
        Names of columns of ``adata.obs``, or patterns such as ``"leiden_*"``. Each must match a
        column. A pattern passes over the columns that this function has added.
    n_clusters : int or "auto", default="auto"
        The number of clusters.
    key_added : str, default="consensus"
        The name under which the result is stored. An earlier result of that name is replaced.
    reference : str, optional
        A column of ``adata.obs`` after which the clusters are named, as by `align`. It votes only
        if `keys` match it. It may be `key_added`, so that a new fit keeps the old names.
    sample_weight : str or array of shape (n_obs,), optional
        How many times each cell counts, or the name of a column of ``adata.obs`` that says so.
    partition_weight : dict or array of shape (n_columns,), optional
        How many times each clustering counts; 0 drops it. A dict gives weights by column name, and
        the other columns get 1. An array follows the order in which `keys` match the columns.
    copy : bool, default=False
        Annotate and return a copy, and leave `adata` as it is. A backed object cannot be copied.
    **options
        Passed to `ScalableHCLCE`, such as ``missing_label=[-1, "Unknown"]``.

    Returns
    -------
    anndata.AnnData or None
        The copy, if `copy` is true.

    Examples
    --------
    >>> from anndata import AnnData
    >>> from hclce_fast import annotate
    >>> adata = AnnData(obs={"leiden_1": list("00011"), "leiden_2": list("11102")})
    >>> annotate(adata, "leiden_*", n_clusters=2)
    >>> adata.obs["consensus"].tolist()
    ['0', '0', '0', '1', '1']
    """
    _check_target(adata, key_added, copy)
    pandas = require("pandas", "anndata")
    columns = _matching_columns(adata, keys, key_added)
    params: dict[str, Any] = {"keys": list(map(str, columns))}
    if isinstance(sample_weight, str):
        params["sample_weight"] = sample_weight
        sample_weight = _column(adata, sample_weight, "sample_weight")
    parameters = Options(n_clusters, **options)
    if reference is not None:
        params["reference"] = reference
        vector = code_vector(_column(adata, reference, "reference"), "reference")
        known = reference_groups(vector, parameters.missing_label)

    runs = unwrap(adata.obs[columns])
    fit, results = fit_with_results(runs, parameters, sample_weight, partition_weight)
    if partition_weight is not None:
        params["partition_weight"] = checked_partition_weights(partition_weight, columns)

    names = list(range(results.n_clusters))
    if reference is not None:
        names = names_after(results.labels, results.n_clusters, known, parameters.missing_label)
    # Categories of pandas' own string type cannot be written by every release of anndata.
    categories = pandas.Index(map(str, names), dtype=object)
    target = adata.copy() if copy else adata
    # First, as this turns a view into an object of its own, even one that is read lazily.
    target.uns[key_added] = {
        "params": params | _storable(parameters._asdict()),
        "method": fit.route.method,
        **{name: getattr(results, name) for name in RESULTS},
    }
    target.uns.pop(f"{key_added}_colors", None)  # scanpy's colours for the clusters replaced
    target.obs[key_added] = pandas.Categorical.from_codes(results.labels, categories)
    target.obs[f"{key_added}_confidence"] = results.confidence
    return target if copy else None


def _check_target(adata: Any, key_added: Any, copy: bool) -> None:
    """Refuse, before the fit, whatever could not take the result."""
    if not (hasattr(adata, "obs") and hasattr(adata, "uns")):
        raise TypeError(
            f"adata must be an AnnData, got {type(adata).__name__}. For a table, use consensus."
        )
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise ValueError(f"key_added must be a name without '/', got {key_added!r}.")
    if not getattr(adata, "isbacked", False):
        return
    if getattr(adata, "is_view", False):
        raise ValueError(
            "adata is a view of an object that is backed by a file, so it cannot take new "
            "columns. Pass adata.to_memory(), or call consensus on the columns of adata.obs."
        )
    if copy:
        raise ValueError(
            "adata is backed by a file, and copy=True would have to read its matrix. Leave copy "
            "out, which does not change the file, or pass adata.to_memory()."
        )


def _column(adata: Any, name: Any, argument: str) -> Any:
    """One column of `obs`, in memory."""
    if not isinstance(name, str) or name not in adata.obs.columns:
        raise KeyError(f"{argument}={name!r:.80} is no column of adata.obs.")
    return unwrap(adata.obs[[name]])[name]


def _matching_columns(adata: Any, keys: Any, key_added: str) -> list[Any]:
    """The columns that `keys` name or match, each once. A name wins over a pattern."""
    available = list(adata.obs.columns)
    results = _result_columns(key_added)
    for key, entry in adata.uns.items():
        if isinstance(entry, Mapping) and "partition_quality" in entry:  # an earlier result
            results += _result_columns(key)
    runs = [column for column in available if column not in results]

    several = isinstance(keys, Iterable) and not isinstance(keys, str)
    columns = []
    for key in keys if several else [keys]:
        if key in _result_columns(key_added):
            raise ValueError(f"The result would replace the column {key!r}. Set another key_added.")
        if key in available:
            matches = [key]
        else:
            matches = [column for column in runs if fnmatchcase(str(column), str(key))]
        if not matches:
            raise KeyError(f"{key!r} matches no clustering in adata.obs: {available!s:.500}")
        columns += matches
    if not columns:
        raise ValueError("keys is empty: name at least one column of adata.obs.")
    return list(dict.fromkeys(columns))


def _result_columns(key_added: str) -> list[str]:
    return [key_added, f"{key_added}_confidence"]


def _storable(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters, in types that an .h5ad file holds: no None, generator or mixed list."""
    storable: dict[str, Any] = {
        name: value if isinstance(value, str | numbers.Real | np.bool_) else repr(value)
        for name, value in parameters.items()
        if value is not None
    }
    storable["missing_label"] = list(map(str, named_missing(parameters["missing_label"])))
    return storable
