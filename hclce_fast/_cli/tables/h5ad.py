"""The `obs` table of an AnnData file. The matrix is never read."""

import warnings
from collections.abc import Iterator
from typing import IO

import pyarrow as pa

from ..._runtime.limits import require
from .source import Batch, Source, damage_reported


def read_h5ad(file: IO[bytes]) -> Source:
    with warnings.catch_warnings(action="ignore"):  # about the layouts of older releases
        read_element = require("anndata.io", "anndata").read_elem
        h5py = require("h5py", "anndata")
        with damage_reported("HDF5"), h5py.File(file, "r") as content:
            obs = read_element(content["obs"]) if "obs" in content else None
    if obs is None or not hasattr(obs, "columns"):
        raise ValueError(
            "The HDF5 file has no obs table as anndata 0.7 and later write it. Save the labels as "
            ".h5ad, CSV or Parquet."
        )
    series = [obs.index.to_series(), *(column for _, column in obs.items())]
    cells = [pa.chunked_array(pa.array(column)).combine_chunks() for column in series]
    names = [obs.index.name or "obs_names", *obs.columns]

    def batches(columns: list[int]) -> Iterator[Batch]:
        yield [cells[j] for j in columns]

    return Source(list(map(str, names)), batches, index=[0])
