"""What `annotate` stores of weights and support, and what the default's callers import."""

import anndata
import numpy as np
import pandas as pd
import pytest

from hclce_fast import annotate

from .helpers import ROOT, run_python, same_partition

BY_BLOCK, BY_TURN = np.arange(120) // 40, np.arange(120) % 3


def cells(**runs):
    """Not every anndata can write the strings of pandas 3, so the names are objects."""
    names = pd.Index([f"cell{i}" for i in range(120)], dtype=object)
    genes = pd.DataFrame(index=pd.Index(["gene"], dtype=object))
    return anndata.AnnData(np.ones((120, 1)), pd.DataFrame(runs, names), genes)


def through_a_file(adata, folder):
    adata.write_h5ad(folder / "cells.h5ad")
    return anndata.read_h5ad(folder / "cells.h5ad")


@pytest.mark.parametrize(
    "weights", [{"run_d": 5}, pd.Series({"run_e": 1, "run_d": 5}), [1, 1, 1, 5, 1]]
)
def test_partition_weights_count_and_survive_a_file(weights, tmp_path):
    adata = cells(run_a=BY_BLOCK, run_b=BY_BLOCK, run_c=BY_BLOCK, run_d=BY_TURN, run_e=BY_TURN)
    annotate(adata, "run_*", 3, key_added="plain")
    annotate(adata, "run_*", 3, partition_weight=weights)
    stored = through_a_file(adata, tmp_path)
    assert same_partition(stored.obs["plain"], BY_BLOCK)
    assert same_partition(stored.obs["consensus"], BY_TURN)
    assert stored.uns["consensus"]["params"]["partition_weight"].tolist() == [1, 1, 1, 5, 1]
    assert stored.uns["consensus"]["partition_quality"] == pytest.approx([0, 0, 0, 1, 1], abs=0.01)


def test_a_weight_for_an_unknown_column_stores_nothing():
    adata = cells(run_a=BY_BLOCK, run_b=BY_BLOCK)
    with pytest.raises(ValueError, match=r"partition_weight names \['leiden'\]"):
        annotate(adata, "run_*", 3, partition_weight={"leiden": 2})
    assert list(adata.obs) == ["run_a", "run_b"] and not adata.uns


def test_cluster_support_survives_a_file(tmp_path):
    partial = np.where(BY_BLOCK == 2, -1, BY_BLOCK)
    adata = cells(run_a=BY_BLOCK, run_b=partial, run_c=partial, run_d=partial)
    annotate(adata, "run_*", 3)
    stored = through_a_file(adata, tmp_path)
    support = stored.uns["consensus"]["cluster_support"][stored.obs["consensus"].cat.codes]
    assert support == pytest.approx(np.where(BY_BLOCK == 2, 0.25, 1))


def test_the_default_imports_no_scikit_learn(clear, tmp_path):
    pd.DataFrame(clear[0]).add_prefix("run").to_csv(tmp_path / "in.csv", index=False)
    code = """
        import sys
        import anndata, pandas
        from hclce_fast import annotate, consensus
        from hclce_fast._cli import main

        runs = pandas.read_csv("in.csv").rename(index=str)
        adata = anndata.AnnData(obs=runs.copy())
        annotate(adata, "run*")
        assert consensus(runs).max() == adata.obs["consensus"].cat.codes.max() == 2
        assert main(["fit", "in.csv", "-k", "auto", "-o", "out.csv", "--summary", "s.json"]) == 0
        print("sklearn" in sys.modules)
    """
    assert run_python(code, tmp_path, PYTHONPATH=str(ROOT)) == "False\n"
