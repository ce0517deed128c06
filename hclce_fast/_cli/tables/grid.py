"""From rows of text cells to a table of labels."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._runtime.limits import require_memory
from ..._runtime.optional import require
from .cells import is_number, parse, parse_column, trim
from .choice import Choice, Request, choose
from .layout import Row, fit_row, is_comment, split_head
from .profile import profile
from .table import LabelTable, check_shape, numbered_names, row_numbers

HEAD_ROWS = 1_000
BLOCK_CELLS = 500_000
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.I)


def read_grid(
    rows: Iterator[Row], request: Request, header: bool | None, notes: list[str], unit: str
) -> LabelTable:
    """Read a table from `rows`, which messages call by `unit` ("line" or "row")."""
    pandas = require("pandas", "tables")
    blank: list[int] = []
    rows = _filled(rows, blank)
    head = _head(rows)
    width, names, data = split_head(head, header, notes, unit)

    def judge(part: Iterable[Row], notes: list[str]) -> tuple[Any, Any, list[int], Choice]:
        codes, words = _encode(_samples(part, width, names, notes, unit), width)
        check_shape(len(codes), width)
        kept, profiles = [], []
        for j, name in enumerate(names or numbered_names(width)):
            cells = words[pandas.unique(codes[:, j])].tolist()
            if (names and name) or any(map(trim, cells)):
                kept.append(j)
                profiles.append(profile(name, cells, len(codes)))
        return codes, words, kept, choose(profiles, len(codes), request)

    fractions = sum(isinstance(parse(cell), float) for cell in head[-1][1])
    if 2 * fractions > width and not request.columns:
        judge(data, [])  # refuses a large file of features before it fills the memory
    codes, words, kept, choice = judge(itertools.chain(data, rows), notes)
    columns = (_categorical(pandas, codes[:, kept[j]], words) for j in choice.used)
    labels = pandas.DataFrame(dict(zip(choice.names, columns, strict=True)))
    table = LabelTable(labels, choice.names, choice.left_out, notes + choice.notes, row_numbers)

    if _TOTAL.fullmatch(last := trim(words[codes[-1, kept[0]]])) and (
        np.count_nonzero(codes[:, kept[0]] == codes[-1, kept[0]]) == 1
    ):
        raise ValueError(f"The last {unit} ({last!r}) holds totals, not a sample. Delete it.")
    if choice.id is not None:
        ids = words[codes[:, kept[choice.id]]]
        table.ids = lambda start, stop: list(map(trim, ids[start:stop]))
    elif inside := [number for number in blank if number > data[0][0]]:
        table.notes.append(
            f"Skipped {len(inside):,} blank {unit}(s), first {unit} {inside[0]:,}; they get no "
            "sample number. For a sample without labels, write NA in its cells."
        )
    if len(empty := np.flatnonzero(labels.isna().all(axis=1))):
        first = table.ids(empty[0], empty[0] + 1)[0]
        table.notes.append(f"{len(empty):,} sample(s) have no label at all, first {first!r}.")
    return table


def _filled(rows: Iterator[Row], blank: list[int]) -> Iterator[Row]:
    """The rows that are not blank. `blank` gets the numbers of the others, but not of the last."""
    pending = []
    for row in rows:
        if not any(map(trim, row[1])):
            pending.append(row[0])
            continue
        if pending:
            blank += pending
            pending = []
        yield row


def _head(rows: Iterator[Row]) -> list[Row]:
    head, size = [], 0
    for row in rows:
        check_shape(1, len(row[1]))
        head.append(row)
        size += len(row[1])
        if len(head) >= HEAD_ROWS or size >= BLOCK_CELLS:
            break
    check_shape(len(head), 1)
    return head


def _samples(
    rows: Iterable[Row], width: int, names: list[str] | None, notes: list[str], unit: str
) -> Iterator[list[str]]:
    """The cells of each sample, without comments and repeats of the header."""
    skipped = []
    worded = names and width > 1 and any(len(n) > 1 and not is_number(parse(n)) for n in names)
    last_name = names[-1] if names and worded else None
    for row in rows:
        cells = row[1]
        repeat = cells[-1] == last_name and [trim(cell) for cell in cells] == names
        if len(cells) == width and not repeat:
            yield cells
        elif repeat or is_comment(cells):
            skipped.append(row[0])
        else:
            yield fit_row(row, width, unit)
    if skipped:
        notes.append(
            f"Skipped {len(skipped):,} comment(s) or repeated header(s), first {unit} {skipped[0]}."
        )


def _encode(samples: Iterator[list[str]], width: int) -> tuple[np.ndarray, np.ndarray]:
    """A matrix of codes, and the distinct cells that they stand for."""
    code: dict[str, int] = defaultdict(itertools.count().__next__)
    numbers = map(code.__getitem__, itertools.chain.from_iterable(samples))
    blocks = [np.empty(0, np.int32)]
    while len(block := np.fromiter(itertools.islice(numbers, BLOCK_CELLS), np.int32)):
        blocks.append(block)
        require_memory(
            6 * BLOCK_CELLS * len(blocks),
            "Reading this table",
            "Save it as Parquet or .npy, which are read block by block.",
        )
    return np.concatenate(blocks).reshape(-1, width), np.fromiter(code, object, len(code))


def _categorical(pandas: Any, codes: np.ndarray, words: np.ndarray) -> Any:
    """One column, with integer categories if all fit in 64 bits, else with text."""
    positions, distinct = pandas.factorize(codes)
    cells = words[distinct].tolist()
    values: list[Any] = parse_column(cells)
    if not all(v is None or (isinstance(v, int) and -(2**63) <= v < 2**63) for v in values):
        values = [
            None if value is None else trim(cell) if isinstance(value, float) else str(value)
            for cell, value in zip(cells, values, strict=True)
        ]
    categories = sorted(set(values) - {None})
    rank = {value: i for i, value in enumerate(categories)}
    lookup = np.array([rank.get(value, -1) for value in values], np.int32)
    return pandas.Categorical.from_codes(lookup[positions], categories)
