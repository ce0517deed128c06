"""Pools of base partitions with their true classes."""

import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat
from sklearn import datasets
from sklearn.preprocessing import minmax_scale

from hclce_fast import BaseClusterings

from .tables import markdown as markdown

PARTITIONS = 20


class Pool(NamedTuple):
    name: str
    labels: np.ndarray
    truth: np.ndarray
    whole: bool = False  # whether all columns are one ensemble

    @property
    def n_classes(self) -> int:
        return int(self.truth.max()) + 1

    def ensembles(self, most: int) -> list[np.ndarray]:
        """Blocks of 20 consecutive columns; a narrower pool is one ensemble."""
        if self.whole:
            return [self.labels]
        count = min(most, max(1, self.labels.shape[1] // PARTITIONS))
        return [self.labels[:, i * PARTITIONS : (i + 1) * PARTITIONS] for i in range(count)]


def _shuffled(name: str, labels: np.ndarray, truth: np.ndarray) -> Pool:
    """Several published pools are sorted by class, which a method could profit from."""
    order = np.random.default_rng(zlib.crc32(name.rpartition("/")[2].encode())).permutation(
        len(truth)
    )
    return Pool(name, labels[order], np.unique(truth, return_inverse=True)[1][order])


def _read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    keys = ("labels", "truth") if path.suffix == ".npz" else ("members", "gt")
    try:
        content = dict(np.load(path)) if path.suffix == ".npz" else loadmat(path)
    except Exception as error:  # each kind of damage has its own type
        raise ValueError(f"{path} cannot be read: {error}") from error
    if any(key not in content for key in keys):
        raise ValueError(f"{path} must hold the arrays {keys[0]!r} and {keys[1]!r}.")
    labels, truth = content[keys[0]], content[keys[1]].ravel()
    if labels.ndim != 2 or len(labels) != len(truth):
        raise ValueError(
            f"{path}: {keys[0]} has the shape {labels.shape} for {len(truth)} samples."
        )
    if labels.dtype.kind == "f" and np.all(labels % 1 == 0):  # MATLAB stores labels as doubles
        labels = labels.astype(np.int64)
    return labels, truth


def load_pools(folder: Path | None, whole: bool | None = None) -> Iterator[Pool]:
    """Every .npz (`labels`, `truth`) and .mat (`members`, `gt`) below a folder.

    Unless `whole` says otherwise, a file is one ensemble, but for a folder in which every file
    has 40, 60, 80 or more columns. Without a folder: k-means runs on scikit-learn's bundled sets.
    """
    if folder is None:
        for name in ("iris", "wine", "breast_cancer", "digits"):
            features, truth = getattr(datasets, f"load_{name}")(return_X_y=True)
            runs = BaseClusterings(n_partitions=200, k=int(truth.max()) + 1, max_features=0.7)
            yield _shuffled(name, runs.fit_transform(minmax_scale(features)), truth)
        return
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".npz", ".mat"))
    if not paths:
        raise ValueError(f"There is no .npz or .mat file below {folder}.")
    files = {path.relative_to(folder).with_suffix("").as_posix(): _read(path) for path in paths}
    if whole is None:
        widths = np.array([labels.shape[1] for labels, _ in files.values()])
        whole = bool((widths % PARTITIONS).any() or widths.min() == PARTITIONS)
    for name, (labels, truth) in files.items():
        classes = np.unique(truth, return_inverse=True)[1]
        yield Pool(name, labels, classes, whole) if whole else _shuffled(name, labels, truth)


def named_pools(folder: Path, names: Sequence[str]) -> list[Pool]:
    """The pools of k-means runs whose files have these names, anywhere below a folder."""
    pools = {pool.name.rpartition("/")[2]: pool for pool in load_pools(folder, whole=False)}
    if absent := [name for name in names if name not in pools]:
        raise ValueError(f"There is no pool named {' or '.join(absent)} below {folder}.")
    return [pools[name] for name in names]
