"""From bytes to text: finding a file's encoding, and checking all of the file against it."""

import codecs
from collections.abc import Iterator
from typing import IO

from .formats import marked_encoding
from .lines import DOS_END

_BLOCK_BYTES = 2**20


def checked_encoding(file: IO[bytes], named: str | None, notes: list[str]) -> str:
    """The encoding that the user `named` or the file marks, or else UTF-8 or Windows-1252."""
    known = named or marked_encoding(file.read(4096))
    encoding = known or "utf-8"
    try:
        "".encode(encoding)  # refuses an unknown codec, and one that is not for text
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from error

    fault = _decoding_fault(file, encoding, notes)
    if fault and not known and not _has_utf8_letters(file):
        notes.append("The file is not UTF-8: assumed Windows-1252 (see --encoding).")
        encoding = "cp1252"
        fault = _decoding_fault(file, encoding, notes)
    if fault:
        near = fault.object[max(0, fault.start - 20) : fault.end + 20]
        raise ValueError(
            f"The file is not valid {known or 'UTF-8'} text near {near!r}. Name its encoding with "
            "--encoding; if that is right, the file is truncated or corrupt."
        ) from fault
    return encoding


def _blocks(file: IO[bytes], encoding: str, errors: str = "strict") -> Iterator[str]:
    file.seek(0)
    raw_blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
    return codecs.iterdecode(raw_blocks, encoding, errors)


def _has_utf8_letters(file: IO[bytes]) -> bool:
    """Whether there are valid UTF-8 sequences beyond ASCII, which rule out Windows-1252."""
    return not all(block.isascii() for block in _blocks(file, "utf-8", "ignore"))


def _decoding_fault(file: IO[bytes], encoding: str, notes: list[str]) -> UnicodeDecodeError | None:
    """Decode the whole file, and return the first fault, if there is one."""
    block = ""
    try:
        for block in _blocks(file, encoding):
            if "\0" in block:
                raise ValueError(
                    "The file has zero bytes, so it is corrupt or not a table. Give CSV, TSV, "
                    "Parquet, xlsx, .npy or .h5ad, or name the text's encoding with --encoding."
                )
    except UnicodeDecodeError as fault:
        return fault
    ending = block.rstrip(DOS_END)
    if ending and not ending.endswith(("\r", "\n")):
        notes.append("The last line has no line break: check that the file is complete.")
    return None
