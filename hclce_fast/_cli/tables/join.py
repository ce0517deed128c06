"""Joining the tables of several files by their sample ids."""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._input.blocks import CodedTable
from ..._input.ids import first_unlinked
from ..._runtime.limits import require_memory
from .cells import listed, quote
from .ids import repeated_ids
from .request import distinct_names
from .table import LabelTable

MAX_SPARSITY, SMALL_GRID = 100, 10**7  # a larger grid must have a label in 1 of 100 places


def join(tables: dict[str, LabelTable]) -> LabelTable:
    """All samples, in the order of their first appearance. `tables` is by path."""
    paths = list(tables)
    rows, ids = _align(tables)
    names = _run_names(tables)
    parts = [table.labels for table in tables.values()]
    check_grid(len(ids), len(names), sum(part.codes.size for part in parts))
    columns = np.zeros(
        (len(names), len(ids)), np.result_type(*{part.codes.dtype for part in parts})
    )
    start = 0
    for part, where in zip(parts, rows, strict=True):
        columns[start : start + part.shape[1], where] = part.codes.T
        start += part.shape[1]
    values = [column for part in parts for column in part.values]

    told: dict[str, list[str]] = defaultdict(list)
    for path, table in tables.items():
        for note in table.notes:
            told[note].append(path)
    notes = [
        f"{'Each file' if len(said) == len(paths) else listed(said, 3)}: {note}"
        for note, said in told.items()
    ]
    notes += _overlap(paths, rows, ids)
    left_out = list(dict.fromkeys(pair for table in tables.values() for pair in table.left_out))
    labels = CodedTable(np.ascontiguousarray(columns.T), values, names)
    return LabelTable(labels, names, pa.chunked_array([ids]), left_out, notes)


def _align(tables: dict[str, LabelTable]) -> tuple[list[np.ndarray], pa.Array]:
    """Each file's rows in the joined table, and that table's ids."""
    given = {}
    for path, table in tables.items():
        if table.ids is None or pc.any(pc.equal(table.ids, "")).as_py():
            raise ValueError(
                f"{path} has {'no id column' if table.ids is None else 'a row without an id'}, and "
                "files are joined by id, never by position. Add the ids, or name their column "
                "with --id-column."
            )
        given[path] = table.ids
    chunks = [chunk for ids in given.values() for chunk in ids.chunks]
    encoded = pa.chunked_array(chunks).dictionary_encode()
    places = np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])
    rows = np.split(places, np.cumsum([len(ids) for ids in given.values()])[:-1])
    ids = encoded.chunks[-1].dictionary

    position = np.empty(len(ids), int)
    for (path, own), where in zip(given.items(), rows, strict=True):
        position[where] = np.arange(len(where))
        if (position[where] != np.arange(len(where))).any():
            raise ValueError(
                f"{path}: {repeated_ids(own)}, so its rows cannot be joined with the others. If an "
                "id takes two columns, give --id-column for each. For a long table, give --long."
            )
    if (apart := first_unlinked(rows)) is not None:
        first, other = list(given)[0], list(given)[apart]
        examples = [quote(given[path][:2].to_pylist()) for path in (first, other)]
        raise ValueError(
            f"{first} and {other} have no sample id in common: one has {examples[0]}, and the "
            f"other {examples[1]}. Spell the ids alike, or name their column with --id-column."
        )
    return rows, ids


def _run_names(tables: dict[str, LabelTable]) -> list[str]:
    """A file's name for its one run, or file:column for each of several."""
    stems = [Path(path.removesuffix(".gz")).stem for path in tables]
    if len(set(stems)) < len(stems):
        common = os.path.commonpath([os.path.abspath(path) for path in tables])
        stems = [os.path.relpath(path, common) for path in tables]
    names = []
    for stem, table in zip(stems, tables.values(), strict=True):
        names += [stem] if len(table.names) == 1 else [f"{stem}:{name}" for name in table.names]
    return distinct_names(names)


def _overlap(paths: list[str], rows: list[np.ndarray], ids: pa.Array) -> list[str]:
    everywhere = np.count_nonzero(np.bincount(np.concatenate(rows)) == len(rows))
    note = f"Joined {len(paths):,} files by id: {len(ids):,} samples, {everywhere:,} in every file."
    if everywhere == len(ids):
        return [note]
    short = sorted((len(where), path) for path, where in zip(paths, rows, strict=True))
    lacks = [f"{path} lacks {len(ids) - size:,}" for size, path in short if size < len(ids)]
    return [
        f"{note} Absent samples count as missing: {listed(lacks, 3)}.",
        *respellings(ids, "ids"),
    ]


def respellings(names: pa.Array, what: str) -> list[str]:
    """A caution about names that differ only in case, in Unicode form, or as 007, 7 and 7.0 do."""
    plain = pc.utf8_lower(pc.utf8_normalize(names, "NFKD"))
    plain = pc.replace_substring_regex(plain, r"^0*(\d+)[.,]0+$|^0+(\d+)$|\.$", r"\1\2")
    codes = plain.dictionary_encode().indices.to_numpy()
    if not len(alike := np.flatnonzero(np.bincount(codes) > 1)):
        return []
    example = quote(names.filter(pa.array(codes == alike[0])).to_pylist(), 2)
    return [
        f"{len(alike):,} of the {what} come in several spellings, such as {example}, which count "
        "as different. If they are the same, spell them alike."
    ]


def check_grid(n_samples: int, n_runs: int, n_labels: int) -> None:
    """Refuse a wide table that would be out of all proportion to the labels that fill it."""
    if n_samples * n_runs > max(SMALL_GRID, MAX_SPARSITY * n_labels):
        raise ValueError(
            f"{n_labels:,} labels are spread over {n_samples:,} samples and {n_runs:,} runs, and "
            f"at least 1 in {MAX_SPARSITY} must be there. Check that the runs spell the ids alike."
        )
    require_memory(8 * n_samples * n_runs, f"A table of {n_samples:,} samples and {n_runs:,} runs")
