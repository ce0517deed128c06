"""Finding the sample ids, and refusing ids that do not name one row each."""

import re
import shlex
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import TEXT, quote, texts
from .source import BATCH_ROWS, Batch
from .traits import (
    MANY_VALUES,
    MIN_ROWS,
    NEARLY_ALL,
    ColumnTraits,
    is_annotation_name,
    is_id_name,
    is_unnamed,
)

LEVEL_SEPARATOR = ":"
_JOINTS = re.compile(r"[_.:#/ ]")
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
    first = usable[:1] if len(columns) <= 3 else []
    for j in [j for j in usable if j in named] + first:  # each id comes once for each file
        column, counts = columns[j], np.bincount(codes[j])
        others = max(
            (other.n_distinct for other in columns.values() if other is not column), default=n_rows
        )
        many = len(counts) > max(2 * others, 10 if column.text else MANY_VALUES)
        even = np.mean(counts == counts.max()) > 0.5
        if (
            many
            and (even or (len(columns) == 2 and j in named))
            and (column.text or not column.doubt)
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
        if not columns[id_at].text:
            same_name = stem(columns[j].name) == stem(columns[id_at].name)
            return same_name and columns[j].unique and not columns[j].text
        cells = sample[j].filter(pc.not_equal(sample[j], ""))  # the files may differ in length
        distinct = columns[j].text and columns[j].n_distinct >= NEARLY_ALL * len(cells)
        return distinct and pc.any(pc.is_in(cells, sample[id_at])).as_py()

    return [j for j in columns if j != id_at and is_twin(j)]


def joined_levels(levels: Batch) -> pa.Array:
    return pc.binary_join_element_wise(*map(texts, levels), pa.scalar(LEVEL_SEPARATOR, TEXT))


def check_twin(ids: pa.Array, twin: pa.Array, names: tuple[str, str]) -> None:
    """Refuse a row with two ids. One may extend the other, as barcodes are made distinct."""
    others = texts(twin)
    differ = pc.not_equal(ids, others)
    for one, other in zip(
        ids.filter(differ).to_pylist(), others.filter(differ).to_pylist(), strict=True
    ):
        short, long = (f"-{_JOINTS.sub('-', name)}-" for name in sorted((one, other), key=len))
        if other and short not in long:
            raise ValueError(
                f"The id columns {names[0]!r} and {names[1]!r} disagree: {one!r} is in one row "
                f"with {other!r}. If files were put side by side, name them all instead, and they "
                "are joined by id. If the rows are right as they stand, give --exclude "
                f"{shlex.quote(names[1])}."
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
    values, counts = ids.filter(pa.array(np.isin(marks, suspects))).value_counts().flatten()
    repeated = values.filter(pc.and_(pc.greater(counts, 1), pc.not_equal(values, "")))
    if not len(repeated):
        return ""
    return (
        f"{len(repeated):,} id(s) occur more than once, such as {quote(repeated[:3].to_pylist())}"
    )
