"""From a table with a row for each sample to its labels and ids."""

import shlex
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._input.blocks import CodedTable, Column
from ..._runtime.limits import MAX_FILE_COLUMNS
from .cells import labels_in, quote
from .choice import Choice, check_labels, choose
from .coding import IdStore, LabelStore
from .ids import check_twin, fingerprints, joined_levels, repeated_ids
from .linked import mark_linked
from .request import Request
from .source import TRANSPOSED, Source
from .traits import judge

_LONG_DISTINCT_SHARE = 0.75  # a long table has at most this many different ids for each row


@dataclass
class LabelTable:
    """What `hclce fit` clusters. Without `ids`, the samples are numbered from 1."""

    labels: Any  # a CodedTable, or a mapped array
    names: list[str]
    ids: pa.ChunkedArray | None
    left_out: list[tuple[str, str]]  # columns, each with the reason
    notes: list[str]
    reference: Column | None = None  # the column that --reference names
    matched: frozenset[str] = frozenset()  # the values of --columns and --exclude that matched


class _Content(NamedTuple):
    codes: np.ndarray
    cells: list[list[str]]  # for each run, the text of each code
    ids: pa.ChunkedArray | None
    reference: Column | None


def label_table(source: Source, request: Request, alone: bool) -> LabelTable:
    """Read the chosen columns. A file that is not `alone` is going to be joined with others."""
    if len(source.names) > MAX_FILE_COLUMNS:
        raise ValueError(
            f"The table has {len(source.names):,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            + TRANSPOSED
        )
    choice = choose(source, request, alone)
    names = choice.names_of(choice.used)
    asked = bool(request.columns)

    only_runs = len(names) == len(source.names) and choice.reference is None
    if alone and only_runs and source.array is not None:  # the fit reads it in place
        cautions = check_labels(choice, choice.n_judged_rows, asked)
        return LabelTable(source.array, names, None, [], source.notes + choice.notes + cautions)
    if any(column.impossible for column in choice.used.values()):
        check_labels(choice, choice.n_judged_rows, asked)  # refuses features before reading all

    content = _read(source, choice)
    n_rows = len(content.codes)
    notes = source.notes + choice.notes
    if content.ids is not None and alone:  # a join finds repeats by itself
        notes += _check_repeats(content.ids, content.codes, choice, bool(request.id_column))
    for j, cells in zip(choice.used, content.cells, strict=True):  # now by all of their rows
        was_linked = choice.used[j].linked
        choice.used[j] = judge(source.names[j], cells, n_rows)
        if was_linked:
            mark_linked(choice.used[j])
    notes += check_labels(choice, n_rows, asked)
    if choice.ids_count_rows and not alone:
        notes.append("The ids are row numbers: check that they mean the same in every file.")

    return LabelTable(
        labels=CodedTable(content.codes, list(map(labels_in, content.cells)), names),
        names=names,
        ids=content.ids,
        left_out=choice.left_out,
        notes=list(dict.fromkeys(notes)),
        reference=content.reference,
        matched=choice.matched,
    )


def _read(source: Source, choice: Choice) -> _Content:
    """The one pass over all rows."""
    references = [] if choice.reference is None else [choice.reference]
    label_store = LabelStore(choice.names_of(choice.used))
    reference_store = LabelStore(choice.names_of(references))
    id_store = IdStore()
    columns = [*choice.used, *references, *choice.ids, *choice.twins]
    n_rows = 0
    for batch in source.batches(columns):
        column_at = dict(zip(columns, batch, strict=True))
        n_rows += len(batch[0])
        label_store.append([column_at[j] for j in choice.used])
        reference_store.append([column_at[j] for j in references])
        if choice.ids:
            ids = joined_levels([column_at[j] for j in choice.ids])
            id_store.append(ids)
            for j in choice.twins:
                check_twin(ids, column_at[j], choice.names[choice.ids[0]], choice.names[j])

    all_ids = id_store.finish()
    reference_codes = reference_store.finish(n_rows)
    reference = None
    if references:
        cells = list(reference_store.cells[0])
        reference = Column(reference_codes[:, 0], labels_in(cells))
    return _Content(
        codes=label_store.finish(n_rows),
        cells=[list(cells) for cells in label_store.cells],
        ids=all_ids if choice.ids else None,
        reference=reference,
    )


def _check_repeats(
    ids: pa.ChunkedArray, codes: np.ndarray, choice: Choice, declared: bool
) -> list[str]:
    """Refuse repeated ids, unless the user `declared` them in a table that is plainly wide."""
    repeats = repeated_ids(ids)
    if not repeats:
        return []
    id_names = choice.names_of(choice.ids)
    names = choice.names_of(choice.used)
    run_at = _run_column(ids, codes) if len(id_names) == 1 else None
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


def _run_column(ids: pa.ChunkedArray, codes: np.ndarray) -> int | None:
    """Which of two columns names the runs, if they and the ids look like a long table."""
    if codes.shape[1] != 2:
        return None
    id_hashes = fingerprints(ids)
    if len(np.unique(id_hashes)) > _LONG_DISTINCT_SHARE * len(ids):
        return None
    for j in (0, 1):
        pair_hashes = id_hashes + codes[:, j]
        if len(np.unique(pair_hashes)) == len(ids):  # each pair of a sample and a run comes once
            return j
    return None
