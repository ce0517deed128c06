"""Where an output may go, and how it gets there without the loss of any file.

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
from collections.abc import Callable, Collection, Iterator
from itertools import combinations
from pathlib import Path
from typing import Any, BinaryIO

from .._runtime.warnings import warn
from .tables.formats import GZIP_ERRORS, PARQUET_MAGIC, is_text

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
