"""From the pickles of release 0.1.0 to format 1. They have no version, and name private classes.

Those classes are stood in for here, with the fields that they had then.
"""

import importlib
from collections import namedtuple
from typing import Any

import numpy as np

from .._input import rows as passes
from .._input.blocks import Block
from .._linalg.csr import CsrMatrix
from .._scaling.pins import Pins
from .._scaling.profiles import LEAST_SUPPORT
from . import migrations
from .migrations import State
from .records import built


class _OldObject:
    """One that was stored by its attributes."""


_OldCensus = namedtuple("_OldCensus", "numbers sizes starts")
_OldProfiles = namedtuple("_OldProfiles", "scores n_labels cosines keys pin_keys pin_labels")
_OldTree = namedtuple("_OldTree", "merges landmarks labels cells weights")


class _OldLabeller(namedtuple("_OldLabeller", "census numbers profiles")):
    def in_format_1(self) -> State:
        old = self.profiles
        supports = np.ones(len(old.scores), np.float32)
        supports[-2:] = 0, LEAST_SUPPORT  # of a missing label, and of one that the sample lacks
        scores = np.column_stack([old.scores[:, : old.n_labels], supports])
        scores[-2:, :-1] = 0
        is_used = old.pin_keys != 0  # they lay in a hash table
        pins = Pins.by_key(old.keys, old.pin_keys[is_used], old.pin_labels[is_used])
        profiles = {
            "scores": scores,
            "offsets": np.zeros(old.n_labels, np.float32),
            "keys": pins.keys,
            "pin_keys": pins.row_keys,
            "pin_labels": pins.labels,
        }
        return {"label_index": self.census._asdict(), "numbers": self.numbers, "profiles": profiles}

    def label(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Labels and confidences, for the Dask graphs that a fit on Dask left in its pickle."""
        old = self.profiles
        state = migrations.to_format_2({"_labeller": self.in_format_1()})
        labeller = built(migrations.to_format_3(state)["_labeller"])
        (labels,) = labeller.label(block)
        rows = np.arange(len(labels))
        scores = old.scores[:, old.cosines : old.cosines + old.n_labels]
        cosines = np.zeros((len(rows), old.n_labels), np.float32)
        for base_clusters in labeller.coded(block).clusters().T:
            cosines += scores[base_clusters]
        own = cosines[rows, labels]
        cosines[rows, labels] = 0
        best_other = cosines.max(axis=1)
        ratios = np.divide(best_other, own, out=np.ones_like(own), where=own > best_other)
        return labels, 1 - ratios


def stand_ins() -> dict[str, Any]:
    """What serves for each class or function that such a pickle may name.

    `Ensemble` and `Members` are not here, as they still are where they were.
    """
    package = importlib.import_module("hclce_fast")
    graph_parts = "DaskRows", "_Opaque", "_field", "_map_chunk"
    return {
        **{name: getattr(package, name) for name in ("HCLCE", "ScalableHCLCE", "consensus")},
        **{name: getattr(passes, name) for name in graph_parts},
        "Block": Block,
        "Census": _OldCensus,
        "Graph": CsrMatrix,
        "Labeller": _OldLabeller,
        "LocalRows": _OldObject,
        "Profiles": _OldProfiles,
        "Tree": _OldTree,
    }


def _fields(old: Any, *names: str) -> State:
    return {name: getattr(old, name) for name in names}


def _ensemble(old: Any) -> State:
    return _fields(old, "clusters", "counts", "partition_of", "origin")


def _by_row(by_sample: np.ndarray, row_of: np.ndarray, n_rows: int) -> np.ndarray:
    labels = np.full(n_rows + 1, -1, np.int32)  # the last entry is for samples without a row
    labels[row_of] = by_sample
    return labels


def to_format_1(old: State) -> State:
    """For any estimator, fitted or not."""
    state = dict(old)
    if "orders" in old:
        state.setdefault("n_landmarks", None)
    if "max_clusters" in old:
        state = {"method": "auto", "min_clusters": None, "min_cluster_size": None} | state
    if "_labeller" in old:
        state["_labeller"] = old["_labeller"].in_format_1()
    if "_clustered" in old:
        ensemble, labels = old["_clustered"]
        state["_clustered"] = {"ensemble": _ensemble(ensemble), "labels": labels}
    if "order_labels_" in old:
        orders, n_rows = state.pop("order_labels_").items(), len(state["_clustered"]["labels"])
        state["_order_labels"] = {d: _by_row(found, old["_row_of"], n_rows) for d, found in orders}
        state["_scale"] = 1.0
    if "_matrices" in old:
        state["_matrices"] = {d: matrix._asdict() for d, matrix in old["_matrices"].items()}
    if "_tree" in old:
        tree = state.pop("_tree")
        state["_leaves"] = {
            "landmarks": _ensemble(tree.landmarks),
            "cells": _fields(tree.cells, "data", "indices", "indptr", "shape"),
            **_fields(tree, "labels", "weights"),
        }
        state["_merges"], state["method_"] = tree.merges, "linkage"
    if "_runs" in old:
        state["_runs"] = [tuple(run) for run in old["_runs"]]
    if old.get("_rows") is not None:
        state["_rows"] = [block._asdict() for block in old["_rows"]._kept]
    return state
