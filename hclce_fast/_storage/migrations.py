"""From format 1, of release 0.2.0, on. These formats are dicts of built-in types and arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from .._input.counting import INT64
from .records import plain

State = dict[str, Any]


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
