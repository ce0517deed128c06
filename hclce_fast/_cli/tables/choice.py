"""Choosing the id columns and the label columns."""

import shlex
from dataclasses import dataclass, field

from .cells import listed, quote
from .ids import find_id, find_twins
from .request import Request, distinct_names, matches, one_each
from .source import TRANSPOSED, Source, sample_rows
from .traits import MIN_ROWS, ColumnTraits, is_annotation_name, is_id_name, is_unnamed, judge

_FEATURES = (
    "If the table holds features, make base partitions from them first, in Python, with "
    "hclce_fast.BaseClusterings."
)
_MOST_LISTED = 12


@dataclass
class Choice:
    """The part that each column plays. `twins` repeat the ids, and must agree with them."""

    names: list[str]
    n_rows: int  # of the sample
    ids: list[int]
    twins: list[int] = field(default_factory=list)
    used: dict[int, ColumnTraits] = field(default_factory=dict)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    row_numbers: bool = False  # whether the ids only count the rows


def choose(source: Source, request: Request, alone: bool) -> Choice:
    """Judge the columns by their first rows. In a file that is `alone`, every name must match."""
    names, sample = distinct_names(source.names), source.sample()
    wanted = matches(request.columns, names, "--columns" * alone)
    excluded = matches(request.exclude, names, "--exclude" * alone)
    n_rows, columns = len(sample[0]), {}
    for j, name in enumerate(source.names):
        if j not in source.aside:
            columns[j] = judge(name, sample[j].unique().to_pylist(), n_rows)
    filled = {j: column for j, column in columns.items() if column.n_distinct}

    complete = n_rows < sample_rows(len(names))
    taken = {j for j in wanted if names[j] in request.columns}
    ids = one_each(request.id_column, names, "--id-column")
    ids = ids or [j for j in source.index if j not in taken]
    if not ids and (found := find_id(filled, sample, taken)) is not None:
        ids = [found]
    choice = Choice(names, n_rows, ids)
    if ids:
        choice.notes.append(f"The sample ids are in {_id_place([names[j] for j in ids])}.")
    else:
        choice.notes.append("No id column: samples are numbered from 1 (--id-column names one).")
    if len(ids) == 1 and ids[0] in filled:
        choice.twins = sorted(set(find_twins(ids[0], filled, sample)) - excluded - taken)
        choice.row_numbers = filled[ids[0]].counter and not is_id_name(names[ids[0]])

    for j, name in enumerate(names):
        column = columns.get(j, ColumnTraits(name, 0))
        nameless = not source.names[j] or (name == f"column{j + 1}" and complete)
        if j in ids or (nameless and j not in filled):
            continue
        if j in excluded:
            choice.left_out.append((name, "matches --exclude"))
        elif request.columns and j not in wanted:
            choice.left_out.append((name, "not in --columns"))
        elif j in choice.twins:
            choice.left_out.append((name, "repeats the ids"))
        elif not wanted and (reason := source.aside.get(j) or _no_partition(column, n_rows)):
            choice.left_out.append((name, reason))
        else:
            choice.used[j] = column
    if not choice.used:
        raise ValueError(_none_left(choice) + _layout_hint(choice, n_rows))
    return choice


def _id_place(names: list[str]) -> str:
    if all(name.startswith("__index_level_") for name in names):
        return "the stored pandas index"
    return f"column{'s' * (len(names) > 1)} {quote(names)}"


def _no_partition(column: ColumnTraits, n_rows: int) -> str:
    """Why a column is left out unless it is asked for, or "" if it is not."""
    if is_unnamed(column.name):
        return "has no name"
    if is_annotation_name(column.name):
        return "named like an annotation, not a clustering (--columns overrules this)"
    if column.unique and not column.doubt and n_rows >= MIN_ROWS:
        return "nearly every row has its own value, like an id"
    return "named like an id" if is_id_name(column.name) else ""


def check_labels(choice: Choice, n_rows: int, asked: bool) -> list[str]:
    """Refuse used columns that look unlike labels, and return cautions about the others."""
    used = {choice.names[j]: column for j, column in choice.used.items()}
    bad = [name for name, c in used.items() if c.impossible or (c.doubt and not asked)]
    if bad:
        raise ValueError(_not_labels(bad, used, _layout_hint(choice, n_rows)))
    notes = []
    for name, column in used.items():
        if column.doubt or (asked and column.unique and n_rows >= MIN_ROWS):
            notes.append(f"Column {name!r} is used as asked, but holds {column.doubt or 'ids'}.")
        elif column.remark:
            notes.append(f"Column {name!r} {column.remark}.")
    if len(notes) > _MOST_LISTED:
        notes[_MOST_LISTED:] = [f"Likewise for {len(notes) - _MOST_LISTED:,} more columns."]
    return notes


def _layout_hint(choice: Choice, n_rows: int) -> str:
    return f" {TRANSPOSED}" if len(choice.names) > max(n_rows, 100) else ""


def _not_labels(bad: list[str], used: dict[str, ColumnTraits], hint: str) -> str:
    doubts = listed([f"{name} ({used[name].doubt})" for name in bad], _MOST_LISTED, "; ")
    message = f"These columns do not look like cluster labels: {doubts}.{hint}"
    good = [name for name, column in used.items() if column.n_distinct > 1 and not column.doubt]
    if len(good) <= len(bad):
        message += f" {_FEATURES}"
    if not all(used[name].impossible for name in bad):
        message += " Whole numbers and text are used as labels when --columns names them."
    if len(good) > 2 * _MOST_LISTED >= 2 * len(bad):
        return f"{message} Leave those columns out with: --exclude {shlex.join(bad)}"
    if good:
        example = shlex.join(good[: 2 * _MOST_LISTED])
        return f"{message} Name the partitions, for example with: --columns {example}"
    return message


def _none_left(choice: Choice) -> str:
    reasons = [f"{name}: {reason}." for name, reason in choice.left_out[:_MOST_LISTED]]
    advice = "Name the partitions with --columns, or check --delimiter."
    return " ".join(["No label column is left.", *choice.notes, *reasons, advice, _FEATURES])
