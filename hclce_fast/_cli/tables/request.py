"""What the user asked of the reader, and the matching of names to columns."""

import difflib
import fnmatch
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..._input.frames import distinct_names
from .cells import quote
from .source import numbered_names


@dataclass(frozen=True)
class Request:
    """The command's flags for reading, by their names."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id_column: Sequence[str] = ()
    reference: str | None = None
    long: Sequence[str] = ()
    transpose: bool = False
    header: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def _normal(name: str) -> str:
    return unicodedata.normalize("NFC", name)


class ColumnNames:
    """A distinct name for each cell of a header, and the columns that a flag's values mean."""

    def __init__(self, header: Sequence[str]) -> None:
        fallbacks = numbered_names(len(header))
        written = [name or fallback for name, fallback in zip(header, fallbacks, strict=True)]
        self.names = distinct_names(written)
        self._position = {_normal(name): j for j, name in enumerate(self.names)}
        # A name in the file means its own column. Scripts for 0.2.0 call the second "a" "a (2)".
        n_seen: Counter[str] = Counter()
        for j, name in enumerate(written):
            n_seen[name] += 1
            alias = name if n_seen[name] == 1 else f"{name} ({n_seen[name]})"
            self._position[_normal(alias)] = j

    def named(self, name: str, any_case: bool = True) -> int | None:
        """The column of that name, or else the only one that differs from it just in case."""
        wanted = _normal(name)
        if wanted in self._position or not any_case:
            return self._position.get(wanted)
        folded = wanted.casefold()
        alike = {j for known, j in self._position.items() if known.casefold() == folded}
        return alike.pop() if len(alike) == 1 else None

    def matching(self, pattern: str, any_case: bool = True) -> set[int]:
        """The columns that a name or a glob matches. A name wins over its reading as a glob."""
        exact = self.named(pattern, any_case=False)
        if exact is not None:
            return {exact}
        if hits := fnmatch.filter(self._position, _normal(pattern)):
            return {self._position[name] for name in hits}
        alike = self.named(pattern, any_case)
        return set() if alike is None else {alike}

    def required(self, pattern: str, flag: str) -> set[int]:
        """`matching`, for a value of `flag` that must match."""
        if found := self.matching(pattern):
            return found
        raise self.no_match(pattern, flag)

    def no_match(self, pattern: str, flag: str) -> ValueError:
        by_folded = {name.casefold(): name for name in self.names}
        close = difflib.get_close_matches(pattern.casefold(), by_folded, n=1)
        hint = f" Did you mean {by_folded[close[0]]!r}?" if close else ""
        return ValueError(
            f"{flag} {pattern!r} matches no column.{hint} The columns are {quote(self.names, 30)}."
        )

    def one_each(self, patterns: Sequence[str], flag: str) -> list[int]:
        """A different column for each pattern."""
        columns = []
        for pattern in patterns:
            found = self.required(pattern, flag)
            if len(found) > 1:
                raise ValueError(f"{flag} {pattern!r} matches several columns. Name one.")
            j = found.pop()
            if j in columns:
                raise ValueError(f"{flag} names the column {self.names[j]!r} twice.")
            columns.append(j)
        return columns
