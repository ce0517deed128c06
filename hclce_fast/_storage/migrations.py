"""Pickles of release 0.1.0, which have no version number and name its private classes.

Those classes are stood in for here, with the fields that they had then.
"""

import importlib
from collections import namedtuple
from typing import Any

import numpy as np
from scipy import sparse

from .._ensemble.ensemble import Clustered, Ensemble
from .._input import dask_rows
from .._input.blocks import Block
from .._input.label_index import LabelIndex
from .._input.rows import LocalRows
from .._linalg.csr import CsrMatrix
from .._scaling.labelling import Labeller, Profiles
from .._scaling.leaves import Leaves


class _OldObject:
    """One that was stored by its attributes."""


_OldProfiles = namedtuple("_OldProfiles", "scores n_labels cosines keys pin_keys pin_labels")
_OldTree = namedtuple("_OldTree", "merges landmarks labels cells weights")


class _OldLabeller(namedtuple("_OldLabeller", "census numbers profiles")):
    def migrated(self) -> Labeller:
        old = self.profiles
        table, used = sparse.coo_array(old.scores[:-2, : old.n_labels]), old.pin_keys != 0
        rule = Profiles.holding(table, table.data)
        rule = rule.with_pins(old.keys, old.pin_keys[used], old.pin_labels[used])
        return Labeller(self.census, self.numbers, rule)

    def label(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Labels and confidences, for the Dask graphs that a fit on Dask left in its pickle."""
        labeller, old = self.migrated(), self.profiles
        labels, rows = labeller.label(block)[0], np.arange(len(block.codes))
        scores = old.scores[labeller.table(block), old.cosines : old.cosines + old.n_labels]
        totals = np.zeros((len(rows), old.n_labels), np.float32)
        for start, column in zip(block.starts, block.codes.T, strict=False):
            totals += scores[start + column]
        own, totals[rows, labels] = totals[rows, labels], 0
        others = totals.max(axis=1)
        return labels, 1 - np.divide(others, own, out=np.ones_like(own), where=own > others)


def old_object(name: str) -> Any:
    """What serves for the class or function of that name."""
    if name in ("HCLCE", "ScalableHCLCE", "consensus"):
        return getattr(importlib.import_module("hclce_fast"), name)
    stand_ins = {
        "Block": Block,
        "Census": LabelIndex,
        "Graph": CsrMatrix,
        "Labeller": _OldLabeller,
        "LocalRows": _OldObject,
        "Profiles": _OldProfiles,
        "Tree": _OldTree,
    }
    return stand_ins.get(name) or getattr(dask_rows, name)


def _ensemble(old: Any) -> Ensemble:
    return Ensemble(old.clusters, old.counts, old.partition_of, old.origin)


def from_unversioned(state: dict[str, Any]) -> dict[str, Any]:
    """Today's attributes from those of 0.1.0, for any estimator, fitted or not."""
    if "orders" in state:
        state.setdefault("n_landmarks", None)
    if "max_clusters" in state:
        state = {"method": "auto", "min_clusters": None, "min_cluster_size": None} | state
    if "_labeller" in state:
        state["_labeller"] = state["_labeller"].migrated()
    if "_clustered" in state:
        ensemble, labels = state["_clustered"]
        state["_clustered"] = Clustered(_ensemble(ensemble), labels)
    if "order_labels_" in state:
        state["_order_labels"], state["_scale"] = {}, 1.0
        for order, by_sample in state.pop("order_labels_").items():
            by_row = state["_order_labels"][order] = np.full(len(labels) + 1, -1, np.int32)
            by_row[state["_row_of"]] = by_sample
    if "_tree" in state:
        merges, landmarks, *rest = state.pop("_tree")
        state |= {"_merges": merges, "_leaves": Leaves(_ensemble(landmarks), *rest)}
        state["method_"] = "linkage"
    if "_runs" in state:
        state["_runs"] = [tuple(run) for run in state["_runs"]]
    if state.get("_rows") is not None:
        state["_rows"] = LocalRows.of_blocks(state["_rows"]._kept)
    return state
