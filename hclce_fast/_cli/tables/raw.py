"""What every file format is read into, and the matching of the flags' names to its columns."""

import contextlib
import difflib
import fnmatch
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..._input.frames import distinct_names
from ..._runtime.limits import require_memory
from .cells import as_arrow, quote, texts

RESULT_COLUMNS = ["sample", "cluster", "confidence"]  # of the table that the command writes
TRANSPOSED = "If each row is a clustering and each column a sample, give --transpose."
# A batch, and the sample by which columns are judged, end at so many rows or cells.
BATCH_ROWS = 65_536
BATCH_CELLS = 2**22
SAMPLE_ROWS = 20_000
SAMPLE_CELLS = 2_000_000
# A table of more than `SMALL_GRID` places must have a label in one of every `MAX_SPARSITY`.
SMALL_GRID = 10**7
MAX_SPARSITY = 100

Batch = list[pa.Array]  # some columns of consecutive rows

_normal = partial(unicodedata.normalize, "NFC")


@dataclass
class RawTable:
    """A table of any cells. Each call of `batches` streams the given columns from the top."""

    names: list[str]
    batches: Callable[[list[int]], Iterator[Batch]]
    notes: list[str] = field(default_factory=list)  # what the reader assumed or skipped
    index: list[int] = field(default_factory=list)  # the columns that the format marks as ids
    aside: dict[int, str] = field(default_factory=dict)  # columns that are no labels, and why
    array: np.ndarray | None = None  # the whole table, where the estimators can read it in place

    def sample(self) -> dict[int, pa.Array]:
        """The first rows as text, from which the columns that are not set aside are judged."""
        columns = [j for j in range(len(self.names)) if j not in self.aside]
        n_wanted = sample_rows(len(self.names))
        parts = []
        for batch in self.batches(columns) if columns else ():
            parts.append([texts(column[:n_wanted]) for column in batch])
            n_wanted -= len(batch[0])
            if n_wanted <= 0:
                break
        check_not_empty(sum(len(part[0]) for part in parts))
        return dict(zip(columns, map(pa.concat_arrays, zip(*parts, strict=True)), strict=True))


def table_of_columns(names: list[str], columns: Any, **fields: Any) -> RawTable:
    """From whole columns, which are Arrow's or NumPy's."""

    def batches(wanted: list[int]) -> Iterator[Batch]:
        step = batch_rows(len(wanted))
        for start in range(0, len(columns[0]), step):
            yield [as_arrow(columns[j][start : start + step]) for j in wanted]

    return RawTable(names, batches, **fields)


def table_of_array(array: np.ndarray) -> RawTable:
    return table_of_columns(numbered_names(array.shape[1]), array.T, array=array)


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


def check_grid(n_samples: int, n_runs: int, n_labels: int) -> None:
    """Refuse a wide table that would be out of all proportion to the labels that fill it."""
    if n_samples * n_runs > max(SMALL_GRID, MAX_SPARSITY * n_labels):
        raise ValueError(
            f"{n_labels:,} labels are spread over {n_samples:,} samples and {n_runs:,} runs, and "
            f"at least 1 in {MAX_SPARSITY} must be there. Check that the runs spell the ids alike."
        )
    require_memory(8 * n_samples * n_runs, f"A table of {n_samples:,} samples and {n_runs:,} runs")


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


class ColumnNames:
    """A distinct name for each cell of a header, and the columns that a flag's values mean."""

    def __init__(self, header: Sequence[str]) -> None:
        fallbacks = numbered_names(len(header))
        written = [name or fallback for name, fallback in zip(header, fallbacks, strict=True)]
        self.names = distinct_names(written)
        self._position = {_normal(name): j for j, name in enumerate(self.names)}
        # A name in the file means its own column. Scripts for 0.2.0 call the second "a" "a (2)".
        n_seen: Counter[str] = Counter()
        for j, name in enumerate(written):
            n_seen[name] += 1
            alias = name if n_seen[name] == 1 else f"{name} ({n_seen[name]})"
            self._position[_normal(alias)] = j

    def named(self, name: str, any_case: bool = True) -> int | None:
        """The column of that name, or else the only one that differs from it just in case."""
        wanted = _normal(name)
        if wanted in self._position or not any_case:
            return self._position.get(wanted)
        folded = wanted.casefold()
        alike = {j for known, j in self._position.items() if known.casefold() == folded}
        return alike.pop() if len(alike) == 1 else None

    def matching(self, pattern: str, any_case: bool = True) -> set[int]:
        """The columns that a name or a glob matches. A name wins over its reading as a glob."""
        exact = self.named(pattern, any_case=False)
        if exact is not None:
            return {exact}
        if hits := fnmatch.filter(self._position, _normal(pattern)):
            return {self._position[name] for name in hits}
        alike = self.named(pattern, any_case)
        return set() if alike is None else {alike}

    def required(self, pattern: str, flag: str) -> set[int]:
        """`matching`, for a value of `flag` that must match."""
        if found := self.matching(pattern):
            return found
        raise self.no_match(pattern, flag)

    def no_match(self, pattern: str, flag: str) -> ValueError:
        by_folded = {name.casefold(): name for name in self.names}
        close = difflib.get_close_matches(pattern.casefold(), by_folded, n=1)
        hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
        return ValueError(
            f"{flag} {pattern!r} matches no column.{hint} The columns are {quote(self.names, 30)}."
        )

    def one_each(self, patterns: Sequence[str], flag: str) -> list[int]:
        """A different column for each pattern."""
        columns = []
        for pattern in patterns:
            j, *others = self.required(pattern, flag)
            if others:
                raise ValueError(f"{flag} {pattern!r} matches several columns. Name one.")
            if j in columns:
                raise ValueError(f"{flag} names the column {self.names[j]!r} twice.")
            columns.append(j)
        return columns
