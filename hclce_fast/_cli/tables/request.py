"""What the user asked of the reader, and the matching of names to columns."""

import difflib
import fnmatch
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .cells import quote
from .source import numbered_names


@dataclass(frozen=True)
class Request:
    """The command's flags for reading, by their names."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id_column: Sequence[str] = ()
    long: Sequence[str] = ()
    transpose: bool = False
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def distinct_names(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    result = []
    for name, fallback in zip(names, numbered_names(len(names)), strict=True):
        name = name or fallback
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return result


def matches(patterns: Sequence[str], names: list[str], flag: str = "") -> set[int]:
    """The columns that the names or globs match. With `flag`, each must match one."""
    position = {unicodedata.normalize("NFC", name): j for j, name in enumerate(names)}
    found = set()
    for pattern in patterns:
        pattern = unicodedata.normalize("NFC", pattern)
        hits = [pattern] if pattern in position else fnmatch.filter(position, pattern)
        if flag and not hits:
            folded = {name.casefold(): name for name in names}
            close = difflib.get_close_matches(pattern.casefold(), folded, 1)
            hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
            raise ValueError(
                f"{flag} {pattern!r} matches no column.{hint} The columns are {quote(names, 30)}."
            )
        found |= {position[name] for name in hits}
    return found


def one_each(patterns: Sequence[str], names: list[str], flag: str) -> list[int]:
    """A different column for each pattern."""
    found = []
    for pattern in patterns:
        j, *others = matches([pattern], names, flag)
        if others:
            raise ValueError(f"{flag} {pattern!r} matches several columns. Name one.")
        if j in found:
            raise ValueError(f"{flag} names the column {names[j]!r} twice.")
        found.append(j)
    return found
