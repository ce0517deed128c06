"""The shift that makes every row of max(0, B + shift[p] + shift[q]) sum to 1.

Semismooth Newton on the convex dual, whose gradient is s * (sums - 1). With Z the support, a step
solves (diag(Z s) + Z diag(s) + ridge) x = 1 - sums by conjugate gradients, weighted by s.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.csr import CsrMatrix, column_type
from .._runtime.kernels import compiled, parallel
from .._runtime.lanes import (
    LANES,
    above,
    first_lane,
    larger,
    load,
    multiply_add,
    padded,
    repeat,
    store,
    where,
)
from .._runtime.limits import require_memory
from .tiled import Candidates

SETTLED = 0.3  # of a row sum: from here on, a shift that has passed its ceiling seldom returns
MAX_STEPS = 200
MAX_BACKTRACKS = 40


class Clipped(NamedTuple):
    """What is known of max(0, B + shift[p] + shift[q]) at one shift."""

    support: np.ndarray  # for each column of the candidates, the mask of its positive entries
    excess: np.ndarray  # each row's sum less 1
    degrees: np.ndarray  # for each row, the samples at which it is positive


class Gradients(NamedTuple):
    """The vectors of conjugate gradients, preconditioned by the system's diagonal part."""

    step: np.ndarray  # x, the solution so far
    residual: np.ndarray
    diagonal: np.ndarray  # Z s + ridge
    direction: np.ndarray
    weighted: np.ndarray  # s * direction
    image: np.ndarray  # Z @ weighted


def solve_shift(
    candidates: Candidates,
    counts: np.ndarray,
    shift: np.ndarray,
    ceiling: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, np.ndarray, float]:
    """The shift, the degree of each row, and the largest error of a row sum.

    It starts from `shift`, and stops early if that passes the `ceiling` that the candidates were
    chosen for.
    """
    clipped = _clip(candidates, counts, shift)
    error = np.abs(clipped.excess).max()
    for _ in range(MAX_STEPS):
        if error <= tolerance or (error <= SETTLED and (shift > ceiling).any()):
            break
        step = _newton_step(candidates, counts, clipped, error)
        shift, clipped = _line_search(candidates, counts, shift, step, clipped.excess)
        error = np.abs(clipped.excess).max()
    return shift, clipped.degrees, error


def positive_part(candidates: Candidates, shift: np.ndarray, floor: float) -> CsrMatrix:
    """The shifted candidates that are above `floor`."""
    n_rows = len(shift)
    clipped = _clip(candidates, np.ones(n_rows), shift, floor)  # a degree is then a row's length
    starts = np.append(0, clipped.degrees.cumsum()).astype(np.uint64)
    n_entries = int(starts[-1])
    require_memory(20.0 * n_entries, f"A consensus matrix with {n_entries:,} entries")
    columns: np.ndarray = np.empty(n_entries, column_type(n_rows))
    values = np.empty(n_entries)
    copy_positive(
        candidates.n_strips,
        candidates.values.size,
        *candidates,
        padded(shift),
        clipped.support,
        starts.copy(),
        columns,
        values,
    )
    return CsrMatrix(starts, columns, values)


def _clip(
    candidates: Candidates, counts: np.ndarray, shift: np.ndarray, floor: float = 0.0
) -> Clipped:
    """Only the entries above `floor` count in the support and the degrees."""
    padded_shift = padded(shift)
    support = np.empty(len(candidates.columns), np.uint16)
    excess = np.empty_like(padded_shift)
    degrees = np.empty_like(padded_shift)
    work = candidates.values.size / 4
    shift_and_clip(
        candidates.n_strips,
        work,
        *candidates,
        counts,
        padded_shift,
        floor,
        support,
        excess,
        degrees,
    )
    return Clipped(support, excess[: len(counts)], degrees[: len(counts)])


def _newton_step(
    candidates: Candidates, counts: np.ndarray, clipped: Clipped, error: float
) -> np.ndarray:
    """Solve the linear system, the more exactly the smaller the `error` of the row sums is."""
    n_strips = candidates.n_strips
    work = candidates.values.size / 12
    vectors = Gradients(*np.empty((len(Gradients._fields), n_strips * LANES)))
    size = _start_gradients(clipped.excess, clipped.degrees, counts, error, vectors)
    reduction = max(min(0.1, error), 1e-3)
    enough = size * reduction**2
    for _ in range(len(counts) + 10):
        multiply_support(
            n_strips,
            work,
            candidates.starts,
            candidates.columns,
            clipped.support,
            vectors.weighted,
            vectors.image,
        )
        size = _advance_gradients(counts, size, vectors)
        if size <= enough:
            break
    return vectors.step[: len(counts)]


def _line_search(
    candidates: Candidates,
    counts: np.ndarray,
    shift: np.ndarray,
    step: np.ndarray,
    excess: np.ndarray,
) -> tuple[np.ndarray, Clipped]:
    """Take the step, or a part of it if the dual rises steeply at its end.

    The slope is judged and not the dual's value, which rounding spoils sooner.
    """
    weighted_step = counts * step
    descent = -weighted_step.dot(excess)
    length = 1.0
    for _ in range(MAX_BACKTRACKS):
        moved = shift + length * step
        clipped = _clip(candidates, counts, moved)
        slope = weighted_step.dot(clipped.excess)
        if slope <= 0.25 * descent:
            break
        length *= max(0.1, descent / (descent + slope))  # where a straight slope would be zero
    return moved, clipped


@parallel
def shift_and_clip(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    shift: np.ndarray,
    floor: float,
    support: np.ndarray,
    excess: np.ndarray,
    degrees: np.ndarray,
) -> None:
    """Eq. 16 and 17 in one loop, which fills the arrays of `Clipped`."""
    for s in range(start, stop):
        total = repeat(0.0)
        degree = repeat(0.0)
        own_shift = load(shift, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            q = columns[e]
            entries = load(values, (e, 0)) + (own_shift + shift[q])
            positive = above(entries, floor)
            support[e] = positive
            total = multiply_add(larger(entries, 0.0), counts[q], total)
            degree += where(positive, counts[q], 0.0)
        store(excess, s * LANES, total - 1.0)
        store(degrees, s * LANES, degree)


@parallel
def multiply_support(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    support: np.ndarray,
    vector: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = Z @ vector."""
    for s in range(start, stop):
        total = repeat(0.0)
        for e in range(starts[s], starts[s + 1]):
            total += where(support[e], vector[columns[e]], 0.0)
        store(out, s * LANES, total)


@compiled
def _start_gradients(
    excess: np.ndarray, degrees: np.ndarray, counts: np.ndarray, error: float, vectors: Gradients
) -> float:
    """Set the vectors up for x = 0, and return the residual's squared size."""
    small_ridge = 1e-2 * (error if error < 1 else 1.0)
    size = 0.0
    for p in range(len(counts)):
        ridge = small_ridge if degrees[p] > 0 else 2.0  # an empty row gets only its diagonal
        vectors.diagonal[p] = degrees[p] + ridge * counts[p]
        vectors.step[p] = 0.0
        vectors.residual[p] = -excess[p]
        vectors.direction[p] = vectors.residual[p] / vectors.diagonal[p]
        vectors.weighted[p] = counts[p] * vectors.direction[p]
        size += vectors.weighted[p] * vectors.residual[p]
    return size


@compiled
def _advance_gradients(counts: np.ndarray, size: float, vectors: Gradients) -> float:
    """One iteration, once `image` is filled. Returns the new size, or 0 if it cannot move."""
    curvature = 0.0
    for p in range(len(counts)):
        vectors.image[p] += vectors.diagonal[p] * vectors.direction[p]
        curvature += vectors.weighted[p] * vectors.image[p]
    if not curvature > 0:
        return 0.0
    length = size / curvature
    new_size = 0.0
    for p in range(len(counts)):
        vectors.step[p] += length * vectors.direction[p]
        vectors.residual[p] -= length * vectors.image[p]
        preconditioned = vectors.residual[p] / vectors.diagonal[p]
        new_size += counts[p] * vectors.residual[p] * preconditioned
    momentum = new_size / size
    for p in range(len(counts)):
        preconditioned = vectors.residual[p] / vectors.diagonal[p]
        vectors.direction[p] = preconditioned + momentum * vectors.direction[p]
        vectors.weighted[p] = counts[p] * vectors.direction[p]
    return new_size


@parallel
def copy_positive(
    start: int,
    stop: int,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    shift: np.ndarray,
    support: np.ndarray,
    row_ends: np.ndarray,
    out_columns: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Append the shifted entries of the `support` to CSR rows, which so far end at `row_ends`."""
    by_lane = np.empty(LANES)
    for s in range(start, stop):
        own_shift = load(shift, s * LANES)
        for e in range(starts[s], starts[s + 1]):
            store(by_lane, 0, load(values, (e, 0)) + (own_shift + shift[columns[e]]))
            waiting = np.intp(support[e])
            while waiting:
                lane = np.uint64(first_lane(waiting))
                waiting &= waiting - 1  # clears that lane's bit
                p = np.uint64(s * LANES) + lane
                end = row_ends[p]
                out_columns[end] = columns[e]
                out_values[end] = by_lane[lane]
                row_ends[p] = end + np.uint64(1)
