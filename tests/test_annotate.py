"""`annotate`, on real AnnData objects and files."""

import anndata
import numpy as np
import pandas as pd
import pytest

from hclce_fast import ScalableHCLCE, annotate, consensus

RUNS = [f"leiden_0.{j}" for j in range(9)]


def text(values):
    return pd.Index(map(str, values), dtype=object)


@pytest.fixture
def adata(clear):
    columns = {name: clear[0][:, j] for j, name in enumerate(RUNS)} | {"batch": np.arange(120) % 2}
    obs = pd.DataFrame(
        {name: pd.Categorical.from_codes(run, text(range(3))) for name, run in columns.items()},
        text(f"cell{i}" for i in range(120)),
    )
    return anndata.AnnData(np.ones((120, 2)), obs, pd.DataFrame(index=text("ab")))


def test_the_fields_follow_scanpy(adata, clear):
    adata.uns["consensus_colors"] = ["red"]
    assert annotate(adata, "leiden_*", 3) is None
    expected = ScalableHCLCE(3).fit(clear[0][:, :9])
    assert adata.obs["consensus"].cat.categories.tolist() == ["0", "1", "2"]
    assert np.array_equal(adata.obs["consensus"].astype(int), clear[1])
    assert np.array_equal(adata.obs["consensus_confidence"], expected.confidence_)
    stored = adata.uns["consensus"]
    assert stored["params"]["keys"] == RUNS and list(adata.uns) == ["consensus"]
    assert np.array_equal(stored["partition_quality"], expected.partition_quality_)


@pytest.mark.parametrize(
    "options, missing",
    [
        ({}, ["-1"]),
        ({"missing_label": None, "random_state": None}, []),
        ({"missing_label": (-1, "?"), "random_state": np.random.default_rng(0)}, ["-1", "?"]),
    ],
)
def test_everything_survives_a_file(adata, tmp_path, options, missing):
    adata.obs.loc["cell7", RUNS] = np.nan
    with pytest.warns(UserWarning, match="1 sample"):
        annotate(adata, RUNS, key_added="agreed", **options)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert read.obs["agreed"].cat.codes.tolist() == adata.obs["agreed"].cat.codes.tolist()
    assert read.obs["agreed"].isna().tolist() == [i == 7 for i in range(120)]
    assert np.array_equal(read.obs["agreed_confidence"], adata.obs["agreed_confidence"])
    stored, before = read.uns["agreed"], adata.uns["agreed"]
    assert stored.keys() == before.keys() and stored["params"].keys() == before["params"].keys()
    assert stored["n_clusters"] == 3 and stored["params"]["n_clusters"] == "auto"
    assert list(stored["params"]["keys"]) == RUNS
    assert list(stored["params"]["missing_label"]) == missing


def test_a_backed_object(adata, clear, tmp_path):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    annotate(backed, "leiden*", 3)
    assert backed.isbacked and np.array_equal(backed.obs["consensus"].astype(int), clear[1])


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_copy_or_a_view_leaves_the_original(adata):
    copied, view = annotate(adata, RUNS, 3, copy=True), adata[:60]
    annotate(view, RUNS, 3)
    assert all("consensus" in one.obs and "consensus" in one.uns for one in (copied, view))
    assert "consensus" not in adata.obs and not adata.uns


def test_a_backed_view_or_copy_is_refused_before_the_fit(adata, tmp_path):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for cells, copy in ((backed[:60], False), (backed[:60], True), (backed, True)):
        with pytest.raises(ValueError, match="backed.*to_memory"):
            annotate(cells, RUNS, 999, copy=copy)  # the fit would refuse so many clusters


@pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")
def test_a_lazily_read_object(adata, clear, tmp_path):
    adata.obs["cells"] = 2
    adata.write_h5ad(tmp_path / "cells.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "cells.h5ad")
    assert np.array_equal(consensus(lazy.obs[RUNS], 3), clear[1])
    view = lazy[:100]
    annotate(view, "leiden*", 3)
    assert "consensus" in view.obs and "consensus" not in lazy.obs and not lazy.uns
    annotate(lazy, "leiden*", 3, sample_weight="cells", reference=RUNS[0])
    assert np.array_equal(lazy.obs.to_memory()["consensus"].astype(int), clear[1])


def test_clusters_are_named_after_a_reference(adata, clear, tmp_path):
    adata.obs["type"] = pd.Categorical.from_codes(clear[1], text(["T", "Unknown", "B"]))
    annotate(adata, RUNS, 3, reference="type", missing_label=[-1, "Unknown"])
    expected = np.array(["T", "new_1", "B"])[clear[1]].tolist()
    assert adata.obs["consensus"].tolist() == expected
    annotate(adata, RUNS[1:], 3, reference="consensus")
    adata.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert read.obs["consensus"].tolist() == expected
    assert read.uns["consensus"]["params"]["reference"] == "consensus"


def test_patterns_pass_over_earlier_results(adata):
    for key_added in ("leiden_all", "leiden_all", "leiden_again"):
        annotate(adata, [RUNS[0], "leiden*"], 3, key_added)
        assert adata.uns[key_added]["params"]["keys"] == RUNS


def test_a_name_wins_over_a_pattern(adata):
    adata.obs["run[1]"] = adata.obs["run1"] = adata.obs[RUNS[0]]
    annotate(adata, "run[1]", 3)
    assert adata.uns["consensus"]["params"]["keys"] == ["run[1]"]


def test_categories_are_in_numeric_order():
    adata = anndata.AnnData(obs=pd.DataFrame({"run": np.arange(60) % 12}, text(range(60))))
    annotate(adata, "run", 12)
    assert adata.obs["consensus"].cat.categories.tolist() == [str(c) for c in range(12)]


def test_weights_from_a_column(adata):
    adata.obs["cells"] = weights = np.arange(120) % 7
    annotate(adata, RUNS, 3, sample_weight="cells")
    expected = ScalableHCLCE(3).fit(adata.obs[RUNS], sample_weight=weights)
    assert np.array_equal(adata.uns["consensus"]["cluster_stability"], expected.cluster_stability_)


@pytest.mark.parametrize(
    "message, options",
    [
        ("'louvain.' matches no.*leiden_0.0", {"keys": ["leiden*", "louvain*"]}),
        ("keys is empty", {"keys": []}),
        ("replace the column 'batch'", {"keys": ["batch"], "key_added": "batch"}),
        ("key_added must", {"keys": RUNS, "key_added": "a/b"}),
        ("no column", {"keys": RUNS, "sample_weight": "size"}),
        ("reference='type' is no column", {"keys": RUNS, "reference": "type"}),
        ("n_clusters must", {"keys": RUNS, "n_clusters": 0}),
    ],
)
def test_a_refusal_changes_nothing(adata, message, options):
    before = adata.obs.copy()
    with pytest.raises((KeyError, ValueError), match=message):
        annotate(adata, **options)
    assert adata.obs.equals(before) and not adata.uns


def test_each_function_points_to_the_other(adata):
    with pytest.raises(TypeError, match="annotate"):
        consensus(adata)
    with pytest.raises(TypeError, match="must be an AnnData.*consensus"):
        annotate(adata.obs, RUNS)
