"""Reading files as the command does, into plain lists."""

from argparse import Namespace

import anndata
import numpy as np
import pandas as pd

from hclce_fast._cli.command import parser
from hclce_fast._cli.tables.read import read_tables

DEFAULTS = vars(parser().parse_args(["fit", "-", "-k", "2", "--missing-label", "-1"]))


def read_table(*paths, **flags):
    return read_tables(Namespace(**DEFAULTS | flags | {"files": list(map(str, paths))}))


def write_h5ad(path, obs, matrix=None):
    """Text columns become categories. Not every anndata can write the strings of pandas 3."""
    with pd.option_context("future.infer_string", False):
        columns = {
            name: np.array(obs[name], object) for name in obs.select_dtypes(exclude="number")
        }
        obs = obs.assign(**{name: pd.Categorical(column) for name, column in columns.items()})
        anndata.AnnData(matrix, obs.set_axis(obs.index.astype(object))).write_h5ad(path)


def ids_of(table):
    return None if table.ids is None else table.ids.to_pylist()


def labels_of(table):
    if isinstance(table.labels, np.ndarray):
        return table.labels.tolist()
    values = table.labels.values
    return [[values[j][code] for j, code in enumerate(row)] for row in table.labels.codes]


def contents(table):
    return ids_of(table), labels_of(table)


def told(table, text):
    return any(text in note for note in table.notes)
