"""Choosing the id columns and the label columns, and refusing runs that look unlike labels."""

import shlex
from argparse import Namespace
from dataclasses import dataclass, field

import pyarrow as pa

from ..._input.blocks import Column
from ..._input.values import named_missing
from .cells import encode, listed, quote
from .id_columns import Columns, find_id, find_twins
from .raw import TRANSPOSED, ColumnNames, RawTable, sample_rows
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
