"""Finding the sample ids, and refusing ids that do not name one row each."""

import re
import shlex
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .arrays import EMPTY, dictionary_codes, text_scalar
from .cells import quote, texts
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

Columns = dict[int, ColumnTraits]  # by position

LEVEL_SEPARATOR = ":"
# A table with more columns, or fewer rows, is not tested for being long or stacked.
LONG_COLUMNS = 8
LONG_ROWS = 20
_GRID_SLACK = 3  # a long table has a row for at least one in so many pairs of a sample and a run
_MANY_WORDS = 10
_JOINTS = re.compile(r"[_.:#/ ]")
# What R, pandas and this reader add to tell equal names apart: id.1, id_x, column3.
_NAME_SUFFIX = re.compile(r"(?<=\w)(\.+\d+|[._][xy])+$|(?<=^column)\d+$")


def find_id(columns: Columns, sample: Batch, taken: set[int]) -> int | None:
    """The likeliest id column that is not `taken`."""
    first = min(columns, default=0)
    n_rows = len(sample[0])
    free = {j: column for j, column in columns.items() if j not in taken}

    evident, distinct_text, row_numbers = [], [], []
    for j, column in free.items():
        if not column.unique:
            continue
        is_leading = j == first or column.name.startswith("__index_level_")
        if is_id_name(column.name) or (is_leading and not column.counter):
            evident.append(j)
        elif is_leading:
            row_numbers.append(j)
        elif column.text and not column.doubt and n_rows >= MIN_ROWS:
            distinct_text.append(j)
    if evident or distinct_text:
        return (evident + distinct_text)[0]

    repeating = {j: column for j, column in free.items() if not column.unique}
    repeated_id = _repeated_id(repeating, sample)
    if repeated_id is not None:
        return repeated_id
    # An empty name counts only in front. Elsewhere it takes a stand-in, such as "Unnamed: 0".
    unnamed = [j for j, column in free.items() if is_unnamed(column.name)]
    unnamed_index = [j for j in unnamed if j == first or free[j].name]
    return next(iter(row_numbers + unnamed_index), None)


def _repeated_id(columns: Columns, sample: Batch) -> int | None:
    """The ids of a long table, or of several files that were put one below the other."""
    for j, column in columns.items():
        if is_id_name(column.name) and not is_annotation_name(column.name):
            return j
    if len(columns) > LONG_COLUMNS or len(sample[0]) < LONG_ROWS:
        return None
    codes = {
        j: dictionary_codes(sample[j]).astype(np.int64)
        for j, column in columns.items()
        if not column.impossible
    }
    id_at = _id_of_long_table(columns, codes) if len(sample) > 2 else None
    return _id_of_stacked_files(columns, codes) if id_at is None else id_at


def _id_of_long_table(columns: Columns, codes: dict[int, np.ndarray]) -> int | None:
    """In a long table the samples and the runs fill much of a grid, and each place only once."""

    def likeness_to_ids(j: int) -> tuple[bool, int]:
        return is_id_name(columns[j].name), columns[j].n_distinct

    for a, b in combinations(codes, 2):
        n_rows = len(codes[a])
        n_places = columns[a].n_distinct * columns[b].n_distinct
        places = codes[a] * n_rows + codes[b]
        if n_places <= _GRID_SLACK * n_rows and len(np.unique(places)) == n_rows:
            return max(a, b, key=likeness_to_ids)
    return None


def _id_of_stacked_files(columns: Columns, codes: dict[int, np.ndarray]) -> int | None:
    """In stacked files the ids are far more than the labels, and each comes once for each file."""
    named = [j for j in codes if is_id_name(columns[j].name)]
    leading = list(codes)[:1] if len(columns) <= 3 else []
    for j in named + leading:
        column = columns[j]
        counts = np.bincount(codes[j])
        label_counts = [other.n_distinct for i, other in columns.items() if i != j]
        n_labels = max(label_counts, default=len(codes[j]))
        fewest_ids = _MANY_WORDS if column.text else MANY_VALUES
        are_many = len(counts) > max(2 * n_labels, fewest_ids)
        come_evenly = np.mean(counts == counts.max()) > 0.5
        is_named_pair = len(columns) == 2 and j in named
        could_be_ids = column.text or not column.doubt
        if are_many and could_be_ids and (come_evenly or is_named_pair):
            return j
    return None


def find_twins(id_at: int, columns: Columns, sample: Batch) -> list[int]:
    """Other columns of the same ids, as files that were put side by side have."""
    ids = columns[id_at]

    def is_twin(j: int) -> bool:
        column = columns[j]
        if len(sample[j]) < MIN_ROWS and not is_id_name(column.name):
            return False
        if not ids.text:  # any numbers may overlap, so only the name can tell
            same_name = _NAME_SUFFIX.sub("", column.name) == _NAME_SUFFIX.sub("", ids.name)
            return same_name and column.unique and not column.text
        cells = sample[j].filter(pc.not_equal(sample[j], EMPTY))  # the files may differ in length
        is_distinct_text = column.text and column.n_distinct >= NEARLY_ALL * len(cells)
        return is_distinct_text and pc.any(pc.is_in(cells, sample[id_at])).as_py()

    return [j for j in columns if j != id_at and is_twin(j)]


def joined_levels(levels: Batch) -> pa.Array:
    return pc.binary_join_element_wise(*map(texts, levels), text_scalar(LEVEL_SEPARATOR))


def check_twin(ids: pa.Array, twin: pa.Array, id_name: str, twin_name: str) -> None:
    """Refuse a row with two ids."""
    others = texts(twin)
    differ = pc.not_equal(ids, others)
    pairs = zip(ids.filter(differ).to_pylist(), others.filter(differ).to_pylist(), strict=True)
    for one, other in pairs:
        if other and not _one_extends_other(one, other):
            raise ValueError(
                f"The id columns {id_name!r} and {twin_name!r} disagree: {one!r} is in one row "
                f"with {other!r}. If files were put side by side, name them all instead, and they "
                "are joined by id. If the rows are right as they stand, give --exclude "
                f"{shlex.quote(twin_name)}."
            )


def _one_extends_other(one: str, other: str) -> bool:
    """Whether one id adds whole parts to the other, as AAAC-1 and b_AAAC add to a barcode."""

    def between_dashes(name: str) -> str:
        return f"-{_JOINTS.sub('-', name)}-"

    shorter, longer = sorted((one, other), key=len)
    return between_dashes(shorter) in between_dashes(longer)


def fingerprints(ids: pa.ChunkedArray) -> np.ndarray:
    """Eight bytes for each id, so that ids on disk are compared without loading them all."""
    hashes = np.empty(len(ids), np.int64)
    for start in range(0, len(ids), BATCH_ROWS):
        part = ids[start : start + BATCH_ROWS].to_pylist()
        hashes[start : start + len(part)] = np.fromiter(map(hash, part), np.int64, len(part))
    return hashes


def repeated_ids(ids: pa.ChunkedArray) -> str:
    """Words for the ids that occur more than once, or "" if none does."""
    hashes = fingerprints(ids)
    ordered = np.sort(hashes)
    repeated_hashes = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated_hashes):
        return ""
    suspects = ids.filter(pa.array(np.isin(hashes, repeated_hashes)))
    values, counts = suspects.value_counts().flatten()
    repeated = values.filter(pc.and_(pc.greater(counts, 1), pc.not_equal(values, EMPTY)))
    if not len(repeated):
        return ""
    examples = quote(repeated[:3].to_pylist())
    return f"{len(repeated):,} id(s) occur more than once, such as {examples}"
