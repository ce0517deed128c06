"""Arrow arrays to and from NumPy and Python, without pandas.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, and so does
any Arrow function that is given a list, a NumPy array or a Python constant. That import takes
longer than parsing a million rows, so the way of a text file uses these functions instead.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

TEXT = pa.large_string()


def text_array(cells: Iterable[str]) -> pa.Array:
    encoded = [cell.encode() for cell in cells]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]  # None: no nulls
    return pa.Array.from_buffers(TEXT, len(encoded), buffers)


def text_scalar(cell: str) -> pa.Scalar:
    return text_array([cell])[0]


def number_array(numbers: np.ndarray) -> pa.Array:
    """Integers or floats, in the machine's byte order."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(numbers))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), buffers)


def to_numpy(numbers: pa.Array) -> np.ndarray:
    """A read-only view of numbers without nulls."""
    return np.from_dlpack(numbers)


def take(array: pa.Array, rows: np.ndarray) -> pa.Array:
    return array.take(number_array(rows))


def dictionary_codes(array: pa.Array) -> np.ndarray:
    """A number for each item, from 0, that equal items share."""
    return to_numpy(array.dictionary_encode().indices)


EMPTY = text_scalar("")
