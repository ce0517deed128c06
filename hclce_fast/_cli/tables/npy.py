"""NumPy's .npy files, mapped into memory."""

import os
from typing import IO

import numpy as np

from .choice import Request, choose
from .profile import profile
from .table import (
    LabelTable,
    LazyRows,
    check_shape,
    damage_reported,
    numbered_names,
    row_numbers,
    sample_size,
)


def read_npy(file: IO[bytes], request: Request) -> LabelTable:
    array = _map(file)
    n_rows, width = array.shape
    sample = np.asarray(array[: sample_size(width)])
    profiles = [
        profile(name, _texts(np.unique(column)), len(sample))
        for name, column in zip(numbered_names(width), sample.T, strict=True)
    ]
    choice = choose(profiles, len(sample), request)
    table = LabelTable(array, choice.names, choice.left_out, choice.notes, row_numbers)
    if len(choice.used) < width:
        table.labels = LazyRows(
            (n_rows, len(choice.used)),
            choice.names,
            lambda start, stop: np.asarray(array[start:stop]).take(choice.used, axis=1),
        )
    if choice.id is not None:
        table.ids = lambda start, stop: _texts(array[start:stop, choice.id])
    return table


def _map(file: IO[bytes]) -> np.memmap:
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
    check_shape(*shape)
    offset = file.tell()
    size, expected = file.seek(0, os.SEEK_END), offset + shape[0] * shape[1] * dtype.itemsize
    with damage_reported(".npy", ValueError):
        if size != expected:
            raise ValueError(f"it has {size:,} bytes, and its header promises {expected:,}")
        return np.memmap(file, dtype, "r", offset, shape, "F" if fortran else "C")


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "S":
        return [value.decode(errors="backslashreplace") for value in values.tolist()]
    if values.dtype.kind == "f":
        return [str(value).removesuffix(".0") for value in values.tolist()]
    return list(map(str, values.tolist()))
