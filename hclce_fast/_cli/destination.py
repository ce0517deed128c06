"""Where an output may go, and how it gets there without the loss of any file."""

import contextlib
import gzip
import os
import re
import secrets
import shutil
import stat
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from .tables.formats import PARQUET_MAGIC, is_text

_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/[^/]+)/fd/\d+")
_RESULT_KINDS = {"tsv": "TSV", "tab": "TSV", "parquet": "Parquet", "pq": "Parquet"}
# Endings that promise a format which the result is not written in. Any other ending gets CSV.
_OTHER_FORMATS = re.compile(
    "h5ad|h5mu|h5|hdf|hdf5|h5seurat|loom|zarr|nc|mtx|npy|npz|mat|pkl|pickle|joblib|pt"
    "|rds|rda|rdata|qs|fst|sav|dta|sas7bdat|feather|arrow|ipc|orc|avro|db|sqlite|sqlite3|duckdb"
    "|xlsx|xlsm|xlsb|xls|ods|numbers|doc|docx|odt|rtf|pptx|pdf|html|htm|ipynb"
    "|json|jsonl|ndjson|xml|yaml|yml|toml|png|jpg|jpeg|gif|tif|tiff|svg"
    "|zip|tar|tgz|gz|bz2|xz|zst|lz4|7z|rar"
)
_MAGIC_OF_ENDING = {
    "parquet": PARQUET_MAGIC,
    "pq": PARQUET_MAGIC,
    "png": b"\x89PNG",
    "jpg": b"\xff\xd8",
    "pdf": b"%PDF",
}
_EXAMINED_BYTES = 8192


class ResultFormat(NamedTuple):
    kind: str  # CSV, TSV or Parquet
    gzipped: bool


def extension(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _inner_extension(path: str) -> str:
    """The extension before any .gz."""
    return extension(path.lower().removesuffix(".gz"))


def result_format(path: str) -> ResultFormat:
    kind = _RESULT_KINDS.get(_inner_extension(path), "CSV")
    return ResultFormat(kind, gzipped=extension(path) == "gz")


def check_result_name(path: str) -> None:
    """Refuse a name that promises a format which the result cannot be written in."""
    ending = _inner_extension(path)
    if not _OTHER_FORMATS.fullmatch(ending) or _is_stream(path):
        return
    message = (
        f"The result cannot be written as .{ending}, and {path} is left as it is. Name a CSV, TSV "
        "or Parquet file: .csv, .tsv or .parquet, with .gz to compress it."
    )
    if ending == "h5ad":
        message += " To add the result to an AnnData, use hclce_fast.annotate in Python."
    raise ValueError(message)


def check_destination(path: str, sources: Sequence[str]) -> None:
    """Refuse an output that is one of the inputs, holds other data, or cannot be written.

    "-" is standard output, and among the `sources` standard input.
    """
    existing = _status(path, sys.stdout)
    for source in sources:
        _check_not_input(path, existing, source)
    if path == "-":
        return
    if not os.path.basename(path) or os.path.isdir(path):
        raise IsADirectoryError(f"The output {path!r} is a folder. Name a file in it.")
    if existing and not os.access(path, os.W_OK):
        raise PermissionError(f"The output {path} is read-only. Write to another file.")
    if _is_stream(path):
        return
    if existing and not _is_replaceable(path):
        raise ValueError(
            f"The output {path} exists, and holds another kind of data than would be written. "
            "Write to another file, or delete that one first."
        )
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"The folder {folder} does not exist. Create it, or pick another.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(f"The folder {folder} is not writable. Pick another.")


def _check_not_input(path: str, existing: os.stat_result | None, source: str) -> None:
    read = _status(source, sys.stdin)
    if read is None:
        return
    if existing and stat.S_ISREG(read.st_mode) and os.path.samestat(read, existing):
        name = "Standard output" if path == "-" else f"The output {path}"
        raise ValueError(f"{name} is the input file. Write to another file.")
    is_inside = (
        stat.S_ISDIR(read.st_mode) and Path(source).resolve() in Path(path).resolve().parents
    )
    if is_inside and result_format(path).kind == "Parquet":
        raise ValueError(
            f"The output {path} would be a part of the input {source}. Write elsewhere."
        )


def _is_replaceable(path: str) -> bool:
    """Whether the file holds text, or else the format that its name gives."""
    with open(path, "rb") as file:
        start = file.read(_EXAMINED_BYTES)
    if extension(path) == "gz" and not is_text(start):
        try:
            with gzip.open(path) as packed:
                start = packed.read(_EXAMINED_BYTES)
        except (OSError, EOFError, zlib.error):
            return False
    magic = _MAGIC_OF_ENDING.get(_inner_extension(path))
    return is_text(start) or (magic is not None and start.startswith(magic))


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
        is_about_this_file = error.strerror is not None and error.filename in (None, temporary)
        if not is_about_this_file:
            raise
        raise type(error)(f"Cannot write {path}: {error.strerror}. Pick another place.") from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
