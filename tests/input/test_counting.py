"""The first pass and the label index, against `np.unique`."""

import numpy as np
import pytest

from hclce_fast._input import rows as rows_module
from hclce_fast._input.blocks import pack
from hclce_fast._input.reading import read_labels


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "n, m, width", [(50, 3, 9), (5000, 4, 5), (5000, 6, 9), (5000, 11, 7), (900, 2, 300)]
)
def test_sizes_and_numbers(n, m, width, weighted, always_parallel, monkeypatch):
    monkeypatch.setattr(rows_module, "BLOCK_LABELS", n * m // 2 - 7)
    rng = np.random.default_rng(m)
    labels = rng.integers(-1, width, (n, m))
    if m == 3:  # labels that lie far apart
        labels[labels > 0] *= 10**12
    weights = rng.integers(1, 4, n) if weighted else None
    index = read_labels(labels, weights).label_index
    clusters = index.clusters(pack(labels), slice(None))
    for j, column in enumerate(labels.T):
        is_labelled = column >= 0
        names, places = np.unique(column[is_labelled], return_inverse=True)
        sizes = np.bincount(places, weights[is_labelled] if weighted else None)
        assert np.array_equal(index.integers[j], names)
        assert np.array_equal(index.sizes[index.starts[j] : index.starts[j + 1]], sizes)
        assert np.array_equal(clusters[is_labelled, j], index.starts[j] + places)
        assert (clusters[~is_labelled, j] == len(index.sizes)).all()


def test_integers_are_found_beside_words_and_huge_numbers():
    index = read_labels([["a", 2**70], [7, 5], ["03", 6]]).label_index
    assert index.clusters(pack(np.array([[3, 6], [7, 4]])), slice(None)).tolist() == [
        [0, 4],
        [1, 6],
    ]
    assert index.clusters(pack(np.array([["a", 2**70]], object)), slice(None)).tolist() == [[2, 5]]
