"""Writing the result."""

import contextlib
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import TEXT

BLOCK_ROWS = 65_536
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/[^/]+)/fd/\d+")
_OTHER_FORMATS = (".gz", ".npy", ".parquet", ".xlsx")
_STEPS = 10_000  # of the confidence, which has four decimals
_NEEDS_QUOTES = r'[",;\t\r\n]'
_FORMULA = r"^( *[-=+@]|[\t\r])"


def write_result(
    destination: str | None,
    ids: pa.ChunkedArray | None,
    clusters: np.ndarray,
    confidence: np.ndarray,
) -> None:
    """Write `sample,cluster,confidence` in UTF-8 to a file, or to stdout for None or "-"."""
    decimals = pa.array([f"{step / _STEPS:g}\n" for step in range(_STEPS + 1)], TEXT)
    with _stdout() if destination in (None, "-") else atomic_output(str(destination)) as file:
        file.write(b"sample,cluster,confidence\n")
        for start in range(0, len(clusters), BLOCK_ROWS):
            rows = slice(start, min(start + BLOCK_ROWS, len(clusters)))
            # Arrow's own CSV writer would put every id in quotes.
            lines = pc.binary_join_element_wise(
                _id_fields(ids, rows),
                pa.array(clusters[rows]).cast(TEXT),
                decimals.take(np.rint(confidence[rows] * _STEPS).astype(np.int32)),
                pa.scalar(",", TEXT),
            )
            rest = memoryview(lines.buffers()[2])[: pc.sum(pc.binary_length(lines)).as_py()]
            while rest:  # an unbuffered stdout may take only a part
                rest = rest[file.write(rest) :]


@contextlib.contextmanager
def _stdout() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


def _id_fields(ids: pa.ChunkedArray | None, rows: slice) -> pa.Array:
    """Ids as CSV fields, with an apostrophe before those that a spreadsheet would run."""
    if ids is None:
        return pa.array(np.arange(rows.start, rows.stop) + 1).cast(TEXT)
    fields = ids[rows].combine_chunks()
    if not pc.any(pc.match_substring_regex(fields, f"{_FORMULA}|{_NEEDS_QUOTES}")).as_py():
        return fields
    numbers = pc.match_substring_regex(fields, r"^[-+]\d+(\.\d+)?$")
    fields = pc.if_else(
        numbers, fields, pc.replace_substring_regex(fields, _FORMULA, r"'\0", max_replacements=1)
    )
    fields = pc.replace_substring(fields, '"', '""')
    return pc.replace_substring_regex(fields, f"(?s)^.*{_NEEDS_QUOTES}.*$", r'"\0"')


def check_destination(destination: str | None, source: str) -> None:
    """Refuse an output that is the input (`source`, "-" for stdin) or cannot be written."""
    path = "-" if destination is None else destination
    read, written = _status(source, sys.stdin), _status(path, sys.stdout)
    if read and written and stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
        name = "Standard output" if path == "-" else f"The output {path}"
        raise ValueError(f"{name} is the input file. Write to another file.")
    if path == "-":
        return
    if not os.path.basename(path) or os.path.isdir(path):
        raise IsADirectoryError(f"The output {path!r} is a folder. Name a file in it.")
    if written and not os.access(path, os.W_OK):
        raise PermissionError(f"The output {path} is read-only. Write to another file.")
    if _is_stream(path):
        return
    if path.lower().endswith(_OTHER_FORMATS):
        raise ValueError(f"The result is plain CSV, but {path} names another format. Use .csv.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"The folder {folder} does not exist. Create it, or pick another.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"The folder {folder} is not writable. Pick another.")


def _status(path: str, standard: Any) -> os.stat_result | None:
    try:
        return os.fstat(standard.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError, AttributeError):  # no such file, or a closed or replaced stream
        return None


def _is_stream(path: str) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor, which must not be replaced."""
    special = os.path.exists(path) and not os.path.isfile(path)
    return special or bool(_DESCRIPTOR.fullmatch(os.path.abspath(path)))


@contextlib.contextmanager
def atomic_output(path: str) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` if the block succeeds, and vanishes if it does not."""
    if _is_stream(path):
        with open(path, "ab") as file:
            yield file
        return
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".hclce-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):  # a new file, or a file system without modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.strerror is None or error.filename not in (None, temporary):
            raise
        raise type(error)(f"Cannot write {path}: {error.strerror}. Pick another place.") from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
