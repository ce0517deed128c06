"""Choosing the id column and the label columns."""

import difflib
import fnmatch
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import quote
from .profile import MIN_ROWS, Profile, is_id_name, is_unnamed
from .table import TRANSPOSED, numbered_names

_FEATURES = (
    "If the table holds features, make base partitions from them first, in Python, with "
    "hclce_fast.BaseClusterings."
)
_METADATA_NAME = re.compile(r"(.*[_. ])?(id|sample|batch|donor|sex|truth)|orig\.ident", re.I)
_MOST_LISTED = 12


@dataclass
class Request:
    """The user's --columns, --exclude and --id-column."""

    columns: Sequence[str]
    exclude: Sequence[str]
    id_column: str | None


@dataclass
class Choice:
    used: list[int]
    id: int | None
    names: list[str]
    left_out: list[tuple[str, str]]
    notes: list[str]


def choose(columns: list[Profile], n_rows: int, request: Request) -> Choice:
    """Pick the columns to use, or refuse when some that look unlike labels would be among them."""
    names = _distinct_names([column.name for column in columns])
    wanted = _matches(request.columns, names, "--columns")
    excluded = _matches(request.exclude, names, "--exclude")
    if request.id_column is None:
        taken = {j for j in wanted if names[j] in request.columns}
        id_at = _find_id(columns, n_rows, taken)
    else:
        id_at, *others = sorted(_matches([request.id_column], names, "--id-column"))
        if others:
            raise ValueError(
                f"--id-column {request.id_column!r} matches several columns. Name one."
            )
    choice = Choice([], id_at, [], [], [])
    if id_at is None:
        choice.notes.append("No id column: samples are numbered from 1 (--id-column names one).")
    else:
        repeats = ", and some of them repeat" if columns[id_at].repeats else ""
        choice.notes.append(f"The sample ids are in column {names[id_at]!r}{repeats}.")

    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        if j == id_at:
            continue
        if j in excluded:
            choice.left_out.append((name, "matches --exclude"))
        elif wanted and j not in wanted:
            choice.left_out.append((name, "not in --columns"))
        elif not wanted and is_unnamed(column.name):
            choice.left_out.append((name, "has no name"))
        elif not wanted and column.unique and not column.doubt and n_rows >= MIN_ROWS:
            choice.left_out.append((name, "nearly every row has its own value, like an id"))
        else:
            choice.used.append(j)
            choice.names.append(name)
    used = {names[j]: columns[j] for j in choice.used}
    bad = [name for name, c in used.items() if c.impossible or (c.doubt and not wanted)]
    if bad or not used:
        hint = f" {TRANSPOSED}" if len(columns) > max(n_rows, 100) else ""
        raise ValueError(_not_labels(bad, used, hint) if bad else _none_left(choice) + hint)
    choice.notes += _cautions(used, n_rows)
    return choice


def _distinct_names(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name, fallback in zip(names, numbered_names(len(names)), strict=True):
        name = name or fallback
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return result


def _matches(patterns: Sequence[str], names: list[str], flag: str) -> set[int]:
    position = {unicodedata.normalize("NFC", name): j for j, name in enumerate(names)}
    found = set()
    for pattern in patterns:
        pattern = unicodedata.normalize("NFC", pattern)
        hits = [pattern] if pattern in position else fnmatch.filter(position, pattern)
        if not hits:
            folded = {name.casefold(): name for name in names}
            close = difflib.get_close_matches(pattern.casefold(), folded, 1)
            hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
            raise ValueError(
                f"{flag} {pattern!r} matches no column.{hint} The columns are {quote(names, 30)}."
            )
        found |= {position[name] for name in hits}
    return found


def _find_id(columns: list[Profile], n_rows: int, taken: set[int]) -> int | None:
    """The likeliest id column: real ids come before row numbers, then the leftmost wins."""
    ranked = []
    for j, column in enumerate(columns):
        named = is_id_name(column.name) and column.unique
        first = j == 0 and (column.unique or is_unnamed(column.name))
        index = column.name.startswith("__index_level_")
        text = column.unique and column.text and not column.doubt and n_rows >= MIN_ROWS
        if j not in taken and (named or first or index or text):
            ranked.append((column.counter and not named, not (named or first or index), j))
    return min(ranked)[-1] if ranked else None


def _not_labels(bad: list[str], used: dict[str, Profile], hint: str) -> str:
    listed = "; ".join(f"{name} ({used[name].doubt})" for name in bad[:_MOST_LISTED])
    if len(bad) > _MOST_LISTED:
        listed += f"; and {len(bad) - _MOST_LISTED:,} more"
    message = f"These columns do not look like cluster labels: {listed}.{hint}"
    good = [
        name
        for name, column in used.items()
        if not (column.doubt or column.constant or _METADATA_NAME.fullmatch(name))
    ]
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


def _cautions(used: dict[str, Profile], n_rows: int) -> list[str]:
    notes = []
    for name, column in used.items():
        if column.doubt or (column.unique and n_rows >= MIN_ROWS):
            notes.append(f"Column {name!r} is used as asked, but holds {column.doubt or 'ids'}.")
        elif column.remark:
            notes.append(f"Column {name!r} {column.remark}.")
    if len(notes) > _MOST_LISTED:
        notes[_MOST_LISTED:] = [f"Likewise for {len(notes) - _MOST_LISTED:,} more columns."]
    return notes
