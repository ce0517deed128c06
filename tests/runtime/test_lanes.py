import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hclce_fast._runtime.lanes import (
    LANES,
    above,
    aligned_zeros,
    first_lane,
    lane_sum,
    lane_table,
    larger,
    largest,
    load,
    multiply_add,
    padded,
    repeat,
    store,
    transpose,
    where,
)


@numba.njit
def every_operation(table, scalar, out):
    a, b = load(table, (0, 3)), load(table, (1, 1))
    store(out, (0, 0), multiply_add(a + b, scalar, a * b) - a / (b + repeat(scalar)))
    store(out, (1, 0), where(above(a, b), a, scalar))
    store(out, (2, 0), larger(a, b))
    return above(a, b), first_lane(above(a, b)), largest(a), lane_sum(a)


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.uint16])
def test_lanes_match_numpy(kind):
    rng, out = np.random.default_rng(0), np.empty((3, LANES))
    for _ in range(50):
        table = (60_000 * rng.random((2, LANES + 3))).astype(kind)
        a, b = table[0, 3:].astype(float), table[1, 1:-2].astype(float)
        mask, first, top, total = every_operation(table, 0.3, out)
        expected = [
            (a + b) * 0.3 + a * b - a / (b + 0.3),
            np.where(a > b, a, 0.3),
            np.maximum(a, b),
        ]
        assert_allclose(out, expected, rtol=1e-12 if kind == np.float64 else 1e-6)
        assert total == pytest.approx(a.sum())
        assert (mask, first, top) == ((a > b) @ 2 ** np.arange(LANES), (a > b).argmax(), a.max())


def test_transpose():
    square = np.arange(LANES**2, dtype=np.float32).reshape(LANES, LANES)
    out = np.empty_like(square)
    numba.njit(lambda out, square: transpose(out, (0, 0), square, (0, 0)))(out, square)
    assert np.array_equal(out, square.T)


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.TypingError):
        every_operation(np.ones((2, 80))[:, ::2], 0.3, np.empty((3, LANES)))


@pytest.mark.parametrize("n", [1, 2, 3, 100, 10**5])
def test_aligned_tables(n):
    for table in (lane_table(n), aligned_zeros((n, LANES))):
        assert table.shape == (n, LANES) and table.ctypes.data % 64 == 0


def test_padded():
    assert padded(np.ones(17), -1).tolist() == [1] * 17 + [-1] * 15
    assert padded(np.ones((16, 2))).shape == (16, 2)
