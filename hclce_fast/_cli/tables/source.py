"""What every file format is read into, and the checks that the formats share."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from .arrays import EMPTY
from .cells import texts

TRANSPOSED = "If each row is a clustering and each column a sample, give --transpose."
# A batch, and the sample by which columns are judged, end at so many rows or cells.
BATCH_ROWS = 65_536
BATCH_CELLS = 2**22
SAMPLE_ROWS = 20_000
SAMPLE_CELLS = 2_000_000

Batch = list[pa.Array]  # some columns of consecutive rows


@dataclass
class Source:
    """A table of any cells. Each call of `batches` streams the given columns from the top."""

    names: list[str]
    batches: Callable[[list[int]], Iterator[Batch]]
    notes: list[str] = field(default_factory=list)  # what the reader assumed or skipped
    index: list[int] = field(default_factory=list)  # the columns that the format marks as ids
    aside: dict[int, str] = field(default_factory=dict)  # columns that are no labels, and why
    array: np.ndarray | None = None  # the whole table, where the estimators can read it in place

    def sample(self) -> list[pa.Array]:
        """The first rows as text, from which the columns are judged. Those set aside are empty."""
        columns = [j for j in range(len(self.names)) if j not in self.aside]
        n_wanted = sample_rows(len(self.names))
        parts: dict[int, list[pa.Array]] = {j: [] for j in columns}
        n_rows = 0
        for batch in self.batches(columns) if columns else ():
            n_taken = min(len(batch[0]), n_wanted - n_rows)
            for j, column in zip(columns, batch, strict=True):
                parts[j].append(texts(column[:n_taken]))
            n_rows += n_taken
            if n_rows == n_wanted:
                break
        check_not_empty(n_rows)
        empty = pa.repeat(EMPTY, n_rows)
        return [pa.concat_arrays(parts[j]) if j in parts else empty for j in range(len(self.names))]


def sample_rows(width: int) -> int:
    return min(SAMPLE_ROWS, SAMPLE_CELLS // width)


def batch_rows(width: int) -> int:
    return max(1, min(BATCH_ROWS, BATCH_CELLS // width))


def numbered_names(width: int) -> list[str]:
    return [f"column{j + 1}" for j in range(width)]


def check_not_empty(size: int) -> None:
    if not size:
        raise ValueError(
            "The table is empty: it needs a row for each sample and a column for each partition."
        )


@contextlib.contextmanager
def damage_reported(kind: str, errors: Any = Exception) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one `ValueError`."""
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except errors as error:
        one_line = " ".join(str(error).split())
        cause = "".join(filter(str.isprintable, one_line))[:200]
        raise ValueError(
            f"The {kind} file is truncated or corrupt ({cause or type(error).__name__}). "
            "Copy or export it again."
        ) from error
