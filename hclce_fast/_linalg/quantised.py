"""sqrt(s) M sqrt(s) in the form whose products are fastest, for the eigensolver.

Products are bound by memory, so the entries are rounded to 16 bits of their row's largest, and held
in strips. That moves eigenvalues by far less than the solver's tolerance.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel
from .._runtime.lanes import LANES, aligned_zeros, load, multiply_add, padded, repeat, store
from .._runtime.limits import require_memory
from .csr import CsrMatrix

LEVELS = 2**16 - 1
UNROLL = 4  # each strip has a multiple of this many columns


@compiled
def _measure_strips(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    root: np.ndarray,
    lengths: np.ndarray,
    steps: np.ndarray,
) -> None:
    """The columns that each strip needs, and each row's rounding step."""
    seen_until = np.zeros(len(root), np.int32)
    for s in range(start, stop):
        length = 0
        for p in range(s * LANES, min((s + 1) * LANES, len(root))):
            peak = 0.0
            for e in range(starts[p], starts[p + 1]):
                q = columns[e]
                length += seen_until[q] <= s
                seen_until[q] = s + 1
                height = values[e] * root[q] * (q != p)
                peak = height if height > peak else peak
            steps[p] = max(root[p] * peak / LEVELS, 1e-30)
        lengths[s] = length + -length % UNROLL


@parallel(_measure_strips)
def measure_strips(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _measure_strips(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _fill_strips(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    root: np.ndarray,
    strip_starts: np.ndarray,
    strip_columns: np.ndarray,
    levels: np.ndarray,
    steps: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """Round the entries into strips that start as zeros. The diagonal, often large, stays apart."""
    ends = np.zeros(len(root), np.int64)  # one past the slot of each column
    for s in range(start, stop):
        first = end = np.intp(strip_starts[s])
        for i in range(min(LANES, len(root) - s * LANES)):
            p = s * LANES + i
            scale = root[p] / steps[p]
            for e in range(starts[p], starts[p + 1]):
                q = columns[e]
                if ends[q] <= first:
                    ends[q], strip_columns[end] = end + 1, q
                    end += 1
                if q == p:
                    diagonal[p] = values[e] * root[p] * root[p]
                else:
                    levels[np.uint64(ends[q] - 1), i] = np.int32(values[e] * root[q] * scale + 0.5)


@parallel(_fill_strips)
def fill_strips(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _fill_strips(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


@compiled
def _chebyshev_step(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    levels: np.ndarray,
    steps: np.ndarray,
    diagonal: np.ndarray,
    factor: float,
    centre: float,
    vector: np.ndarray,
    older: np.ndarray,
) -> None:
    """older = factor * (A - centre) @ vector - older."""
    for s in range(start, stop):
        a = b = c = d = repeat(np.float32(0))
        for e in range(starts[s], starts[s + 1], UNROLL):
            a = multiply_add(load(levels, (e, 0)), vector[columns[np.uint64(e)]], a)
            b = multiply_add(load(levels, (e + 1, 0)), vector[columns[np.uint64(e + 1)]], b)
            c = multiply_add(load(levels, (e + 2, 0)), vector[columns[np.uint64(e + 2)]], c)
            d = multiply_add(load(levels, (e + 3, 0)), vector[columns[np.uint64(e + 3)]], d)
        first = s * LANES
        total = ((a + b) + (c + d)) * load(steps, first)
        total += (load(diagonal, first) - centre) * load(vector, first)
        store(older, first, factor * total - load(older, first))


@parallel(_chebyshev_step)
def chebyshev_step(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _chebyshev_step(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


class QuantisedMatrix(NamedTuple):
    """A = `levels` times each row's step, plus the diagonal."""

    starts: np.ndarray
    columns: np.ndarray
    levels: np.ndarray
    steps: np.ndarray
    diagonal: np.ndarray

    @classmethod
    def of(cls, matrix: CsrMatrix, root: np.ndarray) -> "QuantisedMatrix":
        """From M and sqrt(s)."""
        steps, diagonal = np.zeros((2, len(padded(root))), np.float32)
        starts = np.zeros(len(steps) // LANES + 1, np.int64)
        fixed = len(starts) - 1, 3 * len(matrix.values), *matrix, root
        measure_strips(*fixed, starts[1:], steps)
        size = int(np.cumsum(starts, out=starts)[-1])
        require_memory((2.0 * LANES + 4) * size, "The eigensolver")
        levels = aligned_zeros((size, LANES), np.uint16)
        result = cls(starts, np.zeros(size, np.uint32), levels, steps, diagonal)
        fill_strips(*fixed, *result)
        return result

    def chebyshev(self, vector: np.ndarray, low: float, high: float, degree: int) -> np.ndarray:
        """T_degree(X) @ vector in float32, where X maps A's eigenvalues [low, high] to [-1, 1]."""
        older, newer = np.zeros((2, len(self.steps)), np.float32)
        newer[: len(vector)] = vector
        size = len(self.starts) - 1, self.levels.size / 8
        for step in range(degree):
            scaling = (4 if step else 2) / (high - low), (high + low) / 2
            chebyshev_step(*size, *self, *scaling, newer, older)
            older, newer = newer, older
        return newer[: len(vector)]
