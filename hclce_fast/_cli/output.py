"""Writing the result, in the format that the output's name gives."""

import gzip
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .destination import PARQUET_ENDINGS, extension, inner_extension, is_stream
from .tables.cells import FORMULA, TEXT, guarded, number_array, take, text_array, text_scalar
from .tables.raw import BATCH_ROWS, RESULT_COLUMNS

Rows = tuple[pa.Array, np.ndarray, np.ndarray]  # ids, clusters (from 1; 0 is none), confidences

_STEPS = 10_000  # of the confidence, which has four decimals in text
_NEEDS_QUOTES = r'[",;\t\r\n]'
# Endings that promise a format which the result is not written in. Any other ending gets CSV.
_OTHER_FORMATS = re.compile(
    "h5ad|h5mu|h5|hdf|hdf5|h5seurat|loom|zarr|nc|mtx|npy|npz|mat|pkl|pickle|joblib|pt"
    "|rds|rda|rdata|qs|fst|sav|dta|sas7bdat|feather|arrow|ipc|orc|avro|db|sqlite|sqlite3|duckdb"
    "|xlsx|xlsm|xlsb|xls|ods|numbers|doc|docx|odt|rtf|pptx|pdf|html|htm|ipynb"
    "|json|jsonl|ndjson|xml|yaml|yml|toml|png|jpg|jpeg|gif|tif|tiff|svg"
    "|zip|tar|tgz|gz|bz2|xz|zst|lz4|7z|rar"
)


def check_result_name(path: str) -> None:
    """Refuse a name that promises a format which the result cannot be written in."""
    ending = inner_extension(path)
    if _OTHER_FORMATS.fullmatch(ending) and not is_stream(path):
        advice = " To add the result to an AnnData, use hclce_fast.annotate in Python."
        raise ValueError(
            f"The result cannot be written as .{ending}, and {path} is left as it is. Name a CSV, "
            "TSV or Parquet file: .csv, .tsv or .parquet, with .gz to compress it."
            + (advice if ending == "h5ad" else "")
        )


def write_result(
    file: BinaryIO,
    path: str,
    ids: pa.ChunkedArray | None,
    clusters: np.ndarray,
    confidence: np.ndarray,
    names: Sequence[Any],
) -> None:
    """Write a row for each sample, with its cluster's name. Without `ids` they count from 1."""

    def blocks() -> Iterator[Rows]:
        for start in range(0, len(clusters), BATCH_ROWS):
            rows = slice(start, min(start + BATCH_ROWS, len(clusters)))
            if ids is None:
                samples = number_array(np.arange(rows.start, rows.stop) + 1)
            else:
                samples = ids[rows].combine_chunks()
            yield samples, clusters[rows] + 1, confidence[rows]

    packer: Any = nullcontext(file)
    if extension(path) == "gz":  # with no name or time in it, so that equal results are equal files
        packer = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
    ending = inner_extension(path)
    with packer as packed:
        if ending in PARQUET_ENDINGS:
            _write_parquet(packed, blocks(), names)
        else:
            _write_text(packed, blocks(), names, "\t" if ending in ("tsv", "tab") else ",")


def _write_text(
    file: BinaryIO, blocks: Iterator[Rows], names: Sequence[Any], delimiter: str
) -> None:
    """Arrow's own CSV writer would put every id in quotes."""
    name_fields = _as_fields(text_array(map(str, [-1, *names])))
    line_ends = text_array(f"{step / _STEPS:g}\n" for step in range(_STEPS + 1))
    file.write(f"{delimiter.join(RESULT_COLUMNS)}\n".encode())
    for samples, clusters, confidence in blocks:
        lines = pc.binary_join_element_wise(
            _as_fields(samples) if samples.type == TEXT else samples.cast(TEXT),
            take(name_fields, clusters),
            take(line_ends, np.rint(confidence * _STEPS).astype(np.int32)),
            text_scalar(delimiter),
        )
        _, _, characters = lines.buffers()  # all lines, end to end
        n_bytes = pc.sum(pc.binary_length(lines)).as_py()
        unwritten = memoryview(characters)[:n_bytes]
        while unwritten:  # an unbuffered stdout may take only a part
            unwritten = unwritten[file.write(unwritten) :]


def _as_fields(cells: pa.Array) -> pa.Array:
    """Text as CSV fields, with an apostrophe before any that a spreadsheet would run."""
    if not pc.any(pc.match_substring_regex(cells, f"{FORMULA}|{_NEEDS_QUOTES}")).as_py():
        return cells
    escaped = pc.replace_substring(guarded(cells), '"', '""')
    return pc.replace_substring_regex(escaped, f"(?s)^.*{_NEEDS_QUOTES}.*$", r'"\0"')


def _write_parquet(file: BinaryIO, blocks: Iterator[Rows], names: Sequence[Any]) -> None:
    import pyarrow.parquet

    if all(isinstance(name, int) and abs(name) < 2**63 for name in names):
        values = number_array(np.array([-1, *names], np.int64))
    else:
        values = pa.concat_arrays([pa.nulls(1, TEXT), text_array(map(str, names))])
    batches = (
        pa.record_batch([samples, take(values, clusters), number_array(confidence)], RESULT_COLUMNS)
        for samples, clusters, confidence in blocks
    )
    first = next(batches)
    with pyarrow.parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_batch(first)
        for batch in batches:
            writer.write_batch(batch)
