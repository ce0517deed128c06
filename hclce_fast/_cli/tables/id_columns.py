"""Finding the sample ids, and refusing ids that do not name one row each."""

import re
import shlex
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.blocks import CodedTable
from .raw import BATCH_ROWS, EMPTY, Batch, dictionary_codes, quote, take, text_scalar, texts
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
Sample = dict[int, pa.Array]  # the first rows of each

LEVEL_SEPARATOR = ":"
# A table with more columns, or fewer rows, is not tested for being long or stacked.
LONG_COLUMNS = 8
LONG_ROWS = 20
_GRID_SLACK = 3  # a long table has a row for at least one in so many pairs of a sample and a run
_LONG_DISTINCT_SHARE = 0.75  # and at most this many different ids for each row
_MANY_WORDS = 10
_JOINTS = re.compile(r"[_.:#/ ]")
# What R, pandas and this reader add to tell equal names apart: id.1, id_x, column3.
_NAME_SUFFIX = re.compile(r"(?<=\w)(\.+\d+|[._][xy])+$|(?<=^column)\d+$")
# What two spellings of an id may differ by. The groups hold the 7 of 7.0 and of 007.
_SPELLING = r"^0*(\d+)[.,]0+$|^0+(\d+)$|\.$|^'+"


def find_id(columns: Columns, sample: Sample, taken: set[int]) -> list[int]:
    """The likeliest id column that is not `taken`, or none."""
    first = min(columns, default=0)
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
        elif column.text and not column.doubt and len(sample[j]) >= MIN_ROWS:
            distinct_text.append(j)
    if candidates := evident + distinct_text:
        return [min(candidates, key=lambda j: _shows_links(free[j], sample[j]))]

    repeating = {j: column for j, column in free.items() if not column.unique}
    # An empty name counts only in front. Elsewhere it takes a stand-in, such as "Unnamed: 0".
    unnamed = [j for j, column in free.items() if is_unnamed(column.name)]
    unnamed_index = [j for j in unnamed if j == first or free[j].name]
    return (_repeated_ids(repeating, sample) + row_numbers + unnamed_index)[:1]


def _shows_links(column: ColumnTraits, cells: pa.Array) -> bool:
    """Whether a column that looks like ids repeats some, as a run of record linkage does."""
    filled = _filled(cells)
    return column.linked or (column.may_link_records and len(filled.unique()) < len(filled))


def _repeated_ids(columns: Columns, sample: Sample) -> list[int]:
    """Columns like the ids of a long table, or of files that were put one below the other."""
    named = [j for j in columns if is_id_name(columns[j].name)]
    if surely_ids := [j for j in named if not is_annotation_name(columns[j].name)]:
        return surely_ids
    if len(columns) > LONG_COLUMNS or any(len(sample[j]) < LONG_ROWS for j in columns):
        return []
    codes = {
        j: dictionary_codes(sample[j]).astype(np.int64)
        for j, column in columns.items()
        if not column.impossible
    }
    of_long_table = _id_of_long_table(columns, codes) if len(sample) > 2 else []
    leading = list(codes)[:1] if len(columns) <= 3 else []
    candidates = [j for j in named + leading if j in codes]
    return of_long_table + [j for j in candidates if _is_stacked(j, columns, codes[j])]


def _id_of_long_table(columns: Columns, codes: dict[int, np.ndarray]) -> list[int]:
    """In a long table the samples and the runs fill much of a grid, and each place only once."""

    def likeness_to_ids(j: int) -> tuple[bool, int]:
        return is_id_name(columns[j].name), columns[j].n_distinct

    for a, b in combinations(codes, 2):
        n_rows = len(codes[a])
        n_places = columns[a].n_distinct * columns[b].n_distinct
        places = codes[a] * n_rows + codes[b]
        if n_places <= _GRID_SLACK * n_rows and len(np.unique(places)) == n_rows:
            return [max(a, b, key=likeness_to_ids)]
    return []


def _is_stacked(j: int, columns: Columns, codes: np.ndarray) -> bool:
    """In stacked files the ids are far more than the labels, and each comes once for each file."""
    column = columns[j]
    counts = np.bincount(codes)
    n_labels = max((columns[i].n_distinct for i in columns if i != j), default=len(codes))
    are_many = len(counts) > max(2 * n_labels, _MANY_WORDS if column.text else MANY_VALUES)
    come_evenly = np.mean(counts == counts.max()) > 0.5
    is_named_pair = len(columns) == 2 and is_id_name(column.name)
    could_be_ids = column.text or not column.doubt
    return are_many and could_be_ids and bool(come_evenly or is_named_pair)


def find_twins(id_at: int, columns: Columns, sample: Sample) -> set[int]:
    """Other columns of the same ids, as files that were put side by side have."""
    ids = columns[id_at]

    def is_twin(j: int) -> bool:
        column = columns[j]
        if len(sample[j]) < MIN_ROWS and not is_id_name(column.name):
            return False
        same_name = _NAME_SUFFIX.sub("", column.name) == _NAME_SUFFIX.sub("", ids.name)
        if not ids.text:  # any numbers may overlap, so only the name can tell
            return same_name and column.unique and not column.text
        if not same_name and _shows_links(column, sample[j]):  # a cluster may take a member's id
            return False
        cells = _filled(sample[j])  # the files may differ in length
        is_distinct_text = column.text and column.n_distinct >= NEARLY_ALL * len(cells)
        return is_distinct_text and pc.any(pc.is_in(cells, sample[id_at])).as_py()

    return {j for j in columns if j != id_at and is_twin(j)}


def _filled(cells: pa.Array) -> pa.Array:
    return cells.filter(pc.not_equal(cells, EMPTY))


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
    between_dashes = [f"-{_JOINTS.sub('-', name)}-" for name in (one, other)]
    shorter, longer = sorted(between_dashes, key=len)
    return shorter in longer


def check_repeats(
    ids: pa.ChunkedArray, id_names: list[str], runs: CodedTable, declared: bool
) -> list[str]:
    """Refuse repeated ids, unless the user `declared` them in a table that is plainly wide."""
    hashes = np.empty(len(ids), np.int64)  # so that ids on disk are compared without loading them
    for start in range(0, len(ids), BATCH_ROWS):
        part = ids[start : start + BATCH_ROWS].to_pylist()
        hashes[start : start + len(part)] = np.fromiter(map(hash, part), np.int64, len(part))
    repeated = _repeated(ids, hashes)
    if not len(repeated):
        return []
    examples = quote(list(repeated[:3]))
    repeats = f"{len(repeated):,} id(s) occur more than once, such as {examples}"
    names = runs.run_names
    run_at = _run_column(hashes, runs.codes) if len(id_names) == 1 else None
    is_wide = len(names) > 1 and run_at is None
    if declared and is_wide:
        return [f"{repeats}. Each row counts as a sample of its own."]
    long_columns = ["SAMPLE", "RUN", "LABEL"]
    if run_at is not None:
        long_columns = [id_names[0], names[run_at], names[1 - run_at]]
    message = (
        f"In {quote(id_names)}, {repeats}. If each row is one sample's label in one run, give "
        f"--long {shlex.join(long_columns)}. If files were put one below the other, name them all "
        "instead, and they are joined by id. If an id takes two columns, give --id-column for each."
    )
    if is_wide:
        flags = " ".join(f"--id-column {shlex.quote(name)}" for name in id_names)
        message += f" If every row is a sample of its own, give {flags}."
    raise ValueError(message)


def _repeated(ids: pa.ChunkedArray, hashes: np.ndarray) -> Sequence:
    ordered = np.sort(hashes)
    repeated_hashes = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated_hashes):
        return []
    suspects = ids.filter(pa.array(np.isin(hashes, repeated_hashes)))
    values, counts = suspects.value_counts().flatten()
    return _filled(values.filter(pc.greater(counts, 1)))


def _run_column(id_hashes: np.ndarray, codes: np.ndarray) -> int | None:
    """Which of two columns names the runs, if they and the ids look like a long table."""
    n_rows, n_columns = codes.shape
    if n_columns != 2 or len(np.unique(id_hashes)) > _LONG_DISTINCT_SHARE * n_rows:
        return None
    # Each pair of a sample and a run comes once.
    return next((j for j in (0, 1) if len(np.unique(id_hashes + codes[:, j])) == n_rows), None)


def respellings(names: pa.Array, what: str) -> list[str]:
    """A caution about names that differ only in case, in Unicode form, or as 007, 7.0 and '7 do."""
    folded = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
    codes = dictionary_codes(pc.replace_substring_regex(folded, _SPELLING, r"\1\2"))
    shared_codes = np.flatnonzero(np.bincount(codes) > 1)
    if not len(shared_codes):
        return []
    spellings = take(names, np.flatnonzero(codes == shared_codes[0])).to_pylist()
    return [
        f"{len(shared_codes):,} of the {what} come in several spellings, such as "
        f"{quote(spellings, 2)}, which count as different. If they are the same, spell them alike."
    ]
