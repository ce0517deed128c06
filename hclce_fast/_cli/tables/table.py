"""What every reader returns, and the checks that they share."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ..._runtime.limits import MAX_FILE_COLUMNS

TRANSPOSED = "The table may be transposed: each row must be a sample and each column a partition."
SAMPLE_ROWS = 20_000
SAMPLE_CELLS = 2_000_000

Ids = Callable[[int, int], Sequence[str] | range]


@dataclass
class LabelTable:
    """The label columns of a file.

    `left_out` holds (column, reason) pairs, `notes` what the reader assumed or skipped, and
    `ids(start, stop)` gives the ids of those rows, for `stop` up to the number of rows.
    """

    labels: Any
    names: list[str]
    left_out: list[tuple[str, str]]
    notes: list[str]
    ids: Ids


@dataclass
class LazyRows:
    """A table whose rows are read when it is sliced."""

    shape: tuple[int, int]
    columns: list[str]
    read: Callable[[int, int], Any]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Any:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("Only consecutive rows can be read, as in table[start:stop].")
        start, stop, _ = rows.indices(len(self))
        return self.read(start, max(start, stop))


def row_numbers(start: int, stop: int) -> range:
    return range(start + 1, stop + 1)


def numbered_names(width: int) -> list[str]:
    return [f"column{j + 1}" for j in range(width)]


def sample_size(width: int) -> int:
    """The number of leading rows from which the columns of a streamed file are judged."""
    return min(SAMPLE_ROWS, SAMPLE_CELLS // width)


def check_shape(n_rows: int, width: int) -> None:
    if width > MAX_FILE_COLUMNS:
        raise ValueError(
            f"The table has at least {width:,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            + TRANSPOSED
        )
    if not n_rows or not width:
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
        cause = "".join(c for c in " ".join(str(error).split()) if c.isprintable())[:200]
        raise ValueError(
            f"The {kind} file is truncated or corrupt ({cause or type(error).__name__}). "
            "Copy or export it again."
        ) from error
