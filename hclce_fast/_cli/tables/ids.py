"""Finding the sample ids, and refusing ids that do not name one row each."""

import re
import shlex
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import TEXT, quote, texts
from .source import BATCH_ROWS, Batch
from .traits import MANY_VALUES, MIN_ROWS, ColumnTraits, is_annotation_name, is_id_name, is_unnamed

LEVEL_SEPARATOR = ":"
LONG_COLUMNS, LONG_ROWS = 8, 20  # a table with more columns, or fewer rows, is not tested as long


def find_id(columns: dict[int, ColumnTraits], sample: Batch, taken: set[int]) -> int | None:
    """The likeliest id column: distinct ids, then repeated ones, then row numbers."""
    first, n_rows = min(columns, default=0), len(sample[0])
    free = {j: column for j, column in columns.items() if j not in taken}
    distinct = []
    for j, column in free.items():
        named = is_id_name(column.name)
        leading = j == first or column.name.startswith("__index_level_")
        text = column.text and not column.doubt and n_rows >= MIN_ROWS
        if column.unique and (named or leading or text):
            distinct.append((column.counter and not named, not (named or leading), j))
    if distinct and not min(distinct)[0]:
        return min(distinct)[-1]
    repeated = _repeated_id({j: c for j, c in free.items() if not c.unique}, sample)
    unnamed = [j for j, c in free.items() if is_unnamed(c.name) and (j == first or c.name)]
    fallbacks = [j for *_, j in sorted(distinct)] + unnamed
    return repeated if repeated is not None else next(iter(fallbacks), None)


def _repeated_id(columns: dict[int, ColumnTraits], sample: Batch) -> int | None:
    """The ids of a long table, or of several files that were put one below the other."""
    named = [j for j, column in columns.items() if is_id_name(column.name)]
    for j in named:
        if not is_annotation_name(columns[j].name):
            return j
    n_rows = len(sample[0])
    if len(columns) > LONG_COLUMNS or n_rows < LONG_ROWS:
        return None
    usable = [j for j, column in columns.items() if not column.impossible]
    codes = {j: sample[j].dictionary_encode().indices.to_numpy().astype(np.int64) for j in usable}
    for pair in combinations(usable, 2):  # a sample and a run fill a grid, each place once
        a, b = sorted(pair, key=lambda j: (j not in named, -columns[j].n_distinct))
        dense = len(sample) > 2 and columns[a].n_distinct * columns[b].n_distinct <= 3 * n_rows
        if dense and len(np.unique(codes[a] * n_rows + codes[b])) == n_rows:
            return a
    for j in named + usable[:1] * (len(columns) <= 3):  # each id comes once for each file
        counts = np.bincount(codes.get(j, [0]))
        others = max((column.n_distinct for k, column in columns.items() if k != j), default=n_rows)
        many = len(counts) > max(2 * others, 10 if columns[j].text else MANY_VALUES)
        if (
            many
            and (columns[j].text or not columns[j].doubt)
            and (np.mean(counts == counts.max()) > 0.5 or len(columns) == 2 and j in named)
        ):
            return j
    return None


def find_twins(id_at: int, columns: dict[int, ColumnTraits], sample: Batch) -> list[int]:
    """Other columns of the same ids, as files that were put side by side have."""

    def stem(name: str) -> str:
        return re.sub(r"(?<=\w)(\.+\d+|[._][xy])+$|(?<=^column)\d+$", "", name)

    def is_twin(j: int) -> bool:
        if len(sample[j]) < MIN_ROWS and not is_id_name(columns[j].name):
            return False
        if columns[id_at].text:
            shared = pc.and_(pc.is_in(sample[j], sample[id_at]), pc.not_equal(sample[j], ""))
            return columns[j].text and pc.any(shared).as_py()
        return stem(columns[j].name) == stem(columns[id_at].name) and not columns[j].text

    return [j for j, column in columns.items() if j != id_at and column.unique and is_twin(j)]


def joined_levels(levels: Batch) -> pa.Array:
    return pc.binary_join_element_wise(*map(texts, levels), pa.scalar(LEVEL_SEPARATOR, TEXT))


def check_twin(ids: pa.Array, twin: pa.Array, names: tuple[str, str]) -> None:
    others = texts(twin)
    differ = pc.indices_nonzero(pc.and_(pc.not_equal(ids, others), pc.not_equal(others, "")))
    if len(differ):
        row = differ[0].as_py()
        raise ValueError(
            f"The id columns {names[0]!r} and {names[1]!r} disagree: {ids[row].as_py()!r} is in "
            f"one row with {others[row].as_py()!r}. If files were put side by side, name them all "
            "instead, and they are joined by id. If the rows are right as they stand, give "
            f"--exclude {shlex.quote(names[1])}."
        )


def fingerprints(ids: pa.ChunkedArray) -> np.ndarray:
    """Eight bytes for each id, so that ids on disk are compared without loading them all."""
    result = np.empty(len(ids), np.int64)
    for start in range(0, len(ids), BATCH_ROWS):
        part = ids[start : start + BATCH_ROWS].to_pylist()
        result[start : start + len(part)] = np.fromiter(map(hash, part), np.int64, len(part))
    return result


def repeated_ids(ids: pa.ChunkedArray) -> str:
    """Words for the ids that occur more than once, or "" if none does."""
    marks = fingerprints(ids)
    ordered = np.sort(marks)
    suspects = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(suspects):
        return ""
    values, counts = ids.filter(np.isin(marks, suspects)).value_counts().flatten()
    repeated = values.filter(pc.and_(pc.greater(counts, 1), pc.not_equal(values, "")))
    examples = quote(repeated[:3].to_pylist())
    return f"{len(repeated):,} id(s) occur more than once, such as {examples}" * bool(len(repeated))
