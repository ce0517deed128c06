"""`annotate`: the consensus of columns of an AnnData, stored as scanpy stores a clustering."""

import numbers
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np

from ._default.estimator import ScalableHCLCE
from ._input.values import named_missing
from ._runtime.optional import require

RESULTS = {"method_", "n_clusters_", "cluster_stability_", "partition_quality_"}


def annotate(
    adata: Any,
    keys: str | Iterable[str],
    n_clusters: int | Literal["auto"] = "auto",
    key_added: str = "consensus",
    *,
    sample_weight: Any = None,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Add the consensus of some clusterings in ``adata.obs`` to `adata`.

    The matrix is never read. These fields are set, and all of them survive ``write_h5ad``:

    ``obs[key_added]``
        The clusters, as the categories "0", "1" and so on. A cell without any label is NaN.
    ``obs[key_added + "_confidence"]``
        Each cell's confidence, from 0 to 1.
    ``uns[key_added]``
        ``"params"`` holds the columns used, as ``"keys"``, and every option that is not None.
        Beside it are the fit's ``"method"``, ``"n_clusters"``, ``"cluster_stability"`` and
        ``"partition_quality"``, the last in the order of ``"keys"``.

    Parameters
    ----------
    adata : anndata.AnnData
        The cells. It may be backed by a file. The ``anndata`` extra installs that package.
    keys : str or list of str
        Names of columns of ``adata.obs``, or patterns such as ``"leiden_*"``. Each must match a
        column. A pattern passes over the columns that this function has added.
    n_clusters : int or "auto", default="auto"
        The number of clusters.
    key_added : str, default="consensus"
        The name under which the result is stored. An earlier result of that name is replaced.
    sample_weight : str or array of shape (n_obs,), optional
        How many times each cell counts, or the name of a column of ``adata.obs`` that says so.
    copy : bool, default=False
        Annotate and return a copy, and leave `adata` as it is.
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
    if not (hasattr(adata, "obs") and hasattr(adata, "uns")):
        raise TypeError(
            f"adata must be an AnnData, got {type(adata).__name__}. For a table, use consensus."
        )
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise ValueError(f"key_added must be a name without '/', got {key_added!r}.")
    pandas = require("pandas", "anndata")
    columns = _matching_columns(adata, keys, key_added)
    named_weight = {}
    if isinstance(sample_weight, str):
        if sample_weight not in adata.obs:
            raise KeyError(f"sample_weight={sample_weight!r} is no column of adata.obs.")
        named_weight, sample_weight = {"sample_weight": sample_weight}, adata.obs[sample_weight]
    model = ScalableHCLCE(n_clusters, **options)
    model.fit(adata.obs[columns], sample_weight=sample_weight)

    adata = adata.copy() if copy else adata
    # Categories of pandas' own string type cannot be written by every release of anndata.
    categories = pandas.Index(map(str, range(model.n_clusters_)), dtype=object)
    adata.obs[key_added] = pandas.Categorical.from_codes(model.labels_, categories)
    adata.obs[f"{key_added}_confidence"] = model.confidence_
    adata.uns.pop(f"{key_added}_colors", None)  # scanpy's colours for the clusters replaced
    adata.uns[key_added] = {
        "params": {"keys": list(map(str, columns)), **_storable(model), **named_weight},
        **{name.removesuffix("_"): value for name, value in vars(model).items() if name in RESULTS},
    }
    return adata if copy else None


def _matching_columns(adata: Any, keys: Any, key_added: str) -> list[Any]:
    """The columns that `keys` name or match, each once. A name wins over a pattern."""
    earlier = [
        key
        for key, entry in adata.uns.items()
        if isinstance(entry, Mapping) and "partition_quality" in entry
    ]
    added = {key + suffix for key in [key_added, *earlier] for suffix in ("", "_confidence")}
    available = list(adata.obs.columns)
    columns = []
    for key in keys if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]:
        if key in (key_added, f"{key_added}_confidence"):
            raise ValueError(f"The result would replace the column {key!r}. Set another key_added.")
        matches = [key]
        if key not in available:
            matches = [c for c in available if c not in added and fnmatchcase(str(c), str(key))]
        if not matches:
            raise KeyError(f"{key!r} matches no clustering in adata.obs: {available!s:.500}")
        columns += matches
    if not columns:
        raise ValueError("keys is empty: name at least one column of adata.obs.")
    return list(dict.fromkeys(columns))


def _storable(model: ScalableHCLCE) -> dict[str, Any]:
    """The parameters, in types that an .h5ad file holds: no None, generator or mixed list."""
    parameters = {
        name: value if isinstance(value, str | numbers.Real | np.bool_) else repr(value)
        for name, value in model.get_params().items()
        if value is not None
    }
    return parameters | {"missing_label": list(map(str, named_missing(model.missing_label)))}
