"""Choosing the id columns and the runs, reading them, and refusing runs that look unlike labels.

One pass leaves the labels as small codes and the ids in Arrow's form. Both go to temporary files
once they are large, so the table need not fit in memory.
"""

import mmap
import shlex
import tempfile
from argparse import Namespace
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import pyarrow as pa

from ..._input.blocks import CodedTable, Column
from ..._input.values import named_missing
from ..._runtime.limits import MAX_BASE_CLUSTERS, MAX_FILE_COLUMNS
from .id_columns import Columns, check_repeats, check_twin, find_id, find_twins, joined_levels
from .raw import (
    BATCH_CELLS,
    TEXT,
    TRANSPOSED,
    Batch,
    ColumnNames,
    RawTable,
    encode,
    labels_in,
    listed,
    quote,
    sample_rows,
)
from .traits import (
    MIN_ROWS,
    ColumnTraits,
    accept_linked,
    is_annotation_name,
    is_id_name,
    is_unnamed,
    judge,
)

_FEATURES = (
    "If the table holds features, make base partitions from them first, in Python, with "
    "hclce_fast.BaseClusterings."
)
_MOST_LISTED = 12
_MOST_SUGGESTED = 24  # names in a suggested value of --columns
_WIDE_COLUMNS = 100  # a table with more columns than this, and than rows, may be transposed


@dataclass
class Choice:
    """The part that each column of a file plays. Columns are given by position."""

    header: ColumnNames
    n_rows: int  # by which the columns were judged
    ids: list[int]
    reference: list[int]  # at most one
    twins: list[int]  # repeat the ids, and must agree with them
    used: Columns = field(default_factory=dict)
    left_out: dict[int, str] = field(default_factory=dict)  # each with the reason
    # Where the ids may be mere row numbers: those, and each other column that may hold ids.
    other_ids: dict[str, tuple[pa.Array, pa.Array]] = field(default_factory=dict)

    def names_of(self, columns: list[int] | dict) -> list[str]:
        return [self.header.names[j] for j in columns]


def no_labels(flags: Namespace) -> list:
    """The labels that put a sample in no cluster, besides those that are always missing."""
    return named_missing([*flags.missing_label, *(flags.unmatched or ())])


def choose(table: RawTable, flags: Namespace, alone: bool) -> Choice:
    """Judge the columns by their first rows. In a file that is `alone`, every name must match."""
    header = ColumnNames(table.names)
    sample = table.sample()
    n_rows = max(map(len, sample.values()))
    marks = named_missing(flags.unmatched)
    traits = {
        j: judge(table.names[j], sample[j].unique().to_pylist(), n_rows, marks) for j in sample
    }
    accept_linked(traits, lambda j: Column(*encode(sample[j])), no_labels(flags))
    filled = {j: column for j, column in traits.items() if column.n_distinct}

    wanted = _matches(header, flags.columns, "--columns", alone)
    excluded = _matches(header, flags.exclude, "--exclude", alone)
    # Unlike a glob, a name in --columns also keeps its column from being taken for the ids.
    named = {j for name in flags.columns if (j := header.named(name, alone)) in wanted}

    ids = (
        header.one_each(flags.id_column, "--id-column")
        or [j for j in table.index if j not in named]
        or find_id(filled, sample, named)
    )
    id_at = ids[0] if len(ids) == 1 and ids[0] in filled else None
    twins = [] if id_at is None else sorted(find_twins(id_at, filled, sample) - excluded - named)
    choice = Choice(header, n_rows, ids, _reference(header, flags.reference, alone), twins)
    table.notes.append(_id_note(choice.names_of(ids)))

    def why_left_out(j: int) -> str:
        if j in excluded:
            return "matches --exclude"
        if flags.columns and j not in wanted:
            return "not in --columns"
        if j in twins:
            return "repeats the ids"
        return "" if j in wanted else table.aside.get(j) or _why_no_run(traits[j], n_rows)

    saw_all_rows = n_rows < sample_rows(len(table.names))
    for j, name in enumerate(table.names):
        is_nameless = not name or (name == f"column{j + 1}" and saw_all_rows)
        if j in ids or (is_nameless and j not in filled):
            continue
        if reason := why_left_out(j):
            choice.left_out[j] = reason
        else:
            choice.used[j] = traits.get(j, ColumnTraits(name, n_distinct=0))

    unique = {j: filled[j] for j in filled if filled[j].unique and j not in excluded}
    if not (alone or choice.used or choice.reference or flags.columns):
        _use_on_trust(choice, unique)
    if not choice.used and (alone or not choice.reference):
        raise ValueError(_none_left(choice, table.notes))

    if not alone and id_at is not None and _may_number_rows(filled[id_at]):
        table.notes.append("The ids are row numbers: check that they mean the same in every file.")
        rivals = [j for j in unique if j in choice.left_out and not flags.id_column]
        choice.other_ids = {header.names[j]: (sample[id_at], sample[j]) for j in rivals}
    return choice


def _use_on_trust(choice: Choice, unique: Columns) -> None:
    """Use what may be a file's one run of record linkage. Only the other files can show that."""
    for j, column in unique.items():
        has_other_part = j in choice.ids + choice.twins or is_annotation_name(column.name)
        if column.may_link_records and not has_other_part:
            choice.used[j] = column
            del choice.left_out[j]


def _matches(header: ColumnNames, patterns: list[str], flag: str, alone: bool) -> set[int]:
    if alone:
        return {j for pattern in patterns for j in header.required(pattern, flag)}
    # A pattern may be meant for another file, whose "A" is not this one's "a".
    return {j for pattern in patterns for j in header.matching(pattern, any_case=False)}


def _reference(header: ColumnNames, name: str | None, alone: bool) -> list[int]:
    if name is None:
        return []
    if alone:
        return header.one_each([name], "--reference")
    return [] if (j := header.named(name)) is None else [j]


def _may_number_rows(ids: ColumnTraits) -> bool:
    """Numbers without a name may be what is left of the row numbers of a longer table."""
    return (ids.counter and not is_id_name(ids.name)) or (is_unnamed(ids.name) and not ids.text)


def _id_note(names: list[str]) -> str:
    if not names:
        return "No id column: samples are numbered from 1 (--id-column names one)."
    if all(name.startswith("__index_level_") for name in names):
        return "The sample ids are in the stored pandas index."
    return f"The sample ids are in {'column' if len(names) == 1 else 'columns'} {quote(names)}."


def _why_no_run(column: ColumnTraits, n_rows: int) -> str:
    """Why a column is left out unless it is asked for, or "" if it is not."""
    if is_unnamed(column.name):
        return "has no name"
    if is_annotation_name(column.name):
        return "named like an annotation, not a clustering (--columns overrules this)"
    if column.unique and not column.doubt and n_rows >= MIN_ROWS:
        return "nearly every row has its own value, like an id"
    return "named like an id" if is_id_name(column.name) else ""


def check_labels(choice: Choice, asked: bool, alone: bool) -> list[str]:
    """Refuse used columns that look unlike labels, and return cautions about the others.

    Columns that were `asked` for with --columns are refused only if they cannot be labels.
    """
    refused, notes = {}, []
    for name, column in zip(choice.names_of(choice.used), choice.used.values(), strict=True):
        holds_ids = column.unique and choice.n_rows >= MIN_ROWS and (asked or not alone)
        doubt = column.doubt or ("ids" if holds_ids else "")
        if column.impossible or (doubt and not asked):
            refused[name] = doubt
        elif doubt:
            notes.append(f"Column {name!r} is used as asked, but holds {doubt}.")
        elif column.remark:
            notes.append(f"Column {name!r} {column.remark}.")
    if refused:
        raise ValueError(_not_labels(choice, refused))
    if len(notes) > _MOST_LISTED:
        notes[_MOST_LISTED:] = [f"Likewise for {len(notes) - _MOST_LISTED:,} more columns."]
    return notes


def _transpose_hint(choice: Choice) -> str:
    is_wide = len(choice.header.names) > max(choice.n_rows, _WIDE_COLUMNS)
    return f" {TRANSPOSED}" if is_wide else ""


def _not_labels(choice: Choice, refused: dict[str, str]) -> str:
    used = dict(zip(choice.names_of(choice.used), choice.used.values(), strict=True))
    doubts = listed([f"{name} ({doubt})" for name, doubt in refused.items()], _MOST_LISTED, "; ")
    message = f"These columns do not look like cluster labels: {doubts}.{_transpose_hint(choice)}"
    good = [name for name in used if used[name].n_distinct > 1 and name not in refused]
    if len(good) <= len(refused):
        message += f" {_FEATURES}"
    if not all(used[name].impossible for name in refused):
        message += " Whole numbers and text are used as labels when --columns names them."
    if len(good) > _MOST_SUGGESTED and len(refused) <= _MOST_LISTED:
        message += f" Leave those columns out with: --exclude {shlex.join(refused)}"
    elif good:
        example = shlex.join(good[:_MOST_SUGGESTED])
        message += f" Name the partitions, for example with: --columns {example}"
    return message


def _none_left(choice: Choice, notes: list[str]) -> str:
    reasons = [f"{choice.header.names[j]}: {reason}." for j, reason in choice.left_out.items()]
    advice = f"Name the partitions with --columns, or check --delimiter. {_FEATURES}"
    sentences = ["No label column is left.", *notes, *reasons[:_MOST_LISTED], advice]
    return " ".join(sentences) + _transpose_hint(choice)


IN_MEMORY_BYTES = 2**25


@dataclass
class LabelTable:
    """What `hclce fit` clusters. Without `ids`, the samples are numbered from 1."""

    labels: Any  # a CodedTable, or a mapped array
    names: list[str]
    ids: pa.ChunkedArray | None
    left_out: list[tuple[str, str]]  # columns, each with the reason
    notes: list[str]
    reference: Column | None = None  # the column that --reference names


def label_table(raw: RawTable, flags: Namespace, alone: bool) -> tuple[LabelTable, Choice]:
    """Choose the columns and read them. The runs are then judged again, by all of their rows."""
    if len(raw.names) > MAX_FILE_COLUMNS:
        raise ValueError(
            f"The table has {len(raw.names):,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            + TRANSPOSED
        )
    choice = choose(raw, flags, alone)
    names = choice.names_of(choice.used)
    left_out = [(choice.header.names[j], reason) for j, reason in choice.left_out.items()]
    table = LabelTable(raw.array, names, None, left_out, raw.notes)

    only_runs = len(names) == len(raw.names) and not choice.reference
    if alone and only_runs and raw.array is not None:  # the fit reads it in place
        return table, choice
    if any(column.impossible for column in choice.used.values()):
        check_labels(choice, bool(flags.columns), alone)  # refuses features before reading all

    runs, table.ids, table.reference = _read(raw, choice)
    if table.ids is not None and alone:  # a join finds repeats by itself
        id_names = choice.names_of(choice.ids)
        table.notes += check_repeats(table.ids, id_names, runs, bool(flags.id_column))
    choice.n_rows, marks = len(runs.codes), named_missing(flags.unmatched)
    for (j, at_first), cells in zip(choice.used.items(), runs.values, strict=True):
        choice.used[j] = judge(raw.names[j], cells, choice.n_rows, marks)
        if at_first.linked:
            choice.used[j].mark_linked()
    table.labels = CodedTable(runs.codes, list(map(labels_in, runs.values)), names)
    return table, choice


def _spool() -> IO[bytes]:
    """A file that stays in memory while it is small."""
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)


def _content(file: IO[bytes]) -> Any:
    """Close a spool, and return what was written to it."""
    with file:
        size = file.tell()
        file.seek(0)
        if size <= IN_MEMORY_BYTES:
            return file.read()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


class _LabelStore:
    """`cells[j]` numbers the distinct cells of column j. Code 0 is the empty cell."""

    def __init__(self, names: list[str]) -> None:
        self.cells: list[dict[str, int]] = [{"": 0} for _ in names]
        self._names = names
        self._file = _spool()
        self._type = np.dtype(np.uint8)
        self._n_rows = 0

    def append(self, batch: Batch, n_rows: int) -> None:
        self._n_rows += n_rows
        columns = []
        for code_of, column in zip(self.cells, batch, strict=True):
            local_codes, local_cells = encode(column)
            own_codes = [code_of.setdefault(cell, len(code_of)) for cell in local_cells]
            columns.append((local_codes, own_codes))
        self._make_room()
        by_column = np.empty((len(batch), n_rows), self._type)
        for target, (local_codes, own_codes) in zip(by_column, columns, strict=True):
            # No code is out of range, and with "clip" NumPy writes straight into the target.
            np.array(own_codes, self._type).take(local_codes, out=target, mode="clip")
        self._file.write(by_column.T.tobytes())

    def _make_room(self) -> None:
        """Widen the codes that were written, if a column has outgrown their type."""
        sizes = [len(code_of) for code_of in self.cells]
        n_labels = sum(sizes) - 2 * len(sizes)  # a column's empty cell and its -1 do not count
        if n_labels > MAX_BASE_CLUSTERS:
            raise ValueError(
                f"The columns hold more than {MAX_BASE_CLUSTERS:,} different labels in all, which "
                f"is the limit. Does {self._names[np.argmax(sizes)]!r} hold ids or measurements? "
                "Name the partitions with --columns."
            )
        needed = np.min_scalar_type(max(sizes, default=0))
        if needed == self._type:
            return
        written = np.frombuffer(_content(self._file), self._type)
        self._file = _spool()
        self._type = needed
        for start in range(0, len(written), BATCH_CELLS):
            self._file.write(written[start : start + BATCH_CELLS].astype(needed).tobytes())

    def finish(self) -> Any:
        """A `CodedTable` whose values are the cells as they were written."""
        codes = np.frombuffer(_content(self._file), self._type)
        shape = self._n_rows, len(self.cells)
        return CodedTable(codes.reshape(shape), list(map(list, self.cells)), self._names)


def _read(raw: RawTable, choice: Choice) -> tuple[Any, pa.ChunkedArray | None, Column | None]:
    """The runs, the ids and the reference."""
    runs = _LabelStore(choice.names_of(choice.used))
    reference = _LabelStore(choice.names_of(choice.reference))
    id_file = _spool()
    columns = [*choice.used, *choice.reference, *choice.ids, *choice.twins]
    with pa.ipc.new_stream(id_file, pa.schema({"id": TEXT})) as id_writer:
        for batch in raw.batches(columns):
            column_at = dict(zip(columns, batch, strict=True))
            runs.append([column_at[j] for j in choice.used], len(batch[0]))
            reference.append([column_at[j] for j in choice.reference], len(batch[0]))
            if choice.ids:
                ids = joined_levels([column_at[j] for j in choice.ids])
                id_writer.write(pa.record_batch({"id": ids}))
            for j in choice.twins:
                check_twin(ids, column_at[j], *choice.names_of([*choice.ids, j]))
    all_ids = pa.ipc.open_stream(pa.py_buffer(_content(id_file))).read_all()["id"]
    known = reference.finish()
    column = Column(known.codes[:, 0], labels_in(known.values[0])) if choice.reference else None
    return runs.finish(), all_ids if choice.ids else None, column
