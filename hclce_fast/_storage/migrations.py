"""From each stored format to the next.

The pickles of release 0.1.0 have no version, and name private classes. Those classes are stood in
for here, with the fields that they had then. From format 1, of release 0.2.0, on, a format is a
dict of built-in types and arrays.
"""

import importlib
from collections import namedtuple
from typing import Any

import numpy as np
from scipy import sparse

from .._input import rows as passes
from .._input.blocks import Block
from .._input.counting import INT64
from .._linalg.csr import CsrMatrix
from .._scaling.pins import Pins
from .._scaling.profiles import LEAST_SUPPORT
from .records import built, plain

State = dict[str, Any]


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
        state = to_format_2({"_labeller": self.in_format_1()})
        labeller = built(to_format_3(state)["_labeller"])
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


def _ensemble_fields(old: Any) -> State:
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
        state["_clustered"] = {"ensemble": _ensemble_fields(ensemble), "labels": labels}
    if "order_labels_" in old:
        orders, n_rows = state.pop("order_labels_").items(), len(state["_clustered"]["labels"])
        state["_order_labels"] = {d: _by_row(found, old["_row_of"], n_rows) for d, found in orders}
        state["_scale"] = 1.0
    if "_matrices" in old:
        state["_matrices"] = {d: matrix._asdict() for d, matrix in old["_matrices"].items()}
    if "_tree" in old:
        tree = state.pop("_tree")
        state["_leaves"] = {
            "landmarks": _ensemble_fields(tree.landmarks),
            "cells": _fields(tree.cells, "data", "indices", "indptr", "shape"),
            **_fields(tree, "labels", "weights"),
        }
        state["_merges"], state["method_"] = tree.merges, "linkage"
    if "_runs" in old:
        state["_runs"] = [tuple(run) for run in old["_runs"]]
    if old.get("_rows") is not None:
        state["_rows"] = [block._asdict() for block in old["_rows"]._kept]
    return state


def _ensemble(old: State) -> State:
    return {"record": "ensemble", **old, "grain": float(old["counts"].min())}


def _label_index(old: State) -> tuple[State, np.ndarray]:
    """The index with its integer labels in arrays; and the old number of each base cluster."""
    integers, others, old_numbers = [], [], []
    for column in old["numbers"]:
        whole = sorted(label for label in column if isinstance(label, int) and label in INT64)
        rest = [label for label in column if not (isinstance(label, int) and label in INT64)]
        integers.append(np.array(whole, np.int64))
        others.append({label: place for place, label in enumerate(rest, len(whole))})
        old_numbers += [column[label] for label in whole + rest]
    sizes, starts = old["sizes"][old_numbers], old["starts"]
    fields = {"integers": integers, "others": others, "sizes": sizes, "starts": starts}
    return {"record": "label_index", **fields}, np.array(old_numbers)


def _labeller(old: State) -> State:
    label_index, old_numbers = _label_index(old["label_index"])
    profiles = old["profiles"]
    pins = {
        "record": "pins",
        "keys": profiles["keys"],
        "row_keys": profiles["pin_keys"],
        "labels": profiles["pin_labels"],
    }
    rule = {name: profiles[name] for name in ("scores", "offsets")}
    return {
        "record": "labeller",
        "label_index": label_index,
        "columns": np.arange(len(label_index["integers"])),
        "numbers": np.append(old["numbers"][old_numbers], old["numbers"][-1]),
        "left_out": np.empty(0, int),
        "rule": {"record": "profiles", **rule, "pins": pins},
    }


def _support(labelled: np.ndarray, ensemble: State, labels: np.ndarray) -> np.ndarray:
    """`cluster_support_`, from the weight of the labels that each row stands for."""
    sizes = np.bincount(labels, ensemble["counts"])
    n_partitions = ensemble["clusters"].shape[1]
    return np.minimum(np.bincount(labels, labelled) / (n_partitions * sizes), 1.0)


def to_format_2(old: State) -> State:
    state = dict(old)
    if "_labeller" in old:
        state["_labeller"] = _labeller(old["_labeller"])
    if "_clustered" in old:
        ensemble, labels = old["_clustered"]["ensemble"], old["_clustered"]["labels"]
        fields = {"ensemble": _ensemble(ensemble), "labels": labels}
        state["_clustered"] = {"record": "clustered", **fields}
        n_labels = (ensemble["clusters"] < len(ensemble["partition_of"])).sum(axis=1)
        state["cluster_support_"] = _support(ensemble["counts"] * n_labels, ensemble, labels)
    if "_leaves" in old:
        leaves = old["_leaves"]
        landmarks, cells = leaves["landmarks"], leaves["cells"]
        fields = {"landmarks": _ensemble(landmarks), "cells": {"record": "csr", **cells}}
        state["_leaves"] = {"record": "leaves", **leaves, **fields}
        labelled = np.bincount(cells["indices"], cells["data"], len(leaves["labels"]))
        state["cluster_support_"] = _support(labelled, landmarks, leaves["labels"])
    if "_matrices" in old:
        matrices = old["_matrices"].items()
        state["_matrices"] = {order: {"record": "matrix", **matrix} for order, matrix in matrices}
    if old.get("_rows"):
        state["_rows"] = [{"record": "block", **block} for block in old["_rows"]]
    return state


def _sparse_profiles(old: State) -> State:
    """The last column of scores was the support. The `scales`, which gave confidences, go."""
    n_labels = len(old["offsets"])
    return {
        "record": "profiles",
        "scores": plain(sparse.csr_array(old["scores"][:, :n_labels])),
        "supports": old["scores"][:, n_labels].copy(),
        "offsets": old["offsets"],
        "pins": old["pins"],
    }


def to_format_3(old: State) -> State:
    if "_labeller" not in old:
        return old
    labeller = dict(old["_labeller"])
    rule = labeller.pop("rule")
    labeller["classifier"] = _sparse_profiles(rule) if rule["record"] == "profiles" else rule
    return old | {"_labeller": labeller}


MIGRATIONS = [to_format_1, to_format_2, to_format_3]  # by the version that each reads
