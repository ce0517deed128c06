"""The weighted sample of rows, against plain NumPy."""

import numpy as np
from numpy.testing import assert_allclose

from hclce_fast._input.label_index import index_labels
from hclce_fast._input.reading import open_rows
from hclce_fast._scaling.sampling import cluster_shares, draw_coreset


def test_label_index_and_sample():
    rng = np.random.default_rng(0)
    labels = np.column_stack([np.arange(4000) % 50, np.arange(4000) // 50])
    labels[:3, 0] = [50, 51, 52]
    weights = rng.integers(0, 4, 4000).astype(float) + (labels[:, 1] == 0)
    rows = open_rows(labels, weights)
    label_index = index_labels(rows, [0, 1])
    assert_allclose(label_index.sizes, np.concatenate([np.bincount(j, weights) for j in labels.T]))

    shares, seed = cluster_shares(label_index, 500), 7
    clusters = labels + label_index.starts[:2]
    chances = np.minimum(weights * shares[clusters].sum(axis=1), 1)
    bits = (np.arange(4000, dtype=np.uint64) + (seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    kept = bits / 2.0**64 < chances
    sample = draw_coreset(rows, label_index, 500, seed)
    assert np.array_equal(sample.clusters, clusters[kept]) and kept[:3].all()
    assert_allclose(sample.counts, weights[kept] / chances[kept])
    assert 400 < kept.sum() < 600 and abs(sample.counts.sum() / weights.sum() - 1) < 0.15
