"""From a table with a row for each sample to its labels and ids."""

import shlex
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ..._input.blocks import CodedTable
from ..._runtime.limits import MAX_FILE_COLUMNS
from .cells import as_label, parse_column, quote
from .choice import Choice, check_labels, choose
from .coding import IdStore, LabelStore
from .ids import check_twin, fingerprints, joined_levels, repeated_ids
from .request import Request
from .source import TRANSPOSED, Source
from .traits import judge


@dataclass
class LabelTable:
    """What `hclce fit` clusters. Without `ids`, the samples are numbered from 1."""

    labels: Any  # a CodedTable, or a mapped array
    names: list[str]
    ids: pa.ChunkedArray | None
    left_out: list[tuple[str, str]]  # columns, each with the reason
    notes: list[str]


def label_table(source: Source, request: Request, alone: bool) -> LabelTable:
    """Read the chosen columns. A file that is not `alone` is going to be joined with others."""
    if len(source.names) > MAX_FILE_COLUMNS:
        raise ValueError(
            f"The table has {len(source.names):,} columns, and the limit is {MAX_FILE_COLUMNS:,}. "
            + TRANSPOSED
        )
    choice = choose(source, request, alone)
    names, asked = [choice.names[j] for j in choice.used], bool(request.columns)
    if alone and source.array is not None and len(names) == len(source.names):
        cautions = check_labels(choice, choice.n_rows, asked)
        return LabelTable(source.array, names, None, [], source.notes + choice.notes + cautions)
    if any(column.impossible for column in choice.used.values()):
        check_labels(choice, choice.n_rows, asked)  # refuses features before reading them all

    codes, cells, ids = _read(source, choice)
    notes = source.notes + choice.notes
    if ids is not None and alone:  # a join finds repeats by itself
        notes += _check_repeats(ids, codes, choice, declared=bool(request.id_column))
    for j, distinct in zip(choice.used, cells, strict=True):
        choice.used[j] = judge(source.names[j], distinct, len(codes))
    notes += check_labels(choice, len(codes), asked)
    if choice.row_numbers and not alone:
        notes.append("The ids are row numbers: check that they mean the same in every file.")
    values = [list(map(as_label, distinct, parse_column(distinct))) for distinct in cells]
    labels = CodedTable(codes, values, names)
    return LabelTable(labels, names, ids, choice.left_out, list(dict.fromkeys(notes)))


def _read(
    source: Source, choice: Choice
) -> tuple[np.ndarray, list[list[str]], pa.ChunkedArray | None]:
    """The codes, each column's distinct cells, and the ids."""
    labels, all_ids = LabelStore([choice.names[j] for j in choice.used]), IdStore()
    columns = [*choice.used, *choice.ids, *choice.twins]
    for batch in source.batches(columns):
        cells = dict(zip(columns, batch, strict=True))
        labels.append(batch[: len(choice.used)])
        if choice.ids:
            all_ids.append(ids := joined_levels([cells[j] for j in choice.ids]))
            for j in choice.twins:
                check_twin(ids, cells[j], (choice.names[choice.ids[0]], choice.names[j]))
    stored = all_ids.finish()
    return labels.finish(), [list(known) for known in labels.cells], stored if choice.ids else None


def _check_repeats(
    ids: pa.ChunkedArray, codes: np.ndarray, choice: Choice, declared: bool
) -> list[str]:
    """Refuse repeated ids, unless the user `declared` them in a table that is plainly wide."""
    if not (repeats := repeated_ids(ids)):
        return []
    id_names, names = ([choice.names[j] for j in part] for part in (choice.ids, choice.used))
    run = _run_column(ids, codes) if len(id_names) == 1 else None
    wide = len(names) > 1 and run is None
    if declared and wide:
        return [f"{repeats}. Each row counts as a sample of its own."]
    long = ["SAMPLE", "RUN", "LABEL"] if run is None else [*id_names, names[run], names[1 - run]]
    message = (
        f"In {quote(id_names)}, {repeats}. If each row is one sample's label in one run, give "
        f"--long {shlex.join(long)}. If files were put one below the other, name them all instead, "
        "and they are joined by id. If an id takes two columns, give --id-column for each."
    )
    if wide:
        flags = " ".join(f"--id-column {shlex.quote(name)}" for name in id_names)
        message += f" If every row is a sample of its own, give {flags}."
    raise ValueError(message)


def _run_column(ids: pa.ChunkedArray, codes: np.ndarray) -> int | None:
    """Which of two columns names the runs, if they and the ids look like a long table."""
    if codes.shape[1] != 2:
        return None
    marks = fingerprints(ids)
    if len(np.unique(marks)) > 0.75 * len(ids):
        return None
    return next((j for j in (0, 1) if len(np.unique(marks + codes[:, j])) == len(ids)), None)
