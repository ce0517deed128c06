"""Packs an array of numbers into a `Block`, by subtraction where their range allows it."""

import math
from typing import Any

import numpy as np
from numba import prange

from .._runtime.compiling import compiled
from .._runtime.kernels import parallel, read_only
from .blocks import Block, Column, Values, code_type
from .values import as_written

BYTE_RANGE = 255  # labels that span less are packed by one subtraction for the whole block
SPARSE_RANGE = 4  # a column that spans more than this many values a row is sorted instead
ONE_SWEEP_BYTES = 2**23  # a larger array is read once by a kernel, not three times by NumPy
STRETCH = 2**14  # values that the kernel takes at a time


def pack_numbers(array: np.ndarray) -> Block:
    """Pack a 2-D array of booleans, integers or floats. NaN and masked entries are missing."""
    numbers = np.asarray(np.ma.getdata(array))
    is_missing = _missing_entries(array, numbers)
    if is_missing is None:
        return _pack_complete(numbers)
    # A gap is first filled with a label of its own column, which leaves the range as it is.
    first_labelled = is_missing.argmin(axis=0)
    stand_ins = numbers[first_labelled, np.arange(numbers.shape[1])]
    stand_ins[is_missing.all(axis=0)] = 0
    block = _pack_complete(np.where(is_missing, stand_ins, numbers))
    missing_codes = np.array([len(values) for values in block.values], block.codes.dtype)
    np.copyto(block.codes, missing_codes, where=is_missing)
    return block


def _missing_entries(array: np.ndarray, numbers: np.ndarray) -> np.ndarray | None:
    """Where `array` is masked or its `numbers` are NaN; None if nowhere."""
    is_masked = np.ma.getmaskarray(array) if np.ma.is_masked(array) else None
    if numbers.dtype.kind != "f":
        return is_masked
    is_nan = np.isnan(numbers)
    if not is_nan.any():
        return is_masked
    return is_nan if is_masked is None else is_masked | is_nan


def _pack_complete(array: np.ndarray) -> Block:
    if array.dtype.kind == "f":
        return _pack_floats(array)
    if array.dtype.kind == "b":
        return _pack_integers(array.astype(np.uint8))
    return _pack_integers(array)


def _pack_floats(array: np.ndarray) -> Block:
    for integer_type in (np.int32, np.int64):
        with np.errstate(invalid="ignore"):
            whole = array.astype(integer_type)
        if np.array_equal(whole, array) and whole.max() < np.iinfo(integer_type).max:
            return _pack_integers(whole)
    # Some number is huge, or is not whole, for which `as_written` raises the error.
    return Block.of_columns([_pack_sorted(column) for column in array.T])


@compiled
def _narrow(
    start: int, stop: int, values: np.ndarray, out: np.ndarray, extremes: np.ndarray
) -> None:
    """Copy the low byte of each value, and note the least and greatest value of each stretch."""
    for s in range(start, stop):
        source = values[s * STRETCH : (s + 1) * STRETCH]
        target = out[s * STRETCH : (s + 1) * STRETCH]
        low = high = source[0]
        for i in range(len(source)):
            low, high = min(low, source[i]), max(high, source[i])
            target[i] = source[i]
        extremes[s, 0], extremes[s, 1] = low, high


@parallel(_narrow)
def narrow(blocks: np.ndarray, done: np.ndarray, *arguments: Any) -> None:
    for b in prange(len(blocks)):
        _narrow(blocks[b, 0], blocks[b, 1], *arguments)
        done[b] = True


def _low_bytes(array: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The array as uint8, its least value and its greatest: in one sweep, if it is large."""
    is_plain = array.flags.c_contiguous and array.flags.aligned and array.dtype.isnative
    if array.nbytes < ONE_SWEEP_BYTES or array.itemsize == 1 or not is_plain:
        return array.astype(np.uint8, order="C"), int(array.min()), int(array.max())
    values = read_only(array.reshape(-1))
    codes = np.empty(array.shape, np.uint8)
    n_stretches = math.ceil(array.size / STRETCH)
    extremes = np.empty((n_stretches, 2), array.dtype)
    narrow(n_stretches, array.nbytes / 2, values, codes.reshape(-1), extremes)
    return codes, int(extremes.min()), int(extremes.max())


def _pack_integers(array: np.ndarray) -> Block:
    codes, low, high = _low_bytes(array)
    if high - low < BYTE_RANGE:  # the bytes wrap around, and the subtraction unwraps them
        if low % 256:
            codes -= np.uint8(low % 256)
        return Block(codes, [range(low, high + 1)] * array.shape[1])
    return _pack_wide_integers(array)


def _pack_wide_integers(array: np.ndarray) -> Block:
    """Each column less its own lowest label, or by sorting if its labels lie far apart."""
    lows, highs = array.min(axis=0), array.max(axis=0)
    values: list[Values] = []
    sorted_codes = {}
    for j, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if high - low < BYTE_RANGE + SPARSE_RANGE * len(array):
            values.append(range(low, high + 1))
        else:
            column = _pack_sorted(array[:, j])
            sorted_codes[j] = column.codes
            values.append(column.values)
    codes = array.astype(code_type(values), order="C")
    codes -= lows.astype(codes.dtype)
    for j, column_codes in sorted_codes.items():
        codes[:, j] = column_codes
    return Block(codes, values)


def _pack_sorted(column: np.ndarray) -> Column:
    values, codes = np.unique(column, return_inverse=True)
    if values.dtype.kind in "iu":
        return Column(codes, values.tolist())
    return Column(codes, [as_written(value) for value in values.tolist()])
