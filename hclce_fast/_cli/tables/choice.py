"""Choosing the id columns and the label columns."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

from .cells import listed, quote
from .ids import find_id, find_twins
from .linked import accept_agreeing
from .request import ColumnNames, Request
from .source import TRANSPOSED, Batch, Source, sample_rows
from .traits import MIN_ROWS, ColumnTraits, is_annotation_name, is_id_name, is_unnamed, judge

_FEATURES = (
    "If the table holds features, make base partitions from them first, in Python, with "
    "hclce_fast.BaseClusterings."
)
_MOST_LISTED = 12
_MOST_SUGGESTED = 24  # names in a suggested value of --columns
_WIDE_COLUMNS = 100  # a table with more columns than this, and than rows, may be transposed


@dataclass
class Choice:
    """The part that each column plays. Columns are given by position."""

    names: list[str]
    n_judged_rows: int
    ids: list[int]
    reference: int | None = None
    twins: list[int] = field(default_factory=list)  # repeat the ids, and must agree with them
    used: dict[int, ColumnTraits] = field(default_factory=dict)
    left_out: list[tuple[str, str]] = field(default_factory=list)  # names, each with the reason
    notes: list[str] = field(default_factory=list)
    ids_count_rows: bool = False
    matched: frozenset[str] = frozenset()  # the values of --columns and --exclude that matched

    def names_of(self, columns: Sequence[int] | dict[int, ColumnTraits]) -> list[str]:
        return [self.names[j] for j in columns]


def choose(source: Source, request: Request, alone: bool) -> Choice:
    """Judge the columns by their first rows. In a file that is `alone`, every name must match."""
    header = ColumnNames(source.names)
    sample = source.sample()
    n_rows = len(sample[0])
    traits = {
        j: judge(name, sample[j].unique().to_pylist(), n_rows)
        for j, name in enumerate(source.names)
        if j not in source.aside
    }
    accept_agreeing(traits, sample)
    filled = {j: column for j, column in traits.items() if column.n_distinct}

    wanted_by = _matches(header, request.columns, "--columns", alone)
    excluded_by = _matches(header, request.exclude, "--exclude", alone)
    wanted = set().union(*wanted_by.values())
    excluded = set().union(*excluded_by.values())
    # Unlike a glob, a name in --columns also keeps its column from being taken for the ids.
    named = wanted & {header.named(name, any_case=alone) for name in request.columns}

    ids = header.one_each(request.id_column, "--id-column")
    if not ids:
        ids = _found_ids(source, filled, sample, named)
    choice = Choice(header.names, n_rows, ids, _reference(header, request.reference, alone))
    choice.matched = frozenset([*wanted_by, *excluded_by])
    choice.notes.append(_id_note(choice.names_of(ids)))
    if len(ids) == 1 and ids[0] in filled:
        id_at = ids[0]
        choice.twins = sorted(set(find_twins(id_at, filled, sample)) - excluded - named)
        choice.ids_count_rows = filled[id_at].counter and not is_id_name(choice.names[id_at])

    saw_all_rows = n_rows < sample_rows(len(source.names))
    for j, name in enumerate(choice.names):
        is_nameless = not source.names[j] or (name == f"column{j + 1}" and saw_all_rows)
        if j in ids or (is_nameless and j not in filled):
            continue
        column = traits.get(j, ColumnTraits(name, n_distinct=0))
        if j in excluded:
            reason = "matches --exclude"
        elif request.columns and j not in wanted:
            reason = "not in --columns"
        elif j in choice.twins:
            reason = "repeats the ids"
        elif j in wanted:
            reason = ""
        else:
            reason = source.aside.get(j) or _why_no_run(column, n_rows)
        if reason:
            choice.left_out.append((name, reason))
        else:
            choice.used[j] = column

    gives_only_reference = not alone and choice.reference is not None
    if not choice.used and not gives_only_reference:
        raise ValueError(_none_left(choice) + _transpose_hint(choice, n_rows))
    return choice


def _matches(
    header: ColumnNames, patterns: Sequence[str], flag: str, alone: bool
) -> dict[str, set[int]]:
    """The patterns that match, each with its columns."""
    if alone:
        return {pattern: header.required(pattern, flag) for pattern in patterns}
    # A pattern may be meant for another file, whose "A" is not this one's "a".
    found = {pattern: header.matching(pattern, any_case=False) for pattern in patterns}
    return {pattern: columns for pattern, columns in found.items() if columns}


def _reference(header: ColumnNames, name: str | None, alone: bool) -> int | None:
    if name is None:
        return None
    return header.one_each([name], "--reference")[0] if alone else header.named(name)


def _found_ids(
    source: Source, filled: dict[int, ColumnTraits], sample: Batch, named: set[int]
) -> list[int]:
    """The columns that the format marks as ids, or else the likeliest column, or none."""
    if marked := [j for j in source.index if j not in named]:
        return marked
    likeliest = find_id(filled, sample, named)
    return [] if likeliest is None else [likeliest]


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


def check_labels(choice: Choice, n_rows: int, asked: bool) -> list[str]:
    """Refuse used columns that look unlike labels, and return cautions about the others.

    Columns that were `asked` for with --columns are refused only if they cannot be labels.
    """
    used = {choice.names[j]: column for j, column in choice.used.items()}
    bad = [
        name for name, column in used.items() if column.impossible or (column.doubt and not asked)
    ]
    if bad:
        raise ValueError(_not_labels(bad, used, _transpose_hint(choice, n_rows)))
    notes = []
    for name, column in used.items():
        if column.doubt or (asked and column.unique and n_rows >= MIN_ROWS):
            notes.append(f"Column {name!r} is used as asked, but holds {column.doubt or 'ids'}.")
        elif column.remark:
            notes.append(f"Column {name!r} {column.remark}.")
    if len(notes) > _MOST_LISTED:
        notes[_MOST_LISTED:] = [f"Likewise for {len(notes) - _MOST_LISTED:,} more columns."]
    return notes


def _transpose_hint(choice: Choice, n_rows: int) -> str:
    return f" {TRANSPOSED}" if len(choice.names) > max(n_rows, _WIDE_COLUMNS) else ""


def _not_labels(bad: list[str], used: dict[str, ColumnTraits], hint: str) -> str:
    doubts = listed([f"{name} ({used[name].doubt})" for name in bad], _MOST_LISTED, "; ")
    message = f"These columns do not look like cluster labels: {doubts}.{hint}"
    good = [name for name, column in used.items() if column.n_distinct > 1 and not column.doubt]
    if len(good) <= len(bad):
        message += f" {_FEATURES}"
    if not all(used[name].impossible for name in bad):
        message += " Whole numbers and text are used as labels when --columns names them."
    if len(good) > _MOST_SUGGESTED and len(bad) <= _MOST_LISTED:
        return f"{message} Leave those columns out with: --exclude {shlex.join(bad)}"
    if good:
        example = shlex.join(good[:_MOST_SUGGESTED])
        return f"{message} Name the partitions, for example with: --columns {example}"
    return message


def _none_left(choice: Choice) -> str:
    reasons = [f"{name}: {reason}." for name, reason in choice.left_out[:_MOST_LISTED]]
    advice = "Name the partitions with --columns, or check --delimiter."
    return " ".join(["No label column is left.", *choice.notes, *reasons, advice, _FEATURES])
