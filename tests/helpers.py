import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np

from hclce_fast._ensemble.distinct import all_distinct_rows
from hclce_fast._input.frames import column_names
from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows

ROOT = Path(__file__).parent.parent


def same_partition(a, b):
    a, b = np.asarray(a).tolist(), np.asarray(b).tolist()
    return len(set(zip(a, b, strict=True))) == len(set(a)) == len(set(b))


def noisy_copies(truth, m=10, noise=0.1, seed=0):
    """Copies of `truth`, with a share of the labels drawn at random."""
    rng, labels = np.random.default_rng(seed), np.tile(np.asarray(truth)[:, None], m)
    wrong = rng.random(labels.shape) < noise
    labels[wrong] = rng.integers(labels.max() + 1, size=wrong.sum())
    return labels


def blurred(labels, noise, seed=0):
    """Each label is, with the chance `noise`, that of a random other sample."""
    rng = np.random.default_rng(seed)
    others = np.take_along_axis(labels, rng.integers(len(labels), size=labels.shape), axis=0)
    return np.where(rng.random(labels.shape) < noise, others, labels)


def loose_matchers(truth, m, share, seed=0):
    """Runs that each merge a share of the entities into others, at random."""
    rng, k = np.random.default_rng(seed), truth.max() + 1
    is_merged = rng.random((k, m)) < share
    return np.where(is_merged, rng.integers(k, size=(k, m)), np.arange(k)[:, None])[truth]


def with_loners(labels, sizes):
    """The labels, then groups of these sizes that every partition keeps on their own."""
    extra = labels.max() + 1 + np.repeat(np.arange(len(sizes)), sizes)
    return np.vstack([labels, np.tile(extra[:, None], labels.shape[1])])


def read_ensemble(labels):
    """The distinct rows, and each sample's."""
    rows = open_rows(labels)
    label_index = index_labels(rows, column_names(labels))
    distinct = all_distinct_rows(rows, label_index, lambda n_rows: None)
    return distinct.ensemble(label_index), distinct.inverse


def run_python(code, cwd=ROOT, **environment):
    """The output of a new process, which must succeed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
