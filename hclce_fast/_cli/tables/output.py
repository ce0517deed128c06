"""Writing the result."""

import contextlib
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from .table import LabelTable

BLOCK_ROWS = 65_536
_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/[^/]+)/fd/\d+")
_OTHER_FORMATS = (".gz", ".npy", ".parquet", ".xlsx")
_NEEDS_CARE = (*'",;\t\r\n=+@', "\0-", " -")  # in ids that each follow a zero byte
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)( *[-=+@]|[\t\r])")


def write_result(
    destination: str | None, table: LabelTable, clusters: np.ndarray, confidence: np.ndarray
) -> None:
    """Write `sample,cluster,confidence` in UTF-8 to a file, or to stdout for None or "-"."""
    n_rows = table.labels.shape[0]
    if not len(clusters) == len(confidence) == n_rows:
        raise ValueError(f"Expected a cluster and a confidence for each of {n_rows:,} samples.")
    with _stdout() if destination in (None, "-") else atomic_output(str(destination)) as file:
        file.write(b"sample,cluster,confidence\n")
        for start in range(0, n_rows, BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, n_rows)
            cells: list[Any] = [None] * (3 * (stop - start))
            cells[0::3] = _escaped(table.ids(start, stop))
            cells[1::3] = clusters[start:stop].tolist()
            cells[2::3] = _rounded(confidence[start:stop])
            rest = memoryview(("%s,%d,%s\n" * (stop - start) % tuple(cells)).encode())
            while rest:  # an unbuffered stdout may take only a part
                rest = rest[file.write(rest) :]


@contextlib.contextmanager
def _stdout() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


def _rounded(values: np.ndarray) -> list[str]:
    """Text with up to four decimals. Formatting is slow, so each value is formatted once."""
    distinct, positions = np.unique(values.round(4), return_inverse=True)
    return np.array([f"{value:g}" for value in distinct.tolist()], object)[positions].tolist()


def _escaped(ids: Sequence[str] | range) -> Sequence[str] | range:
    """Ids as CSV fields, with an apostrophe before those that a spreadsheet would run."""
    joined = "" if isinstance(ids, range) else "\0" + "\0".join(ids)
    if isinstance(ids, range) or not any(sign in joined for sign in _NEEDS_CARE):
        return ids
    texts = ("'" + text if _FORMULA.match(text) else text for text in ids)
    return ['"' + t.replace('"', '""') + '"' if _NEEDS_QUOTES.search(t) else t for t in texts]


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
