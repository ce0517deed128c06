"""NumPy's .npy files, mapped into memory."""

import os
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from .arrays import number_array
from .source import Batch, Source, batch_rows, check_not_empty, damage_reported, numbered_names


def read_npy(file: IO[bytes]) -> Source:
    return array_source(_map(file))


def array_source(array: np.ndarray) -> Source:
    def batches(columns: list[int]) -> Iterator[Batch]:
        step = batch_rows(len(columns))
        for start in range(0, len(array), step):
            rows = np.asarray(array[start : start + step])
            yield [_arrow(rows[:, j]) for j in columns]

    return Source(numbered_names(array.shape[1]), batches, array=array)


def _arrow(column: np.ndarray) -> pa.Array:
    """Arrow needs the machine's byte order, and computes with few sizes of float."""
    kind = column.dtype
    native = column.astype(np.float64 if kind.kind == "f" else kind.newbyteorder("="))
    return number_array(native) if kind.kind in "iuf" else pa.array(native)


def _map(file: IO[bytes]) -> np.memmap:
    """`np.load` maps only a file with a name, which a copy of a pipe has not."""
    with damage_reported(".npy"):
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.kind not in "biufSU":
        raise ValueError(
            f"The .npy file holds values of type {dtype}, which are not read. Save a plain array "
            "of integers or text, as with np.save(path, labels.astype(int))."
        )
    if len(shape) != 2:
        raise ValueError(
            f"The .npy file has shape {shape}. Save a 2-D array with a row for each sample and a "
            "column for each partition, as with np.column_stack(partitions)."
        )
    check_not_empty(min(shape))
    offset = file.tell()
    size = file.seek(0, os.SEEK_END)
    expected = offset + shape[0] * shape[1] * dtype.itemsize
    with damage_reported(".npy", ValueError):
        if size != expected:
            raise ValueError(f"it has {size:,} bytes, and its header promises {expected:,}")
        return np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")
