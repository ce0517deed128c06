import numpy as np
import pytest

from hclce_fast import metrics
from hclce_fast.datasets import make_ensemble


def test_make_ensemble():
    options = {"k": (4, 9), "missing": 0.25, "dtype": np.int8, "random_state": 1}
    labels, truth = make_ensemble(9_000, 7, 3, **options)
    assert labels.shape == (9_000, 7) and labels.dtype == np.int8 and labels.max() < 9
    assert np.mean(labels < 0) == pytest.approx(0.25, abs=0.01)
    assert np.bincount(truth).tolist() == [3_000] * 3 and metrics.average_nmi(labels, truth) > 0.4
    assert np.array_equal(make_ensemble(9_000, 7, 3, **options)[0], labels)
    with pytest.raises(ValueError, match="uint8 cannot hold"):
        make_ensemble(missing=0.1, dtype=np.uint8)
