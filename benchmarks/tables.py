"""What a report returns, and the one printer that makes Markdown of it."""

import math
from collections.abc import Iterable, Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

Row = dict[str, Any]  # the value in each column


class Table(NamedTuple):
    """Rows with the same columns. A slow report yields them, and each is printed as it comes."""

    title: str
    rows: Iterable[Row]


class Spread(NamedTuple):
    mean: float
    deviation: float


def cell(value: Any) -> str:
    """A number has three decimals, or fewer if it is large. What is not known is a dash."""
    if isinstance(value, Spread):
        return "-" if math.isnan(value.mean) else f"{value.mean:.3f} ({value.deviation:.3f})"
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real):
        return "-" if value is None else str(value)
    if math.isnan(value):
        return "-"
    if 0 < abs(value) < 0.01:
        return f"{value:.2g}"
    return f"{value:,.3f}" if abs(value) < 10 else f"{value:,.1f}"


def _line(values: Iterable[Any]) -> str:
    return "| " + " | ".join(map(cell, values)) + " |\n"


def markdown(header: list[str], rows: list[list[Any]]) -> str:
    """A Markdown table."""
    return "".join(map(_line, [header, ["---"] * len(header), *rows]))


def render(tables: Iterable[Table]) -> Iterator[str]:
    """The Markdown of a report, piece by piece."""
    for table in tables:
        yield f"## {table.title}\n\n"
        header = None
        for row in table.rows:
            if header is None:
                header = list(row)
                yield markdown(header, [])
            yield _line(row[column] for column in header)
        yield "\n"
