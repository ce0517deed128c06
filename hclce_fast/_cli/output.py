"""Writing the result, in the format that the output's name gives."""

import contextlib
import gzip
import sys
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .destination import atomic_output, result_format
from .tables.arrays import TEXT, number_array, take, text_array, text_scalar

BLOCK_ROWS = 65_536
COLUMNS = ["sample", "cluster", "confidence"]
_STEPS = 10_000  # of the confidence, which has four decimals in text
_NEEDS_QUOTES = r'[",;\t\r\n]'
_FORMULA = r"^( *[-=+@]|[\t\r])"
_SIGNED_NUMBER = r"^[-+]\d+(\.\d+)?$"


class Result(NamedTuple):
    """A row for each sample. Without `ids`, the samples are numbered from 1."""

    ids: pa.ChunkedArray | None
    clusters: np.ndarray  # from 0, or -1 for none
    confidence: np.ndarray
    cluster_names: Sequence[Any]

    def blocks(self) -> Iterator[slice]:
        for start in range(0, len(self.clusters), BLOCK_ROWS):
            yield slice(start, min(start + BLOCK_ROWS, len(self.clusters)))

    def samples(self, rows: slice) -> pa.Array:
        if self.ids is None:
            return number_array(np.arange(rows.start, rows.stop) + 1)
        return self.ids[rows].combine_chunks()


def write_result(destination: str | None, result: Result) -> None:
    """Write `result` to a file, or as CSV to standard output for None or "-"."""
    path = destination or "-"
    form = result_format(path)
    with contextlib.ExitStack() as stack:
        file: Any = stack.enter_context(_stdout() if path == "-" else atomic_output(path))
        if form.gzipped:  # with no name or time in it, so that equal results are equal files
            packer = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
            file = stack.enter_context(packer)
        if form.kind == "Parquet":
            _write_parquet(file, result)
        else:
            _write_text(file, result, delimiter="\t" if form.kind == "TSV" else ",")


@contextlib.contextmanager
def _stdout() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


def _write_text(file: BinaryIO, result: Result, delimiter: str) -> None:
    """Arrow's own CSV writer would put every id in quotes."""
    names = _as_fields(text_array(map(str, [-1, *result.cluster_names])))
    line_ends = text_array(f"{step / _STEPS:g}\n" for step in range(_STEPS + 1))
    file.write(f"{delimiter.join(COLUMNS)}\n".encode())
    for rows in result.blocks():
        samples = result.samples(rows).cast(TEXT)
        steps = np.rint(result.confidence[rows] * _STEPS).astype(np.int32)
        lines = pc.binary_join_element_wise(
            samples if result.ids is None else _as_fields(samples),
            take(names, result.clusters[rows] + 1),
            take(line_ends, steps),
            text_scalar(delimiter),
        )
        _, _, characters = lines.buffers()  # all lines, end to end
        n_bytes = pc.sum(pc.binary_length(lines)).as_py()
        unwritten = memoryview(characters)[:n_bytes]
        while unwritten:  # an unbuffered stdout may take only a part
            unwritten = unwritten[file.write(unwritten) :]


def _as_fields(cells: pa.Array) -> pa.Array:
    """Text as CSV fields, with an apostrophe before any that a spreadsheet would run."""
    if not pc.any(pc.match_substring_regex(cells, f"{_FORMULA}|{_NEEDS_QUOTES}")).as_py():
        return cells
    defused = pc.replace_substring_regex(cells, _FORMULA, r"'\0", max_replacements=1)
    harmless = pc.if_else(pc.match_substring_regex(cells, _SIGNED_NUMBER), cells, defused)
    escaped = pc.replace_substring(harmless, '"', '""')
    return pc.replace_substring_regex(escaped, f"(?s)^.*{_NEEDS_QUOTES}.*$", r'"\0"')


def _write_parquet(file: BinaryIO, result: Result) -> None:
    import pyarrow.parquet

    if all(isinstance(name, int) and abs(name) < 2**63 for name in result.cluster_names):
        names = number_array(np.array([-1, *result.cluster_names], np.int64))
    else:
        names = pa.concat_arrays([pa.nulls(1, TEXT), text_array(map(str, result.cluster_names))])

    def block(rows: slice) -> pa.RecordBatch:
        clusters = take(names, result.clusters[rows] + 1)
        columns = [result.samples(rows), clusters, number_array(result.confidence[rows])]
        return pa.record_batch(columns, COLUMNS)

    with pyarrow.parquet.ParquetWriter(file, block(slice(0, 1)).schema) as writer:
        for rows in result.blocks():
            writer.write_batch(block(rows))
