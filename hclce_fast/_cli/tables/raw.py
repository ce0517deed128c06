"""What every file format is read into: cells in Arrow arrays, and tables of named columns.

`pyarrow.array`, `pyarrow.scalar` and `to_numpy` import pandas wherever it is installed, and so does
any Arrow function that is given a list, a NumPy array or a Python constant. That import takes
longer than parsing a million rows, so the way of a text file uses the functions here instead.
"""

import contextlib
import difflib
import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.frames import decoded, distinct_names
from ..._input.values import PADDING, canonical, is_missing, meaning_of
from ..._runtime.limits import require_memory

Value = int | float | str | None

TEXT = pa.large_string()
# What a spreadsheet would run, after any apostrophes. Plain numbers are harmless.
FORMULA = r"^'*( *[-=+@]|[\t\r])"
_SIGNED_NUMBER = r"^'*[-+]\d+(\.\d+)?$"
_WHOLE_WITH_COMMA = re.compile(r"[-+\u2212]?\d+,00?")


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


def as_arrow(column: pa.Array | np.ndarray) -> pa.Array:
    """Arrow needs the machine's byte order, and computes with few sizes of float."""
    if isinstance(column, pa.Array):
        return column
    kind = column.dtype
    native = np.asarray(column, np.float64 if kind.kind == "f" else kind.newbyteorder("="))
    return number_array(native) if kind.kind in "iuf" else pa.array(native)


def to_numpy(numbers: pa.Array) -> np.ndarray:
    """A read-only view of numbers without nulls."""
    return np.from_dlpack(numbers)


def take(array: pa.Array, rows: np.ndarray) -> pa.Array:
    return array.take(number_array(rows))


def dictionary_codes(array: pa.Array) -> np.ndarray:
    """A number for each item, from 0, that equal items share."""
    return to_numpy(array.dictionary_encode().indices)


EMPTY = text_scalar("")


def trim(cell: str) -> str:
    return cell.strip(PADDING)


def parse(cell: str) -> Value:
    """The cell's label, but None if it is missing, and a float if it is a fraction."""
    value = meaning_of(cell)
    return None if is_missing(value) else value


def parse_column(cells: Sequence[str]) -> list[Value]:
    """Parse cells of one column. `1,0` has a decimal comma, unless there is text such as `1,1`."""
    values = [parse(cell) for cell in cells]
    words = [value for value in values if isinstance(value, str)]
    if not all(map(_WHOLE_WITH_COMMA.fullmatch, words)):
        return values
    return [parse(value.partition(",")[0]) if isinstance(value, str) else value for value in values]


def labels_in(cells: Sequence[str]) -> list[Hashable | None]:
    """The canonical labels of one column, once its gaps and decimal commas are read."""
    pairs = zip(cells, parse_column(cells), strict=True)
    return [canonical(cell if isinstance(value, float) else value) for cell, value in pairs]


def is_number(value: Value) -> bool:
    return isinstance(value, int | float)


def spells_number(cell: str) -> bool:
    return is_number(parse(cell))


def texts(column: pa.Array) -> pa.Array:
    """A column of any type as trimmed text, with "" for a null."""
    plain = decoded(column)
    if not _arrow_can_spell(plain.type):
        plain = text_array(map(_spelled, plain.to_pylist()))
    return pc.utf8_trim(plain.cast(TEXT), PADDING).fill_null(EMPTY)


def _arrow_can_spell(kind: pa.DataType) -> bool:
    """Whether Arrow's text for this type is the same as Python's."""
    return pa.types.is_integer(kind) or kind in (pa.string(), TEXT)


def _spelled(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, list | dict):
        raise ValueError(f"A column holds lists or records, such as {value!s:.40}. Leave it out.")
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


def encode(column: pa.Array) -> tuple[np.ndarray, list[str]]:
    """A column as codes, and the text of each code. Every code occurs, and texts may be equal."""
    if not _is_tidy_dictionary(column):
        plain = decoded(column)
        can_hash = plain.type in (pa.float32(), pa.float64(), pa.bool_())
        if not (can_hash or _arrow_can_spell(plain.type)):
            plain = texts(plain)
        column = plain.dictionary_encode(null_encoding="encode")
    return to_numpy(column.indices), texts(column.dictionary).to_pylist()


def _is_tidy_dictionary(column: pa.Array) -> bool:
    """Whether the column is encoded already, without nulls or unused categories."""
    is_encoded = pa.types.is_dictionary(column.type) and not column.null_count
    if not is_encoded or len(column.dictionary) > len(column):
        return False
    occurs = np.zeros(len(column.dictionary), bool)
    occurs[to_numpy(column.indices)] = True
    return bool(occurs.all())


def guarded(cells: pa.Array) -> pa.Array:
    """With an apostrophe before each formula, even if it has one, so that it can be taken off."""
    return _replaced_in_formulas(cells, FORMULA, r"'\0")


def unguarded(cells: pa.Array) -> pa.Array:
    """The inverse of `guarded`."""
    return _replaced_in_formulas(cells, f"^'({FORMULA.removeprefix('^')})", r"\1")


def _replaced_in_formulas(cells: pa.Array, pattern: str, replacement: str) -> pa.Array:
    replaced = pc.replace_substring_regex(cells, pattern, replacement, max_replacements=1)
    return pc.if_else(pc.match_substring_regex(cells, _SIGNED_NUMBER), cells, replaced)


def listed(items: Sequence[str], most: int = 12, separator: str = ", ") -> str:
    """The first few of `items`, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return separator.join(items[:most]) + more


def quote(cells: Sequence[object], most: int = 5) -> str:
    return listed([repr(str(cell)[:60]) for cell in cells], most)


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
