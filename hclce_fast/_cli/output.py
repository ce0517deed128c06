"""Where an output may go, how it gets there without the loss of any file, and the result's rows.

A *stream* is standard output ("-"), an open descriptor, a device or a pipe, and is written to as it
stands. Any other output is written beside its place, and moved there once all are complete.
"""

import contextlib
import gzip
import os
import re
import secrets
import shutil
import signal
import stat
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._runtime.warnings import warn
from .tables.formats import GZIP_ERRORS, PARQUET_MAGIC, is_text
from .tables.raw import (
    BATCH_ROWS,
    FORMULA,
    RESULT_COLUMNS,
    TEXT,
    guarded,
    number_array,
    take,
    text_array,
    text_scalar,
)

Writer = Callable[[BinaryIO], object]

PARQUET_ENDINGS = ("parquet", "pq")
_MAGIC_OF_ENDING = {
    **dict.fromkeys(PARQUET_ENDINGS, PARQUET_MAGIC),
    "png": b"\x89PNG",
    "jpg": b"\xff\xd8",
    "pdf": b"%PDF",
}
_EXAMINED_BYTES = 8192
_DESCRIPTOR = re.compile(r"/(?:dev|proc/.+)/fd/(\d+)")
_MOST_LINKS = 40  # in a chain, as on Linux
_STOP_SIGNALS = [stop for stop in signal.Signals if stop.name in ("SIGTERM", "SIGHUP", "SIGQUIT")]


def extension(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def inner_extension(path: str) -> str:
    """The extension before any .gz."""
    return extension(path.lower().removesuffix(".gz"))


def is_stream(path: str) -> bool:
    is_special = os.path.exists(path) and not os.path.isfile(path)
    return path == "-" or is_special or _descriptor(path) is not None


def _descriptor(path: str) -> int | None:
    """The number of the descriptor that `path` is, or that it links to, as /dev/stdout does."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        if found := _DESCRIPTOR.fullmatch(os.path.join(os.path.realpath(folder), name)):
            return int(found[1])
        if not os.path.islink(path):
            return None
        path = os.path.join(folder, os.readlink(path))
    raise OSError(f"The symbolic links of {path} form a loop. Write to another file.")


def _file_id(file: Any) -> tuple[int, int] | None:
    """What a path or an open stream shares with all others of one regular file."""
    try:
        status = os.stat(file if isinstance(file, str) else file.fileno())
    except (OSError, ValueError, AttributeError):  # no such file, or a closed or replaced stream
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def check_outputs(outputs: dict[str, str], sources: list[str]) -> None:
    """Refuse outputs, given by flag, that would overwrite an input, each other or other data."""
    input_ids = {_file_id(sys.stdin if path == "-" else path) for path in sources}
    input_paths = {Path(os.path.realpath(path)) for path in sources}
    places = {}
    for flag, path in outputs.items():
        file_id = _file_id(sys.stdout if path == "-" else path)
        real_path = Path(os.path.realpath(path))
        places[flag] = file_id or real_path
        if file_id and file_id in input_ids:
            name = "Standard output" if path == "-" else f"The output {path}"
            raise ValueError(f"{name} is the input file. Write to another file.")
        if inner_extension(path) in PARQUET_ENDINGS and input_paths & set(real_path.parents):
            raise ValueError(f"The output {path} would be a part of the input. Write elsewhere.")
        if path != "-":
            _check_writable(path)
    for one, other in combinations(places, 2):
        if places[one] == places[other]:
            raise ValueError(f"{one} and {other} would write to the same file.")


def _check_writable(path: str) -> None:
    if not os.path.basename(path) or os.path.isdir(path):
        raise IsADirectoryError(f"The output {path!r} is a folder. Name a file in it.")
    if _descriptor(path) is not None:  # one that is closed now could later be an input's
        with _failure_named(path), _opened_stream(path) as file:
            os.write(file.fileno(), b"")
        return
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(f"The output {path} is read-only. Write to another file.")
    if is_stream(path):
        return
    if os.path.exists(path) and not _is_replaceable(path):
        raise ValueError(
            f"The output {path} exists, and holds another kind of data than would be written. "
            "Write to another file, or delete that one first."
        )
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"The folder {folder} does not exist. Create it, or pick another.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"The folder {folder} is not writable. Pick another.")


def _is_replaceable(path: str) -> bool:
    """Whether the file holds text, or else the format that its name gives."""
    with open(path, "rb") as file:
        start = file.read(_EXAMINED_BYTES)
    if extension(path) == "gz":
        with contextlib.suppress(*GZIP_ERRORS), gzip.open(path) as packed:
            start = packed.read(_EXAMINED_BYTES)
    return is_text(start) or start.startswith(_MAGIC_OF_ENDING.get(inner_extension(path), ()))


def write_outputs(writers: dict[str, Writer]) -> None:
    """Write each path with its writer. No file is replaced unless every writer succeeds."""
    targets = {path: Path(os.path.realpath(path)) for path in writers if not is_stream(path)}
    drafts = {
        path: target.with_name(f".hclce-{secrets.token_hex(8)}.tmp")
        for path, target in targets.items()
    }

    def replace_files() -> None:
        for path, draft in drafts.items():
            with _failure_named(path):
                draft.replace(targets[path])

    with _removed_in_the_end(drafts.values()):
        for path, draft in drafts.items():
            with _failure_named(path), open(draft, "xb") as file:
                _copy_owner_and_mode(targets[path], draft)
                writers[path](file)
                file.flush()
                os.fsync(file.fileno())
        try:
            for path in filter(is_stream, writers):  # last, as they cannot be taken back
                with _failure_named(path), _opened_stream(path) as stream:
                    writers[path](stream)
                    stream.flush()
        except BrokenPipeError:  # no failure of ours, so the files are kept
            replace_files()
            raise
        replace_files()


def _opened_stream(path: str) -> contextlib.AbstractContextManager[BinaryIO]:
    """A file that this process has open is written through that descriptor.

    Opened again it would get a position of its own, and later messages would overwrite the rows.
    """
    if path == "-":
        return contextlib.nullcontext(sys.stdout.buffer)
    for number in (_descriptor(path), 1, 2):  # /proc may name a parent's descriptor of our output
        with contextlib.suppress(OSError):
            if number is not None and os.path.samefile(path, number):
                return open(number, "wb", closefd=False)
    return open(path, "ab")


def _copy_owner_and_mode(target: Path, draft: Path) -> None:
    if not target.exists():
        return
    old, new = target.stat(), draft.stat()
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):  # never on Windows
        try:
            os.chown(draft, -1, old.st_gid)  # apart, as any member may give the group
            os.chown(draft, old.st_uid, -1)
        except OSError as error:
            warn(f"The new {target} cannot keep the old one's owner or group: {error.strerror}.")
    with contextlib.suppress(OSError):  # a file system without modes
        shutil.copystat(target, draft)  # with any access control list; writing renews the time


@contextlib.contextmanager
def _failure_named(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        name = "to standard output" if path == "-" else path
        raise type(error)(f"Cannot write {name}: {error.strerror or error}.") from error


@contextlib.contextmanager
def _removed_in_the_end(drafts: Collection[Path]) -> Iterator[None]:
    """Also if a signal stops the process, which then ends as that signal would have it."""

    def remove() -> None:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()

    def stop(number: int, frame: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with contextlib.ExitStack() as cleanup:
        can_handle = threading.current_thread() is threading.main_thread()
        for number in _STOP_SIGNALS:
            if can_handle and signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
                signal.signal(number, stop)
                cleanup.callback(signal.signal, number, signal.SIG_DFL)
        cleanup.callback(remove)
        yield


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
